"""NRRD, with the header attached or detached."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..frames import LPS
from ..grids import is_invertible
from ..layouts import Layout
from ..names import extension_of, split_name
from . import nrrd_data
from .compression import gzipped
from .header import RECORD_KEY, Bytes, Header, Signature, WritableHeader
from .nrrd_fields import NrrdText, format_vectors
from .streams import BadFile, damaged, header_bytes, header_lines, opened

# The kind's layout and length. The first of each layout is the one written.
_TENSOR_KINDS = {
    "3D-matrix": ("slicer", 9),
    "3D-symmetric-matrix": ("itk", 6),
    "3D-masked-symmetric-matrix": ("teem", 7),
    "3D-masked-matrix": ("teem", 10),
}
# From each anatomical space to RAS.
_SPACES = {"ras": np.eye(3), "las": np.diag([-1.0, 1.0, 1.0]), "lps": LPS}
_SPACE_NAMES = {
    "ras": "right-anterior-superior",
    "las": "left-anterior-superior",
    "lps": "left-posterior-superior",
}
_MILLIMETRES = {"m": 1e3, "cm": 10.0} | dict.fromkeys(("um", "µm", "μm", "micron", "microns"), 1e-3)
_SCENE_KEY = "RiemannianFlows.Record"
# These describe the input's bytes and would be wrong of an output's.
_STORAGE_FIELDS = (
    *("data file", "line skip", "byte skip", "block size", "number"),
    *("min", "max", "old min", "old max"),
)


class NrrdHeader(WritableHeader):
    container = "NRRD"

    def __init__(self, text: NrrdText, path: Path, size: int = 0) -> None:
        self._text, self.path, self._size = text, path, size
        self._encoding = nrrd_data.encoding_of(text)
        self.stored_type = nrrd_data.stored_type(text)
        self.format = f"NRRD, {'detached, ' * ('data file' in text.fields)}{self._encoding}"
        self.entries = text.keys
        if RECORD_KEY in text.keys:
            self.record = text.keys[RECORD_KEY].replace("\\\\", "\\")
        if _SCENE_KEY in text.keys:
            self.scene_record = text.keys[_SCENE_KEY].replace("\\\\", "\\")

        sizes = text.value("sizes").tolist()
        if len(sizes) != text.value("dimension") or min(sizes, default=0) < 1:
            raise text.unusable("sizes")
        # Teem also takes "sym" for "symmetric", and "tensor" for "matrix".
        kinds = [
            kind.replace("-sym-", "-symmetric-").replace("-tensor", "-matrix")
            for kind in text.value("kinds", ["none"] * len(sizes))
        ]
        if len(kinds) != len(sizes):
            raise text.unusable("kinds")
        directions = None
        if "space directions" in text.fields:
            directions = _in_three_dimensions(text.value("space directions"))
            if directions.ndim != 2 or len(directions) != len(sizes):
                raise text.unusable("space directions")

        axes = _spatial_axes(sizes, kinds, directions)
        others = [axis for axis in range(len(sizes)) if axis not in axes and sizes[axis] > 1]
        self.shape = (*(sizes[axis] for axis in axes), 1, 1, 1)[:3]
        self.value_shape = tuple(sizes[axis] for axis in others)
        if len(axes) > 3 or others[1:] not in ([], [other + 1 for other in others[:1]]):
            raise BadFile(
                f"is shaped {'×'.join(map(str, sizes))}, which is not one volume. "
                "Save each volume in its own file."
            )
        self.component_axis = sum(axis < others[0] for axis in axes) if others else 0
        for kind, (layout, length) in _TENSOR_KINDS.items():
            if others and kinds[others[0]] == kind.lower():
                if length != self.components:
                    raise text.unusable("kinds")
                self.signature = Signature(layout, f"its kind is {kind}", True)
        self._read_quantisation()
        self._read_geometry(axes, directions)

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start.removeprefix(b"\xef\xbb\xbf").startswith(b"NRRD")

    @classmethod
    def read(cls, path: Path) -> Self:
        with opened(path) as stream:
            if not stream.seekable():
                raise BadFile("is a NRRD file compressed as a whole. Decompress it first.")
            # Teem also reads lines that end in CR alone.
            end = b"\r" if re.match(rb"[^\r\n]*\r[^\n]", stream.read(16)) else b"\n"
            stream.seek(0)
            return cls(NrrdText.parse(header_lines(stream, end)), path, stream.tell())

    @classmethod
    def create(
        cls, shape: Sequence[int], affine: np.ndarray, layout: Layout, like: Header | None
    ) -> Self:
        kind = next(kind for kind, (name, _) in _TENSOR_KINDS.items() if name == layout.name)
        space = "ras" if layout.name == "teem" else "lps"
        header = cls._blank(shape, affine, space, kind, _TENSOR_KINDS[kind][1])
        return header.with_frame(layout.frame(affine))

    def for_map(self, components: int) -> Self:
        space = "ras" if self._space == "ras" else "lps"
        if components == 1:
            return self._blank(self.shape, self.affine, space, None, 1)
        assert self.frame is not None
        return self._blank(self.shape, self.affine, space, "3-vector", 3).with_frame(self.frame)

    @classmethod
    def _blank(
        cls, shape: Sequence[int], affine: np.ndarray, space: str, kind: str | None, length: int
    ) -> Self:
        placed = _SPACES[space] @ affine[:3]
        fields = {
            "type": "float",
            "dimension": "4" if kind else "3",
            "space": _SPACE_NAMES[space],
            "sizes": " ".join(map(str, [length, *shape] if kind else shape)),
            "space directions": ("none " if kind else "") + format_vectors(placed[:, :3].T),
            "kinds": f"{kind or ''} space space space".strip(),
            "endian": "little",
            "encoding": "gzip",
            "space origin": format_vectors([placed[:, 3]]),
        }
        return cls(NrrdText(fields), Path())

    def with_frame(self, frame: np.ndarray) -> Self:
        if self._space not in _SPACES or self._text.word("space").endswith(("time", "st")):
            return self  # A measurement frame must have as many axes as the space.
        stated = {"measurement frame": format_vectors((_SPACES[self._space] @ frame).T)}
        text = dataclasses.replace(self._text, fields=self._text.fields | stated)
        return type(self)(text, self.path, self._size)

    @property
    def _space(self) -> str:
        """A key of `_SPACES`, from any of Teem's spellings, or "" for another space or none."""
        word = re.sub(r"[-\s]", "", self._text.word("space", "")).removesuffix("time")
        for short, name in _SPACE_NAMES.items():
            if word in (short, f"{short}t", name.replace("-", "")):
                return short
        return ""

    def _read_quantisation(self) -> None:
        """`unu quantize` splits the old range into equal cells, one for each integer."""
        if self.stored_type.kind == "f" or self.components == 1:
            return
        low, high = (float(self._text.value(name, math.nan)) for name in ("old min", "old max"))
        if math.isfinite(high - low) and high > low:
            slope = (high - low) / 2 ** (8 * self.stored_type.itemsize)
            intercept = low + (0.5 - np.iinfo(self.stored_type).min) * slope
            # Converters of raw images note the range of their integers here too, and no reader
            # applies it. A mere scale changes no tensor, so such images stay integers.
            is_series = "DWMRI_b-value" in self.entries and not self.signature
            if not (is_series and abs(intercept) < slope):
                self.scaling = (slope, intercept)

    def _read_geometry(self, axes: list[int], directions: np.ndarray | None) -> None:
        text, space = self._text, self._space
        to_ras = _SPACES.get(space, LPS)
        self.positioned = directions is not None
        columns = np.eye(3)
        with np.errstate(all="ignore"):
            if directions is not None:
                columns[: len(axes)] = directions[axes]
                if len(axes) == 2:
                    normal = np.cross(columns[0], columns[1])
                    shortest = np.linalg.norm(columns[:2], axis=1).min()
                    columns[2] = normal / np.linalg.norm(normal) * shortest
            else:
                columns[: len(axes)] *= np.nan_to_num(_spacings(text)[axes], nan=1)[:, None]
            width = 3 if directions is None else text.value("space directions").shape[1]
            origin = np.nan_to_num(text.value("space origin", np.zeros(width)))
            if origin.ndim != 1 or (self.positioned and len(origin) != width):
                raise text.unusable("space origin")
            origin = _in_three_dimensions(origin)
            units = text.value("space units", [])
            scale = [_MILLIMETRES.get(unit, 1) for unit in (*units, "", "", "")[:3]]
            self.affine = np.eye(4)
            self.affine[:3] = to_ras * scale @ np.column_stack([columns.T, origin])
        self.check_grid()

        frame = text.value("measurement frame", np.eye(3))
        if frame.shape == (4, 4):
            frame = frame[:3, :3]
        if frame.shape != (3, 3) or not is_invertible(frame.T):
            raise text.unusable("measurement frame")
        self.frame = to_ras @ frame.T  # Each vector in the header is a column.
        self.states_frame = "measurement frame" in text.fields
        if space not in _SPACES:
            self.doubts = ("it names no anatomical space, so LPS is assumed",)

    def input_files(self) -> list[Path]:
        places = nrrd_data.data_places(self._text, self.path, self.count)
        return list(dict.fromkeys([self.path, *(path for path, _ in places)]))

    def read_numbers(self) -> np.ndarray:
        numbers = nrrd_data.read_numbers(self._text, self.path, self._size, self.count)
        return self.unflatten(numbers)

    def output_files(self, path: Path) -> list[Path]:
        if extension_of(path) != ".nhdr":
            return [path]
        # The data file's name goes into the header, where a line break would end it, %d would make
        # it a pattern and := would make it a key.
        stem = re.sub(r"[\x00-\x1f%]|:(?==)", "_", split_name(path)[0])
        return [path, path.with_name(stem + (".raw" if self._encoding == "raw" else ".raw.gz"))]

    def encode(
        self, values: np.ndarray, path: Path, record: str, threads: int | None
    ) -> list[Iterable[Bytes]]:
        fields = {k: v for k, v in self._text.fields.items() if k not in _STORAGE_FIELDS}
        fields["type"] = "float" if values.dtype == np.float32 else "double"
        fields["endian"] = "little"
        fields["encoding"] = "raw" if self._encoding == "raw" else "gzip"
        keys = self._text.keys | {RECORD_KEY: record.replace("\\", "\\\\")}
        lines = NrrdText(fields, keys, self._text.comments).lines()

        numbers = self.flatten(values)
        data: Iterable[Any] = [numbers]
        if self._encoding != "raw":
            data = gzipped(numbers, threads=threads)
        for data_file in self.output_files(path)[1:]:
            misleading = data_file.name.startswith((" ", "LIST", "SKIPLIST"))
            return [
                [header_bytes([*lines, f"data file: {'./' * misleading}{data_file.name}"])],
                data,
            ]
        return [itertools.chain([header_bytes([*lines, ""])], data)]


