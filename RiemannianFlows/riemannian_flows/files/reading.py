"""From a file to a `TensorVolume`."""

from typing import Any

import numpy as np

from .containers import naming
from .containers.header import Header
from .containers.streams import BadFile
from .contents import raw_by_header, raw_by_values
from .detection.claims import Claim, check_given, gather_claims, given_claim
from .detection.decision import identify
from .detection.kinds import check_count, check_sample, check_sidecar, is_declared, raw_images
from .detection.values import is_symmetric, sample_of, sample_voxels
from .finding import files_of, lenient_header, tensor_header
from .layouts import positions
from .limits import check_size
from .names import PathLike, as_path
from .packed import other_contents, unpack
from .record import Record
from .sidecar import read_sidecar
from .storage import record_entries, record_in, recorded_storage
from .volume import LEAST_CONFIDENCE, Source, TensorVolume


def load(
    path: PathLike,
    layout: str | None = None,
    *,
    order: str | None = None,
    frame: str | None = None,
    unit: str | float | None = None,
) -> TensorVolume:
    """Read a tensor file of any common tool, keeping its frame, unit and precision.

    `path` names a NIfTI, NRRD or MRtrix file, with or without its extension, or any one file or
    the prefix of a set. Raw images are for `load_dwi`. What the other arguments leave open is found
    from the file.

    - `layout`: a name in `files.LAYOUTS`, as shorthand for the three below.
    - `order`: the six components in turn, as in "xx yy zz xy yz xz", or a name in `files.ORDERS`.
    - `frame`: a name in `files.FRAMES`, any of `files.MENDS`, or both, as in "voxel,flip-y".
      "anatomy" applies whatever the fibres clearly ask for.
    - `unit`: a name in `files.UNIT_NAMES`, or the size of the stored unit in mm²/s.

    What is given is obeyed. Trouble with the order is an `InputWarning`, and trouble with the frame
    or unit is listed in the volume's `doubts`. A file that cannot be used raises `InputError`.

    >>> from riemannian_flows import save
    >>> tensors = np.tile(np.diag([1.7e-3, 3e-4, 3e-4]), (4, 4, 4, 1, 1))
    >>> save(TensorVolume(tensors, np.eye(4)), "uniform.nii.gz", layout="fsl")
    >>> volume = load("uniform")
    >>> volume.layout, volume.tensors.shape, volume.doubts
    ('fsl', (4, 4, 4, 3, 3), [])
    >>> load("uniform.nii.gz", frame="ras,swap-xy").tensors_in()[0, 0, 0].diagonal().tolist()
    [0.0003, 0.0017, 0.0003]
    """
    path, given = as_path(path), given_claim(layout, order, frame, unit)
    with naming(path):
        header = tensor_header(path)
        header, values = _tensor_values(header, given)
        sidecar = read_sidecar(header)
        check_sidecar(sidecar, given)
        check_given(header, given)
        recorded = None if header.assembled else recorded_storage(header.record, values)
        claims = gather_claims(header, given, recorded, sidecar)

        has_confidence = header.components in (7, 10)
        components = values[..., 1:] if has_confidence else values
        # No valid tensor lacks xx, which comes first in every order that is found unaided.
        claimed = next((claim.order for claim in claims if claim.order), None)
        with np.errstate(invalid="ignore"):
            present = np.abs(components[..., positions(claimed)[0, 0] if claimed else 0]) > 0
            hidden = values[..., 0] < LEAST_CONFIDENCE if has_confidence else None
        sample = sample_voxels(components, present if hidden is None else present & ~hidden)
        if not len(sample):
            raise _empty()
        if not recorded:
            check_sample(header, components, sample, given)
        doubts = [*header.doubts, *(sidecar.doubts if sidecar else ())]
        tensors, identity = identify(header, components, sample, hidden, claims, doubts)
        files = tuple(files_of(header))

    source = Source(header, identity, files, sidecar, values if has_confidence else None)
    return TensorVolume(
        tensors,
        header.affine,
        identity.axes,
        identity.unit,
        identity.layout,
        history=(record_in(header) or Record()).passes,
        _source=source,
    )


def _tensor_values(header: Header, given: Claim) -> tuple[Header, np.ndarray]:
    """A file's values, or the part of them that holds its tensors, and a header for those."""
    is_whole = is_declared(header, given)
    is_raw = False if is_whole else raw_by_header(header)
    if is_raw:
        raise raw_images(header)
    check_count(header)
    check_size(header, 9 * header.precision.itemsize)
    values = header.read_values()
    if is_raw is None and raw_by_values(header, values):
        raise raw_images(header)
    if is_whole or header.components == 6:
        return header, values
    if not len(sample := sample_of(values)):
        raise _empty()
    if header.components == 9 and is_symmetric(sample):
        return header, values
    if packed := unpack(header, values):
        return packed
    if header.components == 9:
        return header, values  # They are refused as matrices that are not symmetric.
    raise other_contents(values)


def _empty() -> BadFile:
    return BadFile(
        "holds no tensors: every voxel is zero, NaN or masked out. "
        "Check the fit and the mask that made it."
    )


def read_record(path: PathLike) -> dict[str, Any] | None:
    """How a file was made, or None for another tool's. Only the header is read.

    The keys are `format`, `version`, `layout` and `parameters`, and `earlier` if the tensors have
    had several passes. The parameters come back as JSON gives them: tuples as lists. A result of
    the commands or of Slicer also has its `summary` and its `notes`.

    >>> from riemannian_flows import save
    >>> volume = TensorVolume(np.tile(np.eye(3), (2, 2, 2, 1, 1)), np.eye(4))
    >>> save(volume, "noted.nrrd", parameters={"site": "A"})
    >>> read_record("noted.nrrd")["parameters"]
    {'site': 'A'}
    """
    path = as_path(path)
    with naming(path):
        return record_entries(lenient_header(path))
