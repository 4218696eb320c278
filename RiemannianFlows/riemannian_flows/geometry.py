"""The Riemannian geometry of symmetric positive-definite matrices, as the paper gives it.

These functions take `(..., n, n)` arrays and favour clarity over speed. The engine does not use
them, so they are an independent check on it. They compute in float64, broadcast two arguments
against each other, and raise `InputError` for a matrix of the wrong shape or off the manifold.

A matrix has m = n(n+1)/2 coordinates. They list the diagonal first, then each superdiagonal:
`(xx, yy, zz, xy, yz, xz)` for n = 3.
"""

from collections.abc import Callable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .core.shapes import square_matrices
from .errors import InputError

__all__ = [
    "christoffel_symbols",
    "coordinates",
    "distance",
    "duplication_matrix",
    "exp_map",
    "inverse_metric",
    "log_map",
    "metric",
    "metric_determinant",
]


def coordinates(matrices: ArrayLike) -> np.ndarray:
    """The paper's υ(P): the independent entries of a symmetric matrix.

    Args:
        matrices: `(..., n, n)` symmetric.

    Returns:
        `(..., m)`, in the matrices' unit.

    Example:
        >>> coordinates([[1, 4, 6], [4, 2, 5], [6, 5, 3]]).tolist()
        [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    """
    matrices = _symmetric(matrices, "matrices")
    rows, columns = np.transpose(_entries(matrices.shape[-1]))
    return matrices[..., rows, columns]


def duplication_matrix(n: int = 3) -> np.ndarray:
    """The matrix D that rebuilds a matrix from its coordinates: `vec(P) = D υ(P)`.

    Args:
        n: The matrices' size.

    Returns:
        `(n², m)` zeros and ones.

    Example:
        >>> (duplication_matrix(2) @ [1, 2, 3]).reshape(2, 2).tolist()
        [[1.0, 3.0], [3.0, 2.0]]
    """
    if not isinstance(n, Integral) or n < 1:
        raise InputError(f"n must be a whole number from 1 up, not {n!r}.")
    entries = _entries(n)
    duplication = np.zeros((n, n, len(entries)))
    for index, (row, column) in enumerate(entries):
        duplication[row, column, index] = duplication[column, row, index] = 1
    return duplication.reshape(n * n, -1)


def metric(point: ArrayLike) -> np.ndarray:
    """The metric in coordinates: `G(P) = Dᵀ (P⁻¹ ⊗ P⁻¹) D`.

    Args:
        point: P, `(..., n, n)` positive definite.

    Returns:
        `(..., m, m)`, in P's unit to the power −2. A velocity V has the squared length
        `υ(V)ᵀ G υ(V)`.

    Example:
        >>> metric(np.eye(3)).diagonal().tolist()
        [1.0, 1.0, 1.0, 2.0, 2.0, 2.0]
    """
    inverse = np.linalg.inv(_positive(point))
    duplication = duplication_matrix(inverse.shape[-1])
    return duplication.T @ _kronecker(inverse, inverse) @ duplication


def inverse_metric(point: ArrayLike) -> np.ndarray:
    """The metric's inverse in closed form: `G⁻¹(P) = D⁺ (P ⊗ P) D⁺ᵀ`.

    Args:
        point: P, `(..., n, n)` positive definite.

    Returns:
        `(..., m, m)`, in P's unit squared.

    Example:
        >>> point = np.diag([3.0, 2.0, 1.0])
        >>> np.allclose(inverse_metric(point) @ metric(point), np.eye(6))
        True
    """
    point = _positive(point)
    elimination = np.linalg.pinv(duplication_matrix(point.shape[-1]))
    return elimination @ _kronecker(point, point) @ elimination.T


def metric_determinant(point: ArrayLike) -> np.ndarray:
    """`det G(P) = 2^(n(n−1)/2) (det P)^−(n+1)`. The paper misprints the exponent's sign.

    Args:
        point: P, `(..., n, n)` positive definite.

    Returns:
        `(...)`, in P's unit to the power −2m.

    Example:
        >>> float(metric_determinant(np.eye(3)))
        8.0
    """
    point = _positive(point)
    n = point.shape[-1]
    return 2 ** (n * (n - 1) / 2) * np.linalg.det(point) ** -(n + 1)


