"""The brain's voxels as one flat list, and who neighbours whom."""

from collections.abc import Sequence

import numpy as np


class Grid:
    """Voxels are listed in the order of `array[brain]`. Axes one voxel long are left out."""

    def __init__(self, brain: np.ndarray, spacing: Sequence[float]) -> None:
        axes = [axis for axis, length in enumerate(brain.shape) if length > 1] or [0]
        smallest = min(spacing[axis] for axis in axes)
        self.spacing = tuple(spacing[axis] / smallest for axis in axes)
        self.dimension = len(axes)
        self.box = _cropped(brain.reshape([brain.shape[axis] for axis in axes]))
        self.size = int(np.count_nonzero(self.box))
        # Rows 2a and 2a + 1 look back and forward along axis a. A missing neighbour is the voxel
        # itself.
        self.neighbours = self._find_neighbours()

    def padded_positions(self, margins: Sequence[int]) -> tuple[np.ndarray, list[int], int]:
        """Each voxel's place in a flattened, padded box, and that box's strides and size.

        From any voxel, a step of up to `margins[a]` along axis a lands on the true neighbour or on
        padding, never on a voxel of another row and never outside the box.
        """
        # Rows follow each other in memory, so the padding after one row also lies before the next.
        # Only the first axis needs it on both sides.
        padded = np.pad(self.box, [(margins[0],) * 2, *((0, margin) for margin in margins[1:])])
        strides = [int(np.prod(padded.shape[axis + 1 :])) for axis in range(self.dimension)]
        # The very first row has no row before it to borrow padding from, so add some at the ends.
        lead = sum(margin * stride for margin, stride in zip(margins[1:], strides[1:], strict=True))
        return np.flatnonzero(padded) + lead, strides, padded.size + 2 * lead

    def _find_neighbours(self) -> np.ndarray:
        positions, strides, size = self.padded_positions([1] * self.dimension)
        own = np.arange(self.size, dtype=np.int32)
        index = np.full(size, -1, np.int32)
        index[positions] = own
        neighbours = np.empty((2 * self.dimension, self.size), np.int32)
        for face, row in enumerate(neighbours):
            found = index[positions + (strides[face // 2] if face % 2 else -strides[face // 2])]
            row[:] = np.where(found < 0, own, found)
        return neighbours


def _cropped(brain: np.ndarray) -> np.ndarray:
    window = []
    for axis in range(brain.ndim):
        occupied = np.flatnonzero(brain.any(tuple(set(range(brain.ndim)) - {axis})))
        window.append(slice(occupied[0], occupied[-1] + 1))
    return np.ascontiguousarray(brain[tuple(window)])
