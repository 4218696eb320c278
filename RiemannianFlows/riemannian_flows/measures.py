"""Scalar and colour maps of diffusion tensors.

Each function takes symmetric matrices shaped `(..., 3, 3)`, and raises `InputError` for any other
shape. A zero tensor, which is background, gives zero.
"""

import numpy as np
from numpy.typing import ArrayLike

from .core.shapes import square_matrices

__all__ = ["colour_fa", "fractional_anisotropy", "mean_diffusivity", "principal_direction"]


def mean_diffusivity(tensors: ArrayLike) -> np.ndarray:
    """Mean diffusivity (MD): a third of the trace.

    Args:
        tensors: `(..., 3, 3)`, in any unit and frame.

    Returns:
        `(...)`, in the tensors' unit. float32 stays float32.

    Example:
        >>> float(mean_diffusivity(np.diag([1.5, 0.5, 0.25])))
        0.75
    """
    tensors = square_matrices(tensors, "tensors", 3)
    if tensors.dtype.kind != "f":
        # A sum of small integers could wrap around.
        tensors = tensors.astype(np.float64)
    return (tensors[..., 0, 0] + tensors[..., 1, 1] + tensors[..., 2, 2]) / 3


def fractional_anisotropy(tensors: ArrayLike) -> np.ndarray:
    """Fractional anisotropy (FA): `sqrt(3/2) |D − MD·I| / |D|`, in the Frobenius norm.

    Args:
        tensors: `(..., 3, 3)`, in any unit and frame.

    Returns:
        `(...)` float64, from 0 for a sphere to 1 for a line. It can exceed 1 where an eigenvalue
        is negative.

    Example:
        >>> fractional_anisotropy([np.eye(3), np.diag([1.7, 0.3, 0.3])]).round(2).tolist()
        [0.0, 0.8]
    """
    tensors = _checked(tensors)
    deviator = tensors - mean_diffusivity(tensors)[..., None, None] * np.eye(3)
    spread = np.einsum("...ij,...ij->...", deviator, deviator)
    norm = np.einsum("...ij,...ij->...", tensors, tensors)
    return np.sqrt(1.5 * spread / np.where(norm == 0, 1, norm))


def principal_direction(tensors: ArrayLike) -> np.ndarray:
    """The eigenvector of the largest eigenvalue: in white matter, the direction of the fibres.

    Args:
        tensors: `(..., 3, 3)`, in any unit.

    Returns:
        `(..., 3)` float64 unit vectors in the tensors' own frame, whose sign means nothing. A
        tensor that is not finite gives zero.

    Example:
        >>> np.abs(principal_direction(np.diag([0.3, 1.7, 0.3]))).tolist()
        [0.0, 1.0, 0.0]
    """
    tensors = _checked(tensors)
    present = np.isfinite(tensors).all((-2, -1)) & tensors.any((-2, -1))
    directions = np.zeros(tensors.shape[:-1])
    directions[present] = np.linalg.eigh(tensors[present])[1][..., -1]
    return directions


def colour_fa(tensors: ArrayLike) -> np.ndarray:
    """The principal direction as a colour, with FA as its brightness.

    Args:
        tensors: `(..., 3, 3)`, in any unit. Red, green and blue are the axes of their own frame,
            so give `volume.tensors_in()` for the usual left-right, front-back and up-down.

    Returns:
        `(..., 3)` float64 red, green and blue, from 0 to 1.

    Example:
        >>> colour_fa(np.diag([0.3, 0.3, 1.7])).round(2).tolist()
        [0.0, 0.0, 0.8]
    """
    tensors = _checked(tensors)
    brightness = np.nan_to_num(fractional_anisotropy(tensors)).clip(0, 1)
    return np.abs(principal_direction(tensors)) * brightness[..., None]


def _checked(tensors: ArrayLike) -> np.ndarray:
    return square_matrices(tensors, "tensors", 3).astype(np.float64, copy=False)
