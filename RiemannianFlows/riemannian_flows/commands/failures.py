"""The exit codes, and the one line that says what went wrong."""

import errno
from enum import IntEnum
from importlib.util import find_spec

from ..core.allocation import MEGABYTE, MORE_MEMORY, spare_address_space
from ..errors import InputError


class Exit(IntEnum):
    DONE = 0
    BUG = 1
    USAGE = 2
    REFUSED = 3
    SYSTEM = 4
    SOME_SUBJECTS_FAILED = 5


MEANINGS = {
    Exit.DONE: "done",
    Exit.BUG: "a fault in this program",
    Exit.USAGE: "a wrong option or value",
    Exit.REFUSED: "an input, a mask or an output was refused",
    Exit.SYSTEM: "the disk, the memory or the cluster failed, or a package is missing",
    Exit.SOME_SUBJECTS_FAILED: "batch: at least one subject failed",
}

_TIGHT_ADDRESS_SPACE = 200 * MEGABYTE
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# What pip calls each module that may be missing.
_PACKAGES = {
    "distributed": "distributed",
    "numba": "numba",
    "PIL": "pillow",
}


def require(module: str) -> None:
    """Fail now for want of a module that is needed later, without the time it takes to import."""
    if find_spec(module) is None:
        raise ModuleNotFoundError(name=module)


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether a lack of memory lies behind `error`, whichever library reworded it."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        # These are how a thread that cannot start, and a library that cannot load, are reported.
        vague = isinstance(error, RuntimeError | ImportError | SystemError)
        if vague and not isinstance(error, ModuleNotFoundError) and _is_capped():
            return True
        error = error.__cause__ or error.__context__
    return False


def _is_capped() -> bool:
    return spare_address_space() < _TIGHT_ADDRESS_SPACE


def explain(error: BaseException) -> tuple[Exit, str]:
    """The exit code for `error`, and one line for the user."""
    if isinstance(error, InputError):
        # The library also raises this for a full disk, a missing package or a lack of memory.
        cause = error.__cause__
        full = isinstance(cause, OSError) and cause.errno in _NO_ROOM
        system = full or isinstance(cause, ImportError) or is_out_of_memory(error)
        return Exit.SYSTEM if system else Exit.REFUSED, str(error)
    if isinstance(error, ModuleNotFoundError) and error.name in _PACKAGES:
        package = _PACKAGES[error.name]
        return Exit.SYSTEM, f"This needs {package}. Install it with 'pip install {package}'."
    if is_out_of_memory(error):
        return Exit.SYSTEM, f"Out of memory. {MORE_MEMORY}"
    if isinstance(error, OSError):
        if not error.strerror:
            return Exit.SYSTEM, str(error)
        path = error.filename2 or error.filename
        place = f"{path}: " if path else ""
        remedy = " Free some space or write elsewhere." if error.errno in _NO_ROOM else ""
        return Exit.SYSTEM, f"{place}{error.strerror.rstrip('.')}.{remedy}"
    return Exit.BUG, f"{type(error).__name__}: {error}"
