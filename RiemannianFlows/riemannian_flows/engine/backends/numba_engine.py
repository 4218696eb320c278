"""Runs the same kernels as compiled vector code."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.lib.array_utils import byte_bounds

from ..volume.grid import Grid
from .kernels import Kernel
from .lanes import WIDTH, Batch, BatchField, broadcast
from .numpy_engine import NumpyEngine
from .workers import Workers

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("NUMBA_DISABLE_JIT is set")

# What `_run_batch` needs to trace a kernel, under the name that numba compiles and caches it by.
_RECIPES: dict[str, tuple[Kernel, int, tuple[int, ...], int, dict[str, Any]]] = {}


class NumbaEngine(NumpyEngine):
    name = "numba"
    chunk = 120_000

    def __init__(self, grid: Grid, workers: Workers) -> None:
        super().__init__(grid, workers)
        self._batches = workers.call(_find_batches, grid.neighbours, WIDTH)
        self._batch_starts = self._batches[:, 0].copy()

    def _empty(self, rows: int, dtype: np.dtype) -> np.ndarray:
        # A batch's unused lanes are loaded too, and may lie before or after the field.
        return np.empty(rows * self.grid.size + 2 * WIDTH, dtype)[WIDTH:-WIDTH].reshape(rows, -1)

    def _with_margins(self, field: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if isinstance(field.base, np.ndarray) and field.flags.c_contiguous and field.dtype == dtype:
            (low, high), (lowest, highest) = byte_bounds(field), byte_bounds(field.base)
            if min(low - lowest, highest - high) >= WIDTH * field.itemsize:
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
        shape = self.grid.dimension, tuple(map(len, fields)), len(numbers), options
        name = f"{kernel.__module__}.{kernel.__name__}{shape}{WIDTH}{_source_digest()}"
        _RECIPES[name] = kernel, *shape
        loop = _loop(name)
        inputs = tuple(self._with_margins(field, output.dtype) for field in fields)
        scalars = np.array([*(1 / side for side in self.grid.spacing), *numbers], output.dtype)

        def task(start: int, stop: int) -> None:
            first, last = np.searchsorted(self._batch_starts, np.array([start, stop], np.int32))
            loop(output, inputs, self._batches[first:last], scalars)

        return task

    @staticmethod
    def _correlate(*arguments: Any) -> None:
        _correlate(*arguments)


@cache
def _source_digest() -> str:
    # numba would notice a change to this file only, not to the formulas.
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def _compiled(function: Callable) -> Callable:
    try:
        # numba keeps the cache beside this file, or failing that in the user's cache folder.
        return numba.njit(function, nogil=True, cache=True)
    except RuntimeError:
        return numba.njit(function, nogil=True)


@cache
def _loop(name: str) -> Callable:
    def loop(output: Any, fields: Any, batches: Any, scalars: Any) -> None:
        for index in range(len(batches)):
            _run_batch(name, output, fields, batches, scalars, index)  # type: ignore[call-arg]

    # A cache file for each kernel, so that processes compiling side by side cannot mix them up.
    loop.__qualname__ = f"loop_{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return _compiled(loop)


@intrinsic(prefer_literal=True)
def _run_batch(
    typing: Any, name: Any, output: Any, fields: Any, batches: Any, scalars: Any, index: Any
) -> Any:
    kernel, dimension, components, number_count, options = _RECIPES[name.literal_value]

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


@_compiled
def _find_batches(neighbours: np.ndarray, width: int) -> np.ndarray:
    """The table that `Batch` reads. A batch ends where a face's neighbours skip."""
    faces, size = neighbours.shape
    batches = np.zeros((size, 2 + 2 * faces), np.int32)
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
    return batches[: count + 1]


@_compiled
def _correlate(
    source: np.ndarray, weights: np.ndarray, stride: int, target: np.ndarray, start: int, stop: int
) -> None:
    block = 2048
    for first in range(start, stop, block):
        last = min(first + block, stop)
        total, centre = target[first:last], source[first:last]
        for index in range(len(total)):
            total[index] = weights[0] * centre[index]
        for tap in range(1, len(weights)):
            weight, shift = weights[tap], tap * stride
            back, forward = source[first - shift :], source[first + shift :]
            for index in range(len(total)):
                total[index] += weight * (back[index] + forward[index])