def christoffel_symbols(point: ArrayLike) -> np.ndarray:
    """`Γ[..., γ, α, β] = −[Dᵀ (P⁻¹ ⊗ E^γ) D]_αβ`, where `E^γ` is the dual basis.

    Args:
        point: P, `(..., n, n)` positive definite.

    Returns:
        `(..., m, m, m)`, in P's unit to the power −1. The upper index γ comes first.

    Example:
        >>> round(float(christoffel_symbols(2 * np.eye(3))[0, 0, 0]), 6)
        -0.5
    """
    inverse = np.linalg.inv(_positive(point))
    n = inverse.shape[-1]
    duplication = duplication_matrix(n)
    dual_basis = np.linalg.pinv(duplication).reshape(-1, n, n)
    return -duplication.T @ _kronecker(inverse[..., None, :, :], dual_basis) @ duplication


def exp_map(point: ArrayLike, tangent: ArrayLike) -> np.ndarray:
    """Where the geodesic from P with velocity V is at time 1: `P^½ exp(P^−½ V P^−½) P^½`.

    Args:
        point: P, `(..., n, n)` positive definite.
        tangent: V, `(..., n, n)` symmetric, in P's unit.

    Returns:
        `(..., n, n)` positive definite, in P's unit.

    Example:
        >>> exp_map(np.eye(3), np.diag([1.0, 0.0, -1.0])).diagonal().round(3).tolist()
        [2.718, 1.0, 0.368]
    """
    point, tangent = _matched(point=_positive(point), tangent=_symmetric(tangent, "tangent"))
    return _at(point, np.exp, tangent)


def log_map(point: ArrayLike, target: ArrayLike) -> np.ndarray:
    """The velocity at P that reaches Q at time 1: `P^½ log(P^−½ Q P^−½) P^½`.

    Args:
        point: P, `(..., n, n)` positive definite.
        target: Q, `(..., n, n)` positive definite, in P's unit.

    Returns:
        `(..., n, n)` symmetric, in P's unit. `exp_map` undoes it.

    Example:
        >>> start, end = np.eye(3), np.diag([4.0, 9.0, 1.0])
        >>> halfway = exp_map(start, log_map(start, end) / 2)
        >>> halfway.diagonal().round(6).tolist()
        [2.0, 3.0, 1.0]
    """
    point, target = _matched(point=_positive(point), target=_positive(target, "target"))
    return _at(point, np.log, target)


def distance(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """The affine-invariant distance `|log(P^−½ Q P^−½)|`, in the Frobenius norm.

    Args:
        first: P, `(..., n, n)` positive definite.
        second: Q, `(..., n, n)` positive definite, in P's unit and frame.

    Returns:
        `(...)`, a pure number that depends on neither the unit nor the frame.

    Example:
        >>> round(float(distance(np.eye(3), np.diag([np.e, 1.0, 1.0]))), 6)
        1.0
    """
    first, second = _matched(first=_positive(first, "first"), second=_positive(second, "second"))
    inverse_root = _spectral(first, lambda values: values**-0.5)
    ratios = np.linalg.eigvalsh(inverse_root @ second @ inverse_root)
    return np.linalg.norm(np.log(ratios), axis=-1)


def _entries(n: int) -> list[tuple[int, int]]:
    return [(row, row + offset) for offset in range(n) for row in range(n - offset)]


def _kronecker(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    product = np.einsum("...ij,...kl->...ikjl", left, right)
    size = left.shape[-1] ** 2
    return product.reshape(*product.shape[:-4], size, size)


def _spectral(matrices: np.ndarray, function: Callable) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def _at(point: np.ndarray, function: Callable, argument: np.ndarray) -> np.ndarray:
    root = _spectral(point, np.sqrt)
    inverse_root = np.linalg.inv(root)
    return root @ _spectral(inverse_root @ argument @ inverse_root, function) @ root


def _symmetric(values: ArrayLike, name: str) -> np.ndarray:
    matrices = square_matrices(values, name).astype(np.float64, copy=False)
    if not np.isfinite(matrices).all():
        raise InputError(f"A matrix of {name} holds NaN or infinity.")
    size = np.abs(matrices).max((-2, -1), keepdims=True)
    if (np.abs(matrices - matrices.mT) > 1e-4 * size).any():
        raise InputError(f"A matrix of {name} is not symmetric.")
    return matrices


def _positive(values: ArrayLike, name: str = "point") -> np.ndarray:
    matrices = _symmetric(values, name)
    if (np.linalg.eigvalsh(matrices) <= 0).any():
        raise InputError(f"A matrix of {name} is not positive definite, so it is off the manifold.")
    return matrices


def _matched(**arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two arguments, if their matrices are of one size and their other axes broadcast."""
    first, second = arguments.values()
    lengths = zip(first.shape[::-1], second.shape[::-1], strict=False)
    if first.shape[-1] != second.shape[-1] or any(a != b and 1 not in (a, b) for a, b in lengths):
        raise InputError(
            f"The shapes of {' and '.join(arguments)} do not match: "
            f"{first.shape} and {second.shape}."
        )
    return first, second
