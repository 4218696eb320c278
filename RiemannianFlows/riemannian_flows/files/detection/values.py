"""A sample of a file's voxels, and what it shows of their kind and unit."""

import math

import numpy as np

from ..layouts import UNITS

_SAMPLE_SIZE = 6000
_TISSUE_DIFFUSIVITY = (0.04e-3, 4e-3)  # mm²/s, from cold fixed tissue to beyond free water.
# A tensor that recurs is usually a constant background, and is sampled once. A field with fewer
# different tensors than this is a phantom whose tissue recurs too, and is sampled as it is.
_LEAST_VARIETY = 27
SAME_VALUE = 1e-5
"""Values within this share of each other count as one fill, which resampling may have rounded."""


def spread_over(indices: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of them, spread evenly.

    A fixed step could match the length of the grid's rows and pick a single column. Steps of the
    golden ratio never do.
    """
    if len(indices) <= count:
        return indices
    spread = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    return indices[np.sort(spread * len(indices)).astype(int)]


def sample_voxels(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The components, in float64, of some thousands of the finite voxels marked present.

    `values` is `(X, Y, Z, components)`. A fill counts once, however many voxels it holds.
    """
    indices = spread_over(np.flatnonzero(present.T), _SAMPLE_SIZE)
    sample = values[np.unravel_index(indices, present.shape, order="F")]
    sample = sample[np.isfinite(sample).all(1)].astype(np.float64)
    ranked = sample[sample[:, 0].argsort()]
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(ranked, axis=0, prepend=np.inf)).max(1)
    distinct = ranked[steps > SAME_VALUE * np.abs(ranked).max(1)]
    return distinct if len(distinct) >= _LEAST_VARIETY else sample


def sample_of(values: np.ndarray) -> np.ndarray:
    """The same for volumes of unknown meaning, of which any may be zero or NaN throughout."""
    with np.errstate(invalid="ignore"):
        picks = {0, 1 % values.shape[3], values.shape[3] // 2, values.shape[3] - 1}
        present = np.any([np.abs(values[..., volume]) > 0 for volume in picks], 0)
    indices = spread_over(np.flatnonzero(present.T), _SAMPLE_SIZE)
    sample = values[np.unravel_index(indices, present.shape, order="F")].astype(np.float64)
    sample = np.nan_to_num(sample, posinf=0, neginf=0)
    distinct = np.unique(sample, axis=0)
    return distinct if len(distinct) >= _LEAST_VARIETY else sample


def signed_volumes(sample: np.ndarray) -> np.ndarray:
    """For each volume, whether a good part of it is negative.

    Resampling and denoising leave raw images slightly negative in the air, so each value counts by
    its size, and only the brighter voxels count at all.
    """
    with np.errstate(all="ignore"):
        sizes = np.abs(sample).mean(1)
        least, most = np.sort(sizes)[[len(sizes) * 9 // 10, len(sizes) * 98 // 100]]
        # The very brightest are scaled down, so that a few wild voxels decide nothing.
        bright = sample[sizes >= least] / np.maximum(sizes[sizes >= least, None], most)
        return -bright.clip(max=0).sum(0) > 0.2 * np.abs(bright).sum(0)


def is_positive_definite(tensors: np.ndarray) -> np.ndarray:
    """By the pivots of Cholesky's method. A determinant could underflow in a unit such as m²/s."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = np.moveaxis(
        tensors.astype(np.float64, copy=False), (-2, -1), (0, 1)
    )
    with np.errstate(all="ignore"):
        second, mixed = yy - xy / xx * xy, yz - xy / xx * xz
        return (xx > 0) & (second > 0) & (zz - xz / xx * xz - mixed / second * mixed > 0)


def looks_like_signal(sample: np.ndarray) -> bool:
    """Off-diagonal components scatter about zero. Images of a DWI series are never negative."""
    return bool((sample >= 0).all() and (sample > 0).all(1).mean() > 0.5)


def is_symmetric(sample: np.ndarray) -> bool:
    """Whether at least half of the `(n, 9)` matrices are symmetric, to a thousandth."""
    matrices = sample.reshape(-1, 3, 3)
    with np.errstate(all="ignore"):
        skew = np.abs(matrices - matrices.swapaxes(1, 2)).max((1, 2))
    return bool((skew <= 1e-3 * np.abs(sample).max(1)).mean() >= 0.5)


def likely_unit(tensors: np.ndarray, usual: float) -> float | None:
    """The unit, by its size in mm²/s, that gives `(n, 3, 3)` tensors the diffusivity of tissue.

    A unit that fits most of them is taken, so no minority of wild voxels can decide. Failing that,
    another than the `usual` one must fit a quarter, and four times as many as that does.
    """
    diagonals = np.diagonal(tensors[is_positive_definite(tensors)], 0, 1, 2)
    diagonals = diagonals[diagonals[:, 0].argsort()]
    # Equal tensors count once, or the fill around a phantom would outvote its few tensors.
    is_new = np.diff(diagonals[:, 0], prepend=0) > 1e-6 * diagonals[:, 0]
    distinct = (diagonals[is_new] / 3).sum(1)
    low, high = _TISSUE_DIFFUSIVITY
    votes = {
        unit: int(((distinct > low / unit) & (distinct < high / unit)).sum())
        for unit in (usual, *UNITS)
    }
    best = max(votes, key=votes.__getitem__)
    is_clear = votes[best] > min(len(distinct) / 2, max(len(distinct) / 4, 4 * votes[usual]))
    if is_clear:
        return best
    # Phantoms can lie a little beyond free water, far from any other unit's range.
    is_near = (distinct > low / usual) & (distinct < 1.5 * high / usual)
    return usual if is_near.sum() > len(distinct) / 2 else None
