"""How a field's noise varies from place to place, measured in its finest frequency band.

That band is the product of `[1, -2, 1]` along all axes, after Immerkær's estimator for images
(1996), and holds little but noise. An energy is a variance per component of the deviator, in the
voxel's own frame. It has no unit.
"""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ..backends.gaussian import Gaussian
from ..backends.kernels import Field, Voxels
from ..backends.numpy_engine import NumpyEngine
from ..tensors import algebra
from ..tensors.algebra import Entry
from ..volume.grid import Grid

# E[(χ²₅ / 5)^(-1/2)] = sqrt(5/2) Γ(2) / Γ(5/2), which makes the typical energy unbiased.
_MEAN_INVERSE_ROOT = 1.189
# Keeps a constant field's zero energy finite. It is below float32's rounding.
_TINY_ENERGY = 1e-16
_FEWEST_VOXELS = 50
# The weight of the volume's mean in each local estimate. It decides far from any measured voxel.
_GLOBAL_WEIGHT = 0.02
# Air has over this many times the noise variance, for its size, of the quietest twentieth.
_AIR_VARIANCE = 20
# A tensor this many times the size of a neighbour is a failed fit.
_SPIKE = 5


def inverse_root(energy: Entry) -> Entry:
    """Averaging this, and not the energy, keeps edges and outliers from dominating the mean."""
    return 1 / (_MEAN_INVERSE_ROOT * np.sqrt(energy + _TINY_ENERGY))


def typical_energy(mean_inverse_root: Entry) -> Entry:
    return 1 / (mean_inverse_root * mean_inverse_root)


def noise_map(
    engine: NumpyEngine, field: np.ndarray, sizes: np.ndarray, smooth: Gaussian
) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's noise variance over the typical one, and whether it is quiet enough for tissue.

    `sizes` is each voxel's diffusivity, before any offset, over the typical one.
    """
    everywhere = np.ones(len(field[0]), bool)
    varying, spikes = _unlike_neighbours(engine.grid, field), _spikes(engine.grid, field)
    measured, inverse_roots = _finest_band(engine, field, varying & ~spikes)
    if np.count_nonzero(measured) < _FEWEST_VOXELS and spikes.any():
        # Too few voxels are free of spikes, so the spikes are measured as noise.
        measured, inverse_roots = _finest_band(engine, field, varying)
    if np.count_nonzero(measured) < _FEWEST_VOXELS:
        # Either the field is made of constant regions, and has no noise, or it is too small.
        _check_size(int(np.count_nonzero(_finest_band(engine, field, everywhere)[0])))
        return np.ones_like(field[0]), everywhere
    total, weight, size = smooth(np.stack([inverse_roots, measured, np.minimum(sizes, 1)]))
    mean = float(inverse_roots[measured].mean(dtype=float))
    local = typical_energy((total + _GLOBAL_WEIGHT * mean) / (weight + _GLOBAL_WEIGHT))
    # Fits to air scatter around zero, so they are noisiest for their size.
    relative = local / (size * size + 1e-6)
    tissue = relative <= _AIR_VARIANCE * np.quantile(relative[measured], 0.05)
    sample = _eroded(engine.grid, tissue) & measured
    if np.count_nonzero(sample) < _FEWEST_VOXELS:
        sample = tissue & measured
    return local / typical_energy(float(inverse_roots[sample].mean(dtype=float))), tissue


def _finest_band(
    engine: NumpyEngine, field: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where the whole 3×3×3 stencil is `usable`, and there the band's `inverse_root`."""
    # A slab two voxels thick is measured in its plane.
    *first, last = [a for a, length in enumerate(engine.grid.box.shape) if length > 2] or [0]
    band = np.concatenate([usable[None], field])
    for axis in first:
        band = engine.run(_second_difference, band, axis=axis)
    whole, inverse_roots = engine.run(_band_energy, band, field, axis=last)
    return whole > 0, inverse_roots


def _second_difference(voxels: Voxels, band: Field, *, axis: int) -> Sequence[Entry]:
    """Whether the stencil is whole, then the difference, scaled to keep white noise's variance."""
    whole, *here = band.here()
    whole_back, *back = band.across(2 * axis)
    whole_forward, *forward = band.across(2 * axis + 1)
    whole = whole * whole_back * whole_forward
    whole = whole * voxels.is_open(2 * axis) * voxels.is_open(2 * axis + 1)
    return [
        whole,
        *((b + f - 2 * h) * 6**-0.5 for b, h, f in zip(back, here, forward, strict=True)),
    ]


def _band_energy(voxels: Voxels, band: Field, tensors: Field, *, axis: int) -> Sequence[Entry]:
    whole, *entries = _second_difference(voxels, band, axis=axis)
    to_frame = algebra.invert_lower(algebra.cholesky(tensors.here()))
    energy = algebra.deviator_energy(algebra.congruence(to_frame, entries))
    return [whole, whole * inverse_root(energy)]


def _check_size(inner_voxels: int) -> None:
    if inner_voxels < _FEWEST_VOXELS:
        raise InputError(
            f"The volume is too small to map its noise: that takes {_FEWEST_VOXELS} voxels with "
            f"neighbours all round, and it has {inner_voxels}. Set noise to 0, or use the "
            "automatic mode."
        )


def _unlike_neighbours(grid: Grid, field: np.ndarray) -> np.ndarray:
    """False in constant regions, such as a background filled with one tensor."""
    fingerprint = algebra.total(row * weight for weight, row in enumerate(field, 1))
    own = np.arange(grid.size, dtype=np.int32)
    unlike = np.ones(grid.size, bool)
    for row in grid.neighbours:
        unlike &= (fingerprint.take(row) != fingerprint) | (row == own)
    return unlike


def _spikes(grid: Grid, field: np.ndarray) -> np.ndarray:
    """Failed fits so large that, in their own frame, all around them looks free of noise."""
    trace = algebra.trace(field)
    return trace > _SPIKE * trace.take(grid.neighbours).min(0)


def _eroded(grid: Grid, tissue: np.ndarray) -> np.ndarray:
    """The voxels whose 3×3×3 stencil holds no air."""
    for back, forward in zip(grid.neighbours[::2], grid.neighbours[1::2], strict=True):
        tissue = tissue & tissue.take(back) & tissue.take(forward)
    return tissue
