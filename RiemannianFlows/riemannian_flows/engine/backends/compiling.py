"""Compiles functions with numba, and keeps their machine code in its cache on disk."""

import hashlib
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from .kernels import CannotCompile
from .lanes import PROCESSOR

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("NUMBA_DISABLE_JIT is set")

_OPTIONS: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}


def code_name(*recipe: object) -> str:
    """A function name that stands for `recipe`, the engine's sources and this processor.

    numba names its cache files after the function. With a name for each variant, no file is shared
    by two of them, so processes that compile side by side cannot mix up each other's code.
    """
    return "code_" + _digest(repr((recipe, _sources(), PROCESSOR)).encode())[:16]


def compiled(name: str, function: Any, signature: tuple, use_cache: bool) -> Any:
    """`function` as machine code, under a name from `code_name`. Raises `CannotCompile`."""
    named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    named.__qualname__ = name
    folder = None
    try:
        _keep_scipy_out_of_numba()
        dispatcher = numba.njit(named, **_OPTIONS)
        # numba raises this when it finds no folder that it may write to.
        with suppress(RuntimeError):
            if use_cache:
                dispatcher.enable_caching()
                folder = Path(str(dispatcher.stats.cache_path))
        dispatcher.compile(signature)
    except Exception as error:
        # numba would trip over a damaged file in every later run.
        for path in folder.glob(f"*.{name}-*.nb[ic]") if folder else ():
            with suppress(OSError):
                path.unlink()
        raise CannotCompile(error) from error
    dispatcher.disable_compile()
    return dispatcher


@cache
def _keep_scipy_out_of_numba() -> None:
    """Load the one module of numba that would import `scipy.linalg`, and tell it there is none.

    It wants scipy only for a faster `np.correlate`, which we do not compile. The import would slow
    every start, and scipy's own copy of OpenBLAS spins for ever when `ulimit -v` leaves it no room.
    """

    def absent() -> None:
        raise ImportError

    linalg: Any = import_module("numba.np.linalg")
    ensure_blas, linalg.ensure_blas = linalg.ensure_blas, absent
    try:
        arraymath: Any = import_module("numba.np.arraymath")
    finally:
        linalg.ensure_blas = ensure_blas
    arraymath.ensure_blas = ensure_blas


@cache
def _sources() -> str:
    # numba notices a change to the file of the compiled loop, but not to the kernels that it calls.
    engine = Path(__file__).absolute().parents[1]
    return _digest(b"".join(path.read_bytes() for path in sorted(engine.rglob("*.py"))))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
