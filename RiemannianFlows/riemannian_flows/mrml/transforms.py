"""Hardening that turns a volume's tensors or gradients too, which Slicer's own does not."""

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonTransforms import vtkAbstractTransform, vtkGeneralTransform

from ..errors import InputError
from .doubts import known_doubts
from .events import one_change
from .nodes import add_tensor_node, undone_on_failure
from .provenance import Origin, history_of, read_origin, write_origin
from .reading import read_tensors
from .stale_frames import is_regular, stale_frame, true_frame
from .volumes import (
    DWI_NODE,
    GridTensors,
    Node,
    affine_of,
    grid_frame,
    has_values,
    is_a,
    matrix_from,
    tensor_array,
    transformed,
    vtk_matrix,
    write_tensors,
)
from .warping import warped

# A warp that spreads a volume over more than this many times its voxels is taken for a mistake.
_LARGEST_GROWTH = 30


def mend_frame(node: Node) -> bool:
    """Put right a measurement frame that hardening left behind, and say whether there was one.

    `node` is a tensor or DWI volume, and is changed in place. Its tensors or gradients are then
    stored along the grid, where Slicer's glyphs and SlicerDMRI's tracker expect them.

    >>> import slicer
    >>> from riemannian_flows.panel.sample import add_phantom
    >>> scene = slicer.vtkMRMLScene()
    >>> mend_frame(add_phantom(scene))
    False
    """
    if (stale := stale_frame(node)) is None:
        return False
    _store_along_grid(node, stale.frame, affine_of(node))
    return True


def apply_transform(node: Node) -> Node:
    """Move a tensor or DWI volume for good by the transforms it is under, directions and all.

    A linear transform changes `node` itself, which is returned. No voxel is resampled: tensors or
    gradients turn as the grid does. A non-linear one has to resample, so `node` stays as it is and
    a new volume is returned. Resampling blurs, and makes the noise harder to remove: denoise first.
    Raw images under a non-linear transform raise `InputError`.

    >>> import slicer
    >>> from riemannian_flows.panel.sample import add_phantom
    >>> scene = slicer.vtkMRMLScene()
    >>> node, transform = add_phantom(scene), scene.AddNewNodeByClass("vtkMRMLTransformNode")
    >>> _ = node.SetAndObserveTransformNodeID(transform.GetID())
    >>> print(apply_transform(node).GetParentTransformNode())
    None
    """
    volume = None if is_a(node, DWI_NODE) and has_values(node) else read_tensors(node)
    parent = node.GetParentTransformNode()
    if parent is None:
        raise InputError(f"{node.GetName()!r} is not under a transform.")
    if parent.IsTransformToWorldLinear():
        moved = matrix_from(parent.GetMatrixTransformToWorld) @ affine_of(node)
        if not is_regular(moved):
            raise InputError(f"The transform of {node.GetName()!r} is singular.")
        with one_change(node):
            _store_along_grid(node, true_frame(node), moved)
            node.SetAndObserveTransformNodeID(None)
        return node
    if volume is None:
        raise InputError(
            f"{node.GetName()!r} holds raw images, whose gradients cannot follow a non-linear "
            "transform. Denoise it, and apply the transform to the result."
        )
    volume = _resampled(node, volume)
    origin = read_origin(node) or Origin("slicer", slices_reversed=False)
    with undone_on_failure(node.GetScene()):
        copy = add_tensor_node(node.GetScene(), volume, f"{node.GetName()} transformed")
        doubts, history = known_doubts(node), history_of(node)
        write_origin(copy, Origin(origin.layout, origin.slices_reversed, doubts, history))
    return copy


def _store_along_grid(node: Node, frame: np.ndarray, new_affine: np.ndarray) -> None:
    """Express values that are in `frame` along the grid, and move the grid with them."""
    affine = affine_of(node)
    if not is_a(node, DWI_NODE):
        tensors = GridTensors.from_frame(tensor_array(node), affine, frame).tensors
        write_tensors(node, GridTensors(tensors, new_affine))
        return
    gradients = vtk_to_numpy(node.GetDiffusionGradients())
    with one_change(node):
        gradients[:] = gradients @ grid_frame(frame).T @ grid_frame(affine)
        node.SetMeasurementFrameMatrix(vtk_matrix(grid_frame(new_affine)))
        node.ApplyTransformMatrix(vtk_matrix(new_affine @ np.linalg.inv(affine)))
        node.Modified()


def _resampled(node: Node, volume: GridTensors) -> GridTensors:
    """On the grid that Slicer's hardening gives: the same axes and voxels, in a box that fits."""
    to_world, from_world = vtkGeneralTransform(), vtkGeneralTransform()
    node.GetParentTransformNode().GetTransformToWorld(to_world)
    node.GetParentTransformNode().GetTransformFromWorld(from_world)

    shape = np.array(volume.tensors.shape[:3])
    lattice = np.stack(np.meshgrid(*np.linspace(0, shape - 1, 9).T), -1)
    reach = _through(to_world, lattice, volume.affine).reshape(-1, 3)
    first, last = np.rint(reach.min(0)), np.rint(reach.max(0))
    if not np.prod(last - first + 1) <= _LARGEST_GROWTH * shape.prod():
        raise InputError(
            f"The transform of {node.GetName()!r} spreads it over more than {_LARGEST_GROWTH} "
            "times its volume. Check the registration."
        )
    affine = volume.affine.copy()
    affine[:3, 3] += affine[:3, :3] @ first
    # One more voxel on each side gives every voxel the neighbours to take differences between.
    ranges = map(np.arange, first - 1, last + 2)
    voxels = np.stack(np.meshgrid(*ranges, indexing="ij"), -1)
    sources = _through(from_world, voxels, volume.affine)
    steps = volume.frame.T @ volume.affine[:3, :3]
    return GridTensors(warped(volume.tensors, sources, steps), affine)


def _through(transform: vtkAbstractTransform, voxels: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Where `transform` takes `(..., 3)` voxel coordinates of the grid `affine`, in that grid."""
    places = transformed(transform, voxels @ affine[:3, :3].T + affine[:3, 3])
    return (places - affine[:3, 3]) @ np.linalg.inv(affine[:3, :3]).T
