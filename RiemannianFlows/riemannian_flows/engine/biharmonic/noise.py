"""Estimates a field's noise, and how it varies from place to place, from the field alone."""

import numpy as np

from ...errors import InputError
from ..backends.gaussian import Gaussian
from ..backends.numpy_engine import NumpyEngine
from ..tensors import algebra
from ..volume.grid import Grid
from .bands import Bands, energy_of
from .spectrum import interpret

_FEWEST_VOXELS = 50
# Far from any measured voxel, the local estimate leans on the mean with this weight.
_LEANING = 0.02
# Voxels this many times noisier, in variance, than the calmest twentieth are not tissue.
_AIR = 20
# A tensor this many times the size of a neighbour is a failed fit.
_SPIKE = 5


class Noise:
    def __init__(
        self, engine: NumpyEngine, field: np.ndarray, sizes: np.ndarray, smooth: Gaussian
    ) -> None:
        """`sizes` is each voxel's diffusivity, before any offset, over the typical one."""
        self.level = 0.0
        """The typical standard deviation of the noise, in each voxel's own frame."""
        self.anatomy = 0.0
        """Anatomy's energy over the noise's, in the coarse band."""
        self.boldness = 1.0
        """Above 1 where the bands miss noise, and below 1 where they take anatomy for noise."""
        self.pattern = np.ones_like(field[0])
        """Each voxel's noise variance over the typical one."""
        self.tissue = np.ones(len(field[0]), bool)
        """False where the tensors are as wild as those fitted to air."""

        varying, spikes = _unlike_neighbours(engine.grid, field), _spikes(engine.grid, field)
        bands = Bands(engine, field, varying & ~spikes)
        if np.count_nonzero(bands.measured) < _FEWEST_VOXELS and spikes.any():
            # Spikes that are everywhere are the noise.
            bands = Bands(engine, field, varying)
        measured, calm = bands.measured, bands.finest_calm
        if np.count_nonzero(measured) < _FEWEST_VOXELS:
            # Either the field is made of constant regions, and has no noise, or it is too small.
            _check_size(int(np.count_nonzero(Bands(engine, field, self.tissue).measured)))
            return
        total, weight, size = smooth(np.stack([calm, measured, np.minimum(sizes, 1)]))
        mean = float(calm[measured].mean(dtype=float))
        local = energy_of((total + _LEANING * mean) / (weight + _LEANING))
        # Fits to air scatter around zero, so they are noisiest for their size.
        wildness = local / (size * size + 1e-6)
        self.tissue = wildness <= _AIR * np.quantile(wildness[measured], 0.05)
        sample = _well_inside(engine.grid, self.tissue) & measured
        if np.count_nonzero(sample) < _FEWEST_VOXELS:
            sample = self.tissue & measured
        energies = bands.energies(sample)
        finest = float(energies[0])
        share, self.anatomy, self.boldness = interpret(energies, *bands.size_ratios(sample))
        self.level = (share * finest) ** 0.5
        self.pattern = local / finest


def _check_size(inner_voxels: int) -> None:
    if inner_voxels < _FEWEST_VOXELS:
        raise InputError(
            f"The volume is too small to estimate noise from: that takes {_FEWEST_VOXELS} voxels "
            f"with neighbours all round, and it has {inner_voxels}. Name a flow and give its "
            "number of iterations."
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


def _well_inside(grid: Grid, tissue: np.ndarray) -> np.ndarray:
    """The voxels whose 3×3×3 stencil holds no air."""
    for back, forward in zip(grid.neighbours[::2], grid.neighbours[1::2], strict=True):
        tissue = tissue & tissue.take(back) & tissue.take(forward)
    return tissue
