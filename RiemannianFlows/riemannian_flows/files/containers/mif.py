"""MRtrix's own format, `.mif` and `.mif.gz`, and `.mih` with its data apart.

The grid is presented in the order of the file's bytes, as `mrconvert` would write it to NIfTI.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..layouts import Layout
from ..names import extension_of, shown, split_name
from .compression import gzipped
from .header import RECORD_KEY, Bytes, Header, Signature, WritableHeader
from .mif_sequences import integers, numbered_files
from .streams import (
    MAX_DATA_FILES,
    BadFile,
    damaged,
    data_file,
    header_bytes,
    header_lines,
    opened,
    read_data,
    read_pieces,
    skip,
    truncated,
)

_MAGIC = "mrtrix image"
_DATA_TYPE = re.compile(r"(u?int(?:8|16|32|64)|float(?:32|64))(le|be)?")
_STORAGE_KEYS = ("datatype", "scaling", "file", RECORD_KEY)
_MAX_AXES = 16


class MifHeader(WritableHeader):
    container = format = "MRtrix"
    signature = Signature("mrtrix", "it is in MRtrix's own format", True)

    def __init__(self, entries: list[tuple[str, str]], path: Path, size: int = 0) -> None:
        self._entries, self.path, self._size = entries, path, size
        self.record = next(iter(self._all(RECORD_KEY)), None)

        repeated: dict[str, list[str]] = {}
        for key, value in entries:
            repeated.setdefault(key, []).append(value)
        self.entries = {key: "\n".join(values) for key, values in repeated.items()}

        sizes = integers(self._last("dim"))
        if not 0 < len(sizes) <= _MAX_AXES or min(sizes) < 1:
            raise self._unusable("dim")
        strides = self._numbers("layout", lambda word: (abs(int(word)), "-" in word))
        if sorted(rank for rank, _ in strides) != list(range(len(sizes))):
            raise self._unusable("layout")
        while len(sizes) < 3:
            strides.append((len(sizes), False))
            sizes.append(1)
        axes = sorted(range(3), key=strides.__getitem__)
        self.shape, self.value_shape = tuple(sizes[axis] for axis in axes), tuple(sizes[3:])
        # A voxel's values may span two axes, as 3×3. The matrices are symmetric, so it does not
        # matter which of the two runs faster, but no spatial axis may lie between them.
        held = [stride for stride, size in zip(strides[3:], sizes[3:], strict=True) if size > 1]
        rank, backwards = min(held, default=(len(sizes), False))
        if len({(sum(strides[axis][0] < r for axis in axes), b) for r, b in held}) > 1:
            raise BadFile("has its matrices' axes apart. Use mrconvert with -strides 1,2,3,4,5.")
        self.component_axis = sum(strides[axis][0] < rank for axis in axes)
        self._component_step = -1 if backwards else 1

        with np.errstate(all="ignore"):
            affine = self._image_affine(sizes[:3])
            for axis in axes:
                if strides[axis][1]:
                    affine[:, 3] += affine[:, axis] * (sizes[axis] - 1)
                    affine[:, axis] *= -1
        self.affine = affine[:, [*axes, 3]] + 0.0
        self.check_grid()
        self._read_data_type()

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start.removeprefix(b"\xef\xbb\xbf").startswith(_MAGIC.encode())

    @classmethod
    def read(cls, path: Path) -> Self:
        entries: list[tuple[str, str]] = []
        with opened(path) as stream:
            for line in header_lines(stream):
                line = line.partition("#")[0].strip()
                if line == "END":
                    return cls(entries, path, stream.tell())
                key, _, value = line.partition(":")
                if key.strip() and value.strip():
                    entries.append((key.strip(), value.strip()))
        if any(key.lower() == "file" and value.split()[0] != "." for key, value in entries):
            return cls(entries, path)
        raise truncated("its header has no END")

    @classmethod
    def create(
        cls, shape: Sequence[int], affine: np.ndarray, layout: Layout, like: Header | None
    ) -> Self:
        return cls._blank((*shape, 6), affine)

    def for_map(self, components: int) -> Self:
        return self._blank((*self.shape, components) if components > 1 else self.shape, self.affine)

    @classmethod
    def _blank(cls, sizes: Sequence[int], affine: np.ndarray) -> Self:
        def listed(numbers: Iterable[Any]) -> str:
            return ",".join(map(str, numbers))

        spacing = np.linalg.norm(affine[:3, :3], axis=0)
        entries = [
            ("dim", listed(sizes)),
            ("vox", listed([*spacing, 1][: len(sizes)])),
            ("layout", listed(f"+{axis}" for axis in range(len(sizes)))),
            ("datatype", "Float32LE"),
            *(("transform", listed(row)) for row in affine[:3] / [*spacing, 1]),
        ]
        return cls(entries, Path())

    def _all(self, key: str) -> list[str]:
        return [value for name, value in self._entries if name.lower() == key]

    def _last(self, key: str) -> str:
        if not (values := self._all(key)):
            raise damaged(f"the entry '{key}' is missing")
        return values[-1]

    def _numbers(self, key: str, parse: Callable[[str], Any], text: str = "") -> list[Any]:
        words = (text or self._last(key)).split(",", _MAX_AXES)
        try:
            if max(map(len, words)) > 100:
                raise ValueError
            return [parse(word) for word in words]
        except ValueError:
            raise self._unusable(key) from None

    def _unusable(self, key: str) -> BadFile:
        return damaged(f"'{key}: {shown(self._last(key), 80)}' is not valid here")

    def _image_affine(self, sizes: list[int]) -> np.ndarray:
        """From the header's axes, not the file's, to RAS."""
        sides = self._numbers("vox", float)
        spacing = np.array([*sides, 1, 1][:3])
        if (spacing < 0).any() or max(sizes[len(sides) :], default=1) > 1:
            raise self._unusable("vox")
        # MRtrix gives a side that is NaN, as for a single slice, the mean of the others.
        known = spacing[np.isfinite(spacing)]
        spacing = np.where(np.isfinite(spacing), spacing, known.mean() if len(known) else 1)
        affine = np.eye(4)
        rows = [self._numbers("transform", float, row) for row in self._all("transform")[:3]]
        if rows and [len(row) for row in rows] != [4, 4, 4]:
            raise self._unusable("transform")
        if rows and np.isfinite(rows).all():
            affine[:3] = rows
        else:
            affine[:3, 3] = -0.5 * (np.array(sizes, float) - 1) * spacing
            self.positioned = False
            self.doubts = ("it has no transform, so its axes are taken to point RAS",)
        affine[:3, :3] *= spacing
        return affine

    def _read_data_type(self) -> None:
        name = self._last("datatype").lower()
        if name == "bit":
            self.stored_type = np.dtype(bool)
        elif known := _DATA_TYPE.fullmatch(name):
            order: Any = {"le": "<", "be": ">", None: "="}[known[2]]
            self.stored_type = np.dtype(known[1]).newbyteorder(order)
        else:
            raise BadFile(f"holds {shown(name, 20)} values. Export it as 32-bit floats.")
        if self._all("scaling"):
            scaling = self._numbers("scaling", float)
            if len(scaling) != 2 or not np.isfinite(scaling).all():
                raise self._unusable("scaling")
            self.scaling = (scaling[1], scaling[0])

    def _places(self) -> list[tuple[Path, int]]:
        """Each file that holds data, and where in it the data starts."""
        lines = [_name_and_offset(text) for text in self._all("file")[: MAX_DATA_FILES + 1]]
        name, offset = lines[0] if lines else _name_and_offset(self._last("file"))
        if name == ".":
            if offset < self._size:
                raise self._unusable("file")
            return [(self.path, offset)]
        places = [(file, offset) for file in numbered_files(name, self.path)]
        # MRtrix reads only the first of several `file` lines, though its manual lets each name a
        # part of the data. The others are read only where the first holds too little.
        held = sum(file.stat().st_size - offset for file, _ in places)
        if held < self._size_of(self.count):
            places += [(data_file(name, self.path), offset) for name, offset in lines[1:]]
        if self.count % len(places) or len(places) > MAX_DATA_FILES:
            raise BadFile(
                f"names {len(places):,} data files, which cannot hold equal parts of its "
                f"{self.count:,} numbers. Check that none is missing, and none is too many."
            )
        return places

    def _size_of(self, count: int) -> int:
        """The bytes that so many numbers take."""
        return -(-count // 8) if self.stored_type.kind == "b" else count * self.stored_type.itemsize

    def input_files(self) -> list[Path]:
        return list(dict.fromkeys([self.path, *(path for path, _ in self._places())]))

    def read_numbers(self) -> np.ndarray:
        places = self._places()
        count = self.count // len(places)

        def read(path: Path, offset: int) -> np.ndarray:
            with opened(path) as stream:
                skip(stream, offset)
                data = read_data(stream, self._size_of(count), path)
            is_bits = self.stored_type.kind == "b"
            return np.unpackbits(data, count=count) if is_bits else data.view(self.stored_type)

        return self.unflatten(read_pieces(places, read))[..., :: self._component_step]

    def output_files(self, path: Path) -> list[Path]:
        if extension_of(path) != ".mih":
            return [path]
        # MRtrix ends the data file's name at a space and the line at a #, and takes brackets for
        # a pattern of numbers.
        stem = re.sub(r"[][\s#\x00-\x1f]", "_", split_name(path)[0])
        return [path, path.with_name(f"{stem}.dat")]

    def encode(
        self, values: np.ndarray, path: Path, record: str, threads: int | None
    ) -> list[Iterable[Bytes]]:
        entries = [entry for entry in self._entries if entry[0].lower() not in _STORAGE_KEYS]
        entries.append(("datatype", f"Float{8 * values.itemsize}LE"))
        # MRtrix takes a # for the start of a comment, so JSON's escape for it is written.
        entries.append((RECORD_KEY, record.replace("#", "\\u0023")))
        header = header_bytes([_MAGIC, *(f"{key}: {value}" for key, value in entries)])
        data = self.flatten(values[..., :: self._component_step])
        for detached in self.output_files(path)[1:]:
            return [[header + header_bytes([f"file: {detached.name}"])], [data]]
        offset = (len(header) + 48) // 16 * 16
        header = (header + header_bytes([f"file: . {offset}", "END"])).ljust(offset, b"\0")
        parts: list[Any] = [header, data]
        return [gzipped(*parts, threads=threads) if path.name.lower().endswith(".gz") else parts]


def _name_and_offset(text: str) -> tuple[str, int]:
    *name, last = text.rsplit(None, 1)
    return (name[0], int(last)) if name and re.fullmatch("[0-9]{1,15}", last) else (text, 0)
