"""Moves tensors between a caller's array and the engine's field."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.background import foreground
from ...errors import InputError
from ..tensors import algebra
from ..tensors.algebra import DIAGONAL, ENTRIES, POSITION
from ..tensors.repair import Start, find_broken

_ASYMMETRY = 1e-4
# Entries are clipped to this many times the median, or their products would overflow float32.
_LARGEST = 1e12
# Voxels at a time, so that changing between rows of entries and matrices stays in the cache.
_CHUNK = 8192


@dataclass(frozen=True)
class Packed:
    """The brain's tensors as a `(6, voxels)` field, divided by `unit`."""

    field: np.ndarray
    brain: np.ndarray
    non_finite: np.ndarray
    # A power of two near the median diffusivity. Dividing by a power of two rounds nothing.
    unit: float
    # In the field's unit.
    median_diffusivity: float
    # The indices of the tensors that are not positive definite.
    broken: np.ndarray

    def start(self) -> Start:
        """A repaired copy of the field."""
        return Start(self.field.copy(), self.broken, self.median_diffusivity)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each voxel of the field, on the caller's grid and zero outside the brain."""
        volume = np.zeros(self.brain.shape, values.dtype)
        volume[self.brain] = values
        return volume


def median(values: np.ndarray) -> np.floating:
    """As `np.median`, whose first call spends 15 ms on importing masked arrays."""
    low, high = (len(values) - 1) // 2, len(values) // 2
    ranked = np.partition(values, high)
    return ranked[high] if low == high else (ranked[:high].max() + ranked[high]) / 2


def pack(tensors: np.ndarray, mask: np.ndarray | None) -> Packed:
    present = foreground(tensors, mask)
    chosen = _entries(tensors, present)
    finite = np.isfinite(chosen).all(0)
    non_finite = np.zeros_like(present)
    if not finite.all():
        non_finite[present] = ~finite
        chosen = chosen[:, finite]
    if not chosen.size:
        where = "" if mask is None else " inside the mask"
        raise InputError(
            f"There is nothing to denoise: every tensor{where} is zero, a fill or not finite."
        )
    brain = present & ~non_finite
    _check_symmetry(chosen, brain)

    field = chosen[[3 * row + column for row, column in ENTRIES]]
    diffusivity = algebra.total(field[index] / 3 for index in DIAGONAL)
    if not (diffusivity > 0).any():
        raise InputError("No tensor has a positive trace, so these are not diffusion tensors.")
    typical = float(median(diffusivity[diffusivity > 0]))
    # For a median near the largest float, the next power of two would be infinite.
    unit = 2.0 ** min(math.frexp(typical)[1], np.finfo(field.dtype).maxexp - 1)
    typical /= unit
    with np.errstate(over="ignore"):
        field /= unit
    field.clip(-_LARGEST, _LARGEST, out=field)
    return Packed(field, brain, non_finite, unit, typical, find_broken(field, typical))


def _entries(tensors: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The nine entries of the chosen voxels, as rows."""
    if not tensors.flags.c_contiguous:
        return tensors[chosen].reshape(-1, 9).T.copy()
    # Taking whole matrices by their index is several times faster than by a mask.
    matrices, places = tensors.reshape(-1, 9), np.flatnonzero(chosen)
    entries = np.empty((9, len(places)), tensors.dtype)
    for start in range(0, len(places), _CHUNK):
        span = slice(start, start + _CHUNK)
        entries[:, span] = matrices.take(places[span], axis=0).T
    return entries


def unpack(field: np.ndarray, packed: Packed, original: np.ndarray) -> np.ndarray:
    """A copy of `original` that holds `field` in the brain and zeros where it was not finite."""
    tensors = original.copy(order="K")
    if packed.non_finite.any():
        tensors[packed.non_finite] = 0
    if not tensors.flags.c_contiguous:
        tensors[packed.brain] = (field * packed.unit).T[:, POSITION]
        return tensors
    whole = f"V{9 * tensors.itemsize}"
    voxels, places = tensors.reshape(-1).view(whole), np.flatnonzero(packed.brain)
    for start in range(0, len(places), _CHUNK):
        span = slice(start, start + _CHUNK)
        entries = (field[:, span] * packed.unit)[np.ravel(POSITION)]
        voxels.put(places[span], np.ascontiguousarray(entries.T, tensors.dtype).view(whole))
    return tensors


def _check_symmetry(entries: np.ndarray, brain: np.ndarray) -> None:
    above, below = [1, 2, 5], [3, 6, 7]
    if all(np.array_equal(entries[a], entries[b]) for a, b in zip(above, below, strict=True)):
        return
    upper, lower = entries[above], entries[below]
    asymmetric = (np.abs(upper - lower) > _ASYMMETRY * np.abs(entries).max(0)).any(0)
    if asymmetric.any():
        voxel = tuple(np.argwhere(brain)[asymmetric.argmax()].tolist())
        raise InputError(
            f"Tensors must be symmetric, but {np.count_nonzero(asymmetric)} are not, first at "
            f"voxel {voxel}. Check the order of the components."
        )
