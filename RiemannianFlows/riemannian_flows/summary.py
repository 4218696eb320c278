"""The figures that the panel, the commands, the report and the batch table give about one run."""

import math
from dataclasses import dataclass

import numpy as np

from .result import Result

# Some tools leave failed fits at millions of times the median diffusivity. One would own the mean.
_WILD = 20
# A tensor is broken if its least eigenvalue is under this share of its trace, as in the repair.
_VANISHING = 1e-6
# Medians and correlations are taken over about this many voxels. Means and counts take all.
_SAMPLE = 4000
# Fewer pairs of neighbours than this say nothing about a correlation.
_FEWEST_PAIRS = 200
# Changes under this share of the median diffusivity do no harm, whatever their pattern.
_NEGLIGIBLE = 0.005
# Voxels at a time, so that the arithmetic stays in the processor's cache.
_CHUNK = 8192
# xx, yy, zz, xy, xz and yz among a matrix's nine entries.
_ENTRIES = [0, 4, 8, 1, 2, 5]


@dataclass(frozen=True)
class Summary:
    """Counts, and measures of the tissue. Air, fill and wild fits count in no mean."""

    voxels: int
    repaired: int
    non_finite: int
    fa_before: float
    fa_after: float
    md_before: float
    """In the tensors' own unit, as is `md_after`."""
    md_after: float
    seconds: float
    tissue: int
    """How many of the denoised `voxels` are tissue."""
    broken: float
    """The share of the tissue that was not positive definite, or not finite."""
    noise: float | None
    """As `Result.noise`."""
    change: float
    """The median of `displacement` over the tissue."""
    structure: float
    """How alike what was removed is from voxel to voxel: 0 for noise, and at most 1."""


def summarise(original: np.ndarray, result: Result) -> Summary:
    """The figures of the run that made `result` from the tensors `original`."""
    tissue = tissue_of(result)
    voxels = np.flatnonzero(tissue)
    sample = _sample(voxels)
    before, after = (_Reader(tensors) for tensors in (original, result.tensors))
    scale = float(np.median(np.abs(_trace(after(sample))))) / 3

    sums, counted, broken = np.zeros(4), 0, 0
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(voxels), _CHUNK):
            old, new = (read(voxels[start : start + _CHUNK]) / scale for read in (before, after))
            broken += int(np.count_nonzero(_is_broken(old)))
            plausible = np.abs(_trace(old)) <= 3 * _WILD
            measures = _anisotropy(old), _anisotropy(new), _trace(old), _trace(new)
            sums += [values[plausible].sum(dtype=np.float64) for values in measures]
            counted += int(np.count_nonzero(plausible))
    means = sums / max(counted, 1)
    holes = np.count_nonzero(_holes(original, tissue)) if result.non_finite else 0
    new = after(sample).astype(np.float64) / scale
    return Summary(
        voxels=int(np.count_nonzero(result.brain)),
        repaired=result.repaired,
        non_finite=result.non_finite,
        fa_before=float(means[0]),
        fa_after=float(means[1]),
        md_before=float(means[2] * scale / 3),
        md_after=float(means[3] * scale / 3),
        seconds=result.seconds,
        tissue=len(voxels),
        broken=float((broken + holes) / (len(voxels) + holes)),
        noise=result.noise,
        change=float(np.median(_norm(before(sample) / np.float64(scale) - new) / _norm(new))),
        structure=_structure(before, after, tissue, sample, scale),
    )


def tissue_of(result: Result) -> np.ndarray:
    """The voxels that the figures count: the tissue, or all that was denoised if none was found."""
    tissue = getattr(result, "tissue", result.brain)
    return tissue if tissue.any() else result.brain


def displacement(original: np.ndarray, result: Result) -> np.ndarray:
    """How far each tensor moved: the norm of its change over the norm of the new tensor.

    Unlike the Riemannian distance, this is finite where the original was not positive definite.
    """
    after = result.tensors[result.brain].astype(np.float64)
    change = np.linalg.norm(after - original[result.brain], axis=(-2, -1))
    moved = np.zeros(result.brain.shape, np.float32)
    moved[result.brain] = change / np.linalg.norm(after, axis=(-2, -1))
    return moved


def broken_voxels(original: np.ndarray, result: Result) -> np.ndarray:
    """True where a tensor was repaired, or was a hole of NaN or infinity in the tissue."""
    broken = _holes(original, tissue_of(result))
    entries = _Reader(original)(np.flatnonzero(result.brain)).astype(np.float64)
    broken[result.brain] = _is_broken(entries / np.abs(entries).max(0))
    return broken


