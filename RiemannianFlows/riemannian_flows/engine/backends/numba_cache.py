"""Names compiled code, and finds it in numba's cache without the time it takes to import numba."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from .kernels import Kernel

_HERE = Path(__file__).absolute().parent


class CannotCompile(Exception):
    """numba did not start, or did not compile, or could not read or write its cache."""

    def __init__(self, cause: Exception) -> None:
        # numba's own messages run to many lines.
        text = getattr(cause, "strerror", None) or str(cause).strip().partition("\n")[0]
        super().__init__(text.rstrip(".") or type(cause).__name__)


class Recipe(NamedTuple):
    """All that a kernel's machine code depends on."""

    kernel: Kernel
    precision: str
    dimension: int
    components: tuple[int, ...]
    """Of each field."""
    numbers: int
    options: dict[str, Any]

    @classmethod
    def of(
        cls, kernel: Kernel, dimension: int, arguments: Sequence[Any], options: dict[str, Any]
    ) -> Self:
        fields = [argument for argument in arguments if isinstance(argument, np.ndarray)]
        components, numbers = tuple(map(len, fields)), len(arguments) - len(fields)
        return cls(kernel, fields[0].dtype.name, dimension, components, numbers, options)

    @property
    def name(self) -> str:
        return _code_name(self.kernel.__module__, self.kernel.__name__, *self[1:])


def helper_names(precision: str) -> tuple[str, str]:
    """Those of the two compiled functions that are no kernels: batching, and the Gaussian."""
    return _code_name("batches"), _code_name("correlate", precision)


def _code_name(*recipe: object) -> str:
    """A function name that stands for this recipe, these sources and this installation of numba.

    numba names its cache files after the function. With a name for each precision too, an index
    never has two entries, which processes that compile side by side could mix up.
    """
    return "code_" + digest(repr((recipe, _installation())).encode())[:16]


def digest(content: bytes) -> str:
    """SHA-1, as numba uses for its folders."""
    # It loads OpenSSL, which a run on NumPy need not wait for.
    import hashlib

    return hashlib.sha1(content, usedforsecurity=False).hexdigest()


def cached_names() -> set[str]:
    """Those that have code in the cache. It may have been compiled for another processor."""
    return {path.name.split(".")[1].rpartition("_")[0] for path in _files("code_*.nbc")}


def discard() -> None:
    """Remove this package's code, so that it is compiled afresh. What harms one file harms many."""
    for path in _files("code_*.nb[ic]"):
        with suppress(OSError):
            path.unlink()


@cache
def _installation() -> tuple[object, ...]:
    # numba itself would notice a change to the loop's file only, not to the formulas.
    sources = b"".join(path.read_bytes() for path in sorted(_HERE.parent.rglob("*.py")))
    numba = find_spec("numba")
    installed = os.stat(numba.origin).st_mtime if numba and numba.origin else None
    return digest(sources), installed, sys.version_info[:2]


def _files(pattern: str) -> list[Path]:
    with suppress(OSError):
        return [path for folder in _folders() for path in folder.glob(f"numba_engine.{pattern}")]
    return []


def _folders() -> list[Path]:
    """Where numba keeps this package's code. A wrong answer only makes a run choose NumPy."""
    own = f"{_HERE.name}_{digest(os.fsencode(_HERE))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, own)]
    if sys.platform == "win32":
        users = Path(os.environ.get("LOCALAPPDATA", ""), "numba", "Cache")
    elif sys.platform == "darwin":
        users = Path(os.path.expanduser("~/Library/Caches/numba"))
    else:
        users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")
    return [_HERE / "__pycache__", users / own]
