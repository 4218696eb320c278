"""The voxels and the links between them, in the form that the learned flow works on."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...volume.grid import Grid
from ..blocks import BLOCK

T = TypeVar("T")

# Large enough for threads to spend little time on Python's lock, and small enough for the cache.
_CHUNK = 140 * BLOCK


class Lattice:
    """A grid padded to whole blocks. A voxel owns the link to its next one along each axis."""

    def __init__(self, grid: Grid, left_out: np.ndarray, run: Callable[..., list]) -> None:
        """The voxels listed in `left_out` lose their links. `run(task, spans)` is a `map`."""
        self._run = run
        self.axes, self.spacing = grid.dimension, grid.spacing
        self.size = (grid.size // BLOCK + 1) * BLOCK
        # The last voxel is always padding.
        self.void = self.size - 1
        own = np.arange(self.size, dtype=np.int32)
        # As in `Grid`, a missing neighbour is the voxel itself.
        self.neighbours = np.tile(own, (2 * self.axes, 1))
        self.neighbours[:, : grid.size] = grid.neighbours
        for face, row in enumerate(grid.neighbours[:, left_out]):
            self.neighbours[face ^ 1, row[row != left_out]] = row[row != left_out]
        self.neighbours[:, left_out] = left_out
        self.is_open = self.neighbours != own
        # The same table, with the void for a missing neighbour.
        self.linked = np.where(self.is_open, self.neighbours, np.int32(self.void))

    def in_chunks(self, task: Callable[[slice], T]) -> list[T]:
        """Call `task` on spans that cover the voxels. They do not depend on the threads."""
        blocks, count = self.size // BLOCK, -(-self.size // _CHUNK)
        # An even number of equal spans keeps two threads busy to the end.
        count += count % 2 if count > 1 else 0
        bounds = [BLOCK * (blocks * index // count) for index in range(count + 1)]
        return self._run(task, list(map(slice, bounds[:-1], bounds[1:])))


def gather(rows: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """`rows[:, indices]`. The indices are valid, and "wrap" is the cheapest way not to check."""
    return rows.take(indices, axis=1, mode="wrap")
