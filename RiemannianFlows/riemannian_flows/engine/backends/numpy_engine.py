"""Runs kernels on chunks of voxels that fit the processor's cache."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..tensors.algebra import Entry
from ..volume.grid import Grid
from .kernels import Kernel
from .workers import Workers

# Spare values before and after each field. The compiled engine always loads a whole vector of
# voxels, which at a field's ends would otherwise reach outside its memory.
MARGIN = 16


class Taps(NamedTuple):
    """A symmetric filter along one axis of a flat box."""

    weights: np.ndarray
    """From the centre outward."""
    stride: int

    @property
    def reach(self) -> int:
        return (len(self.weights) - 1) * self.stride


class NumpyEngine:
    name = "numpy"
    # Voxels in one task. With fewer, threads spend their time passing Python's lock to each other.
    chunk = 64_000

    def __init__(self, grid: Grid, workers: Workers) -> None:
        self.grid = grid
        self._workers = workers
        self._row_counts: dict[tuple, int] = {}

    def run(
        self,
        kernel: Kernel,
        *arguments: np.ndarray | float,
        reuse: np.ndarray | None = None,
        **options: Any,
    ) -> np.ndarray:
        """The kernel's entries for every voxel, in a new field or in an earlier one to `reuse`."""
        fields = [argument for argument in arguments if isinstance(argument, np.ndarray)]
        # The numbers take the fields' precision, so that both engines round alike.
        numbers = list(np.array(arguments[len(fields) :], fields[0].dtype))
        output = reuse
        if output is None:
            key = (kernel, *map(len, fields), *options.items())
            if key not in self._row_counts:
                self._row_counts[key] = len(self._evaluate(kernel, fields, numbers, options, 0, 0))
            output = self._empty(self._row_counts[key], fields[0].dtype)
        task = self._task(kernel, fields, numbers, options, output)
        self._in_chunks(task, 0, self.grid.size, self.chunk)
        return output

    def correlate(
        self, boxes: np.ndarray, passes: Sequence[Taps], positions: np.ndarray, output: np.ndarray
    ) -> None:
        """Filter `boxes[0]` with each of `passes` in turn, and put its `positions` in `output`.

        The other two boxes are scratch. No filter may reach outside the box from any position.
        """
        source = boxes[0]
        for index, taps in enumerate(passes):
            target = boxes[1 + index % 2]
            target[: taps.reach] = target[source.size - taps.reach :] = 0
            task = partial(_correlate, source, taps, target)
            self._in_chunks(task, taps.reach, source.size - taps.reach, 4 * self.chunk)
            source = target
        source.take(positions, out=output, mode="wrap")

    def _empty(self, rows: int, dtype: np.dtype) -> np.ndarray:
        values = np.empty(rows * self.grid.size + 2 * MARGIN, dtype)
        return values[MARGIN:-MARGIN].reshape(rows, -1)

    def _in_chunks(
        self, task: Callable[[int, int], None], start: int, stop: int, chunk: int
    ) -> None:
        count = -(-(stop - start) // chunk)
        # An even count of tasks keeps two threads busy to the end.
        count += count % 2 if count > 1 else 0
        bounds = [start + (stop - start) * index // count for index in range(count + 1)]
        self._map(task, bounds[:-1], bounds[1:])

    def _map(self, task: Callable[[int, int], None], starts: list[int], stops: list[int]) -> None:
        self._workers.map(task, starts, stops)

    def _task(
        self,
        kernel: Kernel,
        fields: list[np.ndarray],
        numbers: list[float],
        options: dict[str, Any],
        output: np.ndarray,
    ) -> Callable[[int, int], None]:
        def task(start: int, stop: int) -> None:
            entries = self._evaluate(kernel, fields, numbers, options, start, stop)
            for row, entry in zip(output, entries, strict=True):
                row[start:stop] = entry

        return task

    def _evaluate(
        self,
        kernel: Kernel,
        fields: list[np.ndarray],
        numbers: list[float],
        options: dict[str, Any],
        start: int,
        stop: int,
    ) -> Sequence[Entry]:
        voxels = _Voxels(self.grid, start, stop, fields[0].dtype)
        return kernel(voxels, *(_Field(field, voxels) for field in fields), *numbers, **options)


def _correlate(source: np.ndarray, taps: Taps, target: np.ndarray, start: int, stop: int) -> None:
    weights, stride = taps
    total = weights[0] * source[start:stop]
    for tap in range(1, len(weights)):
        shift = tap * stride
        pair = source[start - shift : stop - shift] + source[start + shift : stop + shift]
        total += weights[tap] * pair
    target[start:stop] = total


class _Voxels:
    def __init__(self, grid: Grid, start: int, stop: int, dtype: np.dtype) -> None:
        self.dimension = grid.dimension
        self.span = slice(start, stop)
        self._grid = grid
        self._dtype = dtype
        self._neighbours: dict[int, np.ndarray] = {}

    def neighbours(self, face: int) -> np.ndarray:
        if face not in self._neighbours:
            self._neighbours[face] = self._grid.neighbours[face, self.span].astype(np.intp)
        return self._neighbours[face]

    def reciprocal_side(self, axis: int) -> Entry:
        return self._dtype.type(1 / self._grid.spacing[axis])

    def is_open(self, face: int) -> np.ndarray:
        own = np.arange(self.span.start, self.span.stop, dtype=np.int32)
        return (self._grid.neighbours[face, self.span] != own).astype(self._dtype)


class _Field:
    def __init__(self, values: np.ndarray, voxels: _Voxels) -> None:
        self._values = values
        self._voxels = voxels

    def here(self) -> Sequence[Entry]:
        return list(self._values[:, self._voxels.span])

    def across(self, face: int, component: int | None = None) -> Entry:
        if component is None:
            return [self.across(face, index) for index in range(len(self._values))]
        # The indices are valid, and "wrap" is the cheapest way to skip checking them.
        return self._values[component].take(self._voxels.neighbours(face), mode="wrap")
