"""Writing so that an output is whole or absent, whatever interrupts it, and harms no other file."""

import errno
import os
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from .names import PathLike, as_path, shown

_REMEDIES = {
    errno.ENOSPC: "Free some space or choose another folder.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
}
_ACCESS_LIST = "system.posix_acl_access"
# Linux's own limit on a chain of links.
_MOST_LINKS = 40
_LONGEST_NAME = 255


def protect(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Raise `InputError` if writing one of `outputs` would replace one of `inputs`.

    Any spelling of a path counts, and so does every link on an input's way to its file.
    """
    precious = {_identity(step) for path in inputs for step in _link_chain(path)} - {None}
    for path in outputs:
        if _identity(path) in precious:
            raise InputError(
                f"{shown(path)} is an input, or holds part of one, and would be replaced. "
                "Write elsewhere."
            )


def _link_chain(path: Path) -> list[Path]:
    chain = [path]
    with suppress(OSError, ValueError):
        while len(chain) <= _MOST_LINKS:
            chain.append(chain[-1].parent / chain[-1].readlink())
    return chain


def _identity(path: Path) -> object:
    """That of the name itself, not of what it links to. None if there is no such name."""
    try:
        status = path.lstat()
    except (OSError, ValueError):
        return None
    # Some network drives on Windows number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else location(path)


def location(path: Path) -> str:
    """The same for every spelling of a path. Two links to one file stay two places."""
    return os.path.normcase(os.path.join(os.path.realpath(path.parent), path.name))


def check_writable(path: PathLike, *, force: bool = False) -> None:
    """Raise `InputError` now if `atomic_write` would refuse `path`, with or without `force`.

    Nothing is left behind.

    >>> check_writable("figures.csv")
    """
    path = as_path(path)
    with _explained(path):
        _check_name(path, force)
        # Permission bits do not tell of read-only mounts, access lists or quotas.
        probe = _temporary_name(path)
        try:
            open(probe, "xb").close()
            _remove(probe)
        except BaseException:
            _remove(probe)
            raise
        if sys.platform == "win32" and path.is_file():
            # Windows replaces no file that is read-only, or that another program has open. Renaming
            # it to its own name changes nothing, and fails for the second reason.
            if not os.access(path, os.W_OK):
                raise InputError(
                    f"Cannot write {shown(path)}: it is read-only. Choose another name."
                )
            with suppress(FileNotFoundError):
                _rename(path, path)


@contextmanager
def atomic_write(path: PathLike, *, force: bool = False) -> Iterator[BinaryIO]:
    """Open a binary file that takes its name only when the block ends without an exception.

    An existing file at `path` is replaced only with `force`, and keeps its group and mode. An
    `OSError` becomes an `InputError`.

    >>> with atomic_write("note.txt", force=True) as file:
    ...     _ = file.write(b"whole or absent")
    >>> Path("note.txt").read_text()
    'whole or absent'
    """
    with atomic_write_all([as_path(path)], force=force) as (file,):
        yield file


@contextmanager
def atomic_write_all(paths: Sequence[Path], *, force: bool) -> Iterator[list[BinaryIO]]:
    """The same for a header and the files that go with it. It is never beside older ones."""
    temporaries = [_temporary_name(path) for path in paths]
    with _explained(paths[0]):
        for path in paths:
            with _explained(path):
                _check_name(path, force)
        files: list[BinaryIO] = []
        try:
            for temporary, path in zip(temporaries, paths, strict=True):
                files.append(open(temporary, "xb"))  # noqa: SIM115
                inherit_access(temporary, path)
            yield files
            for file in files:
                file.flush()
                os.fsync(file.fileno())
                file.close()
            if len(paths) == 1:
                _publish(temporaries[0], paths[0], force)
            else:
                _publish_together(temporaries, paths, force)
            # This is not left to a `finally`, which Ctrl-C could cut short in its turn.
            _discard(files, temporaries)
        except BaseException:
            _discard(files, temporaries)
            raise


def _discard(files: Sequence[BinaryIO], temporaries: Sequence[Path]) -> None:
    # Windows removes no file that is still open.
    for file in files:
        with suppress(OSError):
            file.close()
    for temporary in temporaries:
        _remove(temporary)


def inherit_access(temporary: Path, path: Path) -> None:
    """Give `temporary` the owner, group, mode and access list of `path`, if that exists.

    Replacing a patient's file must neither shut the lab out nor open it to more readers.
    """
    # Windows has folders hand down access, and could not remove a read-only temporary.
    if sys.platform == "win32" or not os.path.exists(path):
        return
    old = path.stat()
    mode = stat.S_IMODE(old.st_mode)
    # Only root may give a file away, and only a member may give it to a group.
    for owner in -1, old.st_uid:
        with suppress(OSError):
            os.chown(temporary, owner, old.st_gid)
    if sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(temporary, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(temporary, _ACCESS_LIST, os.getxattr(path, _ACCESS_LIST))
    if temporary.stat().st_gid != old.st_gid:
        # The new group's members had the rights of everyone else, and gain none.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    with suppress(OSError):
        temporary.chmod(mode)


def _publish(temporary: Path, path: Path, force: bool) -> None:
    if not force:
        # Unlike a rename, a link fails if another process has taken the name meanwhile.
        try:
            return os.link(temporary, path)
        except OSError:
            _check_name(path, force)  # If it is free, this file system has no links.
    _rename(temporary, path)


def _publish_together(temporaries: Sequence[Path], paths: Sequence[Path], force: bool) -> None:
    """No call renames two files, so the old header leaves first and the new one comes last."""
    old = {path: _temporary_name(path) for path in paths if force and os.path.lexists(path)}
    new = {path: os.stat(temporary) for temporary, path in zip(temporaries, paths, strict=True)}
    try:
        for path, aside in old.items():
            with _explained(path):
                _rename(path, aside)
        for temporary, path in reversed(list(zip(temporaries, paths, strict=True))):
            with _explained(path):
                _publish(temporary, path, force)
    except BaseException:
        for path, status in new.items():
            with suppress(OSError):
                if os.path.samestat(os.stat(path), status):
                    path.unlink()
        for path, aside in reversed(old.items()):
            with suppress(OSError):
                os.replace(aside, path)
        raise
    try:
        _discard([], list(old.values()))
    except KeyboardInterrupt:
        _discard([], list(old.values()))
        raise


def _rename(old: Path, new: Path) -> None:
    _patiently(lambda: os.replace(old, new))


def _patiently(action: Callable[[], None]) -> None:
    # On Windows a virus scanner or an indexer holds a fresh file open for a moment.
    for pause in 0.02, 0.1, 0.4:
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    action()


def _check_name(path: Path, force: bool) -> None:
    if "\0" in str(path):
        raise InputError(f"{shown(path)} is not a possible file name.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {shown(path.parent)} does not exist. Create it first.")
    try:
        path.lstat()
    except FileNotFoundError:
        # Windows reports a name that is too long as merely absent.
        if len(path.name) > _LONGEST_NAME:
            raise OSError(errno.ENAMETOOLONG, "File name too long") from None
        return
    if path.exists() and not path.is_file():
        kind = "a folder" if path.is_dir() else "not an ordinary file"
        raise InputError(f"{shown(path)} is {kind}. Give the name of a file.")
    if not force:
        raise InputError(f"{shown(path)} exists. Choose another name, or replace it with --force.")


def _temporary_name(path: Path) -> Path:
    """Hidden, and without the output's extension, so that no wildcard picks it up."""
    return path.parent / f".riemannian-flows-{os.urandom(6).hex()}.part"


def _remove(path: Path) -> None:
    with suppress(OSError):
        _patiently(path.unlink)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(
            error.errno or 0, "Choose a writable folder, and close any program using the file."
        )
        raise InputError(
            f"Cannot write {shown(path)}: {error.strerror or error}. {remedy}"
        ) from error
