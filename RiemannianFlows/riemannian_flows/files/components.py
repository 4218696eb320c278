"""Between a file's components and an array of matrices.

Files run fastest along X and arrays along Z. Reversing the axes is quick only in pieces that fit
the cache, so both ways go one row of Y at a time.
"""

import numpy as np

from .layouts import ROWS, entries, positions


def to_matrices(components: np.ndarray, order: str) -> np.ndarray:
    """`(X, Y, Z, 3, 3)`, C-contiguous, from `(X, Y, Z, 6 or 9)`."""
    tensors = np.empty((*components.shape[:3], 9), components.dtype)
    _copy(components, tensors, positions(order).ravel().tolist())
    return tensors.reshape(*components.shape[:3], 3, 3)


def store_components(tensors: np.ndarray, order: str, components: np.ndarray) -> None:
    """The inverse of `to_matrices`, into a given array."""
    picks = [entries(ROWS).index(entry) for entry in entries(order)]
    _copy(tensors.reshape(*tensors.shape[:3], 9), components, picks)


def _copy(source: np.ndarray, target: np.ndarray, picks: list[int]) -> None:
    """`target[:] = source[..., picks]`."""
    if picks == list(range(9)) and source.strides[3] == target.strides[3] == target.itemsize:
        # One move for each voxel, not nine.
        voxel = f"V{9 * target.itemsize}"
        source, target, picks = source.view(voxel), target.view(voxel), [0]
    for row in range(source.shape[1]):
        plane = source[:, row]
        if len(picks) > 1 and abs(plane.strides[1]) > abs(plane.strides[0]):
            # Slices often lie a power of two apart, and would compete for the same cache lines.
            plane = plane.copy(order="K")
        for place, pick in enumerate(picks):
            target[:, row, :, place] = plane[..., pick]
