"""A synthetic tensor field, and the noise that a scanner would add to it.

Diffusivities are in mm²/s, and b-values in s/mm².
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .core.shapes import real_array, square_matrices
from .errors import InputError

_TISSUE = 0.8e-3
_FLUID = 2.8e-3
_AXIAL, _RADIAL = 1.7e-3, 0.35e-3

_UPPER = np.triu_indices(3)
_FROM_UPPER = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


def make_phantom(shape: tuple[int, int, int] = (40, 40, 12)) -> np.ndarray:
    """An arch, a straight bundle and a pocket of fluid in isotropic tissue.

    No mirror within a slice maps the field to itself, so a wrong frame shows in the glyphs.

    Args:
        shape: The voxels along X, Y and Z. The structures stretch to fill them.

    Returns:
        `(X, Y, Z, 3, 3)` float32 tensors, in the frame of the array's axes.

    Example:
        >>> make_phantom((20, 20, 4)).shape
        (20, 20, 4, 3, 3)
    """
    if np.shape(shape) != (3,) or min(shape) < 1:
        raise InputError(f"shape must be three numbers of voxels, not {shape!r}.")
    x, y, z = np.meshgrid(*((np.arange(n) + 0.5) / n * 2 - 1 for n in shape), indexing="ij")
    tensors = np.zeros((*shape, 3, 3))
    tensors[:] = _TISSUE * np.eye(3)

    radius = np.hypot(x, y + 0.15)
    arch = (np.abs(radius - 0.72) < 0.15) & (y > -0.3)
    tensors[arch] = _fibres(np.stack([-(y + 0.15), x, 0 * z], -1)[arch])

    bundle = np.abs(y + 0.66 - 0.25 * x) < 0.12
    tensors[bundle] = _fibres(np.array([1, 0.25, 0]))

    tensors[(x + 0.08) ** 2 + y**2 + (0.25 * z) ** 2 < 0.3**2] = _FLUID * np.eye(3)
    return tensors.astype(np.float32)


def _fibres(directions: np.ndarray) -> np.ndarray:
    unit = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    return _RADIAL * np.eye(3) + (_AXIAL - _RADIAL) * unit[..., :, None] * unit[..., None, :]


def gradient_directions(count: int) -> np.ndarray:
    """Directions spread evenly by electrostatic repulsion, of each other and their opposites.

    Args:
        count: How many.

    Returns:
        `(count, 3)` unit vectors, the same at every call.

    Example:
        >>> np.linalg.norm(gradient_directions(6), axis=1).round(6).tolist()
        [1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
    """
    height = (np.arange(count) + 0.5) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    ring = np.sqrt(1 - height**2)
    directions = np.stack([ring * np.cos(angle), ring * np.sin(angle), height], -1)
    for _ in range(200):
        offsets = directions[:, None] - np.concatenate([directions, -directions])
        distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
        directions += (offsets / np.maximum(distances, 1e-6) ** 3).sum(1) * 0.3 / count**1.5
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    return directions


def simulate_dwi(
    tensors: np.ndarray,
    gradients: np.ndarray,
    snr: ArrayLike,
    seed: int = 0,
    shape_noise: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """The magnitude images of a scan, with Rician noise.

    Args:
        tensors: `(..., 3, 3)`.
        gradients: `(N, 3)` in the tensors' frame, each of length `sqrt(b)`, as from `protocol`.
        snr: The unweighted signal over the noise's deviation: one value, or one for each voxel.
        seed: The same seed gives the same noise.
        shape_noise: Filters the `(..., N)` white noise of the real and of the imaginary part.

    Returns:
        `(..., N)`, for an unweighted signal of 1.

    Example:
        >>> images = simulate_dwi(1e-3 * np.eye(3), protocol(6), snr=1e6)
        >>> images[:3].round(3).tolist()
        [1.0, 0.368, 0.368]
    """
    tensors, gradients = square_matrices(tensors, "tensors", 3), _checked_gradients(gradients)
    snr = real_array(snr, "snr")
    grid = tensors.shape[:-2]
    lengths = zip(snr.shape[::-1], grid[::-1], strict=False)
    if snr.ndim > len(grid) or any(length not in (1, wanted) for length, wanted in lengths):
        raise InputError(f"snr must be one number or fit the shape {grid}, not {snr.shape}.")
    signal = np.exp(-np.tensordot(tensors, np.einsum("ni,nj->ijn", gradients, gradients)))
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *signal.shape))
    if shape_noise is not None:
        real, imaginary = shape_noise(real), shape_noise(imaginary)
    deviation = 1 / snr[..., None]
    return np.sqrt((signal + deviation * real) ** 2 + (deviation * imaginary) ** 2)


def fit_tensors(dwi: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The log-linear least-squares fit, weighted by the signal that a first fit predicts.

    Args:
        dwi: `(..., N)` magnitude images, in any unit.
        gradients: `(N, 3)`, each of length `sqrt(b)`.

    Returns:
        `(..., 3, 3)` float32 tensors in the gradients' frame. Some may not be positive definite.

    Example:
        >>> truth, gradients = np.diag([1.7e-3, 3e-4, 3e-4]), protocol()
        >>> fitted = fit_tensors(simulate_dwi(truth, gradients, snr=1e6), gradients)
        >>> np.allclose(fitted, truth, atol=1e-7)
        True
    """
    dwi, gradients = real_array(dwi, "dwi"), _checked_gradients(gradients)
    if dwi.shape[-1:] != (len(gradients),):
        raise InputError(
            f"dwi must be shaped (..., {len(gradients)}), an image for each gradient, "
            f"not {dwi.shape}."
        )
    products = gradients[:, :, None] * gradients[:, None, :] * (2 - np.eye(3))
    design = np.column_stack([-products[:, *_UPPER], np.ones(len(gradients))])
    logs = np.log(np.maximum(dwi, 1e-6 * dwi.max())).reshape(-1, len(gradients))
    weights = np.exp(2 * logs @ np.linalg.pinv(design).T @ design.T)
    normal = (weights @ (design[:, :, None] * design[:, None, :]).reshape(-1, 49)).reshape(-1, 7, 7)
    fitted = np.linalg.solve(normal, ((weights * logs) @ design)[..., None])[..., 0]
    return fitted[:, _FROM_UPPER].reshape(*dwi.shape[:-1], 3, 3).astype(np.float32)


def protocol(directions: int = 20, b_value: float = 1000) -> np.ndarray:
    """The gradients of a scan with one shell.

    Args:
        directions: The number of weighted images, which follow one unweighted image.
        b_value: Their weighting.

    Returns:
        `(directions + 1, 3)`, each of length `sqrt(b)`.

    Example:
        >>> (protocol(6, b_value=700) ** 2).sum(1).round().tolist()
        [0.0, 700.0, 700.0, 700.0, 700.0, 700.0, 700.0]
    """
    return np.concatenate([np.zeros((1, 3)), np.sqrt(b_value) * gradient_directions(directions)])


def simulate_scan(
    tensors: np.ndarray,
    *,
    snr: ArrayLike = 15,
    directions: int = 20,
    b_value: float = 1000,
    seed: int = 0,
) -> np.ndarray:
    """The tensors that would be fitted from a noisy scan.

    Args:
        tensors: The truth, `(..., 3, 3)`. Zeros stay zeros.
        snr, seed: As for `simulate_dwi`.
        directions, b_value: As for `protocol`.

    Returns:
        float32 tensors of the same shape.

    Example:
        >>> truth = make_phantom((20, 20, 4))
        >>> errors = [np.abs(simulate_scan(truth, snr=snr) - truth).mean() for snr in (10, 40)]
        >>> bool(errors[0] > 3 * errors[1])
        True
    """
    gradients = protocol(directions, b_value)
    fitted = fit_tensors(simulate_dwi(tensors, gradients, snr, seed), gradients)
    fitted[~tensors.any((-2, -1))] = 0
    return fitted


def _checked_gradients(gradients: ArrayLike) -> np.ndarray:
    gradients = real_array(gradients, "gradients")
    if gradients.shape[1:] != (3,):
        raise InputError(f"gradients must be shaped (N, 3), not {gradients.shape}.")
    return gradients
