"""The numbers of a NRRD file, in every encoding, attached or in other files."""

import itertools
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..names import shown
from .compression import GZIP_MAGIC
from .nrrd_fields import NrrdText, number
from .streams import (
    BLOCK,
    MAX_DATA_FILES,
    MAX_HEADER_BYTES,
    BadFile,
    data_file,
    decompressed,
    header_lines,
    read_data,
    read_pieces,
    read_tail,
    skip,
    truncated,
)

_TYPES = {
    name: code
    for code, names in {
        "i1": "signed char,int8,int8_t",
        "u1": "uchar,unsigned char,uint8,uint8_t",
        "i2": "short,short int,signed short,signed short int,int16,int16_t",
        "u2": "ushort,unsigned short,unsigned short int,uint16,uint16_t",
        "i4": "int,signed int,int32,int32_t",
        "u4": "uint,unsigned int,uint32,uint32_t",
        "i8": "longlong,long long,long long int,signed long long,signed long long int,"
        "int64,int64_t",
        "u8": "ulonglong,unsigned long long,unsigned long long int,uint64,uint64_t",
        "f4": "float",
        "f8": "double",
    }.items()
    for name in names.split(",")
}
_ENCODINGS = {"gz": "gzip", "bz2": "bzip2", "txt": "text", "ascii": "text"}
_NUMBERED_FILES = re.compile(
    r"((?:[^%\s]|%%)*%\d?\d?d(?:[^%\s]|%%)*)" + r"\s+([-+]?\d{1,9})" * 3 + r"(\s+\d+)?"
)
_SKIP_AND_NAME = re.compile(r"(-?[0-9]{1,18}) +([^ ].*)")


def encoding_of(text: NrrdText) -> str:
    encoding = _ENCODINGS.get(text.word("encoding"), text.word("encoding"))
    if encoding not in ("raw", "gzip", "bzip2", "text", "hex", "zrl"):
        raise text.unusable("encoding")
    return encoding


def stored_type(text: NrrdText) -> np.dtype:
    if text.word("type") not in _TYPES:
        raise text.unusable("type")
    stored = np.dtype(_TYPES[text.word("type")])
    if stored.itemsize == 1 or encoding_of(text) == "text":
        return stored
    if text.word("endian") not in ("little", "big"):
        raise text.unusable("endian")
    return stored.newbyteorder("<" if text.word("endian") == "little" else ">")


def read_numbers(text: NrrdText, path: Path, header_size: int, count: int) -> np.ndarray:
    if "data file" not in text.fields:
        return _read_file(text, path, header_size, text.value("byte skip", 0), count)
    places = data_places(text, path, count)
    each = count // len(places)
    return read_pieces(places, lambda file, byte_skip: _read_file(text, file, 0, byte_skip, each))


def data_places(text: NrrdText, path: Path, count: int) -> list[tuple[Path, int]]:
    """The files beside a detached header that hold its `count` numbers, each with its byte skip."""
    if "data file" not in text.fields:
        return []
    names = _data_names(text)
    if not names or count % len(names):
        raise text.unusable("data file")
    if not (text.lists_files and text.fields["data file"].startswith("SKIP")):
        return [(data_file(name, path), text.value("byte skip", 0)) for name in names]
    lines = [_SKIP_AND_NAME.fullmatch(line) for line in names]
    # Teem applies a list's skips to uncompressed data only, and never beside a general skip.
    if not all(lines) or text.value("byte skip", 0) or encoding_of(text) in ("gzip", "bzip2"):
        raise text.unusable("data file")
    return [(data_file(line[2], path), int(line[1])) for line in lines if line]


def _data_names(text: NrrdText) -> list[str]:
    """An empty list if there are too many to be true."""
    name = text.fields["data file"]
    if text.lists_files:
        return text.listed_files if len(text.listed_files) <= MAX_DATA_FILES else []
    if numbered := _NUMBERED_FILES.fullmatch(name[:1000]):
        first, last, step = map(int, numbered.group(2, 3, 4))
        numbers = range(first, last + (1 if step > 0 else -1), step) if step else range(0)
        return [numbered[1] % one for one in numbers] if len(numbers) <= MAX_DATA_FILES else []
    return [name]


