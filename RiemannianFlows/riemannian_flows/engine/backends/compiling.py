"""Compiles functions with numba, and keeps their machine code in its cache on disk."""

import hashlib
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any, Self

import numba

from .kernels import CannotCompile
from .lanes import PROCESSOR

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("NUMBA_DISABLE_JIT is set")

_OPTIONS: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}


def code_name(*recipe: object) -> str:
    """A function name that stands for `recipe`, the engine's sources and this installation.

    numba names its cache files after the function. With a name for each variant, no file is shared
    by two of them, so processes that compile side by side cannot mix up each other's code.
    """
    versions = numba.__version__, sys.version_info[:2]
    return "code_" + _digest(repr((recipe, _sources(), PROCESSOR, *versions)).encode())[:16]


def compiled(name: str, function: Any, signature: tuple, use_cache: bool) -> Any:
    """`function` as machine code, under a name from `code_name`. Raises `CannotCompile`."""
    named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    named.__qualname__ = name
    try:
        _keep_scipy_out_of_numba()
        dispatcher = numba.njit(named, **_OPTIONS)
        files = _CachedFiles.of(dispatcher, name) if use_cache else None
        if files and not files.are_intact():
            files.discard()
        dispatcher.compile(signature)
        if files and dispatcher.stats.cache_misses:
            files.seal()
    except Exception as error:
        raise CannotCompile(error) from error
    dispatcher.disable_compile()
    return dispatcher


class _CachedFiles:
    """One function's files in numba's cache, and a checksum that we keep beside them.

    numba runs whatever machine code it finds there. One damaged byte would crash every later run,
    or silently change its numbers.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._pattern = folder, f"*.{name}-*.nb[ic]"
        self._seal = folder / f"{name}.sha256"

    @classmethod
    def of(cls, dispatcher: Any, name: str) -> Self | None:
        """Turns the cache on. None if numba finds no folder that it may write to."""
        try:
            dispatcher.enable_caching()
        except RuntimeError:
            return None
        return cls(Path(dispatcher.stats.cache_path), name)

    def are_intact(self) -> bool:
        with suppress(OSError):
            return self._seal.read_bytes() == self._checksum()
        return False

    def discard(self) -> None:
        for path in self._folder.glob(self._pattern):
            path.unlink(missing_ok=True)

    def seal(self) -> None:
        # Another process may be replacing the files. Without a seal they are only compiled again.
        with suppress(OSError):
            self._seal.write_bytes(self._checksum())

    def _checksum(self) -> bytes:
        paths = sorted(self._folder.glob(self._pattern))
        return _digest(b"".join(path.read_bytes() for path in paths)).encode()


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
