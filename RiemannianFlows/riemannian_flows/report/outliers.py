"""Which subjects of a cohort to look at, from the rows of its table."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.notes import Note

Row = Mapping[str, Any]

# A row's status is one of these, or else it is pending.
DONE, FAILED = "done", "failed"
# Fewer subjects than this have no usual range.
FEWEST_SUBJECTS = 8
# In robust standard deviations. In a large cohort with normal scatter, 1 subject of 16,000 lies
# further out in a given measure. A small cohort's deviation is less certain, so more do.
FAR = 4.0
# The median absolute deviation of a normal distribution, in standard deviations.
_MAD_OF_NORMAL = 0.6745


class Measure(NamedTuple):
    key: str
    label: str
    shown: Callable[[float], str]
    # The least difference from the median that matters, however alike the others are: a share of
    # the median, and an amount.
    least_share: float
    least_amount: float = 0
    low_matters: bool = True


NOISE = Measure("estimated_noise", "Noise", "{:.1%}".format, 0.3, 0.01)
CHANGE = Measure("change", "Median change", "{:.1%}".format, 0.3, 0.01)
FA = Measure("fa_after", "Mean FA", "{:.3f}".format, 0.08)
MD = Measure("md_after", "Mean diffusivity", lambda md: f"{1e3 * md:#.3g} × 10⁻³ mm²/s", 0.08)
BROKEN = Measure("broken", "The share of broken voxels", "{:.1%}".format, 1, 0.02, False)
TISSUE = Measure("tissue", "The tissue", "{:,.0f} voxels".format, 0.3)
APPLIED = Measure("applied", "The smoothing applied", "{:.1%}".format, 0.5, 0.01)
GAIN = Measure("times_as_long", "The gain", "that of a scan {:.1f} times as long".format, 0.5)
SNR = Measure("snr", "Signal to noise", "{:.0f}".format, 0.25)
MOTION = Measure("motion", "Motion", "{:.1f} mm".format, 1, 1, False)
DROPPED = Measure("dropped_slices", "The number of slices left out", "{:.0f}".format, 1, 5, False)

# Subjects are smoothed unevenly if one got this many times as much as another, and this much more.
_UNEVEN_FACTOR, _UNEVEN_AMOUNT = 2, 0.01


class Range(NamedTuple):
    low: float
    median: float
    high: float


def values_of(rows: Sequence[Row], measure: Measure) -> np.ndarray:
    """One for each row: NaN where the subject is not done or lacks the figure."""
    found = [row.get(measure.key) if row["status"] == DONE else None for row in rows]
    return np.array(found, dtype=np.float64)


def noise_measure(rows: Sequence[Row]) -> Measure:
    """The noise, or where given settings left it unestimated, how far the tensors moved."""
    return NOISE if np.isfinite(values_of(rows, NOISE)).any() else CHANGE


def usual_range(values: np.ndarray, measure: Measure) -> Range | None:
    """By the median and the median absolute deviation, which outliers do not move."""
    values = values[np.isfinite(values)]
    if len(values) < FEWEST_SUBJECTS:
        return None
    median = float(np.median(values))
    deviation = float(np.median(np.abs(values - median))) / _MAD_OF_NORMAL
    reach = max(FAR * deviation, measure.least_share * median, measure.least_amount)
    return Range(median - reach if measure.low_matters else -np.inf, median, median + reach)


def unevenness(rows: Sequence[Row]) -> Iterator[str]:
    """A warning, if the subjects were treated so differently that it could pass for an effect."""
    kinds = Counter(row.get("images") is None for row in rows if row["status"] == DONE)
    if len(kinds) > 1:
        yield (
            f"{kinds[False]:,} of the subjects were given as raw images and {kinds[True]:,} as "
            "tensors. They were fitted in different ways, which can pass for an effect."
        )
    applied = values_of(rows, APPLIED)
    if not np.isfinite(applied).any():
        return
    least, most = int(np.nanargmin(applied)), int(np.nanargmax(applied))
    if applied[most] > max(_UNEVEN_FACTOR * applied[least], applied[least] + _UNEVEN_AMOUNT):
        yield (
            f"The smoothing differs much, from {applied[least]:.1%} of mean diffusivity for "
            f"{rows[least]['output']} to {applied[most]:.1%} for {rows[most]['output']}. Check "
            "that the scans were processed alike, and that your groups do not differ in it."
        )


def copies(rows: Sequence[Row]) -> dict[int, str]:
    """For each row whose scan is an earlier row's too, and would count twice, that row's name."""
    first_of: dict[str, str] = {}
    return {
        index: first
        for index, row in enumerate(rows)
        if row.get("scan")
        and (first := first_of.setdefault(row["scan"], row["output"])) != row["output"]
    }


def _own_reasons(row: Row) -> list[str]:
    if row["status"] != DONE:
        return []
    if "concerns" in row:
        return [note.text for note in map(Note.of_entries, row["concerns"]) if note]
    # Version 1.1.0 stored a verdict's texts, and 1.0.0 only its warnings.
    reasons = row.get("reasons", [row.get("message")])
    return [text for text in dict.fromkeys(reasons) if text]


def shared_reasons(rows: Sequence[Row]) -> dict[str, int]:
    """Reasons that most subjects have, and so single none out, with their counts."""
    done = [row for row in rows if row["status"] == DONE]
    if len(done) < FEWEST_SUBJECTS:
        return {}
    counts = Counter(text for row in done for text in _own_reasons(row))
    return {text: count for text, count in counts.items() if count > len(done) / 2}


def concerns(rows: Sequence[Row]) -> list[list[str]]:
    """For each row, why to look at it: its own reasons, then how it is unlike the rest."""
    shared = shared_reasons(rows)
    found = [[text for text in _own_reasons(row) if text not in shared] for row in rows]
    for index, first in copies(rows).items():
        found[index].append(f"It is the same scan as {first}.")
    for measure in noise_measure(rows), FA, MD, BROKEN, TISSUE, APPLIED, GAIN, SNR, MOTION, DROPPED:
        values = values_of(rows, measure)
        if usual := usual_range(values, measure):
            for index in np.flatnonzero((values < usual.low) | (values > usual.high)).tolist():
                side = "above" if values[index] > usual.median else "below"
                found[index].append(
                    f"{measure.label} is {measure.shown(values[index])}, far {side} the cohort's "
                    f"{measure.shown(usual.median)}."
                )
    return found