def _read_file(text: NrrdText, path: Path, start: int, byte_skip: int, count: int) -> np.ndarray:
    encoding, stored = encoding_of(text), stored_type(text)
    size = count * stored.itemsize
    with open(path, "rb") as file:
        file.seek(start)
        _skip_lines(text, file)
        # Teem reads data as they are if they lack the mark of gzip, as after unpacking by hand.
        if encoding == "gzip" and not file.peek().startswith(GZIP_MAGIC[:1]):
            encoding = "raw"
        with decompressed(file, encoding) as stream:
            # A skip of -1 puts the data at the very end, and one of -1-n puts n bytes after them.
            if byte_skip < 0 and encoding in ("raw", "gzip", "bzip2"):
                return read_tail(stream, size, -1 - byte_skip).view(stored)
            skip(stream, byte_skip)
            if encoding == "text":
                return _read_text(stream, stored, count)
            if encoding == "hex":
                return np.frombuffer(_read_hex(stream, size), stored)
            if encoding == "zrl":
                return np.frombuffer(_read_zero_runs(stream, size), stored)
            if text.fields.get("data file", "").startswith("SKIPLIST"):
                # Such pieces lie within larger files, so what follows one is no surplus.
                return read_data(stream, size, None).view(stored)
            return read_data(stream, size, path).view(stored)


def _skip_lines(text: NrrdText, file: BinaryIO) -> None:
    wanted = text.value("line skip", 0)
    if not 0 <= wanted <= MAX_HEADER_BYTES:
        raise text.unusable("line skip")
    if sum(1 for _ in itertools.islice(header_lines(file), wanted)) < wanted:
        raise truncated("it ends before its data starts")


def _read_zero_runs(stream: BinaryIO, size: int) -> bytearray:
    """A zero byte starts a run of zeros. Its length is the next byte or, after a 0, two more."""
    packed, data, at = stream.read(4 * size), bytearray(), 0
    for run in re.finditer(rb"\0(?:\0(..)|([^\0]))", packed, re.DOTALL):
        if len(data) >= size:
            break
        data += packed[at : run.start()] + bytes(int.from_bytes(run[1] or run[2], "little"))
        at = run.end()
    data += packed[at:]
    if len(data) < size:
        raise truncated()
    return data[:size]


def _read_text(stream: BinaryIO, stored: np.dtype, count: int) -> np.ndarray:
    parts, found, rest = [], 0, b""
    while found <= count and (block := stream.read(BLOCK) or (rest and b" ")):
        words = (rest + block).replace(b",", b" ").split()
        rest = b"" if block[-1:].isspace() or block[-1:] == b"," else words.pop()
        try:
            if len(rest) > 1000:
                raise ValueError("a number does not end")
            with np.errstate(all="ignore"):
                parts.append(np.array(list(map(number, words))).astype(stored))
        except ValueError as error:
            raise BadFile(f"has damaged text data: {shown(error, 80)}. Export it again.") from None
        found += len(words)
    if found < count:
        raise truncated(f"it holds {found:,} of {count:,} numbers")
    if found > count:
        # Surplus numbers cannot simply be dropped. They may come from decimal commas, which split
        # every number in two.
        raise BadFile(
            f"holds more than the {count:,} numbers that its header describes. "
            "Check its sizes, and that decimals have points."
        )
    return np.concatenate(parts)


def _read_hex(stream: BinaryIO, size: int) -> bytearray:
    digits = bytearray()
    while len(digits) < 2 * size and (block := stream.read(BLOCK)):
        digits += b"".join(block.split())
    if len(digits) < 2 * size:
        raise truncated()
    try:
        return bytearray.fromhex(digits[: 2 * size].decode())
    except ValueError:
        raise BadFile("has damaged hexadecimal data. Export it again.") from None
