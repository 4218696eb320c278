"""Gaussian smoothing that uses brain voxels only."""

import numpy as np

from .numpy_engine import NumpyEngine, Taps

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
            Taps(np.exp(-0.5 * (np.arange(radius + 1) * side / sigma) ** 2).astype(dtype), stride)
            for radius, side, stride in zip(radii, grid.spacing, strides, strict=True)
            if radius
        ]
        if not self._passes:
            return
        # One box for the values and two of scratch. They are kept between calls, since mapping
        # fresh memory would take as long as the filter itself.
        self._boxes = np.zeros((3, size), dtype)
        self._normaliser = 1 / self._weighted_sums(np.ones((1, grid.size), dtype))

    def __call__(self, field: np.ndarray) -> np.ndarray:
        if not self._passes:
            return field
        sums = self._weighted_sums(field)
        sums *= self._normaliser
        return sums

    def _weighted_sums(self, field: np.ndarray) -> np.ndarray:
        sums = np.empty(field.shape, self._boxes.dtype)
        for values, row in zip(field, sums, strict=True):
            self._boxes[0][self._positions] = values
            self._engine.correlate(self._boxes, self._passes, self._positions, row)
        return sums
