"""Steps a field through the fourth-order flow."""

import math
from typing import Any

import numpy as np

from ..backends.gaussian import Gaussian
from ..backends.numpy_engine import NumpyEngine
from ..tensors import algebra
from ..tensors.algebra import DIAGONAL
from ..tensors.repair import Start, finished
from ..volume.grid import Grid
from . import biharmonic_kernels
from .noise_map import inverse_root, noise_map, typical_energy

# A step is stable up to 2 over the largest eigenvalue. At 1.5 the finest noise still halves.
_STEP_TIMES_EIGENVALUE = 1.5

# What counts as detail, beside the smoothed energy of the second differences in shape.
_SIZE_SHARE = 0.03
_OWN_SHARE = 0.2
_SLOPE_SHARE = 0.2
# Stops a voxel with no neighbour along an axis from passing for a flat region.
_LEAST_ENERGY = 0.1
# The share of the noise's own energy that is taken off.
_NOISE_DISCOUNT = 0.25
# How fast size slows down as its detail exceeds the shape's.
_SIZE_SLOWDOWN = 0.06
# The share by which the degree of anisotropy moves more slowly than its direction.
_ANISOTROPY_HOLD = 0.6


def stable_step(grid: Grid) -> float:
    return _STEP_TIMES_EIGENVALUE / (4 * sum(side**-2 for side in grid.spacing)) ** 2


class BiharmonicFlow:
    def __init__(self, engine: NumpyEngine, start: Start, settings: dict[str, Any]) -> None:
        self._engine = engine
        self._start = start
        self._settings = settings
        field = start.with_own_traces() if settings["keep_diffusivity"] else start.field.copy()
        typical = start.typical_diffusivity()
        sizes = algebra.trace(field) / (3 * typical)
        # The flow runs on P + λI.
        self._offset = settings["offset"] * typical
        field[list(DIAGONAL)] += self._offset
        self._field = field
        self._smooth = Gaussian(engine, settings["sigma"], field.dtype)

        total, faces = self._smooth(engine.run(biharmonic_kernels.face_inverse_roots, self._field))
        slope_energy = typical_energy((total + 1e-6) / (faces + 1e-6))
        self._edge_sensitivity = 1 / (settings["k"] ** 2 * slope_energy[None])
        sides = np.array(engine.grid.spacing, total.dtype)[:, None]
        if settings["noise"]:
            self._mobility = self._adapted_mobility(sizes, slope_energy, sides)
        else:
            self._mobility = np.ones_like(total) * np.concatenate([sides**-2, sides[:1] ** 0])

    def _adapted_mobility(
        self, sizes: np.ndarray, slope_energy: np.ndarray, sides: np.ndarray
    ) -> np.ndarray:
        """g for each axis, then size's factor. Energies are in units of the local noise."""
        pattern, tissue = noise_map(self._engine, self._field, sizes, self._smooth)
        # The offset makes a relative change in tissue look this much smaller.
        damping = 1 + self._settings["offset"] / float(np.median(sizes[tissue]))
        variance = pattern * max(self._settings["noise"] / damping, 1e-8) ** 2
        bends = (
            self._engine.run(biharmonic_kernels.bend_energies, self._field, self._edge_sensitivity)
            / variance
        )
        shape, size = np.split(bends, 2)
        own = (shape + _SIZE_SHARE * size) / (1 + 2 * _SIZE_SHARE)
        nearby = typical_energy(self._smooth(inverse_root(own + _LEAST_ENERGY)))
        # One axis alone is a noisy guide, so go halfway to what the three together suggest.
        nearby = 0.5 * (nearby + sides**2 * (nearby / sides**2).mean(0))
        energy = nearby + _OWN_SHARE * own + _SLOPE_SHARE * (slope_energy / variance)
        energy /= 1 + _OWN_SHARE + _SLOPE_SHARE
        detail = np.maximum(energy - _NOISE_DISCOUNT, 0)
        along = 1 / np.sqrt(sides**4 + detail / self._settings["detail"])
        excess = np.maximum(size.mean(0) / energy.mean(0) - 1, 0)
        return np.concatenate([along, 1 / (1 + _SIZE_SLOWDOWN * excess[None])])

    def advance(self) -> None:
        """One iteration, in as many steps as its stability takes."""
        duration = self._settings["time_step"]
        steps = math.ceil(duration / stable_step(self._engine.grid))
        for _ in range(steps):
            self._field = self._engine.run(
                biharmonic_kernels.step,
                self._field,
                self._tension(),
                self._mobility,
                duration / steps,
                3 * (self._start.floor + self._offset),
                keep_diffusivity=self._settings["keep_diffusivity"],
            )

    def result(self) -> np.ndarray:
        if not self._offset:
            return finished(self._field)
        field = np.array(algebra.plus_identity(self._field, -self._offset))
        return finished(field, self._start.least_eigenvalues_allowed())

    def edge_stop(self) -> np.ndarray:
        """The share of the full rate that acts at each voxel, after edges and detail."""
        grid = self._engine.grid
        closed = grid.neighbours == np.arange(grid.size)
        weakest = (self._tension()[biharmonic_kernels.CONDUCTANCES :] + closed).min(0)
        along = self._mobility[:-1].sum(0) / sum(side**-2 for side in grid.spacing)
        return np.minimum(weakest * along * along, 1)

    def _tension(self) -> np.ndarray:
        hold = _ANISOTROPY_HOLD if self._settings["noise"] else 0
        return self._engine.run(
            biharmonic_kernels.tension, self._field, self._edge_sensitivity, self._mobility, hold
        )
