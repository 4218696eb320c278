"""What a file's name says, and how to show it."""

import os
from collections.abc import Iterable
from pathlib import Path

from ..core.notes import Note, Severity, tell
from ..errors import InputError

PathLike = str | os.PathLike[str]

EXTENSIONS = {
    ".nii.gz": "NIfTI",
    ".nii": "NIfTI",
    ".hdr": "NIfTI",
    ".hdr.gz": "NIfTI",
    ".img": "NIfTI",
    ".img.gz": "NIfTI",
    ".nrrd": "NRRD",
    ".nhdr": "NRRD",
    ".dti": "NRRD",
    ".mif": "MRtrix",
    ".mif.gz": "MRtrix",
    ".mih": "MRtrix",
}
"""Each extension that is read and written, in any letter case, and its container."""

BIDS_SERIES = r"(sub-[a-zA-Z0-9+]+(?:_[a-zA-Z0-9]+-[a-zA-Z0-9+]+)*)_dwi"
"""The stem that BIDS gives a file of raw images. The group is all that precedes the suffix."""


def as_path(path: PathLike) -> Path:
    """With `~` expanded, since no shell has done so in a console or a dialog."""
    return Path(os.path.expanduser(path))


def split_name(path: PathLike) -> tuple[str, str]:
    """A path's last part as stem and extension, which is empty unless it is in `EXTENSIONS`.

    >>> split_name("a/dti.v2.NII.GZ")
    ('dti.v2', '.NII.GZ')
    """
    name = Path(path).name
    for extension in EXTENSIONS:
        if name[-len(extension) :].lower() == extension:
            return name[: -len(extension)], name[-len(extension) :]
    return name, ""


def extension_of(path: Path) -> str:
    """The extension in lower case, if it is a known one."""
    extension = split_name(path)[1].lower()
    if not extension:
        raise InputError(
            f"{shown(path)} has an unknown extension. "
            f"End the name in one of {', '.join(EXTENSIONS)}."
        )
    return extension


def shown(text: object, limit: int = 400) -> str:
    """A name or a piece of a header, fit for one line of a terminal."""
    text = str(text)
    if len(text) > limit:
        text = f"{text[: limit // 2]}...{text[-limit // 2 :]}"
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def listed(names: Iterable[str], conjunction: str = "or") -> str:
    """As in "a, b or c"."""
    *most, last = names
    return f"{', '.join(most)} {conjunction} {last}" if most else last


def warn_about(path: Path, predicate: str) -> None:
    tell(Note("file", Severity.WARNING, f"{shown(path)} {predicate}"))
