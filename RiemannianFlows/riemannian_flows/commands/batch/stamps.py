"""Tells whether files still hold what they held."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ...errors import InputError
from ...files import split_name
from ...files.containers import naming, read_header
from ...files.limits import check_size

_DETACHED = (".nhdr", ".hdr", ".img")


@dataclass(frozen=True)
class Stamp:
    # Sizes, times and inodes. Only if these have changed are the files read and hashed again.
    status: str
    sha256: str
    # How many files it covers. 0 in a stamp by 1.0.0, which covers a file and its detached data.
    files: int = 0

    @classmethod
    def of(cls, paths: Sequence[Path]) -> Self:
        with naming(paths[0]):
            return cls(_status(paths), _digest(paths), len(paths))


def fits(stamp: Stamp | None, named: Path | None, paths: Sequence[Path] | None = None) -> bool:
    """Whether the file `named` is as stamped, with all the `paths` that it is read from, if given.

    True also if there is neither a file nor a stamp, as when no run was given a mask.
    """
    if stamp is None or named is None:
        return stamp is None and named is None
    paths = paths if paths and stamp.files else [named]
    try:
        if not stamp.files and split_name(named)[1].lower().startswith(_DETACHED):
            return _detached_digest_of_1_0_0(named) == stamp.sha256
        return _status(paths) == stamp.status or _digest(paths) == stamp.sha256
    except (OSError, InputError):
        return False


def _status(paths: Sequence[Path]) -> str:
    # `cp -p` and `rsync -t` keep the time of modification, but cannot keep that of change.
    return ", ".join(
        f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"
        for status in map(os.stat, paths)
    )


def _digest(paths: Sequence[Path]) -> str:
    return " ".join(_sha256(path).hexdigest() for path in paths)


def _sha256(path: Path) -> "hashlib._Hash":
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256")


def _detached_digest_of_1_0_0(path: Path) -> str:
    digest = _sha256(path)
    with naming(path):
        header = read_header(path)
        check_size(header, 0)
        digest.update(header.affine.tobytes())
        digest.update(header.read_numbers().tobytes("F"))
    return digest.hexdigest()
