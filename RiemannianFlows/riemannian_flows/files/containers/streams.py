"""Reading no more than a header promises, and allocating no more than a file delivers."""

import io
import os
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import BinaryIO, cast

import numpy as np

from ..names import shown, warn_about
from .compression import GZIP_MAGIC, Gunzipped

MAX_HEADER_BYTES = 16 << 20
BLOCK = 1 << 20
# A damaged header may claim any size, so memory for compressed data starts at no more than this
# many times the file's size, and grows as data arrive. A masked brain unpacks to about five times.
_USUAL_RATIO = 16
# Compressed data can be passed over only by unpacking them, and a few kilobytes can unpack to
# gigabytes. So no more is passed over than this, plus the usual ratio times the file's size.
_FREE_SKIP = 64 << 20
MAX_DATA_FILES = 50_000
"""One file for each slice of a long series makes about 20,000."""
_LONGEST_NAME = 4096


class BadFile(Exception):
    """The rest of a sentence that starts with the file's name."""


def damaged(cause: str) -> BadFile:
    return BadFile(f"has a damaged header: {cause}. Copy or export it again.")


def truncated(detail: str = "it ends early") -> BadFile:
    return BadFile(f"is truncated: {detail}. Copy or export it again.")


def size_in_words(size: float) -> str:
    for unit, name in (1e9, "GB"), (1e6, "MB"):
        if size >= unit:
            return f"{size / unit:,.1f} {name}"
    return f"{size:,.0f} bytes"


def data_file(name: str, header: Path) -> Path:
    """The file that a detached header names, even as another system spells it."""
    if len(name) > _LONGEST_NAME:
        raise damaged("its data file's name does not end")
    spellings = [name, name.replace("\\", "/"), PureWindowsPath(name).name]
    spellings.append(name.encode("utf-8", "surrogateescape").decode("cp1252", "replace"))
    for folder in header.parent, header.resolve().parent:
        for spelling in spellings:
            for form in spelling, *(unicodedata.normalize(f, spelling) for f in ("NFC", "NFD")):
                if os.path.isfile(folder / form):
                    return folder / form
    alike = [file for file in header.parent.iterdir() if file.name.lower() == name.lower()]
    if len(alike) == 1 and alike[0].is_file():
        return alike[0]
    raise BadFile(f"needs its data file {shown(name)}, which is missing. Put it beside it.")


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """A file's content, decompressed if it is gzip, whatever its name says."""
    if not path.exists():
        raise BadFile("does not exist. Check the name.")
    if not path.is_file():
        raise BadFile("is not an ordinary file. Save it to disk first.")
    with open(path, "rb") as file:
        start = file.read(3)
        if not start:
            raise BadFile("is empty. Copy or export it again.")
        file.seek(0)
        with decompressed(file, "gzip" if start == GZIP_MAGIC else "raw") as stream:
            yield stream