def _spacings(text: NrrdText) -> np.ndarray:
    """Each axis's step in a file without directions: as stated, or from its ends, or NaN."""
    sizes = text.value("sizes")
    found = {}
    for name in "spacings", "axis mins", "axis maxs", "centerings":
        found[name] = np.array(text.value(name, [math.nan] * len(sizes)))
        if len(found[name]) != len(sizes):
            raise text.unusable(name)
    steps = sizes - np.array([centring == "node" for centring in found["centerings"].tolist()])
    spans = (found["axis maxs"] - found["axis mins"]) / np.where(steps, steps, math.nan)
    return np.where(np.isnan(found["spacings"]), spans, found["spacings"])


def _in_three_dimensions(vectors: np.ndarray) -> np.ndarray:
    """ITK gives a slice two coordinates, and a series of volumes four."""
    if vectors.shape[-1] == 2:
        return np.concatenate([vectors, np.zeros_like(vectors[..., :1])], -1)
    if vectors.shape[-1] not in (3, 4):
        raise damaged("its space has neither two, three nor four dimensions")
    return vectors[..., :3]


def _spatial_axes(sizes: list[int], kinds: list[str], directions: np.ndarray | None) -> list[int]:
    everything = range(len(sizes))
    if directions is not None:
        axes = [axis for axis in everything if not np.isnan(directions[axis, 0])]
        return [axis for axis in axes if directions[axis].any()] if len(axes) > 3 else axes
    axes = [axis for axis in everything if kinds[axis] in ("domain", "space", "none", "???")]
    if len(axes) == len(sizes) == 4:
        # Nothing marks the components. They come first by custom, or else last.
        for count in 6, 9, 1, min(sizes[0], sizes[3]):
            if count in (sizes[0], sizes[3]):
                return axes[1:] if sizes[0] == count else axes[:3]
    if len(axes) == len(sizes) == 5:  # Whole matrices, as an array of them was saved.
        return axes[:3] if sizes[3:] == [3, 3] else axes[2:] if sizes[:2] == [3, 3] else axes
    return axes
