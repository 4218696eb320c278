"""Runs the same kernels as compiled vector code."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.lib.array_utils import byte_bounds

from ..volume.grid import Grid
from . import numba_cache
from .kernels import Kernel
from .lanes import PROCESSOR, WIDTH, Batch, BatchField, broadcast
from .numba_cache import CannotCompile, Recipe
from .numpy_engine import MARGIN, NumpyEngine
from .workers import Workers

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("NUMBA_DISABLE_JIT is set")

LOADED: dict[str, Any] = {}
"""The functions that this process has compiled or read from the cache, by name."""
# What `_run_batch` needs to trace a kernel, by name.
_RECIPES: dict[str, Recipe] = {}

_TABLE = types.Array(types.int32, 2, "C")


class NumbaEngine(NumpyEngine):
    """Each method raises `CannotCompile` before it writes anything."""

    name = "numba"
    chunk = 120_000

    def __init__(self, grid: Grid, workers: Workers, use_cache: bool) -> None:
        super().__init__(grid, workers)
        self._use_cache = use_cache
        name = numba_cache.helper_names("")[0]
        find = self._compiled(name, _find_batches, (_TABLE, types.intp, _TABLE))
        # Only the rows in use are ever touched.
        batches = np.zeros((grid.size, 2 + 4 * grid.dimension), np.int32)
        self._batches = batches[: workers.call(find, grid.neighbours, WIDTH, batches)].copy()
        self._batch_starts = self._batches[:, 0].copy()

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
        recipe = Recipe.of(kernel, self.grid.dimension, [*fields, *numbers], options)
        name, real = recipe.name, numba.from_dtype(output.dtype)
        _RECIPES[name] = recipe
        field = real[:, ::1]
        signature = field, types.UniTuple(field, len(fields)), _TABLE, real[::1]
        loop = self._compiled(name, _loop(name), signature)
        inputs = tuple(self._with_margins(field, output.dtype) for field in fields)
        scalars = np.array([*(1 / side for side in self.grid.spacing), *numbers], output.dtype)

        def task(start: int, stop: int) -> None:
            first, last = np.searchsorted(self._batch_starts, np.array([start, stop], np.int32))
            loop(output, inputs, self._batches[first:last], scalars)

        return task

    def _correlator(self, dtype: np.dtype) -> Callable[..., None]:
        row, index = numba.from_dtype(dtype)[::1], types.intp
        name = numba_cache.helper_names(dtype.name)[1]
        return self._compiled(name, _correlate, (row, row, index, row, index, index))

    def _compiled(self, name: str, function: Callable, signature: tuple) -> Any:
        if name not in LOADED:
            LOADED[name] = self._workers.call(_compile, name, function, signature, self._use_cache)
        return LOADED[name]


def _compile(name: str, function: Any, signature: tuple, use_cache: bool) -> Any:
    named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    # Machines with different processors may share one cache.
    named.__qualname__ = f"{name}_{numba_cache.digest(PROCESSOR.encode())}"
    try:
        dispatcher = numba.njit(named, nogil=True, no_cfunc_wrapper=True)
        # numba keeps the cache beside this file, or in the user's cache folder, or nowhere.
        with suppress(RuntimeError):
            if use_cache:
                dispatcher.enable_caching()
        dispatcher.compile(signature)
    except Exception as error:
        # numba would trip over a damaged file in every later run.
        numba_cache.discard(name)
        raise CannotCompile(error) from error
    dispatcher.disable_compile()
    return dispatcher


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

    A batch ends where a face's neighbours skip.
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
