"""Telling tensors from the other volumes that lie beside them."""

import numpy as np

from ..containers.header import Header
from ..containers.streams import BadFile
from ..sidecar import Sidecar
from .claims import NRRD_LAYOUTS, Claim
from .values import is_symmetric, looks_like_signal

FIT_FIRST = (
    "Fit tensors to it first, for example with dtifit --save_tensor, dwi2tensor or SlicerDMRI."
)
_GIVE_TENSORS = (
    "Give the file of tensors, which dtifit writes with --save_tensor, or one file of a set of "
    "eigenvalues and eigenvectors."
)


def check_header(header: Header, given: Claim, sidecar: Sidecar | None) -> None:
    """All that can be said against a file before its values are read."""
    count, is_stated = header.components, bool(given.layout or given.order)
    if count == 1:
        raise BadFile(f"is a scalar volume, not a tensor volume. {_GIVE_TENSORS}")
    if header.diffusion_weighted:
        raise BadFile(f"is a DWI series, not a tensor volume. {FIT_FIRST}")
    if count < 6:
        raise BadFile(
            f"has {count} values per voxel, like a vector or colour map, not a tensor's 6. "
            + _GIVE_TENSORS
        )
    if count > 6 and header.signature and header.signature.layout == "afni":
        raise BadFile(
            f"has {count} sub-bricks, of which 6 are the tensor. "
            "Extract them with 3dbucket and the selector '[0..5]'."
        )
    vouched_for = header.container == "NRRD" and (header.signature or is_stated or header.record)
    if count not in (6, 9) and not (count in NRRD_LAYOUTS and vouched_for):
        raise BadFile(_too_many(count))
    if sidecar and sidecar.other_content and not is_stated:
        raise BadFile(
            f"holds '{sidecar.other_content}', not tensors, as its sidecar says. "
            "If the sidecar is wrong, give --order or --layout."
        )


def check_sample(header: Header, sample: np.ndarray, is_ours: bool) -> None:
    """The same once some voxels have been read, each with six or nine components."""
    if not len(sample):
        raise BadFile(
            "holds no tensors: every voxel is zero, NaN or masked out. "
            "Check the fit and the mask that made it."
        )
    if sample.shape[1] == 9 and not is_ours and not is_symmetric(sample):
        declared = header.container == "NRRD" and header.signature
        if looks_like_signal(sample) and not declared and header.value_shape != (3, 3):
            raise BadFile(_too_many(9))
        raise BadFile(
            "holds matrices that are not symmetric. Give a file of diffusion tensors. If these "
            "are eigenvectors, name the file evecs and put its evals beside it."
        )


def _too_many(count: int) -> str:
    return f"has {count} values per voxel, not a tensor's 6, so it may be a DWI series. {FIT_FIRST}"
