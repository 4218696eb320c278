"""A label map or a segmentation, sampled at the centres of the tensor volume's voxels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkCommonTransforms import vtkGeneralTransform
from vtkmodules.vtkImagingCore import vtkImageReslice

from ..errors import InputError
from .volumes import (
    SCALAR_NODE,
    Node,
    affine_of,
    describe,
    first_voxel,
    is_a,
    make_image,
    matrix_from,
    voxel_array,
    vtk_matrix,
)

LABEL_NODES = ["vtkMRMLLabelMapVolumeNode", "vtkMRMLSegmentationNode"]

_LABELMAP = "Binary labelmap"


@dataclass(frozen=True, eq=False)
class Region:
    """One segment or label."""

    name: str
    labels: np.ndarray
    """On the volume's grid. Regions that do not overlap share this array."""
    value: int

    @property
    def inside(self) -> np.ndarray:
        return self.labels == self.value


def sample_mask(mask: Node, node: Node) -> np.ndarray:
    """True where any label or segment of `mask` lies over the volume `node`."""
    inside, is_empty = np.zeros(node.GetImageData().GetDimensions(), bool), True
    for image, affine, _ in _label_images(mask):
        if (values := _values(image, mask)) is not None:
            labelled = np.abs(values) > 0  # NaN is outside.
            is_empty &= not labelled.any()
            inside |= (
                _nearest(labelled.view(np.uint8), affine @ first_voxel(image), mask, node) != 0
            )
    if is_empty:
        raise InputError(f"The mask {mask.GetName()!r} is empty.")
    if not inside.any():
        raise InputError(
            f"The mask {mask.GetName()!r} does not overlap {node.GetName()!r}. "
            "Check their positions and transforms."
        )
    return inside


def sample_regions(regions: Node, node: Node) -> list[Region]:
    """Every segment or label of `regions` in its own order, even one that misses `node`."""
    found: dict[int, Region] = {}
    for image, affine, segments in _label_images(regions):
        if (values := _values(image, regions)) is None:
            labels = np.zeros(node.GetImageData().GetDimensions(), np.uint8)
        else:
            labels = _nearest(values, affine @ first_voxel(image), regions, node)
        for place, segment in segments.items():
            found[place] = Region(segment.GetName() or "", labels, segment.GetLabelValue())
        if not segments and values is not None:
            for value in map(int, np.unique(values[np.abs(values) > 0])):
                found[value] = Region(_label_name(regions, value), labels, value)
    return [found[place] for place in sorted(found)]


def _label_name(label_map: Node, value: int) -> str:
    """Slicer's built-in colour tables call labels "bone" or "skin", whatever they stand for."""
    display = label_map.GetDisplayNode()
    table = display and display.GetColorNode()
    is_meant = table and (not table.GetSingletonTag() or "FreeSurfer" in table.GetID())
    name = table.GetColorName(value) if is_meant and 0 < value < table.GetNumberOfColors() else ""
    return f"{value}: {name}" if name not in ("", "(none)", str(value)) else str(value)


def _label_images(mask: Node) -> Iterator[tuple[vtkImageData, np.ndarray, dict[int, Any]]]:
    """Each image, its matrix to RAS, and the segments in it by their place in the list."""
    if is_a(mask, "vtkMRMLSegmentationNode"):
        segmentation = mask.GetSegmentation()
        if segmentation.GetNumberOfSegments() == 0:
            return
        if not segmentation.ContainsRepresentation(_LABELMAP):
            # Converting in place would change the user's segmentation.
            segmentation = slicer.vtkSegmentation()
            segmentation.DeepCopy(mask.GetSegmentation())
            if not segmentation.CreateRepresentation(_LABELMAP):
                raise InputError(f"{mask.GetName()!r} cannot be made into a label map.")
        # Segments share one image unless they overlap.
        images: dict[Any, dict[int, Any]] = {}
        for place in range(segmentation.GetNumberOfSegments()):
            segment = segmentation.GetNthSegment(place)
            images.setdefault(segment.GetRepresentation(_LABELMAP), {})[place] = segment
        for image, segments in images.items():
            yield image, matrix_from(image.GetImageToWorldMatrix), segments
    elif is_a(mask, SCALAR_NODE) and not is_a(mask, "vtkMRMLTensorVolumeNode"):
        yield mask.GetImageData(), matrix_from(mask.GetIJKToRASMatrix), {}
    else:
        raise InputError(f"The mask must be a label map or a segmentation, not {describe(mask)}.")


def _values(image: vtkImageData | None, mask: Node) -> np.ndarray | None:
    labels = image.GetPointData().GetScalars() if image else None
    if image is None or labels is None or image.GetNumberOfPoints() == 0:
        return None
    if labels.GetNumberOfComponents() != 1:
        raise InputError(f"The mask {mask.GetName()!r} has more than one value in a voxel.")
    return voxel_array(image, labels)[..., 0]


def _nearest(labels: np.ndarray, affine: np.ndarray, mask: Node, node: Node) -> np.ndarray:
    """The `labels` of `mask` at the centres of the voxels of `node`, and 0 beyond their grid."""
    between = vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(
        node.GetParentTransformNode(), mask.GetParentTransformNode(), between
    )
    to_mask = vtkGeneralTransform()
    to_mask.PostMultiply()
    to_mask.Concatenate(vtk_matrix(affine_of(node)))
    to_mask.Concatenate(between)
    to_mask.Concatenate(vtk_matrix(np.linalg.inv(affine)))

    shape = node.GetImageData().GetDimensions()
    reslice = vtkImageReslice()
    # VTK cannot reslice integers of 64 bits.
    reslice.SetInputData(make_image(labels if labels.itemsize < 8 else labels.astype(np.int32)))
    reslice.SetResliceTransform(to_mask)
    reslice.SetInterpolationModeToNearestNeighbor()
    reslice.SetOutputOrigin(0, 0, 0)
    reslice.SetOutputSpacing(1, 1, 1)
    reslice.SetOutputExtent(0, shape[0] - 1, 0, shape[1] - 1, 0, shape[2] - 1)
    reslice.Update()
    sampled = reslice.GetOutput()
    return voxel_array(sampled, sampled.GetPointData().GetScalars())[..., 0].copy(order="K")
