"""Makes a slice of tensors several times quicker to draw in a large view.

Slicer interpolates a tensor for every pixel and solves each for its eigenvalues, which takes most
of a frame's time. Where a voxel spans many pixels, this has it solve only a lattice of them, at
least two to a voxel's side, and interpolates the picture in between.
"""

from typing import Any

import numpy as np
import slicer
from vtkmodules.vtkCommonCore import vtkWeakReference
from vtkmodules.vtkImagingCore import vtkImageReslice

from ..mrml.events import observe_once
from ..mrml.style import is_styled
from ..mrml.view_nodes import pixel_size
from ..mrml.volumes import TENSOR_NODE, is_a, make_image, voxel_array

# In pixels. A wider lattice would save little more.
_WIDEST_STEP = 4
# A view with fewer pixels is drawn quickly anyway.
_LARGE_VIEW = 200_000


def quicken_views() -> None:
    """From now on, for the tensor volumes that this extension has styled."""
    for view in slicer.app.applicationLogic().GetSliceLogics() or ():
        for layer in view.GetBackgroundLayer(), view.GetForegroundLayer():
            observe_once(layer, _find_filters)
            _find_filters(layer, "")


def _find_filters(layer: Any, event: str) -> None:
    """A layer draws through its own copy of the display node, and makes one for each volume."""
    display = layer.GetVolumeDisplayNode()
    if is_a(display, "vtkMRMLDiffusionTensorVolumeDisplayNode"):
        # Colour FA has a second filter, for its opacity.
        for solver in display.GetDTIMathematics(), display.GetDTIMathematicsAlpha():
            if not solver.HasObserver("StartEvent"):
                lattice = _Lattice(layer)
                solver.AddObserver("StartEvent", lattice.select)
                solver.AddObserver("EndEvent", lattice.fill)


class _Lattice:
    def __init__(self, layer: Any) -> None:
        # The layer owns the filter, which owns this. A strong reference would never die.
        self._layer: Any = vtkWeakReference()
        self._layer.Set(layer)
        self._step = 1
        self._masked: tuple[int, ...] = ()

    def select(self, solver: Any, event: str) -> None:
        shape = solver.GetInput().GetDimensions()
        self._step = step = _step(self._layer.Get()) if shape[0] * shape[1] > _LARGE_VIEW else 1
        solver.SetMaskWithScalars(step > 1)
        if step > 1 and self._masked != (step, *shape):
            self._masked = step, *shape
            mask = np.zeros(shape, np.int16)
            mask[::step, ::step] = 1
            solver.SetScalarMask(make_image(mask))

    def fill(self, solver: Any, event: str) -> None:
        if (step := self._step) == 1:
            return
        picture = solver.GetOutput()
        pixels = voxel_array(picture, picture.GetPointData().GetScalars())
        coarse = make_image(pixels[::step, ::step])
        coarse.SetSpacing(step, step, 1)
        reslice = vtkImageReslice()
        reslice.SetInputData(coarse)
        reslice.SetInterpolationModeToLinear()
        reslice.SetBorderThickness(1)
        reslice.SetOutputOrigin(0, 0, 0)
        reslice.SetOutputSpacing(1, 1, 1)
        reslice.SetOutputExtent(picture.GetExtent())
        reslice.Update()
        picture.GetPointData().GetScalars().DeepCopy(
            reslice.GetOutput().GetPointData().GetScalars()
        )


def _step(layer: Any) -> int:
    volume = layer and layer.GetVolumeNode()
    if not is_a(volume, TENSOR_NODE) or not is_styled(volume):
        return 1
    if not volume.GetDisplayNode().GetInterpolate():  # The user wants to see the voxels' edges.
        return 1
    pixels = min(volume.GetSpacing()) / pixel_size(layer.GetSliceNode())
    return int(np.clip(pixels / 2, 1, _WIDEST_STEP))
