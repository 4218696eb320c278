"""Chooses the engine and gives it its threads."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Self

import numpy as np

from ...core.allocation import (
    MEGABYTE,
    affordable_threads,
    default_threads,
    require_address_space,
    usable_memory,
)
from ...core.notes import Note, Severity, tell
from ...errors import InputError
from ..volume.grid import Grid
from . import numba_cache
from .kernels import Kernel
from .numba_cache import CannotCompile, Recipe
from .numpy_engine import NumpyEngine, Taps
from .workers import Poll, Workers, claim_blas_buffer

_COMPILED = f"{__package__}.numba_engine"

# Seconds on the machine of docs/speed.md, rounded in favour of NumPy. Only their ratios count.
_SAVED_PER_VOXEL_STEP = 650e-9
_SAVED_PER_STEP = 3e-3
_STARTING = 0.75
_COMPILING = 0.45
# NumPy's threads share Python's lock, and more than this many add nothing.
_MOST_NUMPY_THREADS = 3
# The most functions that one flow compiles, and the calls within which it has used them all.
_MOST_COMPILATIONS = 8
_TRIAL_CALLS = 8
# A process that could have repaid numba this many times over is taken to have more jobs coming.
_LONG_SERIES = 10

# The most that any flow holds, in float64, and that a compiled one does.
_BYTES_PER_VOXEL, _COMPILED_BYTES_PER_VOXEL = 1700, 900
_NUMBA_MEMORY, _NUMBA_ADDRESS_SPACE = 200 * MEGABYTE, 250 * MEGABYTE
# numba loads scipy if it is there, whose OpenBLAS maps this for each processor, or spins.
_SCIPY_ADDRESS_SPACE = 80 * MEGABYTE


class Engines:
    """The threads and the engine of one run."""

    def __init__(self, name: str | None, grid: Grid, threads: int | None, poll: Poll) -> None:
        claim_blas_buffer()
        self.threads = affordable_threads(
            threads or default_threads(), beside=grid.size * _BYTES_PER_VOXEL
        )
        self.workers = Workers(self.threads, poll)
        self._engine = _SwitchingEngine(name, grid, self.workers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.workers.close()

    def for_steps(self, steps: float) -> NumpyEngine:
        """The engine that was named, or else the faster one for about this many steps."""
        self._engine.expect(steps)
        return self._engine


class _SwitchingEngine(NumpyEngine):
    """Both engines give the same numbers, so a run may switch at any kernel.

    It takes numba only if the steps to come repay starting it and compiling what its cache lacks.
    Where that is in doubt, the first calls run on NumPy and show which kernels the flow needs.
    """

    # What numba could have saved this process's earlier jobs, in seconds.
    _forgone = 0.0

    def __init__(self, asked: str | None, grid: Grid, workers: Workers) -> None:
        super().__init__(grid, workers)
        self._named = asked == "numba"
        self._may_compile = asked != "numpy"
        self._may_cache = True
        self._compiled: NumpyEngine | None = None
        self._saving = 0.0
        self._trial: list[Recipe] | None = None

    def expect(self, steps: float) -> None:
        self._trial = None
        if self._compiled or not self._may_compile:
            return
        if self._named:
            return self._start()
        threads = min(self._workers.threads, self.grid.size // self.chunk + 1, _MOST_NUMPY_THREADS)
        saving = steps * (_SAVED_PER_STEP + self.grid.size * _SAVED_PER_VOXEL_STEP / threads)
        self._saving = max(saving, _SwitchingEngine._forgone / _LONG_SERIES) if steps else 0
        _SwitchingEngine._forgone += saving
        if self._saving <= _cost(compilations=0) or not _is_available():
            return
        if self._saving > _cost(_MOST_COMPILATIONS):
            self._start()
        else:
            self._trial = []

    def run(self, kernel: Kernel, *arguments: Any, reuse: Any = None, **options: Any) -> np.ndarray:
        if self._trial is not None:
            self._trial.append(Recipe.of(kernel, self.grid.dimension, arguments, options))
            if len(self._trial) == _TRIAL_CALLS:
                recipes, self._trial = self._trial, None
                if self._saving > _cost(_compilations(recipes)):
                    self._start()
        return self._on_either("run", kernel, *arguments, reuse=reuse, **options)

    def correlate(
        self, boxes: np.ndarray, passes: Sequence[Taps], positions: np.ndarray, output: np.ndarray
    ) -> None:
        self._on_either("correlate", boxes, passes, positions, output)

    def _on_either(self, method: str, *arguments: Any, **options: Any) -> Any:
        while self._compiled:
            try:
                return getattr(self._compiled, method)(*arguments, **options)
            except CannotCompile as error:
                self._recover(error)
        return getattr(super(), method)(*arguments, **options)

    def _start(self) -> None:
        try:
            module = self._workers.call(_import_compiled, self.grid.size)
            self._compiled = module.NumbaEngine(self.grid, self._workers, self._may_cache)
            self.name = "numba"
        except CannotCompile as error:
            self._recover(error)

    def _recover(self, error: CannotCompile) -> None:
        self._compiled, self.name = None, NumpyEngine.name
        if not self._named:
            self._may_compile = False
            remedy = "NumPy runs instead, with the same result."
        elif self._may_cache:
            self._may_cache = False
            self._start()
            remedy = "It compiles without its cache."
        else:
            cure = (
                "Allow more memory" if isinstance(error.__cause__, MemoryError) else "Install numba"
            )
            raise InputError(
                f"The numba engine cannot start: {error}. {cure}, or choose the numpy engine."
            ) from error.__cause__
        tell(Note("engine", Severity.NOTICE, f"numba had trouble ({error}). {remedy}"))


def _is_available() -> bool:
    return os.environ.get("NUMBA_DISABLE_JIT", "0") == "0" and find_spec("numba") is not None


def _cost(compilations: int) -> float:
    return _STARTING * (_COMPILED not in sys.modules) + _COMPILING * compilations


def _compilations(recipes: Sequence[Recipe]) -> int:
    """How many functions numba would have to compile for a flow that calls these kernels."""
    names = {recipe.name for recipe in recipes} | {*numba_cache.helper_names(recipes[0].precision)}
    loaded = getattr(sys.modules.get(_COMPILED), "LOADED", ())
    return len(names - numba_cache.cached_names() - set(loaded))


def _import_compiled(voxels: int) -> Any:
    """LLVM ends the process when memory runs out, so numba starts only with room to spare."""
    run_bytes = voxels * _COMPILED_BYTES_PER_VOXEL
    try:
        room = _NUMBA_ADDRESS_SPACE
        # The command keeps scipy out by this entry.
        if "scipy.linalg" not in sys.modules and sys.modules.get("scipy", True) is not None:
            room += _SCIPY_ADDRESS_SPACE * (os.cpu_count() or 1)
        require_address_space(room + run_bytes)
        if usable_memory() < _NUMBA_MEMORY + run_bytes:
            raise MemoryError("the job has too little memory")
        return import_module(_COMPILED)
    except Exception as error:
        raise CannotCompile(error) from error
