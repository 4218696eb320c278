"""Copies between volume nodes and arrays. Arrays are indexed `[i, j, k]`, as in the files."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkCommonMath import vtkMatrix4x4
from vtkmodules.vtkCommonTransforms import vtkAbstractTransform

from ..errors import InputError
from .events import one_change

# MRML's wrappers have no type information.
Node = Any
Scene = Any

TENSOR_NODE = "vtkMRMLDiffusionTensorVolumeNode"
SCALAR_NODE = "vtkMRMLScalarVolumeNode"
DWI_NODE = "vtkMRMLDiffusionWeightedVolumeNode"

_SAME_PLACE_MM = 1e-3


@dataclass(frozen=True, eq=False)
class GridTensors:
    """Float32 tensors in the frame of their grid's axes.

    Slicer's own glyphs ignore the measurement frame and turn with the grid, so this is the one
    frame in which they point the true way on a computer without this extension.
    """

    tensors: np.ndarray
    affine: np.ndarray
    """Voxel to RAS, before any parent transform."""

    @classmethod
    def from_frame(
        cls, tensors: np.ndarray, affine: np.ndarray, frame: np.ndarray
    ) -> "GridTensors":
        """A copy of `tensors`, whose RAS value is `frame @ tensors @ frame.T`."""
        for name, matrix in ("voxel grid", affine[:3, :3]), ("measurement frame", frame):
            if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < 3:
                raise InputError(f"The volume's {name} is singular: {matrix.tolist()}.")
        turn = grid_frame(affine).T @ frame
        # In VTK's memory order, so that the copies from and to a node are plain ones.
        planes = np.empty((*tensors.shape[2::-1], 3, 3), np.float32)
        sources = tensors.swapaxes(0, 2)
        with np.errstate(invalid="ignore", over="ignore"):
            # Scenes and headers round their matrices to six digits.
            if np.allclose(turn, np.eye(3), rtol=0, atol=2e-6):
                planes[:] = sources
            else:
                congruence = np.kron(turn, turn).T
                for plane, source in zip(planes, sources, strict=True):
                    plane[:] = (source.reshape(-1, 9) @ congruence).reshape(plane.shape)
        return cls(planes.swapaxes(0, 2), affine)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(np.linalg.norm(self.affine[:3, :3], axis=0).tolist())

    @property
    def frame(self) -> np.ndarray:
        return grid_frame(self.affine)


def grid_frame(affine: np.ndarray) -> np.ndarray:
    """The orthogonal matrix nearest the grid's directions: a shear would change eigenvalues."""
    left, _, right = np.linalg.svd(affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))
    return left @ right


