"""The file formats. Each knows grids and numbers, and leaves their meaning to its callers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError
from ..names import EXTENSIONS, shown, split_name
from .foreign import explain_folder, explain_foreign, explain_unknown
from .header import Header, WritableHeader
from .mif import MifHeader
from .nifti import NiftiHeader, header_file
from .nrrd import NrrdHeader
from .streams import BadFile, opened

CONTAINERS: dict[str, type[WritableHeader]] = {
    header.container: header for header in (NrrdHeader, MifHeader, NiftiHeader)
}


def read_header(path: Path) -> Header:
    """Read a header, by its content: Slicer writes NRRD under a NIfTI name if asked to."""
    if path.is_dir():
        raise BadFile(explain_folder(path))
    expected = EXTENSIONS.get(split_name(path)[1].lower())
    path = header_file(path)
    with opened(path) as stream:
        start = stream.read(132)
    kind = next((kind for kind in CONTAINERS.values() if kind.recognises(start)), None)
    if kind and expected:
        return kind.read(path)
    if not kind and (foreign := explain_foreign(path, start)):
        raise BadFile(foreign)
    if start.startswith((b"version https:", b"/annex/")):
        raise BadFile("is only a Git LFS or git-annex pointer. Fetch its content first.")
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise BadFile("is UTF-16 text, which no header may be. Save it as UTF-8.")
    if not expected:
        raise BadFile(explain_unknown(kind.container if kind else None))
    raise BadFile(f"is not a {expected} file. Check its extension, or export it again.")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into an `InputError` that names it."""
    try:
        yield
    except BadFile as error:
        raise InputError(f"{shown(path)} {error}") from None
    except MemoryError:
        raise InputError(
            f"{shown(path)} does not fit in memory. Crop it, or use a larger machine."
        ) from None
    except OSError as error:
        raise InputError(
            f"{shown(path)} cannot be read: {error.strerror or error}. "
            "Check its name and permissions."
        ) from error
