"""The figures that the panel, the commands, the report and the batch table give about one run."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.result import Result
from ..dwi.result import DwiResult
from ..engine.tensors.algebra import ENTRIES, trace
from ..engine.tensors.repair import find_broken
from ..engine.volume.voxels import median

# Some tools leave failed fits at millions of times the median diffusivity. One would own the mean.
_WILD = 20
# Medians and correlations are taken over about this many voxels. Means and counts take all.
_SAMPLE = 4000
# Fewer pairs of neighbours than this say nothing about a correlation.
_FEWEST_PAIRS = 200
# Changes under this share of the median diffusivity do no harm, whatever their pattern.
_NEGLIGIBLE = 0.005
# A run whose typical tensor moved by less than this share of its size has changed nothing.
_UNCHANGED = 0.001
# Tracts are the most anisotropic tenth of the result, above this FA, if the sample has this many.
_TRACT_FA, _FEWEST_TRACT_VOXELS = 0.3, 30
# A run of failed slices is found if it is no longer than this. A wider gap may be anatomy.
_MOST_FAILED_SLICES = 5
# Voxels at a time, so that the arithmetic stays in the processor's cache.
_CHUNK = 8192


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
    """The share of the tissue that was not positive definite, or was a hole in it."""
    failed_slices: int
    """Slices through the tissue in which hardly any fit succeeded."""
    noise: float | None
    """As `Result.noise`."""
    change: float
    """The median of `displacement` over the tissue."""
    structure: float
    """How alike what was removed is from voxel to voxel: 0 for noise, and at most 1."""
    tract_loss: float | None
    """The median share of their FA that the strongest tracts lost, if there are tracts."""
    # Records of version 1.1.0 have none of the rest.
    applied: float | None = None
    """As `Result.applied`."""
    expected_fa_fall: float | None = None
    """The share of the mean FA that the estimated noise would account for."""
    images: int | None = None
    """How many raw images were fitted. This and the rest are None for a run on tensors."""
    error_left: float | None = None
    snr: float | None = None
    motion: float | None = None
    """The furthest that an image lay from the first unweighted one, in RMS millimetres."""
    dropped_slices: int | None = None

    @property
    def is_unchanged(self) -> bool:
        return self.change < _UNCHANGED

    @property
    def fa_fall(self) -> float:
        return 1 - self.fa_after / self.fa_before if self.fa_before > 0 else 0

    @classmethod
    def of_figures(cls, figures: Mapping[str, Any]) -> Self | None:
        """From a record. None for one of version 1.0.0, whose means also counted the air."""
        # A file's header holds no time.
        figures = {"seconds": 0.0, **figures}
        with suppress(TypeError):
            return cls(**{f.name: figures[f.name] for f in fields(cls) if f.name in figures})
        return None


def summarise(original: np.ndarray, result: Result) -> Summary:
    """The figures of the run that made `result` from the tensors `original`."""
    voxels = np.flatnonzero(result.tissue)
    sample = _sample(voxels)
    scale = _median_diffusivity(result, sample)
    before, after = (_Reader(tensors, scale) for tensors in (original, result.tensors))
    fa_before, fa_after, md_before, md_after = _means(before, after, voxels)

    air = np.flatnonzero(result.brain & ~result.tissue)
    repaired = max(result.repaired - sum(len(before.broken(part)) for part in _chunks(air)), 0)
    holes, failed_slices = _holes(original, result)
    lost = int(np.count_nonzero(holes))
    old, new = before(sample), after(sample)
    return Summary(
        voxels=len(voxels) + len(air),
        repaired=result.repaired,
        non_finite=result.non_finite,
        fa_before=fa_before,
        fa_after=fa_after,
        md_before=md_before * scale,
        md_after=md_after * scale,
        seconds=result.seconds,
        tissue=len(voxels),
        broken=(repaired + lost) / (len(voxels) + lost),
        failed_slices=failed_slices,
        noise=result.noise,
        change=float(median(_norm(old - new) / _norm(new.astype(np.float64)))),
        structure=_structure(before, after, result.tissue, sample),
        tract_loss=_tract_loss(_anisotropy(old), _anisotropy(new)),
        applied=result.applied,
        expected_fa_fall=None if result.noise is None else _fall_from_noise(new, result.noise),
        **(_of_raw_images(result) if isinstance(result, DwiResult) else {}),
    )


def _of_raw_images(result: DwiResult) -> dict[str, Any]:
    return {
        "images": len(result.images),
        "error_left": result.error_left,
        "snr": result.snr,
        "motion": None if result.displacement is None else float(result.displacement.max()),
        "dropped_slices": len(result.dropped_slices),
    }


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
    """True for the voxels that `Summary.broken` counts."""
    voxels = np.flatnonzero(result.tissue)
    broken, _ = _holes(original, result)
    scale = _median_diffusivity(result, _sample(voxels))
    broken.flat[_Reader(original, scale).broken(voxels)] = True
    return broken


class _Reader:
    """Reads the `(6, voxels)` entries at flat voxel indices, over `scale`, copying no volume."""

    def __init__(self, tensors: np.ndarray, scale: float) -> None:
        self._tensors, self._scale = tensors, scale

    def __call__(self, voxels: np.ndarray) -> np.ndarray:
        if self._tensors.flags.c_contiguous:
            chosen = self._tensors.reshape(-1, 3, 3).take(voxels, axis=0)
        else:
            chosen = self._tensors[np.unravel_index(voxels, self._tensors.shape[:-2])]
        entries = np.stack([chosen[:, row, column] for row, column in ENTRIES])
        # Nothing this large is a fit, and its square would overflow float32.
        return entries.clip(-1e12 * self._scale, 1e12 * self._scale) / self._scale

    def broken(self, voxels: np.ndarray) -> np.ndarray:
        return voxels[find_broken(self(voxels), 1.0)]


def _sample(voxels: np.ndarray) -> np.ndarray:
    """Evenly spread by multiples of the golden ratio, which never fall in step with the grid."""
    if len(voxels) <= _SAMPLE:
        return voxels
    shares = np.sort(np.arange(_SAMPLE) * (5**0.5 - 1) / 2 % 1)
    return voxels[(shares * len(voxels)).astype(int)]


def _chunks(voxels: np.ndarray) -> Iterator[np.ndarray]:
    return (voxels[start : start + _CHUNK] for start in range(0, len(voxels), _CHUNK))


def _median_diffusivity(result: Result, sample: np.ndarray) -> float:
    tensors = result.tensors[np.unravel_index(sample, result.tissue.shape)]
    return float(median(np.linalg.trace(tensors, dtype=np.float64))) / 3


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    counts = np.array([1 if row == column else 2 for row, column in ENTRIES], first.dtype)
    return np.einsum("e,ev->v", counts, first * second)


def _norm(entries: np.ndarray) -> np.ndarray:
    return np.sqrt(_inner(entries, entries))


def _anisotropy(entries: np.ndarray) -> np.ndarray:
    """FA, held to the 1 that a negative eigenvalue can take it beyond."""
    squared = np.maximum(_inner(entries, entries), 1e-30)
    return np.sqrt((1.5 - 0.5 * trace(entries) ** 2 / squared).clip(0, 1))


def _fall_from_noise(entries: np.ndarray, noise: float) -> float:
    """The share of their mean FA that is noise's doing, once these tensors are given that noise."""
    isotropic = trace(entries) ** 2 / 3
    clean = np.maximum(_inner(entries, entries) - isotropic, 0)
    # Noise in five components lengthens a deviator as if it added this to its square: exactly 4.5
    # times the variance where there is no anisotropy, and 4 times where there is much.
    noisy = clean + 4.3 * noise**2
    fa_clean, fa_noisy = (np.sqrt(x / (x + isotropic + 1e-30)).mean() for x in (clean, noisy))
    return float(1 - fa_clean / fa_noisy) if fa_noisy else 0.0


