"""The voxels and the links between them. Arrays have one column for each voxel."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...volume.grid import Grid
from ..blocks import BLOCK
from ..model import Run

T = TypeVar("T")

# Large enough for threads to spend little time on Python's lock, and small enough for the cache.
_CHUNK = 80 * BLOCK


class Lattice:
    """A grid's voxels, padded to whole blocks. The last one, the void, is always padding."""

    def __init__(self, grid: Grid, regions: np.ndarray, run: Run) -> None:
        """Neighbours are linked if they have the same number in `regions`, and it is not 0."""
        self._run = run
        self.axes, self.size = grid.dimension, (grid.size // BLOCK + 1) * BLOCK
        self._own = np.arange(self.size, dtype=np.int32)
        # Rows 2a and 2a + 1 look back and forward along axis a, or else at the voxel itself.
        self.neighbours = np.tile(self._own, (2 * self.axes, 1))
        linked = (regions.take(grid.neighbours) == regions) & (regions != 0)
        np.copyto(self.neighbours[:, : grid.size], grid.neighbours, where=linked)
        self.is_open = self.neighbours != self._own

    def links(self) -> np.ndarray:
        """The table of neighbours, with the void where there is none."""
        return np.where(self.is_open, self.neighbours, np.int32(self.size - 1))

    def padded(self, values: np.ndarray) -> np.ndarray:
        padded = np.zeros((*values.shape[:-1], self.size), values.dtype)
        padded[..., : values.shape[-1]] = values
        return padded

    def in_chunks(self, task: Callable[[slice], T]) -> list[T]:
        """Call `task` on spans that cover the voxels. They do not depend on the threads."""
        starts = range(0, self.size, _CHUNK)
        return self._run(task, [slice(start, min(start + _CHUNK, self.size)) for start in starts])

    def computed(self, task: Callable[[slice], np.ndarray], like: np.ndarray) -> np.ndarray:
        """The columns that `task` gives for each span, in one array `like` another."""
        whole = np.empty_like(like)
        self.in_chunks(lambda span: np.copyto(whole[..., span], task(span)))
        return whole

    def differences(self, values: np.ndarray, span: slice) -> np.ndarray:
        """`(rows, faces, voxels)`: each neighbour's values less the voxel's own."""
        differences = gather(values, self.neighbours[:, span])
        differences -= values[:, None, span]
        return differences


def doubled(links: np.ndarray) -> np.ndarray:
    """The links that reach two voxels far, where both single ones are open."""
    return np.stack([row.take(row) for row in links])


def gather(rows: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """`rows[:, indices]`. The indices are valid, and "wrap" is the cheapest way not to check."""
    return rows.take(indices, axis=1, mode="wrap")
