"""Lets several batches use one output folder.

The locks are the operating system's own, on files beside the ledger's. It drops them when their
process ends, however that happens, so a file that is left behind blocks nobody.
"""

import errno
import os
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...files import atomic_write

_PAUSE_SECONDS = 0.05
_BUSY = (errno.EACCES, errno.EAGAIN, errno.EWOULDBLOCK, errno.EDEADLK)
# Windows keeps others from reading a locked byte, so lock one that no file reaches.
_LOCKED_BYTE = 1 << 30


class NoLocks(OSError):
    """The file system cannot lock, as Lustre cannot when mounted without `flock`."""


@contextmanager
def locked(path: Path, poll: Callable[[], None] = lambda: None) -> Iterator[bool]:
    """Hold `path`, calling `poll` while another has it. Yields whether the system can lock."""
    try:
        while (descriptor := _try_to_lock(path)) is None:
            poll()
            time.sleep(_PAUSE_SECONDS)
    except NoLocks:
        descriptor = None
    try:
        yield descriptor is not None
    finally:
        _release(path, descriptor)


def reserve(folder: Path, keys: Collection[str], until: ExitStack) -> Path | None:
    """Reserve subjects `until` a batch ends, or return the lock of a running batch that has any.

    The caller holds the folder's lock. One file lists a batch's subjects, since a lock for each
    would exceed the limit on open files.
    """
    for path in folder.glob("batch-*.lock"):
        with suppress(FileNotFoundError, NoLocks):
            if (descriptor := _try_to_lock(path)) is not None:
                _release(path, descriptor)
            elif not set(path.read_text("ascii").split()).isdisjoint(keys):
                return path
    path = folder / f"batch-{os.urandom(8).hex()}.lock"
    with atomic_write(path) as file:
        file.write("\n".join(keys).encode("ascii"))
    until.enter_context(locked(path))
    return None


def _try_to_lock(path: Path) -> int | None:
    """The descriptor that holds the lock, or None if another has it."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not path.exists():
            raise
        # The file is another user's. The right to read is enough to lock it, except on NFS.
        descriptor = os.open(path, os.O_RDONLY)
    with ExitStack() as cleanup:
        cleanup.callback(os.close, descriptor)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in _BUSY:
                return None
            raise NoLocks(*error.args) from error
        # The last holder may have removed the file since it was opened.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                cleanup.pop_all()
                return descriptor
    return None


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        # Unlike `lockf`, this also keeps apart the threads of one Dask worker.
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _release(path: Path, descriptor: int | None) -> None:
    """Remove the file while it is held. Windows removes only a file that nobody has open."""
    if descriptor is not None and sys.platform == "win32":
        os.close(descriptor)
    with suppress(OSError):
        path.unlink()
    if descriptor is not None and sys.platform != "win32":
        os.close(descriptor)