class _Reader:
    """Reads the `(6, voxels)` entries at flat voxel indices, without copying the volume."""

    def __init__(self, tensors: np.ndarray) -> None:
        self._tensors = tensors

    def __call__(self, voxels: np.ndarray) -> np.ndarray:
        tensors = self._tensors
        if tensors.flags.c_contiguous:
            return tensors.reshape(-1, 9).take(voxels, axis=0).T[_ENTRIES]
        return tensors[np.unravel_index(voxels, tensors.shape[:-2])].reshape(-1, 9).T[_ENTRIES]


def _sample(voxels: np.ndarray) -> np.ndarray:
    """Evenly spread by multiples of the golden ratio, which never fall in step with the grid."""
    if len(voxels) <= _SAMPLE:
        return voxels
    shares = np.sort(np.arange(_SAMPLE) * (5**0.5 - 1) / 2 % 1)
    return voxels[(shares * len(voxels)).astype(int)]


def _trace(entries: np.ndarray) -> np.ndarray:
    return entries[0] + entries[1] + entries[2]


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    products = first * second
    return _trace(products) + 2 * _trace(products[3:])


def _norm(entries: np.ndarray) -> np.ndarray:
    return np.sqrt(_inner(entries, entries))


def _anisotropy(entries: np.ndarray) -> np.ndarray:
    """FA, held to the 1 that a negative eigenvalue can take it beyond."""
    squared = np.maximum(_inner(entries, entries), 1e-30)
    return np.sqrt((1.5 - 0.5 * _trace(entries) ** 2 / squared).clip(0, 1))


def _is_broken(entries: np.ndarray) -> np.ndarray:
    """By Sylvester's criterion."""
    xx, yy, zz = entries[:3] - _VANISHING * _trace(entries)
    xy, xz, yz = entries[3:]
    minor = xx * yy - xy * xy
    determinant = zz * minor + 2 * xy * xz * yz - xx * yz * yz - yy * xz * xz
    return ~((xx > 0) & (minor > 0) & (determinant > 0))


def _holes(original: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Voxels that are not finite and lie between tissue. Other NaN is some tools' background."""
    between = np.zeros_like(tissue)
    for axis in range(tissue.ndim):
        along = np.moveaxis(tissue, axis, 0)
        np.moveaxis(between, axis, 0)[1:-1] |= along[:-2] & along[2:]
    between &= ~tissue
    between[between] = ~np.isfinite(original[between]).all((-2, -1))
    return between


def _structure(
    before: _Reader, after: _Reader, tissue: np.ndarray, sample: np.ndarray, scale: float
) -> float:
    """The correlation of the removed anisotropy between voxels.

    Anatomy is alike in next neighbours along every axis. A scanner's filter makes noise alike
    too, but only within the slice, so the least of the axes counts. An artefact of whole slices
    stays alike two and three voxels away, as filtered noise does not, so there any axis counts.
    """

    def removed(voxels: np.ndarray) -> np.ndarray:
        change = (before(voxels).astype(np.float64) - after(voxels)) / scale
        change[:3] -= _trace(change) / 3
        return change

    def capped(change: np.ndarray) -> np.ndarray:
        return change * (cap / np.maximum(_norm(change), cap))

    # Without a cap, a few failed fits would decide the correlation.
    cap = float(np.quantile(_norm(here := removed(sample)), 0.9))
    if cap == 0:
        return 0.0
    here = capped(here)
    positions = np.unravel_index(sample, tissue.shape)

    def correlation(axis: int, lag: int) -> float:
        others = sample + lag * math.prod(tissue.shape[axis + 1 :])
        paired = positions[axis] + lag < tissue.shape[axis]
        paired[paired] = tissue.flat[others[paired]]
        if np.count_nonzero(paired) < _FEWEST_PAIRS:
            return math.nan
        one, other = here[:, paired], capped(removed(others[paired]))
        energy = (_inner(one, one) + _inner(other, other)).mean() / 2
        return float(_inner(one, other).mean() / (energy + _NEGLIGIBLE**2))

    near, *far = ([correlation(axis, lag) for axis in range(tissue.ndim)] for lag in (1, 2, 3))
    # `fmin` and `fmax` pass over the NaN of an axis that is too short.
    return float(np.fmax.reduce([0.0, np.fmin.reduce(near), *np.min(far, axis=0)]))
