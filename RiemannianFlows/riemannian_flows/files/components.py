"""Between a file's components and an array of matrices.

In a file X runs fastest, and in our arrays Z does, so converting reverses the axes in memory. That
is slow number by number, and quick if whole matrices move within a piece that fits the processor's
cache. So both directions work on a few rows of Y at a time, held as matrices in the file's order.
"""

import numpy as np

from .layouts import ROWS, entries, positions

_ROWS_AT_A_TIME = 2


def to_matrices(components: np.ndarray, order: str, hidden: np.ndarray | None) -> np.ndarray:
    """`(X, Y, Z, 3, 3)`, C-contiguous, from `(X, Y, Z, 6 or 9)`. Zero where `hidden`."""
    tensors = np.zeros((*components.shape[:3], 9), components.dtype)
    picks = positions(order).ravel().tolist()
    for rows in _pieces(components):
        piece = _room_for_matrices(components[rows])
        for place, pick in enumerate(picks):
            piece[..., place] = components[rows][..., pick]
        shown = True if hidden is None else ~hidden[rows]
        copy_voxels(tensors[rows], piece, shown)
    return tensors.reshape(*components.shape[:3], 3, 3)


def store_components(tensors: np.ndarray, order: str, components: np.ndarray) -> None:
    """The inverse of `to_matrices`, into a given array."""
    picks = [entries(ROWS).index(entry) for entry in entries(order)]
    for rows in _pieces(components):
        piece = _room_for_matrices(components[rows])
        copy_voxels(piece, tensors[rows].reshape(piece.shape))
        for place, pick in enumerate(picks):
            components[rows][..., place] = piece[..., pick]


def copy_voxels(target: np.ndarray, source: np.ndarray, where: np.ndarray | bool = True) -> None:
    """`target[where] = source[where]`, for `(X, Y, Z, components)` values."""
    if target.dtype == source.dtype and target.strides[3] == source.strides[3] == source.itemsize:
        # Viewed as one opaque item, a voxel's components are copied in one move, which is faster.
        voxel = f"V{source.shape[3] * source.itemsize}"
        target, source = target.view(voxel), source.view(voxel)
    np.copyto(target, source, where=where if where is True else np.expand_dims(where, 3))


def _pieces(components: np.ndarray) -> list[tuple[slice, slice]]:
    starts = range(0, components.shape[1], _ROWS_AT_A_TIME)
    return [(slice(None), slice(start, start + _ROWS_AT_A_TIME)) for start in starts]


def _room_for_matrices(components: np.ndarray) -> np.ndarray:
    """`(X, Y, Z, 9)`, with the grid's axes in the same order in memory as in `components`."""
    voxels = np.empty_like(components[..., 0], f"V{9 * components.itemsize}")
    return voxels[..., None].view(components.dtype)
