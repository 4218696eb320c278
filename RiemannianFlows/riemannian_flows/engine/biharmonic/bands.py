"""Splits a field into frequency bands, each a product of one difference along every axis.

The finest band takes second differences throughout and holds almost nothing but noise. The coarse
band takes central differences. A mixed band takes a central difference along one axis only. White
noise fills all alike; interpolated noise and anatomy fill the coarser ones more.

An energy is a variance per component of the deviator, in the voxel's own frame. It has no unit.
"""

from collections.abc import Sequence

import numpy as np

from ..backends.kernels import Field, Voxels
from ..backends.numpy_engine import NumpyEngine
from ..tensors import algebra
from ..tensors.algebra import Entry

# For five squares of variance 1: the mean of their mean's reciprocal root, and the median of a
# sixth square over their mean.
_MEAN_CALM = 1.189
_MEDIAN_RATIO = 0.528
# Keeps a constant field's zero energy finite. It is below float32's rounding.
_TINY_ENERGY = 1e-16


def calm(energy: Entry) -> Entry:
    """Averaging this rather than the energy itself keeps edges and outliers from dominating."""
    return 1 / (_MEAN_CALM * np.sqrt(energy + _TINY_ENERGY))


def energy_of(mean_calm: Entry) -> Entry:
    return 1 / (mean_calm * mean_calm)


class Bands:
    """Each voxel's bands, measured where its whole 3×3×3 stencil is `usable`."""

    def __init__(self, engine: NumpyEngine, field: np.ndarray, usable: np.ndarray) -> None:
        # A slab two voxels thick is measured in its plane.
        *first, last = [a for a, length in enumerate(engine.grid.box.shape) if length > 2] or [0]
        bands = np.concatenate([usable[None], field])
        for axis in first:
            bands = engine.run(_split, bands, axis=axis)
        rows = engine.run(_measure, bands, field, axis=last, m=len(first) + 1)
        self.measured = rows[0] > 0
        self._size_ratios, self._calms = rows[1:3], rows[3:]
        self.finest_calm = self._calms[0]

    def energies(self, sample: np.ndarray) -> np.ndarray:
        """The finest, each mixed and the coarse band's typical energy."""
        return energy_of(np.array([band[sample].mean(dtype=float) for band in self._calms]))

    def size_ratios(self, sample: np.ndarray) -> list[float]:
        """The energy of the trace over the deviator's, in the finest and in the coarse band."""
        return [float(np.median(row[sample])) / _MEDIAN_RATIO for row in self._size_ratios]


def _split(voxels: Voxels, bands: Field, *, axis: int) -> Sequence[Entry]:
    """Whether the stencil is whole, then each band's second and central difference along `axis`."""
    whole, *here = bands.here()
    whole_back, *back = bands.across(2 * axis)
    whole_forward, *forward = bands.across(2 * axis + 1)
    whole = whole * whole_back * whole_forward
    whole = whole * voxels.is_open(2 * axis) * voxels.is_open(2 * axis + 1)
    second = [(b + f - 2 * h) * 6**-0.5 for b, h, f in zip(back, here, forward, strict=True)]
    return [whole, *second, *algebra.times(0.5**0.5, algebra.minus(forward, back))]


def _measure(voxels: Voxels, bands: Field, tensors: Field, *, axis: int, m: int) -> Sequence[Entry]:
    """The last split, reduced to whether the stencil is whole, two size ratios and the calms."""
    whole, *entries = _split(voxels, bands, axis=axis)
    to_frame = algebra.invert_lower(algebra.cholesky(tensors.here()))
    # Bit a of a band's index says that it takes the central difference along the a-th axis.
    chosen = (entries[6 * index : 6 * index + 6] for index in (0, *(1, 2, 4)[:m], 2**m - 1))
    in_frame = [algebra.congruence(to_frame, band) for band in chosen]
    energies = [algebra.deviator_energy(band) for band in in_frame]
    sizes = [(algebra.trace(in_frame[index]), energies[index]) for index in (0, -1)]
    ratios = (size * size / (3 * energy + _TINY_ENERGY) for size, energy in sizes)
    return [whole, *ratios, *(whole * calm(energy) for energy in energies)]
