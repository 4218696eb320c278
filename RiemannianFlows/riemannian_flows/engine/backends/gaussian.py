"""Gaussian smoothing that uses brain voxels only."""

import numpy as np

from .numpy_engine import NumpyEngine

_REACH_IN_SIGMAS = 4


class Gaussian:
    """A weighted mean over the brain's voxels. σ is in units of the smallest voxel side."""

    def __init__(self, engine: NumpyEngine, sigma: float, dtype: np.dtype) -> None:
        self._engine = engine
        grid = engine.grid
        radii = [
            min(round(_REACH_IN_SIGMAS * sigma / side), length - 1)
            for side, length in zip(grid.spacing, grid.box.shape, strict=True)
        ]
        self._positions, strides, size = grid.padded_positions(radii)
        self._passes = [
            (np.exp(-0.5 * (np.arange(radius + 1) * side / sigma) ** 2).astype(dtype), stride)
            for radius, side, stride in zip(radii, grid.spacing, strides, strict=True)
            if radius
        ]
        # Kept between calls, since fresh memory costs as much as the filter.
        self._box, *self._scratch = np.zeros((3, size), dtype)
        self._normaliser = 1 / self._weighted_sum(np.ones(grid.size, dtype))

    def __call__(self, field: np.ndarray) -> np.ndarray:
        if not self._passes:
            return field
        return np.stack([self._weighted_sum(row) * self._normaliser for row in field])

    def _weighted_sum(self, values: np.ndarray) -> np.ndarray:
        source = self._box
        source[self._positions] = values
        for index, (weights, stride) in enumerate(self._passes):
            target = self._scratch[index % 2]
            self._engine.correlate(source, weights, stride, target)
            source = target
        return source.take(self._positions)
