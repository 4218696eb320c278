"""Chooses the engine and gives it its threads."""

import os
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, Self

import numpy as np

from ...core import allocation
from ...core.notes import Note, Severity, tell
from ...errors import InputError
from ..volume.grid import Grid
from .kernels import CannotCompile, Kernel
from .numpy_engine import NumpyEngine, Taps
from .workers import Poll, Workers, claim_blas_buffer

# numba takes most of a second to start. NumPy needs about as long for this many voxels times
# steps, so smaller jobs stay on NumPy.
_LEAST_WORK_FOR_NUMBA = 3_000_000

# The most bytes that any flow holds for a voxel on NumPy, and when compiled.
_BYTES_PER_VOXEL, _COMPILED_BYTES_PER_VOXEL = 1700, 900
_NUMBA_BYTES = 250 * allocation.MEGABYTE


class Engines:
    """The threads and the engine of one run."""

    def __init__(self, name: str | None, grid: Grid, threads: int | None, poll: Poll) -> None:
        claim_blas_buffer()
        self.threads = allocation.affordable_threads(
            threads or allocation.default_threads(), beside=grid.size * _BYTES_PER_VOXEL
        )
        self.workers = Workers(self.threads, poll)
        self._name, self._grid = name, grid

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.workers.close()

    def for_steps(self, steps: float) -> NumpyEngine:
        """The engine that was named, or else the faster one for about this many steps."""
        is_long = steps * self._grid.size >= _LEAST_WORK_FOR_NUMBA
        if self._name == "numba" or (self._name is None and is_long and _has_numba()):
            return _NumbaOrNumpy(self._grid, self.workers, required=self._name == "numba")
        return NumpyEngine(self._grid, self.workers)


class _NumbaOrNumpy(NumpyEngine):
    """Runs on numba until that fails. NumPy gives the same numbers, so it can take over."""

    name = "numba"

    def __init__(self, grid: Grid, workers: Workers, required: bool) -> None:
        super().__init__(grid, workers)
        self._required = required
        self._compiled: NumpyEngine | None = None
        try:
            self._compiled = workers.call(_import_numba_engine, grid.size)(grid, workers)
        except CannotCompile as error:
            self._give_up(error)

    def run(self, kernel: Kernel, *arguments: Any, **options: Any) -> np.ndarray:
        return self._on_either("run", kernel, *arguments, **options)

    def correlate(
        self, boxes: np.ndarray, passes: Sequence[Taps], positions: np.ndarray, output: np.ndarray
    ) -> None:
        self._on_either("correlate", boxes, passes, positions, output)

    def _on_either(self, method: str, *arguments: Any, **options: Any) -> Any:
        if self._compiled:
            try:
                return getattr(self._compiled, method)(*arguments, **options)
            except CannotCompile as error:
                self._give_up(error)
        return getattr(super(), method)(*arguments, **options)

    def _give_up(self, error: CannotCompile) -> None:
        if self._required:
            lacks_memory = isinstance(error.__cause__, MemoryError)
            cure = "Allow more memory" if lacks_memory else "Install numba"
            raise InputError(
                f"The numba engine cannot start: {error}. {cure}, or choose the numpy engine."
            ) from error.__cause__
        self._compiled, self.name = None, NumpyEngine.name
        finding = f"numba had trouble ({error}). NumPy runs instead, with the same result."
        tell(Note("engine", Severity.NOTICE, finding))


def _has_numba() -> bool:
    return os.environ.get("NUMBA_DISABLE_JIT", "0") == "0" and find_spec("numba") is not None


def _import_numba_engine(voxels: int) -> type[NumpyEngine]:
    room = min(allocation.usable_memory(), allocation.spare_address_space())
    try:
        # numba's compiler ends the whole process when memory runs out, so check beforehand.
        if room < _NUMBA_BYTES + voxels * _COMPILED_BYTES_PER_VOXEL:
            raise MemoryError("the job has too little memory")
        from .numba_engine import NumbaEngine
    except Exception as error:
        raise CannotCompile(error) from error
    return NumbaEngine
