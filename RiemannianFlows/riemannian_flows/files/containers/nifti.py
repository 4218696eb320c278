"""NIfTI-1 and NIfTI-2, as one file or a pair."""

import math
import re
import struct
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from ..grids import is_invertible
from ..layouts import Layout
from ..names import shown, split_name
from .compression import gzipped
from .header import RECORD_KEY, Bytes, Header, Signature, WritableHeader
from .nifti_fields import STARTS, NiftiFields
from .streams import MAX_HEADER_BYTES, BadFile, damaged, opened, read_data, skip, truncated

_SYMMETRIC_MATRIX, _VECTOR, _RGB_VECTOR = 1005, 1007, 2003
_AFNI_EXTENSION, _COMMENT_EXTENSION = 4, 6
_MAX_EXTENSIONS = 10_000
_MILLIMETRES = {1: 1e3, 3: 1e-3}  # By the code for metres and for micrometres.
_RECORD_START = f"{RECORD_KEY}: ".encode()


class NiftiHeader(WritableHeader):
    container = "NIfTI"

    def __init__(
        self, fields: NiftiFields, extensions: list[tuple[int, bytes]], path: Path
    ) -> None:
        self._fields, self.path = fields, path
        self._extensions = []
        for code, content in extensions:
            if code == _COMMENT_EXTENSION and content.startswith(_RECORD_START):
                self.record = content.removeprefix(_RECORD_START).rstrip(b"\0").decode("latin-1")
            else:
                self._extensions.append((code, content))

        rank, *sizes = fields["dim"].tolist()
        if not 1 <= rank <= 7 or min(sizes[:rank]) < 1:
            raise damaged("an axis has no voxels")
        self.shape, self.value_shape = (*sizes[:rank], 1, 1)[:3], tuple(sizes[3:rank])
        self.format = _format(fields, path)
        self.stored_type = fields.stored_type()
        slope, intercept = float(fields["scl_slope"]), float(fields["scl_inter"])
        if slope != 0 and math.isfinite(slope):
            self.scaling = (slope, intercept if math.isfinite(intercept) else 0.0)
        self._read_geometry()
        self.signature = self._signature()
        description = fields["descrip"].item()
        self.from_afni = _AFNI_EXTENSION in dict(extensions) or description == b"afni layout"
        # DIPY and ANTs write the same intent but may differ in frame. DIPY's header gives the
        # matrix's size and only an sform, whereas that of ANTs gives no size and both transforms.
        marks = fields["intent_p"][0], fields["qform_code"], fields["sform_code"], description
        self.like_dipy = bool(fields["intent_code"] == _SYMMETRIC_MATRIX) and marks == (
            3,
            0,
            2,
            b"",
        )

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start[:4] in STARTS

    @classmethod
    def read(cls, path: Path) -> Self:
        with opened(path) as stream:
            start = stream.read(4)
            byte_order, size = STARTS[start]
            block = start + stream.read(size - 4)
            if len(block) < size:
                raise truncated("it ends within its header")
            fields = NiftiFields(block)
            if not 0 <= fields["vox_offset"] < 2**62:
                raise damaged(f"its data cannot start at byte {fields['vox_offset']}")
            if _is_analyze(fields):
                if not _is_pair(path):
                    raise damaged("NIfTI's magic number is missing")
                # These bytes mean other things in Analyze 7.5.
                for name in "qform_code", "sform_code", "intent_code", "xyzt_units":
                    fields[name] = 0
            end = min(MAX_HEADER_BYTES, math.inf if _is_pair(path) else fields["vox_offset"])
            return cls(fields, _read_extensions(stream, int(end) - size, byte_order), path)

    @classmethod
    def create(
        cls, shape: Sequence[int], affine: np.ndarray, layout: Layout, like: Header | None
    ) -> Self:
        fields = NiftiFields.blank(max(shape))
        fields.set_shape(*shape, *layout.value_shape)
        if layout.name in ("ants", "dtitk"):
            fields["intent_code"], fields["intent_p"] = _SYMMETRIC_MATRIX, (3, 0, 0)
        if isinstance(like, NiftiHeader) and like.positioned:
            with np.errstate(all="ignore"):
                fields.copy_geometry(like._fields)
            fields["pixdim"][4:] = 1
        else:
            fields.set_affine(affine)
        fields["descrip"] = f"{'MRtrix' if layout.name == 'mrtrix' else layout.name} layout"
        return cls(fields, [], Path())

    def for_map(self, components: int) -> Self:
        fields = self._fields.copy()
        value_shape: tuple[int, ...] = ()
        intent = 0
        if components > 1:
            # ITK takes the fourth axis for time, so beside its tensors a vector goes on the fifth.
            for_itk = fields["intent_code"] == _SYMMETRIC_MATRIX
            value_shape, intent = ((1, 3), _VECTOR) if for_itk else ((3,), _RGB_VECTOR)
        fields.set_shape(*self.shape, *value_shape)
        fields["intent_code"], fields["intent_p"], fields["intent_name"] = intent, 0, b""
        fields["cal_range"] = 0
        return type(self)(fields, [], Path())

    def _read_geometry(self) -> None:
        fields, forms = self._fields, []
        with np.errstate(all="ignore"):
            sides = np.abs(fields["pixdim"][1:4], dtype=float)
            sides[(sides == 0) & (np.array(self.shape) == 1)] = 1
            if fields["sform_code"] > 0:
                forms.append(fields.sform())
            if fields["qform_code"] > 0:
                forms.append(fields.qform(sides))
            self.positioned = bool(forms)
            forms = [form for form in forms if is_invertible(form)] or forms
            self.affine = forms[0] if forms else _centred_las(self.shape, sides)
            self.affine[:3] *= _MILLIMETRES.get(int(fields["xyzt_units"]) & 7, 1)
        self.check_grid()
        if not forms:
            self.doubts = ("it has no qform or sform, so its axes are taken to point LAS",)
        elif np.linalg.det(forms[0]) * np.linalg.det(forms[-1]) < 0:
            self.doubts = ("its qform and sform disagree on left and right; the sform is used",)

    def _signature(self) -> Signature | None:
        if self._fields["intent_code"] == _SYMMETRIC_MATRIX:
            return Signature("ants", "its intent is symmetric matrix (1005)", True)
        afni = b"".join(content for code, content in self._extensions if code == _AFNI_EXTENSION)
        if re.search(rb"Dxx~Dxy~Dyy~Dxz~Dyz~Dzz", afni):
            return Signature("afni", "its AFNI extension labels the sub-bricks Dxx to Dzz", True)
        if self._fields["descrip"].item().startswith(b"MRtrix"):
            return Signature("mrtrix", "its description starts with MRtrix", False)
        return None

    def input_files(self) -> list[Path]:
        return [self.path, _partner(self.path, ".img")] if _is_pair(self.path) else [self.path]

    def read_numbers(self) -> np.ndarray:
        path, offset = self.path, int(self._fields["vox_offset"])
        size = self.count * self.stored_type.itemsize
        if _is_pair(path):
            path = _partner(path, ".img")
            if path.stat().st_size == size:
                # The data fill the file, so they start at 0. MRtrix writes a single file's offset
                # into the header of a pair too.
                offset = 0
        elif offset < self._fields.size:
            offset = self._fields.size + 4
        with opened(path) as stream:
            skip(stream, offset)
            data = read_data(stream, size, path)
        return self.unflatten(data.view(self.stored_type))

    def output_files(self, path: Path) -> list[Path]:
        return [_renamed(path, ".hdr"), _renamed(path, ".img")] if _is_pair(path) else [path]

    def encode(
        self, values: np.ndarray, path: Path, record: str, threads: int | None
    ) -> list[Iterable[Bytes]]:
        fields, pair = self._fields.copy(), _is_pair(path)
        extensions = b"\1\0\0\0"
        for code, content in (
            *self._extensions,
            (_COMMENT_EXTENSION, _RECORD_START + record.encode()),
        ):
            content += bytes(-(len(content) + 8) % 16)
            extensions += struct.pack(f"{fields.byte_order}ii", len(content) + 8, code) + content
        fields.set_stored_type(values.dtype)
        fields["scl_slope"], fields["scl_inter"] = 1, 0
        fields["magic"] = fields.magic(pair=pair)
        fields["vox_offset"] = 0 if pair else fields.size + len(extensions)
        header, data = bytes(fields.block) + extensions, self.flatten(values, fields.byte_order)
        files: list[list[Any]] = [[header], [data]] if pair else [[header, data]]
        if path.name.lower().endswith(".gz"):
            return [gzipped(*parts, threads=threads) for parts in files]
        return list(files)


