"""The fixed fields of a NIfTI header, at the offsets of `nifti1.h` and `nifti2.h`.

nibabel would do this, but Slicer does not bundle it and importing it takes a tenth of a run.
"""

import struct
from typing import Any, Self

import numpy as np

from .streams import BadFile, damaged

NIFTI_1, NIFTI_2 = 348, 540
STARTS = {
    struct.pack(f"{order}i", size): (order, size) for order in "<>" for size in (NIFTI_1, NIFTI_2)
}
"""The byte order and size of a header, by its first four bytes."""

# The offset and type in NIfTI-1, then in NIfTI-2. Other fields are carried along unread.
_FIELDS = {
    "sizeof_hdr": (0, "i4", 0, "i4"),
    "magic": (344, "S4", 4, "S4"),
    "dim": (40, "8i2", 16, "8i8"),
    "intent_p": (56, "3f4", 80, "3f8"),
    "intent_code": (68, "i2", 504, "i4"),
    "intent_name": (328, "S16", 508, "S16"),
    "datatype": (70, "i2", 12, "i2"),
    "bitpix": (72, "i2", 14, "i2"),
    "pixdim": (76, "8f4", 104, "8f8"),
    "vox_offset": (108, "f4", 168, "i8"),
    "scl_slope": (112, "f4", 176, "f8"),
    "scl_inter": (116, "f4", 184, "f8"),
    "xyzt_units": (123, "u1", 500, "i4"),
    "cal_range": (124, "2f4", 192, "2f8"),
    "descrip": (148, "S80", 240, "S80"),
    "qform_code": (252, "i2", 344, "i4"),
    "sform_code": (254, "i2", 348, "i4"),
    "quatern": (256, "3f4", 352, "3f8"),
    "qoffset": (268, "3f4", 376, "3f8"),
    "srow": (280, "(3,4)f4", 400, "(3,4)f8"),
}
_GEOMETRY = ("pixdim", "xyzt_units", "qform_code", "sform_code", "quatern", "qoffset", "srow")
_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4"}
_TYPES |= {1024: "i8", 1280: "u8"}
_OTHER_TYPES = {1: "binary", 128: "RGB", 2304: "RGBA", 1536: "float128"}
_OTHER_TYPES |= dict.fromkeys((32, 1792, 2048), "complex")
_SCANNER, _MILLIMETRE = 1, 2


class NiftiFields:
    """A header's bytes, with its fields by name as arrays that can be assigned to."""

    def __init__(self, block: bytes) -> None:
        self.byte_order, self.size = STARTS[block[:4]]
        self.version = 1 if self.size == NIFTI_1 else 2
        self.block = bytearray(block)

    @classmethod
    def blank(cls, longest_axis: int) -> Self:
        size = NIFTI_1 if longest_axis < 2**15 else NIFTI_2
        start = struct.pack("<i", size) + (b"n+2\0\r\n\x1a\n" if size == NIFTI_2 else b"")
        fields = cls(start.ljust(size, b"\0"))
        fields["magic"], fields["pixdim"] = fields.magic(pair=False), 1
        fields.set_stored_type(np.dtype(np.float32))
        return fields

    def copy(self) -> Self:
        return type(self)(bytes(self.block))

    def __getitem__(self, name: str) -> Any:
        offset, code = _FIELDS[name][2 * self.version - 2 : 2 * self.version]
        kind = np.dtype(str(code))
        stored = np.dtype(self.byte_order + kind.base.str[1:])
        return np.ndarray(kind.shape, stored, self.block, int(offset))

    def __setitem__(self, name: str, value: Any) -> None:
        self[name][...] = value

    def magic(self, *, pair: bool) -> bytes:
        return f"n{'i' if pair else '+'}{self.version}".encode()

    def set_shape(self, *sizes: int) -> None:
        self["dim"] = (len(sizes), *sizes, *(1,) * (7 - len(sizes)))

    def stored_type(self) -> np.dtype:
        code = int(self["datatype"])
        if code in _OTHER_TYPES:
            raise BadFile(f"holds {_OTHER_TYPES[code]} values. Export it as 32-bit floats.")
        if code not in _TYPES:
            raise damaged(f"it has the unknown data type {code}")
        return np.dtype(self.byte_order + _TYPES[code])

    def set_stored_type(self, stored: np.dtype) -> None:
        self["datatype"] = next(code for code, name in _TYPES.items() if name == stored.str[1:])
        self["bitpix"] = 8 * stored.itemsize

    def sform(self) -> np.ndarray:
        return np.vstack([self["srow"], [0.0, 0, 0, 1]])

    def qform(self, sides: np.ndarray) -> np.ndarray:
        vector = self["quatern"].astype(float)
        # Rounding leaves a half turn's vector a little short of unit length, or past it.
        rest = 1 - vector @ vector
        scalar = np.sqrt(rest) if rest > 3 * np.finfo(self["quatern"].dtype).eps else 0.0
        cross = np.cross(np.eye(3), vector)
        turn = np.eye(3) + 2 * (scalar * cross + cross @ cross) / (scalar**2 + vector @ vector)
        affine = np.eye(4)
        affine[:3, :3] = turn * sides * [1, 1, -1 if self["pixdim"][0] < 0 else 1]
        affine[:3, 3] = self["qoffset"]
        return affine

    def set_affine(self, affine: np.ndarray) -> None:
        """As the sform, and as the qform unless it has shear, which a quaternion cannot hold."""
        sides = np.linalg.norm(affine[:3, :3], axis=0)
        handedness = np.sign(np.linalg.det(affine))
        turn = affine[:3, :3] / sides * [1, 1, handedness]
        # Four times the outer product of the quaternion. Its largest row is the most exact.
        outer = np.empty((4, 4))
        outer[0, 0] = 1 + turn.trace()
        outer[0, 1:] = outer[1:, 0] = (turn - turn.T)[[2, 0, 1], [1, 2, 0]]
        outer[1:, 1:] = turn + turn.T + (1 - turn.trace()) * np.eye(3)
        row = outer[outer.diagonal().argmax()]
        self["quatern"] = row[1:] / np.linalg.norm(row) * (-1 if row[0] < 0 else 1) + 0.0
        self["pixdim"][:4] = handedness, *sides
        self["qoffset"], self["srow"] = affine[:3, 3], affine[:3]
        self["xyzt_units"], self["sform_code"] = _MILLIMETRE, _SCANNER
        exact = np.allclose(self.qform(sides), affine, rtol=1e-3, atol=1e-3)
        self["qform_code"] = _SCANNER if exact else 0

    def copy_geometry(self, other: "NiftiFields") -> None:
        """Both transforms, with the codes that name their spaces."""
        for name in _GEOMETRY:
            self[name] = other[name]
