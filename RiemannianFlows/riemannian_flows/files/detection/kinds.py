"""Refusing the other volumes that lie beside tensors, by what they are."""

import numpy as np

from ..containers.header import Header
from ..containers.streams import BadFile
from ..names import warn_about
from ..sidecar import Sidecar
from .claims import NRRD_LAYOUTS, Claim
from .logarithms import logarithm_signs
from .packing import unit_vector_starts
from .values import is_symmetric

USE_LOAD_DWI = "Read it with load_dwi, or give it to denoise with its gradient table."
_GIVE_TENSORS = (
    "Give the raw images, the file of tensors, which dtifit writes with --save_tensor, or one file "
    "of a set of eigenvalues and eigenvectors."
)


def raw_images(header: Header) -> BadFile:
    return BadFile(
        f"is a DWI series of {header.components} raw images, not tensors. {USE_LOAD_DWI}"
    )


def check_count(header: Header) -> None:
    if header.components == 1:
        raise BadFile(f"is a scalar volume, not a tensor volume. {_GIVE_TENSORS}")
    if header.components < 6:
        raise BadFile(
            f"has {header.components} values per voxel, like a vector or colour map, not a "
            f"tensor's 6. {_GIVE_TENSORS}"
        )


def is_declared(header: Header, given: Claim) -> bool:
    """Whether the header or the user says that all of a voxel's values make one tensor."""
    is_given, count = given.layout or given.order, header.components
    if header.container == "NRRD" and count in NRRD_LAYOUTS:
        return bool(header.signature or header.record or is_given)
    return header.value_shape[-2:] == (3, 3) or (
        count in (6, 9) and bool(is_given or header.record)
    )


def check_sidecar(sidecar: Sidecar | None, given: Claim) -> None:
    if sidecar and sidecar.other_content and not (given.layout or given.order):
        raise BadFile(
            f"holds '{sidecar.other_content}', not tensors, as its sidecar says. "
            "If the sidecar is wrong, give --order or --layout."
        )


def check_sample(header: Header, components: np.ndarray, sample: np.ndarray, given: Claim) -> None:
    """Refuse six or nine components that stand for something else than diffusion tensors."""
    if sample.shape[1] == 9 and not is_symmetric(sample):
        raise BadFile(
            "holds matrices that are not symmetric. Give a file of diffusion tensors. If these "
            "are eigenvectors, name the file evecs and put its evals beside it."
        )
    # In a uniform phantom three components may have a length of 1 by chance, but they do not turn.
    starts = {0, 3} & set(unit_vector_starts(sample))
    if any(sample[:, start : start + 3].std(0).min() > 0.2 for start in starts):
        raise BadFile(
            "holds unit vectors, as of eigenvectors, and not tensors. One or two eigenvectors "
            f"cannot give a tensor. {_GIVE_TENSORS}"
        )
    signs = logarithm_signs(components, sample)
    remedy = "Take the exponential of each matrix first."
    # Whoever states the unit has said that these are diffusivities, and is obeyed.
    if signs == "sure" and not given.unit:
        raise BadFile(
            "holds the matrix logarithms of tensors, as log-Euclidean tools keep them: most of "
            f"its diagonal is negative. {remedy} If they are tensors after all, give their --unit."
        )
    if signs == "sure" or (signs and not given.unit):
        warn_about(
            header.path,
            f"may hold the matrix logarithms of tensors, as log-Euclidean tools keep them. If so, "
            f"the result is wrong. {remedy} If not, give its --unit.",
        )
