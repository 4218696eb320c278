"""Finds the slices that lost their signal because the head moved while they were being weighted."""

from dataclasses import dataclass

import numpy as np

from .series import Series
from .work import Work

_MOST_VOXELS = 60_000
# A slice with fewer voxels of the mask than this is not judged.
_LEAST_VOXELS = 40
# A slice is dropped if its log signal is this far under what the other images predict, and also
# this many times as far as they usually are from theirs.
_LEAST_LOSS, _DEVIATIONS = 0.15, 5
# An image that the fit follows more closely than this has no others to be compared with.
_HIGHEST_LEVERAGE = 0.85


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
    places, shape = series.places[:, np.sort(chosen)], series.mask.shape

    def sampled(index: int) -> tuple[np.ndarray, np.ndarray]:
        image, known = series.image(index)
        own = places if maps is None else np.rint(series.moved(places, maps[index])).astype(int)
        flat = np.ravel_multi_index(tuple(own), shape, mode="clip")
        inside = ((own >= 0) & (own < np.array(shape)[:, None])).all(0)
        return np.where(inside & known.take(flat), image.take(flat), np.nan), own.astype(np.int16)

    values, slices = zip(*work.map(sampled, range(len(series)), until=until), strict=True)
    losses = work.call(_losses_by_axis, series, np.array(values), slices)
    # Without any loss, the thickest side is the best guess, and else the last.
    axis = max(range(3), key=lambda a: ((losses[a] ** 2).sum(), series.spacing[a].round(2), a))
    return Dropouts(axis, losses[axis] > 0)


def _losses_by_axis(series: Series, values: np.ndarray, slices: tuple) -> list[np.ndarray]:
    """For each axis, `(images, slices)`: the loss of a dropped slice, weighted by its size."""
    known, lowest = np.isfinite(values), series.table.least_weighted
    values = np.where(known, values, 0).clip(0)
    usual = np.empty_like(values)
    for group in lowest, ~lowest:
        usual[group] = values[group].sum(0) / np.maximum(known[group].sum(0), 1)
    # Ratios give dark and bright tissue one vote each, and the limit keeps a wild value to one too.
    known &= usual > 0
    ratios = np.minimum(values / np.where(known, usual, 1), 4)
    # The two groups have different scales, which a column of the design takes up.
    design = np.column_stack([series.table.design, lowest])
    losses = []
    for axis, length in enumerate(series.mask.shape):
        rows = [
            (own[axis][ok], row[ok]) for own, row, ok in zip(slices, ratios, known, strict=True)
        ]
        counts = np.array([np.bincount(own, minlength=length) for own, _ in rows])
        sums = np.array([np.bincount(own, row, length) for own, row in rows])
        logs = np.log(np.maximum(sums / np.maximum(counts, 1), 0.01))
        judged = counts >= np.maximum(_LEAST_VOXELS, np.median(counts, 0) / 4)
        found = [_losses(*columns, design) for columns in zip(logs.T, judged.T, strict=True)]
        losses.append(np.transpose(found) * np.sqrt(counts))
    return losses


def _losses(logs: np.ndarray, judged: np.ndarray, design: np.ndarray) -> np.ndarray:
    """For one slice: leave out the darkest image, and fit again, until none is too dark."""
    losses, kept = np.zeros(len(logs)), np.flatnonzero(judged)
    # Most slices can be passed at a glance.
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
