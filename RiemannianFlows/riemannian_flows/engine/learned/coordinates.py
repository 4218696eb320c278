"""A tensor as `s I + u`: five orthonormal components of its deviator u, and then its size s.

The released models share this file and `blocks.py`, so neither may change its numbers.
"""

import numpy as np

from ..tensors.algebra import ENTRIES, POSITION
from ..volume.voxels import median
from .blocks import product

DEVIATOR, SIZE = slice(0, 5), 5
# The least eigenvalue of a stepped tensor, as a share of its size.
MARGIN = 0.02
# cos(arccos(-x) / 3) is at most this polynomial in sqrt(1 - x), and within 1% of it.
BOUND = (0.5, 0.409, -0.0386)
# Keeps the slope of that root finite at a cylinder, where x is 1.
BOUND_ROUNDING = 1e-4
# The median of χ² with five degrees of freedom.
_MEDIAN_CHI_SQUARED = 4.351


def _basis() -> np.ndarray:
    basis = np.zeros((6, 3, 3))
    basis[0], basis[1] = np.diag([1, -1, 0]) / 2**0.5, np.diag([1, 1, -2]) / 6**0.5
    for index, (row, column) in enumerate(((0, 1), (0, 2), (1, 2)), 2):
        basis[index, row, column] = basis[index, column, row] = 0.5**0.5
    basis[SIZE] = np.eye(3)
    return basis


BASIS = _basis()
# Between coordinates and the six entries of `algebra`.
TO_ENTRIES = BASIS[:, *np.transpose(ENTRIES)].T
FROM_ENTRIES = np.linalg.inv(TO_ENTRIES)
# The deviator of (A B + B A) / 2 is this matrix times the outer product of the components.
JORDAN = np.einsum("aij,bjk,cki->abc", *[BASIS[DEVIATOR]] * 3).reshape(5, 25)
# The same for A = B, with each pair of components once.
_PAIRS = np.triu_indices(5)
_FIRST_PAIRS = np.flatnonzero(_PAIRS[0] == _PAIRS[1]).tolist()
_SQUARE = (JORDAN.reshape(5, 5, 5) * (2 - np.eye(5)))[:, *_PAIRS]


def from_matrices(tensors: np.ndarray) -> np.ndarray:
    """`(..., 3, 3)` to `(..., 6)`."""
    return tensors[..., *np.transpose(ENTRIES)] @ FROM_ENTRIES.T.astype(tensors.dtype)


def to_matrices(coordinates: np.ndarray) -> np.ndarray:
    """`(..., 6)` to `(..., 3, 3)`."""
    return (coordinates @ TO_ENTRIES.T.astype(coordinates.dtype))[..., POSITION]


def inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The inner product of deviators whose components lie along the first axis."""
    return np.einsum("c...,c...->...", first, second)


def deviation(deviators: np.ndarray, where: np.ndarray | slice = slice(None)) -> float:
    """The standard deviation of a component of `(5, voxels)` noise, estimated by the median."""
    return float(np.sqrt(median(inner(deviators, deviators)[where]) / _MEDIAN_CHI_SQUARED))


def jordan(first: np.ndarray, second: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """The deviator of `(A B + B A) / 2`, for `(5, voxels)` deviators."""
    return product(JORDAN.astype(first.dtype), (first[:, None] * second).reshape(25, -1), out)


def squared(deviator: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """`jordan(u, u)`, from the 15 products that differ."""
    products = np.empty((len(_PAIRS[0]), deviator.shape[1]), deviator.dtype)
    for row, start in enumerate(_FIRST_PAIRS):
        np.multiply(deviator[row], deviator[row:], out=products[start : start + 5 - row])
    return product(_SQUARE.astype(deviator.dtype), products, out)


def inside_cone(deviator: np.ndarray, square: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The factor, at most 1, that keeps the least eigenvalue of `s I + u` above the margin.

    `square` is `squared(u)`. The least eigenvalue of u is
    `-2 r cos(arccos(-x) / 3)`, with `r² = |u|² / 6` and `x = tr u³ / 6 r³`.
    """
    energy = inner(deviator, deviator) + 1e-20
    radius = np.sqrt(energy * (1 / 6))
    mode = inner(deviator, square) / (energy * radius)
    root = np.sqrt(np.maximum(1 - mode, 0) + BOUND_ROUNDING)
    reach = radius * (BOUND[0] + root * (BOUND[1] + BOUND[2] * root))
    return np.minimum((1 - MARGIN) / 2 * size / reach, 1)