def _tract_loss(before: np.ndarray, after: np.ndarray) -> float | None:
    """Tracts are chosen by their FA afterwards: by the FA before, noise would pass for them."""
    tracts = (after >= max(np.sort(after)[9 * len(after) // 10], _TRACT_FA)) & (before > 0)
    if np.count_nonzero(tracts) < _FEWEST_TRACT_VOXELS:
        return None
    return float(median(1 - after[tracts] / before[tracts]))


def _means(before: _Reader, after: _Reader, voxels: np.ndarray) -> list[float]:
    """FA before and after, then diffusivity."""
    sums, counted = np.zeros(4), 0
    for part in _chunks(voxels):
        sides = before(part), after(part)
        md = [trace(side) / 3 for side in sides]
        plausible = np.abs(md[0]) <= _WILD
        sums += [(values * plausible).sum() for values in (*map(_anisotropy, sides), *md)]
        counted += int(np.count_nonzero(plausible))
    return (sums / max(counted, 1)).tolist()


def _holes(original: np.ndarray, result: Result) -> tuple[np.ndarray, int]:
    """Failed fits with tissue on both sides, and the number of slices that are full of them.

    They are not finite, or so many together that they passed for air. Such voxels elsewhere are
    real air, or the NaN that some tools write as background.
    """
    tissue, holes, slices = result.tissue, np.zeros(result.tissue.shape, bool), 0
    non_finite = ~np.isfinite(original).all((-2, -1)) if result.non_finite else holes.copy()
    failed = non_finite | (result.brain & ~tissue)
    if not failed.any():
        return holes, slices
    for axis, (sound, unsound) in enumerate(zip(_profiles(tissue), _profiles(failed), strict=True)):
        along, found = np.moveaxis(tissue, axis, 0), np.moveaxis(holes, axis, 0)
        if result.non_finite:
            found[1:-1] |= along[:-2] & along[2:] & np.moveaxis(non_finite, axis, 0)[1:-1]
        reach = _MOST_FAILED_SLICES
        nearby = sliding_window_view(np.pad(sound, reach), reach).max(1)
        # The lesser of the fullest slice before each one and the fullest after it.
        around = np.minimum(nearby[: len(sound)], nearby[reach + 1 :])
        for index in np.flatnonzero(
            (around > sound.max() / 2) & (sound < around / 4) & (unsound > around / 2)
        ):
            between = along[:index].any(0) & along[index + 1 :].any(0)
            found[index] |= between & np.moveaxis(failed, axis, 0)[index]
            slices += 1
    return holes, slices


def _profiles(voxels: np.ndarray) -> list[np.ndarray]:
    """For each axis, the number of true voxels in each slice."""
    flattened = voxels.view(np.uint8).sum(0, dtype=np.int32)
    first = np.array([np.count_nonzero(plane) for plane in voxels])
    return [first, flattened] if voxels.ndim == 2 else [first, flattened.sum(1), flattened.sum(0)]


def _structure(before: _Reader, after: _Reader, tissue: np.ndarray, sample: np.ndarray) -> float:
    """The correlation of the removed anisotropy between voxels.

    Anatomy is alike in next neighbours along every axis. A scanner's filter makes noise alike
    too, but only within the slice, so the least of the axes counts. An artefact of whole slices
    stays alike two and three voxels away, as filtered noise does not, so there any axis counts.
    """
    identity = np.array([[row == column] for row, column in ENTRIES])

    def removed(voxels: np.ndarray) -> np.ndarray:
        change = before(voxels) - after(voxels)
        return change - identity * (trace(change) / 3)

    def capped(change: np.ndarray) -> np.ndarray:
        return change * (cap / np.maximum(_norm(change), cap))

    # Without a cap, a few failed fits would decide the correlation.
    here = removed(sample)
    cap = max(float(np.sort(_norm(here))[9 * len(sample) // 10]), _NEGLIGIBLE)
    here, positions = capped(here), np.unravel_index(sample, tissue.shape)

    def correlation(axis: int, lag: int) -> float:
        others = sample + lag * math.prod(tissue.shape[axis + 1 :])
        paired = positions[axis] + lag < tissue.shape[axis]
        paired[paired] = tissue.flat[others[paired]]
        if np.count_nonzero(paired) < _FEWEST_PAIRS:
            return math.nan
        one, other = here.compress(paired, axis=1), capped(removed(others[paired]))
        energy = (_inner(one, one) + _inner(other, other)).mean() / 2
        return float(_inner(one, other).mean() / (energy + _NEGLIGIBLE**2))

    # `fmin`, `fmax` and the comparison pass over the NaN of an axis that is too short.
    axes = range(tissue.ndim)
    found = np.fmax(np.fmin.reduce([correlation(axis, 1) for axis in axes]), 0)
    for axis in axes:
        if (second := correlation(axis, 2)) > found:
            found = np.fmax(found, np.minimum(second, correlation(axis, 3)))
    return float(found)
