"""Between DWI nodes and the raw images that the library takes."""

from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from ..dwi.gradients import UNWEIGHTED_B
from ..errors import InputError
from ..files import DwiVolume
from ..files.containers import naming
from ..files.finding import lenient_header
from ..files.grids import voxel_axes
from .nodes import add_node
from .stale_frames import is_regular, stored_frame, true_frame
from .volumes import (
    DWI_NODE,
    Node,
    Scene,
    affine_of,
    grid_frame,
    has_values,
    make_image,
    voxel_array,
    vtk_matrix,
)


def read_series(node: Node) -> DwiVolume:
    """A copy of the node's images and gradients, which is safe to hand to another thread."""
    name = node.GetName()
    if not has_values(node):
        raise InputError(f"{name!r} holds no images.")
    image, affine = node.GetImageData(), affine_of(node)
    signal = voxel_array(image, image.GetPointData().GetScalars())
    if (count := node.GetNumberOfGradients()) != signal.shape[3]:
        raise InputError(
            f"{name!r} has {signal.shape[3]} images but {count} gradients. Slicer's own reader "
            "passes over a table of B-matrices: drop the file on the window instead."
        )
    for what, matrix in ("voxel grid", affine), ("measurement frame", stored_frame(node)):
        if not is_regular(matrix):
            raise InputError(f"The {what} of {name!r} is singular: {matrix.tolist()}.")
    to_ras = true_frame(node) @ _frame_missed_by_slicer(node)
    vectors = vtk_to_numpy(node.GetDiffusionGradients())
    bvecs = _unit(vectors @ np.linalg.solve(voxel_axes(affine), to_ras).T)
    return DwiVolume(signal.copy(order="K"), vtk_to_numpy(node.GetBValues()), bvecs, affine)


def add_series_node(scene: Scene, series: DwiVolume, name: str) -> Node:
    """Its measurement frame is the grid's own, like that of our tensor nodes."""
    # Slicer saves each b-value as its gradient's length. A scanner's trace image has a b-value but
    # no direction, so it would come back as unweighted and spoil the fit. It is left out.
    is_kept = series.bvecs.any(1) | (series.bvals <= UNWEIGHTED_B)
    signal = series.signal if is_kept.all() else series.signal[..., is_kept]
    if signal.dtype.kind in "iu" and signal.itemsize == 8:  # The views cannot draw these.
        signal = signal.astype(np.float32)
    frame = grid_frame(series.affine)
    vectors = _unit(series.bvecs[is_kept] @ (frame.T @ voxel_axes(series.affine)).T)

    node = add_node(scene, DWI_NODE, name)
    node.SetIJKToRASMatrix(vtk_matrix(series.affine))
    node.SetMeasurementFrameMatrix(vtk_matrix(frame))
    node.SetDiffusionGradients(numpy_to_vtk(vectors, deep=True))
    node.SetBValues(numpy_to_vtk(series.bvals[is_kept], deep=True))
    node.SetAndObserveImageData(make_image(signal))
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetDiffusionComponent(int(series.bvals[is_kept].argmin()))
    return node


def _frame_missed_by_slicer(node: Node) -> np.ndarray:
    """If a NRRD header states no measurement frame, its gradients are along its space's axes.

    Slicer takes them for RAS even if that space is LPS, and so gets the signs of x and y wrong.
    """
    storage = node.GetStorageNode()
    if storage and storage.GetFileName() and np.array_equal(stored_frame(node), np.eye(3)):
        path = Path(storage.GetFileName())
        try:
            with naming(path):
                header = lenient_header(path)
        except InputError:  # The file is gone. The anatomy still shows such a fault.
            return np.eye(3)
        if header.frame is not None and not header.states_frame:
            return header.frame
    return np.eye(3)


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
