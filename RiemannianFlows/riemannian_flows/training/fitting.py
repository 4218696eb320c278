"""From images to the coordinates of their tensors, as the tools that people use get there."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dwi.least_squares import Design, WeightedFit
from ..engine.learned.coordinates import from_matrices

# A signal of zero has no logarithm, so fitters raise it: here to this share of a typical one.
_FAINTEST = 1e-3
_CHUNK = 4096
# Principal components are found in cubes of the first side, and serve the cube in their middle.
_WINDOW, _MIDDLE = 5, 3


def weighting(gradients: np.ndarray) -> np.ndarray:
    """`(images, 6)`: times a tensor's coordinates, it gives each image's `gᵀ P g`."""
    return from_matrices(gradients[:, :, None] * gradients[:, None, :]) * [1, 1, 1, 1, 1, 3]


def fitted(signal: np.ndarray, gradients: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The weighted fit `(X, Y, Z, 6)` to `(X, Y, Z, images)`, and zeros outside the mask."""
    field = np.zeros((*mask.shape, 6), np.float32)
    if mask.any():
        design = Design(np.column_stack([-weighting(gradients), np.ones(len(gradients))]))
        values = signal[mask].astype(np.float32)
        logs = np.log(np.maximum(values, _FAINTEST * np.median(values[::7].max(1)) + 1e-30))
        chunks = np.split(logs, range(_CHUNK, len(logs), _CHUNK))
        field[mask] = np.concatenate([WeightedFit(design, c.T).unknowns[:6].T for c in chunks])
    return field


def without_noise_components(signal: np.ndarray) -> np.ndarray:
    """The images less their local principal components of noise, much as `dwidenoise` leaves them.

    The components are told apart by the law of Marchenko and Pastur (Veraart et al., 2016).
    """
    *shape, images = signal.shape
    margin, voxels = (_WINDOW - _MIDDLE) // 2, _WINDOW**3
    padding = [(margin, margin + -length % _MIDDLE) for length in shape]
    windows = sliding_window_view(
        np.pad(signal, [*padding, (0, 0)], "wrap"), [_WINDOW] * 3, (0, 1, 2)
    )
    windows = windows[::_MIDDLE, ::_MIDDLE, ::_MIDDLE]
    rows = windows.reshape(-1, images, voxels).astype(np.float64)
    variances, components = np.linalg.eigh(rows @ rows.mT / voxels)
    # The k least components are noise if they spread no more than noise of their mean would.
    counts = np.arange(1, images + 1)
    spread = (variances - variances[:, :1]) / (4 * np.sqrt(counts / voxels))
    noisy = np.where(spread <= variances.cumsum(1) / counts, counts, 0).max(1)
    components *= (counts > noisy[:, None])[:, None]
    middle = windows[..., margin:-margin, margin:-margin, margin:-margin]
    cleaned = (components @ (components.mT @ middle.reshape(len(rows), images, -1))).reshape(
        middle.shape
    )
    whole = cleaned.transpose(0, 4, 1, 5, 2, 6, 3).reshape(
        *(n * _MIDDLE for n in middle.shape[:3]), images
    )
    return whole[*map(slice, shape)].astype(np.float32)
