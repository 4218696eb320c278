"""Weighted least squares for many voxels at once. Arrays have a column for each voxel."""

import numpy as np

from .gradients import UNKNOWNS

# Relative to a voxel's largest weight. A lower one would add nothing but rounding errors.
_LEAST_WEIGHT = 1e-5
# A value that is left out keeps this share of its weight. It then counts only where the other
# values do not determine a tensor.
_LEFT_OUT_WEIGHT = 1e-4
# A signal of zero or less has no logarithm, so it stands for a faint one. No signal counts as lower
# than the faintest. Both are logarithms of a share of the voxel's geometric mean.
_FAINT, _FAINTEST = -3, -7

# An image is checked by the others only if the fit leaves this share of its noise. Its residuals
# must also have less than the second as their squared correlation with any other image's.
_LEAST_FREE, _TWINS = 0.1, 0.9


class Design:
    """A design matrix, with the products that every chunk of voxels needs."""

    def __init__(self, matrix: np.ndarray) -> None:
        # The sums are made in float32, so they are taken over orthonormal columns.
        basis, triangle = np.linalg.qr(matrix)
        self.basis = basis.astype(np.float32)
        self.to_unknowns = np.linalg.inv(triangle).astype(np.float32)
        self.products = (self.basis[:, :, None] * self.basis[:, None]).reshape(len(matrix), -1)
        self.leverage = (basis**2).sum(1)
        """For each image, the share of its noise that a fit with equal weights follows."""
        free = np.maximum(1 - self.leverage, 1e-6)
        twins = (basis @ basis.T) ** 2 / np.outer(free, free) * (free > _LEAST_FREE)
        np.fill_diagonal(twins, 0)
        self.checkable = (free > _LEAST_FREE) & (twins.max(1) < _TWINS)
        """For each image, whether a fault in it would show, and not look like one in another."""


class WeightedFit:
    """The fit of log signals, each weighted by the square of the signal that a first fit predicts.

    The noise of a logarithm is the noise over the signal. Weights from the measured signals
    would favour those that noise has raised, and so lower the diffusivity.
    """

    def __init__(self, design: Design, logs: np.ndarray, kept: np.ndarray | None = None) -> None:
        """`logs` and `kept` are `(images, voxels)`."""
        self._design = design
        counts = None
        self._coefficients = design.basis.T @ logs
        if kept is not None and (partial := np.flatnonzero(~kept.all(0))).size:
            counts = np.where(kept, np.float32(1), np.float32(_LEFT_OUT_WEIGHT))
            self._weigh(counts[:, partial])
            residuals = logs[:, partial] - design.basis @ self._coefficients[:, partial]
            self._coefficients[:, partial] += self._solve(residuals)
        first = self.predicted
        weights = np.maximum(np.exp(2 * (first - first.max(0))), np.float32(_LEAST_WEIGHT))
        self._weigh(weights if counts is None else weights * counts)
        self.add(logs - first)

    @property
    def unknowns(self) -> np.ndarray:
        """`(7, voxels)`: the tensor's entries times `B_UNIT`, and log S₀."""
        return self._design.to_unknowns @ self._coefficients

    @property
    def predicted(self) -> np.ndarray:
        return self._design.basis @ self._coefficients

    @property
    def leverage(self) -> np.ndarray:
        """The share of each value's own noise that the fit follows."""
        return self._weights * (self._design.products @ self._inverse.reshape(UNKNOWNS**2, -1))

    def add(self, change: np.ndarray) -> None:
        """Become the fit of the logs plus `change`, with the same weights."""
        self._coefficients += self._solve(change)

    def response(self, change: np.ndarray) -> np.ndarray:
        """How the unknowns would change with the logs."""
        return self._design.to_unknowns @ self._solve(change)

    def _weigh(self, weights: np.ndarray) -> None:
        self._weights = weights
        normal = (self._design.products.T @ weights).reshape(UNKNOWNS, UNKNOWNS, -1)
        self._inverse = _inverted(normal)

    def _solve(self, values: np.ndarray) -> np.ndarray:
        return np.einsum(
            "ijv,jv->iv", self._inverse, self._design.basis.T @ (self._weights * values)
        )


def logarithms(values: np.ndarray) -> np.ndarray:
    """Of finite `(images, voxels)` signals."""
    positive = values > 0
    logs = np.log(np.where(positive, values, 1))
    level = logs.sum(0) / np.maximum(positive.sum(0, dtype=np.float32), 1)
    return np.where(positive, np.maximum(logs, level + _FAINTEST), level + _FAINT)


def _inverted(matrices: np.ndarray) -> np.ndarray:
    """Gauss–Jordan elimination of positive-definite `(n, n, voxels)` matrices, in place.

    For matrices this small it is ten times faster than `np.linalg.inv`.
    """
    # Rounding must not make a pivot negative.
    least = 1e-7 * np.einsum("iiv->v", matrices)
    for k in range(len(matrices)):
        reciprocal = 1 / np.maximum(matrices[k, k], least)
        column = matrices[:, k].copy()
        matrices[:, k] = 0
        matrices[k, k] = 1
        row = matrices[k] * reciprocal
        for i, factor in enumerate(column):
            matrices[i] -= factor * row
        matrices[k] = row
    return matrices
