"""Makes a slice of tensors quicker to draw in a large view.

Slicer interpolates a tensor for every pixel and solves each for its eigenvalues, which takes most
of a frame's time. Where a voxel spans many pixels, this has it solve only a lattice of them, at
least two to a voxel's side, and interpolates the picture in between. Glyphs take most of the rest,
so they are coarser while the user moves linked views, which are all drawn at once.
"""

from typing import Any

import numpy as np
import qt
import slicer
from vtkmodules.vtkCommonCore import vtkWeakReference
from vtkmodules.vtkImagingCore import vtkImageReslice

from ..mrml.events import observe_once
from ..mrml.glyph_nodes import glyph_displays
from ..mrml.style import is_styled
from ..mrml.view_nodes import pixel_size
from ..mrml.volumes import TENSOR_NODE, Node, is_a, make_image, voxel_array

# In pixels. A wider lattice would save little more.
_WIDEST_STEP = 4
# A view with fewer pixels is drawn quickly anyway.
_LARGE_VIEW = 200_000
# Glyphs are this many times larger and further apart, until the view has rested so long.
_COARSENESS = 2
_REST_MILLISECONDS = 200


def quicken_views() -> None:
    """From now on, for the tensor volumes that this extension has styled."""
    logic = slicer.app.applicationLogic()
    if not hasattr(logic, "riemannian_flows"):
        logic.riemannian_flows = _Motion()
    for view in logic.GetSliceLogics() or ():
        observe_once(view, logic.riemannian_flows.on_view)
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


class _Motion:
    """It changes the glyph filters and not their nodes, so a scene never holds coarse glyphs."""

    def __init__(self) -> None:
        self._coarse: dict[Node, int] = {}
        """The glyph display nodes, each with the tag of its filter's observer."""
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.connect("timeout()", self._refine)

    def on_view(self, view: Any, event: str) -> None:
        """Slicer says that a view is `Interacting` only if the user moves it and it is linked."""
        if not ((node := view.GetSliceNode()) and node.GetInteracting()):
            return
        for each in slicer.app.applicationLogic().GetSliceLogics():
            if each.GetSliceCompositeNode().GetLinkedControl():
                for layer in each.GetBackgroundLayer(), each.GetForegroundLayer():
                    self._coarsen(layer.GetVolumeNode(), each.GetSliceNode())
        self._timer.start(_REST_MILLISECONDS)

    def _coarsen(self, volume: Node | None, view: Node) -> None:
        if not (_is_ours(volume) and _is_large(view.GetDimensions())):
            return
        display = glyph_displays(volume).get(view.GetLayoutName())
        if display and display.GetVisibility() and display not in self._coarse:
            # Slicer sets the filter's spacing anew at every move, so this waits until it runs.
            self._coarse[display] = _filter_of(display).AddObserver(
                "StartEvent", lambda *event: self._draw_coarsely(display)
            )

    def _draw_coarsely(self, display: Node) -> None:
        _space_glyphs(display, _COARSENESS)
        self._timer.start(_REST_MILLISECONDS)  # A slow frame does not count as rest.

    def _refine(self) -> None:
        """One view at a time, so that the window can answer in between."""
        if self._coarse:
            display, tag = self._coarse.popitem()
            _filter_of(display).RemoveObserver(tag)
            _space_glyphs(display, 1)
            display.Modified()
            self._timer.start(_REST_MILLISECONDS // 4)


def _filter_of(display: Node) -> Any:
    return display.GetOutputMeshConnection().GetProducer()


def _space_glyphs(display: Node, coarseness: int) -> None:
    if properties := display.GetDiffusionTensorDisplayPropertiesNode():
        spacing = coarseness * properties.GetLineGlyphResolution()
        _filter_of(display).SetDimensionResolution(spacing, spacing)
        _filter_of(display).SetScaleFactor(coarseness * properties.GetGlyphScaleFactor())


class _Lattice:
    def __init__(self, layer: Any) -> None:
        # The layer owns the filter, which owns this. A strong reference would never die.
        self._layer: Any = vtkWeakReference()
        self._layer.Set(layer)
        self._step = 1

    def select(self, solver: Any, event: str) -> None:
        image = solver.GetInput()
        tensors, shape = image.GetPointData().GetTensors(), image.GetDimensions()
        self._step = step = _step(self._layer.Get()) if tensors and _is_large(shape) else 1
        solver.SetMaskWithScalars(step > 1)
        if step > 1:
            # Most of a view lies outside the brain, where there is nothing to solve.
            mask = np.zeros(shape, np.int16, order="F")
            mask[::step, ::step] = voxel_array(image, tensors)[::step, ::step, :, 0] != 0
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
    # Without interpolation the user wants to see the voxels' edges.
    if not (_is_ours(volume) and volume.GetDisplayNode().GetInterpolate()):
        return 1
    pixels = min(volume.GetSpacing()) / pixel_size(layer.GetSliceNode())
    return int(np.clip(pixels / 2, 1, _WIDEST_STEP))


def _is_ours(volume: Node) -> bool:
    return is_a(volume, TENSOR_NODE) and is_styled(volume)


def _is_large(size: tuple[int, ...]) -> bool:
    return size[0] * size[1] > _LARGE_VIEW
