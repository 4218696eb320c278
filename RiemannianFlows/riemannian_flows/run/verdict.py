"""Whether one run passed its checks, in a sentence and its notes. docs/report.md has the limits."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..core.notes import Note, Severity
from ..files.names import listed
from ..files.record import Record
from .summary import Summary

MOST_NOISE = 0.2
MOST_BROKEN = 0.08
MOST_STRUCTURE = 0.25
MOST_TRACT_LOSS = 0.2
MOST_DIFFUSIVITY_SHIFT = 0.03

# How the verdict's sentence names a warning of each kind.
_FAULTS = {
    "noise": "the noise is high",
    "broken-voxels": "many voxels were broken",
    "layout": "the layout is in doubt",
    "structure": "more than noise was removed",
    "tracts": "tracts lost anisotropy",
    "diffusivity": "mean diffusivity moved",
    "fa-fall": "FA fell by more than the noise explains",
    "unchanged": "nothing was changed",
    "no-noise": "nothing was changed",
    "already-denoised": "it had been denoised before",
    "air": "it needs a mask",
    "wild-fits": "many fits are far too large",
    "motion": "the images moved a lot",
    "dropped-slices": "many slices were left out",
    "table-mismatch": "the gradient table may not fit the images",
    "stale-frame": "the directions may be turned",
    "low-snr": "the signal is weak",
}
_OTHER_FAULT = "the run gave a warning"
# How it names a check of each kind that was made and passed.
_CHECKS = {
    "noise": "noise",
    "broken-voxels": "broken voxels",
    "layout": "layout",
    "structure": "fine detail",
    "tracts": "tracts",
    "diffusivity": "diffusivity",
}


@dataclass(frozen=True)
class Verdict:
    """Every check of one run, passed or not, and every warning that the run gave."""

    notes: tuple[Note, ...]

    @property
    def concerns(self) -> tuple[Note, ...]:
        return tuple(note for note in self.notes if note.severity is Severity.WARNING)

    @property
    def ok(self) -> bool:
        return not self.concerns

    @property
    def sentence(self) -> str:
        if self.ok:
            checks = (_CHECKS[note.kind] for note in self.notes if note.kind in _CHECKS)
            return f"Passed the checks of {listed(checks, 'and')}."
        faults = dict.fromkeys(_FAULTS.get(note.kind, _OTHER_FAULT) for note in self.concerns)
        return f"Look at this one: {listed(faults, 'and')}."


def judge(summary: Summary, notes: Iterable[Note] = ()) -> Verdict:
    """The verdict on a run, given the notes that reading and denoising gave."""
    notes = [note for note in dict.fromkeys(notes) if note.severity is not Severity.INFO]
    sound = Note(
        "layout", Severity.INFO, "Nothing casts doubt on the order, the frame or the unit."
    )
    return Verdict(
        (
            *_unchanged(summary),
            *_noise(summary),
            _broken(summary),
            *([note for note in notes if note.kind == "layout"] or [sound]),
            _structure(summary),
            *_tracts(summary),
            *_fa_fall(summary),
            _diffusivity(summary),
            *(note for note in notes if note.kind != "layout"),
        )
    )


def verdict_of(record: Record) -> Verdict | None:
    """None where the record lacks the figures, as those of version 1.0.0 do."""
    summary = Summary.of_figures(record.summary)
    return judge(summary, record.notes) if summary else None


def _at_most(kind: str, value: float, limit: float, text: str, beyond: str, remedy: str) -> Note:
    """A check that passes while `value` is within `limit`. `beyond` ends the text if it fails."""
    figures = {"value": value, "limit": limit}
    if value <= limit:
        return Note(kind, Severity.INFO, f"{text}.", figures=figures)
    return Note(kind, Severity.WARNING, f"{text}, {beyond}.", remedy, figures)


def most_fa_fall(expected: float) -> float:
    """Noise is uneven, so a sound run lowers FA by more than its typical level would explain."""
    return 1.5 * expected + 0.08


def _unchanged(summary: Summary) -> Iterator[Note]:
    if summary.is_unchanged:
        what = "its input" if summary.images is None else "the plain fit"
        finding = f"The result is the same as {what}: no noise was removed."
        remedy = "In a study, do not compare it with scans that were denoised."
        yield Note("unchanged", Severity.WARNING, finding, remedy, {"value": summary.change})


def _noise(summary: Summary) -> Iterator[Note]:
    if summary.noise is not None:
        yield _at_most(
            "noise",
            summary.noise,
            MOST_NOISE,
            f"The noise is {summary.noise:.1%} of mean diffusivity",
            f"above the limit of {MOST_NOISE:.0%}",
            "Look for motion or a weak signal in the scan.",
        )


def _fa_fall(summary: Summary) -> Iterator[Note]:
    expected = summary.expected_fa_fall
    if expected is not None and summary.fa_fall > (limit := most_fa_fall(expected)):
        finding = f"Mean FA fell by {summary.fa_fall:.0%}, where the noise explains {expected:.0%}."
        figures = {"value": summary.fa_fall, "limit": limit}
        yield Note("fa-fall", Severity.WARNING, finding, "Smooth less.", figures)


def _broken(summary: Summary) -> Note:
    text = f"{summary.broken:.1%} of the tissue had no valid tensor"
    if count := summary.failed_slices:
        slices = "a whole slice" if count == 1 else f"{count} whole slices"
        finding = f"{text}, and the fit failed in {slices}."
        return Note("broken-voxels", Severity.WARNING, finding, figures={"slices": count})
    return _at_most(
        "broken-voxels",
        summary.broken,
        MOST_BROKEN,
        text,
        f"above the limit of {MOST_BROKEN:.0%}",
        "Check the fit, the mask and the order of the components.",
    )


def _structure(summary: Summary) -> Note:
    amount = "little structure" if summary.structure <= MOST_STRUCTURE else "structure"
    return _at_most(
        "structure",
        summary.structure,
        MOST_STRUCTURE,
        f"What was removed has {amount}: neighbours correlate by {summary.structure:.2f}",
        f"above the limit of {MOST_STRUCTURE}",
        "Anatomy was smoothed away, or the scan has motion or stripes, or was enlarged.",
    )


def _tracts(summary: Summary) -> Iterator[Note]:
    if summary.tract_loss is not None:
        yield _at_most(
            "tracts",
            summary.tract_loss,
            MOST_TRACT_LOSS,
            f"The strongest tracts kept {1 - summary.tract_loss:.0%} of their FA",
            f"below the limit of {1 - MOST_TRACT_LOSS:.0%}",
            "Smooth less.",
        )


def _diffusivity(summary: Summary) -> Note:
    shift = summary.md_after / summary.md_before - 1 if summary.md_before > 0 else float("inf")
    return _at_most(
        "diffusivity",
        abs(shift),
        MOST_DIFFUSIVITY_SHIFT,
        f"Mean diffusivity moved by {shift:+z.1%}",
        f"beyond the limit of {MOST_DIFFUSIVITY_SHIFT:.0%}",
        "Denoising should leave it as it was.",
    )
