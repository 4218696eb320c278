"""Runs the same kernels as compiled vector code."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.lib.array_utils import byte_bounds

from ...core.notes import Note, Severity, tell
from ..volume.grid import Grid
from .compiling import code_name, compiled
from .kernels import CannotCompile, Kernel
from .lanes import WIDTH, Batch, BatchField, broadcast
from .numpy_engine import MARGIN, NumpyEngine, Taps
from .workers import Workers


class _Recipe(NamedTuple):
    """All that a kernel's machine code depends on."""

    kernel: Kernel
    precision: str
    dimension: int
    components: tuple[int, ...]
    """Of each field."""
    numbers: int
    options: dict[str, Any]


# The functions that this process has compiled or read from the cache, by name.
_LOADED: dict[str, Any] = {}
# numba can pass `_run_batch` a string but no Python function, so it looks its kernel up here.
_RECIPES: dict[str, _Recipe] = {}

# The Gaussian takes this many values through all its passes at once, so that they stay in the
# processor's cache.
_STRETCH = 8192

_TABLE = types.Array(types.int32, 2, "C")


class NumbaEngine(NumpyEngine):
    """Each method raises `CannotCompile` before it writes anything."""

    name = "numba"
    chunk = 26_000

    def __init__(self, grid: Grid, workers: Workers) -> None:
        super().__init__(grid, workers)
        self._use_cache = True
        find = self._compiled(code_name("batches"), _find_batches, (_TABLE, types.intp, _TABLE))
        # A row for each voxel is far too many, but zeros take no memory until they are written.
        batches = np.zeros((grid.size, 2 + 4 * grid.dimension), np.int32)
        self._batches = batches[: workers.call(find, grid.neighbours, WIDTH, batches)].copy()
        self._chunks: dict[tuple[int, int], np.ndarray] = {}

    def _with_margins(self, field: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if isinstance(field.base, np.ndarray) and field.flags.carray and field.dtype == dtype:
            (low, high), (lowest, highest) = byte_bounds(field), byte_bounds(field.base)
            if min(low - lowest, highest - high) >= MARGIN * field.itemsize:
                return field
        copy = self._empty(len(field), dtype)
        copy[:] = field
        return copy

    def _task(
        self,
        kernel: Kernel,
        fields: list[np.ndarray],
        numbers: list[float],
        options: dict[str, Any],
        output: np.ndarray,
    ) -> Callable[[int, int], None]:
        components, dimension = tuple(map(len, fields)), self.grid.dimension
        recipe = _Recipe(kernel, output.dtype.name, dimension, components, len(numbers), options)
        name = code_name(kernel.__module__, kernel.__name__, *recipe[1:])
        _RECIPES[name] = recipe
        loop = self._compiled(name, _loop(name), _loop_signature(output.dtype, len(fields)))
        inputs = tuple(self._with_margins(field, output.dtype) for field in fields)
        scalars = np.array([*(1 / side for side in self.grid.spacing), *numbers], output.dtype)

        def task(start: int, stop: int) -> None:
            loop(output, inputs, self._batches_of(start, stop), scalars)

        return task

    def _batches_of(self, start: int, stop: int) -> np.ndarray:
        """The batches that begin among these voxels, kept since every kernel asks for the same."""
        if (start, stop) not in self._chunks:
            first, last = np.searchsorted(self._batches[:, 0], [start, stop])
            self._chunks[start, stop] = self._batches[first:last]
        return self._chunks[start, stop]

    def correlate(
        self, boxes: np.ndarray, passes: Sequence[Taps], positions: np.ndarray, output: np.ndarray
    ) -> None:
        name = code_name("correlate", output.dtype.name)
        correlate = self._compiled(name, _correlate, _correlate_signature(output.dtype))

        weights = np.zeros((len(passes), max(len(taps.weights) for taps in passes)), output.dtype)
        shapes = np.empty((len(passes), 3), np.intp)
        for number, taps in enumerate(passes):
            weights[number, : len(taps.weights)] = taps.weights
            later_reach = sum(later.reach for later in passes[number + 1 :])
            shapes[number] = len(taps.weights), taps.stride, later_reach
        halo = int(shapes[0, 2])
        stretch = max(_STRETCH, 8 * halo)

        def task(start: int, stop: int) -> None:
            scratch = np.empty((2, stretch + 2 * halo), output.dtype)
            places, sums = positions[start:stop], output[start:stop]
            correlate(boxes[0], weights, shapes, places, sums, stretch, scratch)

        self._in_chunks(task, 0, len(positions), 4 * self.chunk)

    def _map(self, task: Callable[[int, int], None], starts: list[int], stops: list[int]) -> None:
        self._workers.share(task, starts, stops)

    def _compiled(self, name: str, function: Callable, signature: tuple) -> Any:
        if name in _LOADED:
            return _LOADED[name]
        try:
            _LOADED[name] = self._workers.call(compiled, name, function, signature, self._use_cache)
        except CannotCompile as error:
            if not self._use_cache:
                raise
            # The cause may be a full disk or a locked file, neither of which need cost the run.
            self._use_cache = False
            self._compiled(name, function, signature)
            finding = f"numba had trouble ({error}). It compiles without its cache."
            tell(Note("engine", Severity.NOTICE, finding))
        return _LOADED[name]


# Building numba's types anew for every call would take a twentieth of a step.
@cache
def _loop_signature(dtype: np.dtype, fields: int) -> tuple:
    real = numba.from_dtype(dtype)
    return real[:, ::1], types.UniTuple(real[:, ::1], fields), _TABLE, real[::1]


@cache
def _correlate_signature(dtype: np.dtype) -> tuple:
    real, index = numba.from_dtype(dtype), types.intp
    return real[::1], real[:, ::1], index[:, ::1], index[::1], real[::1], index, real[:, ::1]


@cache
def _loop(name: str) -> Callable:
    def loop(output: Any, fields: Any, batches: Any, scalars: Any) -> None:
        for index in range(len(batches)):
            _run_batch(name, output, fields, batches, scalars, index)  # type: ignore[call-arg]

    return loop


@intrinsic(prefer_literal=True)
def _run_batch(
    typing: Any, name: Any, output: Any, fields: Any, batches: Any, scalars: Any, index: Any
) -> Any:
    kernel, _, dimension, components, number_count, options = _RECIPES[name.literal_value]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def array(kind: Any, value: Any) -> Any:
            return context.make_array(kind)(context, builder, value)

        table = array(scalars, values[4]).data
        constants = [
            broadcast(builder, builder.load(cgutils.gep(builder, table, i)))
            for i in range(dimension + number_count)
        ]
        row = cgutils.get_item_pointer(
            context, builder, batches, array(batches, values[3]), [values[5], values[5].type(0)]
        )
        batch = Batch(builder, row, constants[:dimension])
        inputs = [
            BatchField(batch, array(fields[i], builder.extract_value(values[2], i)), count)
            for i, count in enumerate(components)
        ]
        entries = kernel(batch, *inputs, *constants[dimension:], **options)
        batch.store(array(output, values[1]), entries)

    return types.void(name, output, fields, batches, scalars, index), emit


def _find_batches(neighbours: np.ndarray, width: int, batches: np.ndarray) -> int:
    """Fill the table of zeros that `Batch` reads, and return the count of its rows.

    One load fetches a whole batch's neighbours across a face, so they must be consecutive too. A
    batch ends early where they are not.
    """
    faces, size = neighbours.shape
    count = 0
    for voxel in range(size):
        lane = voxel - batches[count, 0]
        fits = lane < width
        for face in range(faces):
            other = neighbours[face, voxel]
            if other != voxel and batches[count, 3 + 2 * face] != 0:
                fits &= other - lane == batches[count, 2 + 2 * face]
        if not fits:
            count, lane = count + 1, 0
            batches[count, 0] = voxel
        batches[count, 1] |= 1 << lane
        for face in range(faces):
            if neighbours[face, voxel] != voxel:
                batches[count, 2 + 2 * face] = neighbours[face, voxel] - lane
                batches[count, 3 + 2 * face] |= 1 << lane
    return count + 1


def _correlate(
    box: np.ndarray,
    weights: np.ndarray,
    shapes: np.ndarray,
    positions: np.ndarray,
    output: np.ndarray,
    stretch: int,
    scratch: np.ndarray,
) -> None:
    """`shapes` holds each pass's count of taps, its stride, and how far the later ones reach."""
    first = 0
    while first < len(positions):
        low, last = positions[first], first + 1
        while last < len(positions) and positions[last] - low < stretch:
            last += 1
        # The place in the box of the first value of `source`.
        source, origin = box, 0
        for number in range(len(shapes)):
            taps, stride, halo = shapes[number, 0], shapes[number, 1], shapes[number, 2]
            total = scratch[number % 2, : positions[last - 1] - low + 1 + 2 * halo]
            at = low - halo - origin
            weight, centre = weights[number, 0], source[at:]
            for index in range(len(total)):
                total[index] = weight * centre[index]
            for tap in range(1, taps):
                weight, shift = weights[number, tap], tap * stride
                back, forward = source[at - shift :], source[at + shift :]
                for index in range(len(total)):
                    total[index] += weight * (back[index] + forward[index])
            source, origin = total, low - halo
        for voxel in range(first, last):
            output[voxel] = source[positions[voxel] - origin]
        first = last
