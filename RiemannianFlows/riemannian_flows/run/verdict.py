"""Whether one run looks all right, in a sentence and its reasons. docs/report.md has the limits."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .summary import Summary

MOST_NOISE = 0.2
MOST_BROKEN = 0.08
MOST_STRUCTURE = 0.25
MOST_TRACT_LOSS = 0.2
MOST_DIFFUSIVITY_SHIFT = 0.03

# How the warning begins that only tells of a clean scan.
_HARMLESS = "Little could be gained"

_FINDINGS = {
    "Noise": "the noise is high",
    "Broken voxels": "many voxels were broken",
    "Layout": "the layout is in doubt",
    "What was removed": "more than noise was removed",
    "Tracts": "tracts lost anisotropy",
    "Diffusivity": "mean diffusivity moved",
    "Warning": "the run gave a warning",
}


@dataclass(frozen=True)
class Reason:
    """One check: what it is about, what it found, and whether that is as it should be."""

    topic: str
    text: str
    ok: bool


@dataclass(frozen=True)
class Verdict:
    """Every check of one run, passed or not."""

    reasons: tuple[Reason, ...]

    @property
    def ok(self) -> bool:
        return all(reason.ok for reason in self.reasons)

    @property
    def concerns(self) -> tuple[str, ...]:
        """The texts of the checks that failed."""
        return tuple(reason.text for reason in self.reasons if not reason.ok)

    @property
    def sentence(self) -> str:
        if self.ok:
            return "Looks all right: no check found a fault."
        *others, last = dict.fromkeys(_FINDINGS[r.topic] for r in self.reasons if not r.ok)
        return f"Look at this one: {', '.join(others)}{' and ' * bool(others)}{last}."


def judge(summary: Summary, doubts: Iterable[str] = (), warnings: Iterable[str] = ()) -> Verdict:
    """The verdict on a run, given the doubts about its input's layout and the warnings it gave."""
    doubts = list(dict.fromkeys(doubts))
    # Reading a file may warn of the same doubt that the volume holds.
    news = [text for text in dict.fromkeys(warnings) if not any(d in text for d in doubts)]
    return Verdict(
        (
            _noise(summary),
            _broken(summary),
            *_layout(doubts),
            _structure(summary),
            *_tracts(summary),
            _diffusivity(summary),
            *(Reason("Warning", text, text.startswith(_HARMLESS)) for text in news),
        )
    )


def _noise(summary: Summary) -> Reason:
    if summary.noise is None:
        text = "The noise was not estimated, since the settings were given."
        return Reason("Noise", text, True)
    text = f"The noise is {summary.noise:.1%} of mean diffusivity"
    if summary.noise <= MOST_NOISE:
        return Reason("Noise", f"{text}.", True)
    advice = "Look for motion or a weak signal in the scan."
    return Reason("Noise", f"{text}, above the limit of {MOST_NOISE:.0%}. {advice}", False)


def _broken(summary: Summary) -> Reason:
    text = f"{summary.broken:.1%} of the tissue had no valid tensor"
    if count := summary.failed_slices:
        slices = "a whole slice" if count == 1 else f"{count} whole slices"
        return Reason("Broken voxels", f"{text}, and the fit failed in {slices}.", False)
    if summary.broken <= MOST_BROKEN:
        return Reason("Broken voxels", f"{text}.", True)
    advice = "Check the fit, the mask and the order of the components."
    return Reason("Broken voxels", f"{text}, above the limit of {MOST_BROKEN:.0%}. {advice}", False)


def _layout(doubts: list[str]) -> Iterator[Reason]:
    if not doubts:
        yield Reason("Layout", "Nothing casts doubt on the order, the frame or the unit.", True)
    for doubt in doubts:
        # A file's doubts are clauses, and Slicer's are whole sentences.
        text = doubt if doubt.endswith(".") else f"Directions or units may be wrong: {doubt}."
        yield Reason("Layout", text, False)


def _structure(summary: Summary) -> Reason:
    figure = f"neighbours correlate by {summary.structure:.2f}"
    if summary.structure <= MOST_STRUCTURE:
        return Reason("What was removed", f"What was removed has little structure: {figure}.", True)
    return Reason(
        "What was removed",
        f"What was removed has structure: {figure}, above the limit of {MOST_STRUCTURE}. "
        "Anatomy was smoothed away, or the scan has motion or stripes, or was enlarged.",
        False,
    )


def _tracts(summary: Summary) -> Iterator[Reason]:
    if summary.tract_loss is None:
        return
    text = f"The strongest tracts kept {1 - summary.tract_loss:.0%} of their FA"
    if summary.tract_loss <= MOST_TRACT_LOSS:
        yield Reason("Tracts", f"{text}.", True)
    else:
        limit = f"below the limit of {1 - MOST_TRACT_LOSS:.0%}"
        yield Reason("Tracts", f"{text}, {limit}. Smooth less.", False)


def _diffusivity(summary: Summary) -> Reason:
    shift = summary.md_after / summary.md_before - 1 if summary.md_before > 0 else float("inf")
    text = f"Mean diffusivity moved by {shift:+z.1%}"
    if abs(shift) <= MOST_DIFFUSIVITY_SHIFT:
        return Reason("Diffusivity", f"{text}.", True)
    limit = f"beyond the limit of {MOST_DIFFUSIVITY_SHIFT:.0%}"
    return Reason("Diffusivity", f"{text}, {limit}. Denoising should leave it as it was.", False)
