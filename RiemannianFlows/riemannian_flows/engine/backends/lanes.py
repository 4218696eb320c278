"""Turns a kernel into vector instructions.

The kernel runs once, while numba compiles, on `Lanes`: values whose arithmetic emits LLVM
instructions for 8 or 16 voxels at a time. So the formulas exist once, and their vectorisation does
not hang on the optimiser's heuristics. No operation is fused or reordered, so the result is
NumPy's, bit for bit.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils

from ..tensors.algebra import Entry


def _processor() -> str:
    try:
        return f"{binding.get_host_cpu_name()} {binding.get_host_cpu_features().flatten()}"
    except RuntimeError:  # LLVM cannot list every processor's features.
        return binding.get_host_cpu_name()


PROCESSOR = _processor()
# Vectors wider than the registers make a kernel spill more than it gains.
WIDTH = 16 if "+avx512f" in PROCESSOR else 8
_PREFETCH_AHEAD = 64

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_INDICES = ir.VectorType(_INT32, WIDTH)
_READ_DATA_INTO_L2 = _INT32(0), _INT32(2), _INT32(1)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class Lanes:
    """One entry of `WIDTH` voxels."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    def like(self, other: Entry) -> ir.Value:
        if isinstance(other, Lanes):
            return other.value
        return ir.Constant(self.value.type, [float(other)] * WIDTH)

    def _apply(self, instruction: str, left: Entry, right: Entry) -> "Lanes":
        emit = getattr(self.builder, instruction)
        return Lanes(self.builder, emit(self.like(left), self.like(right)))

    def __add__(self, other: Entry) -> "Lanes":
        return self._apply("fadd", self, other)

    def __sub__(self, other: Entry) -> "Lanes":
        return self._apply("fsub", self, other)

    def __rsub__(self, other: Entry) -> "Lanes":
        return self._apply("fsub", other, self)

    def __mul__(self, other: Entry) -> "Lanes":
        return self._apply("fmul", self, other)

    def __truediv__(self, other: Entry) -> "Lanes":
        return self._apply("fdiv", self, other)

    def __rtruediv__(self, other: Entry) -> "Lanes":
        return self._apply("fdiv", other, self)

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    __radd__ = __add__
    __rmul__ = __mul__

    def __bool__(self) -> bool:
        raise TypeError("A kernel cannot branch on an entry.")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Entry) -> "Lanes":
        builder, operands = self.builder, [self.like(entry) for entry in inputs]
        if ufunc in (np.maximum, np.minimum):
            chosen = builder.fcmp_ordered(">" if ufunc is np.maximum else "<", *operands)
            return Lanes(builder, builder.select(chosen, *operands))
        name = {np.sqrt: "llvm.sqrt", np.abs: "llvm.fabs"}[ufunc]
        vector = self.value.type
        return Lanes(builder, _call(builder, f"{name}.{_suffix(vector)}", vector, operands))


class Batch:
    """Up to `WIDTH` consecutive voxels: the compiled side of `kernels.Voxels`.

    Across each face, their neighbours are consecutive too, so one load fetches them all. `row`
    points to pairs of an offset and a bit for each lane: first the batch's own start and the lanes
    in use, then each face's neighbours and the lanes that have one.
    """

    def __init__(
        self, builder: ir.IRBuilder, row: ir.Value, reciprocal_sides: Sequence[Lanes]
    ) -> None:
        self.builder = builder
        self.dimension = len(reciprocal_sides)
        self._reciprocal_sides = reciprocal_sides
        numbers = [
            builder.load(cgutils.gep(builder, row, i)) for i in range(2 + 4 * self.dimension)
        ]
        self._start, *self._starts_across = numbers[::2]
        self._used, *self._open = (
            builder.bitcast(builder.trunc(bits, ir.IntType(WIDTH)), _FLAGS)
            for bits in numbers[1::2]
        )

    def reciprocal_side(self, axis: int) -> Lanes:
        return self._reciprocal_sides[axis]

    def is_open(self, face: int) -> Lanes:
        like = self._reciprocal_sides[0].like
        return Lanes(self.builder, self.builder.select(self._open[face], like(1), like(0)))

    def load(self, array: Any, row: int) -> Lanes:
        address = self._address(array, row, self._start)
        return Lanes(self.builder, self.builder.load(address, align=4))

    def load_across(self, array: Any, row: int, face: int, own: Lanes) -> Lanes:
        across = self.builder.load(self._address(array, row, self._starts_across[face]), align=4)
        return Lanes(self.builder, self.builder.select(self._open[face], across, own.value))

    def store(self, array: Any, entries: Sequence[Entry]) -> None:
        builder = self.builder
        values = [self._reciprocal_sides[0].like(entry) for entry in entries]
        masked_store = f"llvm.masked.store.{_suffix(values[0].type)}.p0"
        bits = builder.bitcast(self._used, ir.IntType(WIDTH))
        # Masked stores are slow on some processors, and most batches need none.
        with builder.if_else(builder.icmp_signed("==", bits, bits.type(-1))) as (full, partial):
            with full:
                for row, value in enumerate(values):
                    builder.store(value, self._address(array, row, self._start), align=4)
            with partial:
                for row, value in enumerate(values):
                    address = self._address(array, row, self._start)
                    arguments = [value, address, _INT32(4), self._used]
                    _call(builder, masked_store, ir.VoidType(), arguments)

    def _address(self, array: Any, row: int, start: ir.Value) -> ir.Value:
        builder = self.builder
        before = builder.mul(builder.extract_value(array.shape, 1), _INT64(row))
        address = builder.gep(builder.gep(array.data, [before]), [start])
        # A kernel walks more rows at once than the processor's own prefetcher follows.
        ahead = builder.bitcast(builder.gep(address, [_INT32(_PREFETCH_AHEAD)]), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [ahead, *_READ_DATA_INTO_L2])
        return builder.bitcast(address, ir.VectorType(array.data.type.pointee, WIDTH).as_pointer())


class BatchField:
    """The compiled side of `kernels.Field`."""

    def __init__(self, batch: Batch, array: Any, components: int) -> None:
        self._batch = batch
        self._array = array
        self._rows = range(components)
        # Load each row once. The optimiser merges repeated loads, but not their prefetches.
        self._own = cache(lambda row: batch.load(array, row))

    def here(self) -> Sequence[Entry]:
        return [self._own(row) for row in self._rows]

    def across(self, face: int, component: int | None = None) -> Entry:
        if component is None:
            return [self.across(face, row) for row in self._rows]
        return self._batch.load_across(self._array, component, face, self._own(component))


def broadcast(builder: ir.IRBuilder, scalar: ir.Value) -> Lanes:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return Lanes(builder, builder.shuffle_vector(first, empty, ir.Constant(_INDICES, None)))


def _suffix(vector: ir.VectorType) -> str:
    return f"v{WIDTH}{vector.element.intrinsic_name}"


def _call(
    builder: ir.IRBuilder, name: str, result: ir.Type, arguments: Sequence[ir.Value]
) -> ir.Value:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)