def reverse_slices(values: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same volume with its slices in the opposite order, which changes the grid's hand."""
    reverse = np.diag([1.0, 1.0, -1.0, 1.0])
    reverse[2, 3] = values.shape[2] - 1
    return values[:, :, ::-1], affine @ reverse


def is_a(node: Any, node_class: str) -> bool:
    return hasattr(node, "IsA") and bool(node.IsA(node_class))


def nodes_of_class(scene: Scene, node_class: str) -> list[Node]:
    count = scene.GetNumberOfNodesByClass(node_class)
    return [scene.GetNthNodeByClass(index, node_class) for index in range(count)]


def describe(node: Any) -> str:
    """What an error message calls `node`, which may be anything."""
    if is_a(node, "vtkMRMLNode"):
        return f"{node.GetName()!r} (a {node.GetClassName()})"
    return repr(node) if node is None or isinstance(node, str) else f"a {type(node).__name__}"


def matrix_from(getter: Any) -> np.ndarray:
    """The 4×4 array that `getter`, such as `node.GetIJKToRASMatrix`, fills in."""
    matrix = vtkMatrix4x4()
    getter(matrix)
    return array_of(matrix)


def array_of(matrix: vtkMatrix4x4) -> np.ndarray:
    return np.array([[matrix.GetElement(row, column) for column in range(4)] for row in range(4)])


def vtk_matrix(array: np.ndarray) -> vtkMatrix4x4:
    matrix = vtkMatrix4x4()
    for (row, column), value in np.ndenumerate(array):
        matrix.SetElement(row, column, value)
    return matrix


def transformed(transform: vtkAbstractTransform, points: np.ndarray) -> np.ndarray:
    """Where `transform` takes `(..., 3)` points."""
    before, after = vtkPoints(), vtkPoints()
    before.SetData(numpy_to_vtk(points.reshape(-1, 3), deep=True))
    after.SetDataTypeToDouble()
    transform.TransformPoints(before, after)
    return vtk_to_numpy(after.GetData()).reshape(points.shape).copy()


def voxel_array(image: vtkImageData, values: Any) -> np.ndarray:
    """A live view `(I, J, K, components)` of one of `image`'s arrays."""
    return vtk_to_numpy(values).reshape(*image.GetDimensions()[::-1], -1).transpose(2, 1, 0, 3)


def first_voxel(image: vtkImageData) -> np.ndarray:
    """The 4×4 shift from an array index to `image`'s own, which need not start at zero."""
    shift = np.eye(4)
    shift[:3, 3] = image.GetExtent()[::2]
    return shift


def affine_of(node: Node) -> np.ndarray:
    """From an index of the node's array to its own RAS, before any parent transform."""
    return matrix_from(node.GetIJKToRASMatrix) @ first_voxel(node.GetImageData())


def has_tensors(node: Node) -> bool:
    image = node.GetImageData()
    values = image.GetPointData().GetTensors() if image else None
    return values is not None and values.GetNumberOfComponents() == 9


def has_values(node: Node) -> bool:
    """Whether a tensor or DWI node has been filled. Slicer adds a node before it reads the file."""
    if not node.IsA(DWI_NODE):
        return has_tensors(node)
    image = node.GetImageData()
    return bool(image and image.GetPointData().GetScalars() and image.GetNumberOfPoints())


def have_one_grid(first: Node, second: Node) -> bool:
    if not (has_tensors(first) and has_tensors(second)):
        return False
    same_shape = first.GetImageData().GetDimensions() == second.GetImageData().GetDimensions()
    return same_shape and np.allclose(affine_of(first), affine_of(second), atol=_SAME_PLACE_MM)


def have_same_voxels(first: Node, second: Node) -> bool:
    """For two volumes that were made on one grid: whether they still match, voxel for voxel.

    A linear transform keeps that. Resampling does not, nor does Slicer's reversing of the slices
    of a left-handed volume that it loads.
    """
    images = first.GetImageData(), second.GetImageData()
    if not all(images) or images[0].GetDimensions() != images[1].GetDimensions():
        return False
    return bool(np.linalg.det(affine_of(first)) * np.linalg.det(affine_of(second)) > 0)


def tensor_array(node: Node) -> np.ndarray:
    """A live view `(I, J, K, 3, 3)` of the values as stored, in the measurement frame."""
    image = node.GetImageData()
    values = voxel_array(image, image.GetPointData().GetTensors())
    return values.reshape(*values.shape[:3], 3, 3)


def make_image(values: np.ndarray) -> vtkImageData:
    """A copy of `(I, J, K)` or `(I, J, K, N)` values, or `(I, J, K, 3, 3)` tensors."""
    image = vtkImageData()
    image.SetDimensions(values.shape[:3])
    rows = values.swapaxes(0, 2).reshape(image.GetNumberOfPoints(), -1)
    data = image.GetPointData()
    (data.SetTensors if values.ndim == 5 else data.SetScalars)(numpy_to_vtk(rows, deep=True))
    return image


def write_tensors(node: Node, volume: GridTensors, *, for_add_data: bool = False) -> None:
    """Give `node` a copy of `volume`.

    `for_add_data` is for a node that will be saved and then loaded by Add Data. That reverses the
    slices of a left-handed grid, so the tensors are put in the frame of the reversed grid.
    """
    tensors, frame = volume.tensors, volume.frame
    if for_add_data and np.linalg.det(frame) < 0:
        signs = np.array([1, 1, -1], np.float32)
        tensors, frame = tensors * np.outer(signs, signs), frame * signs
    image = make_image(tensors)
    with one_change(node):
        node.SetIJKToRASMatrix(vtk_matrix(volume.affine))
        node.SetMeasurementFrameMatrix(vtk_matrix(frame))
        node.SetAndObserveImageData(image)


def write_scalars(node: Node, values: np.ndarray, affine: np.ndarray) -> None:
    node.SetIJKToRASMatrix(vtk_matrix(affine))
    node.SetAndObserveImageData(make_image(values))
