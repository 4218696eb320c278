"""Chooses the engine and gives it its threads."""

import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from typing import Self

from ...errors import InputError
from ...processors import usable_processors
from ..volume.grid import Grid
from .numpy_engine import NumpyEngine
from .workers import Poll, Workers

_COMPILED = f"{__package__}.numba_engine"
# Voxels times steps. For less, NumPy has finished before numba has started.
_WORTH_STARTING = 1_500_000
# More threads than this wait for memory.
_MOST_THREADS = 8


class Engines:
    """The engines of one run. They give the same numbers, so a run may switch between them."""

    # Of this process. Many small jobs repay numba's start-up as one large job does.
    _work_asked = 0.0

    def __init__(self, name: str | None, grid: Grid, threads: int | None, poll: Poll) -> None:
        self._name, self._grid = name, grid
        self._pool = ThreadPoolExecutor(threads or min(usable_processors(), _MOST_THREADS))
        self._workers = Workers(self._pool, poll)
        self._engine = NumpyEngine(grid, self._workers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # A cancelled run does not wait for a compilation, which cannot be interrupted.
        self._pool.shutdown(wait=False, cancel_futures=True)

    def for_steps(self, steps: float) -> NumpyEngine:
        """The engine that was named, or else the faster one for about this many steps."""
        if self._name == "numpy" or self._engine.name == "numba":
            return self._engine
        Engines._work_asked += steps * self._grid.size
        if self._name or _COMPILED in sys.modules or Engines._work_asked > _WORTH_STARTING:
            try:
                compiled = self._workers.call(import_module, _COMPILED)
            except (ImportError, OSError) as error:
                if self._name:
                    raise InputError(
                        f"The numba engine cannot start: {error}. Install numba, or choose the "
                        "numpy engine."
                    ) from error
            else:
                self._engine = compiled.NumbaEngine(self._grid, self._workers)
        return self._engine
