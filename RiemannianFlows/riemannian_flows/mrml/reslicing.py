"""Keeps a slice view working after its tensor volume has been saved.

Slicer tells its reslicing filter by hand that a tensor image has nine components. Writing the
image erases that note. The filter then cuts one component, and the view freezes on its last slice.
"""

from typing import Any

from vtkmodules.vtkCommonDataModel import vtkDataObject

from .events import observe_once
from .volumes import Node


def guard_reslicing(display: Node) -> None:
    """For the view that the glyph `display` node draws in, now or once that shows its volume."""
    observe_once(display, _find_filter)
    _find_filter(display, "")


def _find_filter(display: Node, event: str) -> None:
    glyph_filter = display.GetOutputMeshConnection().GetProducer()
    if glyph_filter.GetNumberOfInputConnections(0):
        step = glyph_filter.GetInputAlgorithm()
        if step.GetNumberOfInputPorts() and step.GetNumberOfInputConnections(0):
            observe_once(step.GetInputAlgorithm(), _restore_components, "StartEvent")


def _restore_components(reslice: Any, event: str) -> None:
    image = reslice.GetInputDataObject(0, 0)
    values = image.GetPointData().GetScalars() if image else None
    if values and values.GetNumberOfComponents() == 9:
        for information in reslice.GetInputInformation(), reslice.GetOutputInformation(0):
            vtkDataObject.SetPointDataActiveScalarInfo(information, values.GetDataType(), 9)
