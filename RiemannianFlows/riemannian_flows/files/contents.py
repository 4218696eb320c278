"""What a front end asks before it loads a file: raw images or tensors, how large, which files."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.notes import collected
from ..errors import InputError
from .containers import naming
from .containers.header import Header
from .containers.streams import BadFile
from .detection.packing import find_packed
from .detection.values import is_symmetric, looks_like_signal, sample_of, signed_volumes
from .finding import files_of, lenient_header, locate
from .gradients.forms import read_gradients
from .gradients.places import TableFiles, named_tables, table_files
from .limits import check_size
from .names import BIDS_SERIES, PathLike, as_path, split_name
from .sets import SetHeader

MOST_PARAMETERS = 28
"""Tools store tensors among at most about this many volumes, as with kurtosis."""


class Outline(NamedTuple):
    shape: tuple[int, ...]
    """The number of voxels along each of the three axes."""
    volumes: int
    """Values per voxel."""
    dtype: np.dtype
    """That of a series' values once it is loaded."""


def outline(path: PathLike) -> Outline:
    """The size of any volume, from its header alone.

    >>> from riemannian_flows import TensorVolume, save
    >>> save(TensorVolume(np.tile(np.eye(3, dtype="f4"), (2, 3, 4, 1, 1)), np.eye(4)), "size.mif")
    >>> outline("size.mif")
    Outline(shape=(2, 3, 4), volumes=6, dtype=dtype('float32'))
    """
    path = as_path(path)
    with naming(path):
        header = lenient_header(path)
    return Outline(header.shape, header.components, header.exact_type)


def is_raw(path: PathLike) -> bool:
    """Whether a file is one for `load_dwi` and not for `load`. It never raises.

    A series that lacks its table counts too. Values are read only where the header and the table
    leave it open, as for a few volumes of floats.

    >>> is_raw("absent.nii.gz")
    False
    """
    path = as_path(path)
    with suppress(InputError), naming(path), collected(pass_on=False):
        header = lenient_header(path)
        if (verdict := raw_by_header(header)) is not None:
            return verdict
        try:
            check_size(header, header.components * header.precision.itemsize)
            values = header.read_values()
        except (BadFile, InputError):
            return header.components > 6 and has_table(header)
        return raw_by_values(header, values)
    return False


def source_files(
    path: PathLike,
    *,
    bvals: PathLike | None = None,
    bvecs: PathLike | None = None,
    grad: PathLike | None = None,
) -> list[Path]:
    """Every file that `load`, `load_dwi` or `load_mask` would read, as absolute paths.

    That is the header, its data files, the members of its set, its sidecars and its gradient
    table. The first is the same whichever of them is named. No images are read.

    >>> from riemannian_flows import TensorVolume, save
    >>> save(TensorVolume([[[[[3, 0, 0], [0, 2, 0], [0, 0, 1]]]]], np.eye(4)), "pair.hdr")
    >>> [file.name for file in source_files("pair")]
    ['pair.hdr', 'pair.img']
    """
    path = as_path(path)
    with naming(path):
        header, named = lenient_header(path), named_tables(bvals, bvecs, grad)
        is_series = named.paths or (raw_by_header(header) is not False and has_table(header))
        tables = table_files(header, named).paths if is_series else []
        return [*files_of(header), *(table.absolute() for table in tables)]


def output_name(path: PathLike) -> str:
    """The name for a file that holds the tensors of this input.

    It is the input's own, with its extension. A set or a series of raw images gets a new one, such
    as `dti_tensor.nii.gz` for `dti_L1.nii.gz`. An input that cannot be read keeps its name.

    >>> output_name("sub-01/dti.nii.gz")
    'dti.nii.gz'
    """
    path = as_path(path)
    try:
        with naming(path):
            header, found = lenient_header(path), locate(path)
    except InputError:
        return path.name
    if isinstance(header, SetHeader):
        return header.tensor_name
    if not is_raw(found):
        return found.name
    stem, extension = split_name(found)
    if bids := re.fullmatch(BIDS_SERIES, stem):
        return f"{bids[1]}_model-tensor_param-diffusivity_dwimap{extension}"
    return f"{stem}_tensor{extension}"


def raw_by_header(header: Header) -> bool | None:
    """None if only the values can tell."""
    count = header.components
    is_declared = header.container == "NRRD" and header.signature
    if header.assembled or is_declared or header.value_shape[-2:] == (3, 3):
        return False
    is_integer = header.stored_type.kind != "f"
    # Six integers may be scaled tensors, but no tool packs other parameters with them that way.
    if count > 10 and is_integer:
        return True
    if not has_table(header):
        return None if count > 6 else False
    return True if count < 6 or count > MOST_PARAMETERS or header.exact_type.kind != "f" else None


def raw_by_values(header: Header, values: np.ndarray) -> bool:
    """Images are positive, whereas tensors and eigenvectors have components of either sign."""
    sample = sample_of(values)
    if not len(sample):
        return has_table(header)
    signed, count = signed_volumes(sample), header.components
    if count == 9 and is_symmetric(sample):
        return False
    if count == 6:
        return not signed.any() and looks_like_signal(sample.clip(0))
    # A series may end in a scan of pure noise, so one volume of either sign does not rule it out.
    return not signed.any() or (int(signed.sum()) <= count // 10 and not find_packed(sample))


def has_table(header: Header) -> bool:
    """Whether a gradient table with a row for each volume is in the header or beside it."""
    with (
        suppress(BadFile, InputError, OSError),
        collected(pass_on=False),
        np.errstate(all="ignore"),
    ):
        read_gradients(header, table_files(header, TableFiles()))
        return True
    return False
