"""A label map or a segmentation, sampled at the centres of the tensor volume's voxels."""

from collections.abc import Iterator

import numpy as np
import slicer
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkCommonTransforms import vtkGeneralTransform
from vtkmodules.vtkImagingCore import vtkImageReslice

from ..errors import InputError
from .volumes import (
    GridTensors,
    Node,
    describe,
    first_voxel,
    is_a,
    make_image,
    matrix_from,
    voxel_array,
    vtk_matrix,
)

_LABELMAP = "Binary labelmap"


def sample_mask(mask: Node, node: Node, volume: GridTensors) -> np.ndarray:
    """True where any label or segment lies over `volume`, which was read from `node`."""
    inside = np.zeros(volume.tensors.shape[:3], bool)
    is_empty = True
    for image, affine in _label_images(mask):
        labels = image.GetPointData().GetScalars() if image else None
        if labels is None or image.GetNumberOfPoints() == 0:
            continue
        if labels.GetNumberOfComponents() != 1:
            raise InputError(f"The mask {mask.GetName()!r} has more than one value in a voxel.")
        labelled = np.abs(voxel_array(image, labels)[..., 0]) > 0  # NaN is outside.
        is_empty &= not labelled.any()

        between = vtkGeneralTransform()
        slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(
            node.GetParentTransformNode(), mask.GetParentTransformNode(), between
        )
        to_mask = vtkGeneralTransform()
        to_mask.PostMultiply()
        to_mask.Concatenate(vtk_matrix(volume.affine))
        to_mask.Concatenate(between)
        to_mask.Concatenate(vtk_matrix(np.linalg.inv(affine @ first_voxel(image))))
        inside |= _nearest(labelled, to_mask, inside.shape)

    if is_empty:
        raise InputError(f"The mask {mask.GetName()!r} is empty.")
    if not inside.any():
        raise InputError(
            f"The mask {mask.GetName()!r} does not overlap {node.GetName()!r}. "
            "Check their positions and transforms."
        )
    return inside


def _label_images(mask: Node) -> Iterator[tuple[vtkImageData, np.ndarray]]:
    if is_a(mask, "vtkMRMLSegmentationNode"):
        segmentation = mask.GetSegmentation()
        if segmentation.GetNumberOfSegments() == 0:
            return
        if not segmentation.ContainsRepresentation(_LABELMAP):
            # Converting in place would change the user's segmentation.
            segmentation = slicer.vtkSegmentation()
            segmentation.DeepCopy(mask.GetSegmentation())
            if not segmentation.CreateRepresentation(_LABELMAP):
                raise InputError(f"The mask {mask.GetName()!r} cannot be made into a label map.")
        # Segments share one image unless they overlap.
        segments = map(segmentation.GetNthSegment, range(segmentation.GetNumberOfSegments()))
        for image in dict.fromkeys(segment.GetRepresentation(_LABELMAP) for segment in segments):
            yield image, matrix_from(image.GetImageToWorldMatrix)
    elif is_a(mask, "vtkMRMLScalarVolumeNode") and not is_a(mask, "vtkMRMLTensorVolumeNode"):
        yield mask.GetImageData(), matrix_from(mask.GetIJKToRASMatrix)
    else:
        raise InputError(f"The mask must be a label map or a segmentation, not {describe(mask)}.")


def _nearest(
    labelled: np.ndarray, to_mask: vtkGeneralTransform, shape: tuple[int, ...]
) -> np.ndarray:
    reslice = vtkImageReslice()
    reslice.SetInputData(make_image(labelled.view(np.uint8)))
    reslice.SetResliceTransform(to_mask)
    reslice.SetInterpolationModeToNearestNeighbor()
    reslice.SetOutputOrigin(0, 0, 0)
    reslice.SetOutputSpacing(1, 1, 1)
    reslice.SetOutputExtent(0, shape[0] - 1, 0, shape[1] - 1, 0, shape[2] - 1)
    reslice.Update()
    sampled = reslice.GetOutput()
    return voxel_array(sampled, sampled.GetPointData().GetScalars())[..., 0] != 0
