"""What a per-voxel formula sees, whichever engine runs it.

A kernel is a plain function `kernel(voxels, *fields, *numbers, **options)` that returns a list of
entries. Fields are `(components, voxels)` arrays, seen through `Field`. Numbers may change from
call to call. Options select code, so each set of them is compiled separately.

A kernel may use arithmetic and `np.sqrt`, `np.abs`, `np.maximum` and `np.minimum`. It may not
branch on an entry or a number.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ..tensors.algebra import Entry

Kernel = Callable[..., Any]


class CannotCompile(Exception):
    """numba did not start, or did not compile, or could not read or write its cache."""

    def __init__(self, cause: Exception) -> None:
        # numba's own messages run to many lines.
        text = getattr(cause, "strerror", None) or str(cause).strip().partition("\n")[0]
        super().__init__(text.rstrip(".") or type(cause).__name__)


class Voxels(Protocol):
    """A batch of voxels. Faces 2a and 2a + 1 look back and forward along axis a."""

    dimension: int

    def reciprocal_side(self, axis: int) -> Entry:
        """`1 / h`, with the smallest voxel side as the unit."""

    def is_open(self, face: int) -> Entry:
        """1 where there is a neighbour, and 0 where the boundary is."""


class Field(Protocol):
    def here(self) -> Sequence[Entry]:
        """The components at the voxels themselves."""

    def across(self, face: int, component: int | None = None) -> Entry:
        """A neighbour's components, or just one. At the boundary they are the voxel's own."""
