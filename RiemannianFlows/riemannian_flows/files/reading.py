"""From a file to a `TensorVolume`."""

from typing import Any

import numpy as np

from .containers import naming
from .detection.claims import check_given, gather_claims, given_claim
from .detection.decision import identify
from .detection.kinds import check_header, check_sample
from .detection.values import sample_voxels
from .finding import files_of, lenient_header, tensor_header
from .layouts import positions
from .limits import check_size
from .names import PathLike, as_path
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
    the prefix of a set. What the other arguments leave open is found from the file.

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
        sidecar = read_sidecar(header)
        check_header(header, given, sidecar)
        check_given(header, given)
        check_size(header, 9 * header.precision.itemsize)
        values = header.read_values()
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
        check_sample(header, sample, bool(recorded))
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
