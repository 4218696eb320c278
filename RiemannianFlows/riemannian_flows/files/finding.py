"""From the name that a user gives to the files that hold the tensors."""

from pathlib import Path

from .containers import read_header
from .containers.header import Header
from .containers.streams import BadFile
from .names import listed, shown, split_name
from .sets import whole_set, with_prefix
from .sidecar import sidecar_files


def locate(path: Path) -> Path:
    """The file that is meant by a name, which may lack its extension or be a set's prefix."""
    stem, extension = split_name(path)
    if path.is_file() or (extension and path.exists()) or not path.parent.is_dir():
        return path
    files = [file for file in sorted(path.parent.iterdir()) if split_name(file)[1]]
    # An .img stands for the same volume as its .hdr.
    files = [file for file in files if not split_name(file)[1].lower().startswith(".img")]
    alike = [file for file in files if split_name(file)[0] == stem]
    if extension and alike:
        raise BadFile(f"does not exist. Did you mean {_names(alike)}?")
    meant = [] if extension or not stem else alike or with_prefix(path, files)
    if meant[1:]:
        raise BadFile(f"could mean {_names(meant)}. Give the whole name.")
    return meant[0] if meant else path


def tensor_header(path: Path) -> Header:
    """The header of the file that is meant, or of the set that it belongs to."""
    return whole_set(read_header(locate(path)))


def files_of(header: Header) -> list[Path]:
    return [path.absolute() for path in (*header.input_files(), *sidecar_files(header))]


def lenient_header(path: Path) -> Header:
    """As `tensor_header`, but a file of no whole set stands alone: a mask may be `roi_L1`."""
    header = read_header(locate(path))
    try:
        return whole_set(header)
    except BadFile:
        return header


def _names(files: list[Path]) -> str:
    return shown(listed(file.name for file in files))
