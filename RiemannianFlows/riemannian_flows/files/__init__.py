"""Tensors and raw images of every common tool: NIfTI, NRRD and MRtrix, alone or in sets.

Whatever is wrong with a file, reading or writing it raises `InputError`, and what may be wrong is
an `InputWarning`. Only NumPy is needed.
"""

from .atomic import atomic_write, check_writable
from .contents import Outline, is_raw, outline, output_name, source_files
from .description import check_frame, describe, probe
from .detection.anatomy import FrameCheck
from .detection.orders import likely_order
from .dwi_volume import DwiVolume
from .frames import FRAMES, MENDS
from .labels import Labels, load_labels
from .layouts import LAYOUTS, ORDERS, UNIT_NAMES, Layout
from .maps import MAPS
from .masks import load_mask
from .names import EXTENSIONS, split_name
from .reading import load, read_record
from .series import load_dwi
from .volume import TensorVolume
from .writing import check_output, convert, output_files, save

__all__ = [
    "EXTENSIONS",
    "FRAMES",
    "LAYOUTS",
    "MAPS",
    "MENDS",
    "ORDERS",
    "UNIT_NAMES",
    "DwiVolume",
    "FrameCheck",
    "Labels",
    "Layout",
    "Outline",
    "TensorVolume",
    "atomic_write",
    "check_frame",
    "check_output",
    "check_writable",
    "convert",
    "describe",
    "is_raw",
    "likely_order",
    "load",
    "load_dwi",
    "load_labels",
    "load_mask",
    "outline",
    "output_files",
    "output_name",
    "probe",
    "read_record",
    "save",
    "source_files",
    "split_name",
]