def header_file(path: Path) -> Path:
    """The file that holds the header: either half of a pair may be named."""
    is_data = split_name(path)[1].lower().startswith(".img")
    return _partner(path, ".hdr") if is_data and path.exists() else path


def _is_pair(path: Path) -> bool:
    return split_name(path)[1].lower().startswith((".hdr", ".img"))


def _is_analyze(fields: NiftiFields) -> bool:
    return fields["magic"].item() not in (fields.magic(pair=True), fields.magic(pair=False))


def _renamed(path: Path, half: str) -> Path:
    stem, extension = split_name(path)
    if extension[:4].lower() == half:
        return path
    return path.with_name(
        stem + (half.upper() if extension[:4].isupper() else half) + extension[4:]
    )


def _partner(path: Path, half: str) -> Path:
    """The other half of a pair, compressed or not, in any letter case."""
    expected = _renamed(path, half)
    if expected.exists():
        return expected
    for other in sorted(path.parent.iterdir()):
        stem, extension = split_name(other)
        if stem == split_name(path)[0] and extension.lower().startswith(half):
            return other
    role = "data" if half == ".img" else "header"
    raise BadFile(
        f"needs its {role} file {shown(expected.name)}, which is missing. Put it beside it."
    )


def _format(fields: NiftiFields, path: Path) -> str:
    if _is_analyze(fields):
        return "Analyze 7.5"
    return f"NIfTI-{fields.version}{' pair' * _is_pair(path)}"


def _centred_las(shape: Sequence[int], sides: np.ndarray) -> np.ndarray:
    """Analyze's convention, which FSL and nibabel apply to a file with no orientation."""
    affine = np.diag([*sides * [-1, 1, 1], 1])
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape, float) - 1) / 2
    return affine


def _read_extensions(stream: BinaryIO, room: int, byte_order: str) -> list[tuple[int, bytes]]:
    """Code and content of each. Like the reference library, stop at one that makes no sense."""
    extensions: list[tuple[int, bytes]] = []
    if room < 4 or stream.read(4)[:1] in (b"", b"\0"):
        return extensions
    room -= 4
    while room >= 16 and len(extensions) < _MAX_EXTENSIONS and len(start := stream.read(8)) == 8:
        size, code = struct.unpack(f"{byte_order}ii", start)
        if not 8 <= size <= room:
            break
        extensions.append((code, stream.read(size - 8)))
        room -= size
    return extensions