@contextmanager
def decompressed(file: BinaryIO, encoding: str) -> Iterator[BinaryIO]:
    """The rest of a file, through "gzip" or "bzip2"; any other encoding passes unchanged."""
    try:
        if encoding == "gzip":
            yield io.BufferedReader(Gunzipped(file))
        elif encoding == "bzip2":
            import bz2  # Not every build of Python has it.

            yield cast(BinaryIO, bz2.BZ2File(file))
        else:
            yield file
    except EOFError:
        raise truncated("its compressed data ends early") from None
    except (zlib.error, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise BadFile(
            f"has damaged compressed data ({shown(error)}). Copy or export it again."
        ) from None


def header_lines(stream: BinaryIO, end: bytes = b"\n") -> Iterator[str]:
    """Lines without their ends. Bytes that are not UTF-8 survive the trip to `header_bytes`."""
    left = MAX_HEADER_BYTES
    while line := stream.readline(left) if end == b"\n" else _read_until(stream, end, left):
        left -= max(len(line), 64)  # Short lines cost more to keep than their length.
        if left <= 0:
            raise damaged("it does not end")
        # Lines are copied into outputs. Some readers end a line at CR or NUL, and would take what
        # follows for a field of its own, so both become spaces.
        line = line.rstrip(b"\r\n").replace(b"\r", b" ").replace(b"\0", b" ")
        yield line.decode("utf-8", "surrogateescape").removeprefix("\ufeff")


def _read_until(stream: BinaryIO, end: bytes, most: int) -> bytes:
    line = bytearray()
    while len(line) < most and not line.endswith(end):
        if not (ahead := cast(io.BufferedReader, stream).peek()):
            break
        line += stream.read(ahead.find(end) + 1 or len(ahead))
    return bytes(line)


def decoded(content: bytes) -> str:
    """A text file's content, in whichever encoding an editor or a spreadsheet has saved it."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def header_bytes(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode("utf-8", "surrogateescape")


def skip(stream: BinaryIO, size: int) -> None:
    """Pass over what precedes the data."""
    if size < 0:
        raise damaged(f"its data cannot start {size:,} bytes on")
    if not _is_compressed(stream):
        size -= (step := min(size, os.fstat(stream.fileno()).st_size - stream.tell()))
        stream.seek(step, os.SEEK_CUR)
    elif size > _longest_skip(stream):
        raise _too_far()
    while size and (block := stream.read(min(size, BLOCK))):
        size -= len(block)
    if size:
        raise truncated("it ends before its data starts")


def read_tail(stream: BinaryIO, size: int, spare: int) -> np.ndarray:
    """The `size` bytes that end `spare` bytes before the end of a stream."""
    too_short = truncated(f"its header describes {size_in_words(size)} of data, more than it holds")
    if not _is_compressed(stream):
        start = os.fstat(stream.fileno()).st_size - size - spare
        if start < stream.tell():
            raise too_short
        stream.seek(start)
        return np.fromfile(stream, np.uint8, size)
    # The length of a compressed stream is known only once all of it has been unpacked.
    content, most = bytearray(), size + _longest_skip(stream)
    while block := stream.read(BLOCK):
        content += block
        if len(content) > most:
            raise _too_far()
    if len(content) < size + spare:
        raise too_short
    # Moved to the start, the numbers are aligned in memory.
    data = np.frombuffer(content, np.uint8)
    data[:size] = data[len(data) - size - spare :][:size]
    return data[:size]


def read_pieces(
    places: list[tuple[Path, int]], read: Callable[[Path, int], np.ndarray]
) -> np.ndarray:
    """The numbers at each place, a file and an offset, joined into one run."""
    if len(places) == 1:
        return read(*places[0])
    # A header may name one file thousands of times, by any spelling. It is read once.
    pieces: dict[tuple[str, int], np.ndarray] = {}
    keys = [(os.path.realpath(path), offset) for path, offset in places]
    for key, place in zip(keys, places, strict=True):
        if key not in pieces:
            pieces[key] = read(*place)
    return np.concatenate([pieces[key] for key in keys])


def _longest_skip(stream: BinaryIO) -> int:
    return _FREE_SKIP + _USUAL_RATIO * os.fstat(stream.fileno()).st_size


def _too_far() -> BadFile:
    return damaged("it places its data far deeper in the compressed stream than is believable")


def _is_compressed(stream: BinaryIO) -> bool:
    return not isinstance(getattr(stream, "raw", None), io.FileIO)


def read_data(stream: BinaryIO, size: int, path: Path | None) -> np.ndarray:
    """The next `size` bytes of a stream. Memory is taken only as the file justifies it.

    They should be its last. Any that follow are reported as a fault of `path`, if that is given.
    """
    promise = f"its header describes {size_in_words(size)} of data"
    too_short = truncated(f"{promise}, more than the file holds")
    compressed = _is_compressed(stream)
    on_disk = os.fstat(stream.fileno()).st_size
    if size > on_disk and not compressed:
        raise too_short

    data, filled = np.empty(min(size, _USUAL_RATIO * on_disk), np.uint8), 0
    while filled < size:
        if filled == len(data):
            data.resize(min(size, 2 * filled), refcheck=False)
        if not (count := cast(io.BufferedReader, stream).readinto(data.data[filled:][:BLOCK])):
            raise too_short
        filled += count

    if path is None:
        return data
    surplus = stream.read(BLOCK)  # Reading on to the end is also what verifies a checksum.
    if len(surplus) == BLOCK and compressed:
        raise BadFile(f"unpacks to far more than it should: {promise}. Export it again.")
    if surplus.strip():
        warn_about(path, "holds more data than its header describes. The rest is ignored.")
    return data
