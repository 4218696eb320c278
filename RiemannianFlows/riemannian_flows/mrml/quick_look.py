"""A quick look at a tensor node, for drawing it: its tissue's diffusivity, and where air lies."""

from dataclasses import dataclass

import numpy as np

from ..engine.volume.tissue import find_tissue
from ..errors import InputError
from ..files.detection.values import likely_unit
from .volumes import Node, affine_of, tensor_array

# A larger volume is thinned out to about this many voxels, so that the window does not stall.
_VOXELS = 200_000


@dataclass(frozen=True, eq=False)
class _Look:
    time: int
    step: int
    air: np.ndarray
    diffusivity: float


def tissue_diffusivity(node: Node) -> float:
    """The median of the tissue's mean diffusivity, or a usual value in mm²/s if it has none."""
    return _look_at(node).diffusivity


def unit_of(node: Node) -> float:
    """mm²/s per stored value. Nodes name no unit, so it is the one that suits their tissue."""
    return likely_unit(tissue_diffusivity(node) * np.eye(3)[None], 1.0) or 1.0


def is_air(node: Node, points: np.ndarray) -> np.ndarray:
    """Whether each of `(n, 3)` points, in the node's own RAS, lies in a fit to the air."""
    look = _look_at(node)
    to_voxels = np.linalg.pinv(affine_of(node))
    voxels = np.rint((points @ to_voxels[:3, :3].T + to_voxels[:3, 3]) / look.step).astype(int)
    return look.air[*voxels.clip(0, np.array(look.air.shape) - 1).T]


def _look_at(node: Node) -> _Look:
    """The answer is kept on the node until its tensors change."""
    time = node.GetImageData().GetMTime()
    if (look := getattr(node, "riemannian_flows", None)) and look.time == time:
        return look
    tensors = tensor_array(node)
    step = int(np.ceil((tensors[..., 0, 0].size / _VOXELS) ** (1 / 3)))
    tensors = np.nan_to_num(tensors[::step, ::step, ::step], posinf=0, neginf=0)
    means = np.einsum("...ii", tensors, dtype=np.float64) / 3
    try:
        tissue = find_tissue(tensors)
    except InputError:  # Apply says what is wrong with such a volume.
        tissue = means != 0
    positive = means[tissue & (means > 0)]
    diffusivity = float(np.median(positive)) if positive.size else 1e-3
    node.riemannian_flows = _Look(time, step, ~tissue & (means != 0), diffusivity)
    return node.riemannian_flows
