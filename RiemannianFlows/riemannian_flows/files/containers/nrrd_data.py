"""The numbers of a NRRD file, in every encoding, attached or in other files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..names import shown
from .nrrd_fields import NrrdText
from .streams import BLOCK, BadFile, data_file, decompressed, read_data, skip, truncated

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
_NUMBERED_FILES = re.compile(r"([^%\s]*%\d?\d?d[^%\s]*)" + r"\s+(-?\d{1,9})" * 3 + r"(\s+\d+)?")


def encoding_of(text: NrrdText) -> str:
    encoding = _ENCODINGS.get(text.word("encoding"), text.word("encoding"))
    if encoding not in ("raw", "gzip", "bzip2", "text", "hex"):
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
        return _read_file(text, path, header_size, count)
    paths = data_files(text, path, count)
    parts = [_read_file(text, part, 0, count // len(paths)) for part in paths]
    return np.concatenate(parts) if parts[1:] else parts[0]


def data_files(text: NrrdText, path: Path, count: int) -> list[Path]:
    """The files beside a detached header that hold its `count` numbers."""
    if "data file" not in text.fields:
        return []
    number, names = _data_names(text)
    if not number or count % number:
        raise text.unusable("data file")
    return [data_file(name, path) for name in names]


def _data_names(text: NrrdText) -> tuple[int, Iterator[str]]:
    """How many there are, and their names."""
    name = text.fields["data file"]
    if name.split()[:1] == ["LIST"]:
        return len(text.listed_files), iter(text.listed_files)
    if numbered := _NUMBERED_FILES.fullmatch(name):
        first, last, step = map(int, numbered.group(2, 3, 4))
        numbers = range(first, last + (1 if step > 0 else -1), step) if step else range(0)
        return len(numbers), (numbered[1] % number for number in numbers)
    return 1, iter([name])


def _read_file(text: NrrdText, path: Path, start: int, count: int) -> np.ndarray:
    encoding, stored = encoding_of(text), stored_type(text)
    size = count * stored.itemsize
    line_skip, byte_skip = text.value("line skip", 0), text.value("byte skip", 0)
    if line_skip < 0:
        raise text.unusable("line skip")
    with open(path, "rb") as file:
        file.seek(start)
        while line_skip:
            if not (line := file.readline(BLOCK)):
                raise truncated("it ends before its data starts")
            line_skip -= line.endswith(b"\n")
        if byte_skip == -1 and encoding == "raw":
            file.seek(max(path.stat().st_size - size, file.tell()))
            byte_skip = 0
        with decompressed(file, encoding) as stream:
            skip(stream, byte_skip)
            if encoding == "text":
                return _read_text(stream, stored, count)
            if encoding == "hex":
                return np.frombuffer(_read_hex(stream, size), stored)
            return read_data(stream, size, path).view(stored)


def _read_text(stream: BinaryIO, stored: np.dtype, count: int) -> np.ndarray:
    parts, found, rest = [], 0, b""
    while found <= count and (block := stream.read(BLOCK) or (rest and b" ")):
        words = (rest + block).replace(b",", b" ").split()
        rest = b"" if block[-1:].isspace() or block[-1:] == b"," else words.pop()
        try:
            if len(rest) > 1000:
                raise ValueError("a number does not end")
            with np.errstate(all="ignore"):
                parts.append(np.array(list(map(float, words))).astype(stored))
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
