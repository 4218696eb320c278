"""A run's figures in a clinician's words, for the terminal, the page and the panel alike."""

from collections.abc import Iterator

from ..core.notes import Severity
from ..dwi.result import times_as_long
from ..files.record import Record
from .summary import Summary
from .verdict import most_fa_fall

DIFFUSIVITY_UNIT = "10⁻³ mm²/s"

# The steps from raw images to tensors, by the kinds of the notes that tell of them.
_STEPS = {"shells": "Images", "mask": "Mask", "alignment": "Alignment", "fit": "Fit"}

Line = tuple[str, str]


def lines_of(record: Record) -> list[Line]:
    """The name and the text of each line. What was gained comes first, and the counts last."""
    figures, summary = record.summary, Summary.of_figures(record.summary)
    if summary is None:
        # A record of version 1.0.0.
        fa, md = (_means(figures, name) for name in ("fa", "md"))
        remark = "An earlier version made these means, and counted air as tissue."
        return [("Mean FA", _fa(*fa)), ("Mean diffusivity", _diffusivity(*md)), ("Note", remark)]
    steps = (note for note in record.notes if note.severity is Severity.INFO)
    return [
        ("Gain", _gain(record, summary)),
        ("Mean FA", f"{_fa(summary.fa_before, summary.fa_after)}{_why_fa_fell(summary)}"),
        ("Mean diffusivity", _diffusivity(summary.md_before, summary.md_after)),
        *_noise(summary),
        *((_STEPS.get(note.kind, "Note"), note.text) for note in steps if note.kind != "gain"),
        *_counts(summary),
    ]


def _gain(record: Record, summary: Summary) -> str:
    if summary.error_left is not None:
        factor = times_as_long(summary.error_left)
        if factor < 0.95:
            return f"None: the error is about {summary.error_left:.2f} times that of the plain fit."
        if factor < 1.05:
            return "Little or none: the result is about as clean as the plain fit."
        return (
            f"As clean as a scan {factor:.1f} times as long. "
            "This is an estimate of the noise that is left, and does not cover bias."
        )
    if summary.images is not None:
        return next((note.text for note in record.notes if note.kind == "gain"), "Not measured.")
    if summary.is_unchanged:
        return "None: the tensors are as they were."
    return "Noise was smoothed out. To measure the gain, start from the raw images."


def _means(figures: dict[str, float], name: str) -> tuple[float, float]:
    return figures.get(f"{name}_before", 0), figures.get(f"{name}_after", 0)


def _change(before: float, after: float) -> str:
    return f" ({after / before - 1:+z.1%})" if before > 0 else ""


def _fa(before: float, after: float) -> str:
    return f"{before:.3f} → {after:.3f}{_change(before, after)}"


def _diffusivity(before: float, after: float) -> str:
    return f"{1e3 * before:#.4g} → {1e3 * after:#.4g} × {DIFFUSIVITY_UNIT}{_change(before, after)}"


def _why_fa_fell(summary: Summary) -> str:
    if summary.fa_fall < 0.005:
        return ""
    reason = ". Noise inflates FA, so denoising lowers it"
    if summary.expected_fa_fall is None:
        return f"{reason}."
    least, most = summary.expected_fa_fall / 2, most_fa_fall(summary.expected_fa_fall)
    expected = f"the {least:.0%} to {most:.0%} expected for this noise"
    if summary.fa_fall > most:
        return f"{reason}, but this is more than {expected}."
    if summary.fa_fall < least:
        return f"{reason}. This is less than {expected}, so some noise is left."
    return f"{reason}. This is within {expected}."


def _noise(summary: Summary) -> Iterator[Line]:
    if summary.noise is not None:
        yield "Estimated noise", f"{summary.noise:.1%} of mean diffusivity"
    if summary.applied is not None:
        yield "Smoothing applied", f"{summary.applied:.1%} of mean diffusivity"


def _counts(summary: Summary) -> Iterator[Line]:
    yield "Denoised", f"{summary.voxels:,} voxels"
    if summary.tissue < summary.voxels:
        rest = "the rest look like air or failed fits, and count in no mean"
        yield "Tissue", f"{summary.tissue:,} of them; {rest}"
    yield "Repaired", f"{summary.repaired:,} that were not positive definite"
    if summary.non_finite:
        yield "Set to zero", f"{summary.non_finite:,} that were NaN or infinite"
