"""Finds the slices that lost their signal because the head moved while they were being weighted."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .series import Series, thickest_axis
from .work import Work

_MOST_VOXELS = 30_000
# A wild value counts as no more than this many times the voxel's usual one.
_HIGHEST_RATIO = 4
# A slice with fewer voxels of the mask than this is not judged.
_LEAST_VOXELS = 30
# A slice is dropped if its log signal is this far under what the other images predict, and also
# this many times as far as they usually are from theirs.
_LEAST_LOSS, _DEVIATIONS = 0.15, 4
# An image that the fit follows more closely than this has no others to be compared with.
_HIGHEST_LEVERAGE = 0.85
# An axis scores the squared loss times the share of the voxels that have it. One slice of a brain
# that lost a third of its signal scores 0.004, and eddy currents give a plane at its tip 0.0002.
# The axis that is probably across the slices starts with this.
_HEAD_START = 0.001


@dataclass(frozen=True)
class Dropouts:
    axis: int
    dropped: np.ndarray
    """True at `[image, slice]`, with the slices counted in the series' box."""


def find_dropouts(series: Series, maps: np.ndarray | None, work: Work, until: float) -> Dropouts:
    """Compare each slice, as it was acquired, with the same tissue in the other images.

    An array does not say along which axis it was sliced, so the one that shows most loss is taken.
    """
    count = series.places.shape[1]
    chosen = np.random.default_rng(0).choice(count, min(count, _MOST_VOXELS), replace=False)
    places, shape = series.places[:, np.sort(chosen)], np.array(series.mask.shape)[:, None]

    def sampled(index: int) -> tuple[np.ndarray, ...]:
        own = places if maps is None else np.rint(series.moved(places, maps[index])).astype(int)
        inside = own.clip(0, shape - 1)
        values, known = series.image(index, tuple(inside))
        return values.clip(0), known & (own == inside).all(0), inside.astype(np.int32)

    rows = work.map(sampled, range(len(series)), until=until)
    values, known, slices = map(np.array, zip(*rows, strict=True))
    lowest, usual = series.table.least_weighted, np.empty_like(values)
    for group in lowest, ~lowest:
        usual[group] = (values * known)[group].sum(0) / np.maximum(known[group].sum(0), 1)
    known &= usual > 0
    # As ratios, dark and bright tissue count alike.
    ratios = np.minimum(values / np.where(known, usual, 1), _HIGHEST_RATIO) * known
    # The two groups were divided by different images, which the last column takes up.
    design = np.column_stack([series.table.design, lowest])

    def losses_along(axis: int) -> tuple[np.ndarray, float]:
        counts, sums = (
            np.array(
                list(map(partial(np.bincount, minlength=shape[axis, 0]), slices[:, axis], each))
            )
            for each in (known, ratios)
        )
        logs = np.log(np.maximum(sums / np.maximum(counts, 1), 0.01))
        judged = counts >= np.maximum(_LEAST_VOXELS, np.median(counts, 0) / 4)
        losses = np.transpose(list(map(partial(_losses, design=design), logs.T, judged.T)))
        head_start = _HEAD_START * (axis == thickest_axis(series.spacing))
        return losses, (losses**2 * counts).sum() / places.shape[1] + head_start

    losses, scores = zip(*work.map(losses_along, range(3)), strict=True)
    axis = int(np.argmax(scores))
    return Dropouts(axis, losses[axis] > 0)


def _losses(logs: np.ndarray, judged: np.ndarray, design: np.ndarray) -> np.ndarray:
    """For one slice: leave out the darkest image, and fit again, until none is too dark."""
    losses, kept = np.zeros(len(logs)), np.flatnonzero(judged)
    # Where all images are about equally bright, no fit is needed to see that none is dropped.
    while len(kept) > 2 and np.ptp(logs[kept]) > _LEAST_LOSS:
        hat = design[kept] @ np.linalg.pinv(design[kept], rcond=1e-3)
        residuals, free = logs[kept] - hat @ logs[kept], 1 - np.diag(hat)
        free[free < 1 - _HIGHEST_LEVERAGE] = np.inf
        scores = residuals / np.sqrt(free)
        worst = scores.argmin()
        loss = -residuals[worst] / free[worst]
        # The scores that the others would have without it.
        others = np.isfinite(free) & (np.arange(len(kept)) != worst)
        without = (residuals - hat[worst] * loss)[others] / np.sqrt(free[others])
        spread = 1.5 * np.median(np.abs(without)) if others.any() else 0
        if loss < _LEAST_LOSS or (loss < 3 * _LEAST_LOSS and -scores[worst] < _DEVIATIONS * spread):
            break
        losses[kept[worst]] = loss
        kept = np.delete(kept, worst)
    return losses
