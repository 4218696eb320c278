"""Denoises only the voxels near one plane, for the preview."""

from typing import Any

import numpy as np
import slicer
from vtkmodules.vtkCommonTransforms import vtkGeneralTransform

from ..engine.denoising import denoise
from ..measures import mean_diffusivity
from ..mrml.volumes import GridTensors, Node, array_of

# Voxels on each side of the plane. Smoothing of the usual strength draws little from further off.
_REACH = 1.5
# The learned flow draws from further off, and estimates the noise from at least so many voxels.
_AUTOMATIC_REACH = 3.5
_LEAST_VOXELS = 20_000
# Noise varies across a brain, so the noise measured in a slab differs from what Apply will find.
# A brain with fewer voxels than this is quick to denoise whole, and then no slab is shown first.
_SMALL_BRAIN = 4 * _LEAST_VOXELS


def plane_of(view: Node, node: Node) -> np.ndarray:
    """The origin of a slice view and two more of its points, in `node`'s own RAS."""
    to_node = vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(
        None, node.GetParentTransformNode(), to_node
    )
    across, up, _, origin = array_of(view.GetSliceToRAS())[:3].T
    return np.array([to_node.TransformPoint(*(origin + step)) for step in (0, across, up)])


def same_plane(first: np.ndarray, second: np.ndarray) -> bool:
    """Panning moves the points but not the plane."""
    return bool(np.abs((second - first[0]) @ _normal(first)).max() < 1e-4)


def _normal(points: np.ndarray) -> np.ndarray:
    normal = np.cross(points[1] - points[0], points[2] - points[0])
    return normal / np.linalg.norm(normal)


def select_slab(
    volume: GridTensors, mask: np.ndarray | None, plane: np.ndarray, automatic: bool
) -> np.ndarray | None:
    """The brain's voxels near `plane`, or None if there are none or a slab would save no time.

    `automatic` says that the run will estimate the noise.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        brain = mean_diffusivity(volume.tensors) != 0
    if mask is not None:
        brain &= mask
    to_voxels = np.linalg.inv(volume.affine)
    points = plane @ to_voxels[:3, :3].T + to_voxels[:3, 3]
    normal = _normal(points)
    distance = np.abs((np.argwhere(brain) - points[0]) @ normal) / np.abs(normal).max()
    if not (distance < 1).any() or (automatic and len(distance) < _SMALL_BRAIN):
        return None
    reach = _REACH
    if automatic:
        reach = max(_AUTOMATIC_REACH, np.partition(distance, _LEAST_VOXELS)[_LEAST_VOXELS])
    brain[brain] = distance <= reach + 1e-6
    return brain


def denoise_slab(volume: GridTensors, slab: np.ndarray, **options: Any) -> GridTensors:
    """The whole volume, in which only `slab` is denoised."""
    # One spare voxel keeps a flat slab from being taken for a two-dimensional image.
    box = tuple(slice(max(index.min() - 1, 0), index.max() + 2) for index in np.nonzero(slab))
    tensors = volume.tensors.copy(order="K")
    tensors[box] = denoise(tensors[box], spacing=volume.spacing, mask=slab[box], **options).tensors
    return GridTensors(tensors, volume.affine)
