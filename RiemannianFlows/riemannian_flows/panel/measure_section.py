"""The part of the panel that measures FA and the diffusivities, in regions or as volumes."""

from functools import partial
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from ..core.notes import Note
from ..errors import InputError
from ..mrml import measuring
from ..mrml.events import Observers
from ..mrml.label_maps import LABEL_NODES
from ..mrml.lineage import belongs_to, products
from ..mrml.volumes import Node, has_tensors
from ..run.regions import MEASURES, Row
from .activity import Activity
from .controls import (
    NodeChoice,
    NodeList,
    Switch,
    button,
    plain_label,
    row,
    section_in,
    show_text,
    tip,
)
from .messages import explain, listed_name
from .runner import Runner, Work
from .workspace import Workspace

_EDITS = (
    slicer.vtkSegmentation.SourceRepresentationModified,
    slicer.vtkSegmentation.SegmentAdded,
    slicer.vtkSegmentation.SegmentRemoved,
    slicer.vtkSegmentation.SegmentModified,
    slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent,
    slicer.vtkMRMLVolumeNode.TransformModifiedEvent,
)


class MeasureSection:
    def __init__(self, layout: Any, workspace: Workspace, activity: Activity) -> None:
        self._workspace, self._settings, self._activity = workspace, workspace.settings, activity
        # Its own, so that following a brush stroke neither locks the panel nor waits for a run.
        self._runner = Runner()
        self._observers = Observers()
        self._observed: Node | None = None
        self._is_edited = False
        self._message = "", False

        self._rows = rows = section_in(layout, "measure", _("Measure"))
        self._volume = NodeList("measured", partial(self._settings.set_reference, "measured"))
        hint = _("The tensors to measure. A result's table has the figures from before it too.")
        rows.add(self._volume.widget, _("Tensors"), hint)
        choose = partial(self._settings.set_reference, "regions")
        self._regions = NodeChoice("regions", workspace.scene, LABEL_NODES, _("None"), choose)
        hint = _("A segmentation or a label map, on any grid. Each segment or label gets a row.")
        rows.add(self._regions.widget, _("Regions"), hint)

        hint = _("The mean and standard deviation of FA, MD, AD and RD in each region.")
        self._table = button("table", _("Make table"), hint, partial(self._measure, True))
        self._follow = Switch(
            "follow_edits",
            lambda is_on: self._settings.update({"follow_edits": is_on}),
            _("Follow edits"),
        )
        hint = _("Update the table whenever the regions change, also from another module.")
        self._follow.widget.toolTip = tip(hint)
        rows.add(row(self._table, self._follow.widget))

        hints = (
            _("Fractional anisotropy, from 0 to 1."),
            _("Mean diffusivity, in mm²/s."),
            _("Axial diffusivity, along the fibres, in mm²/s."),
            _("Radial diffusivity, across the fibres, in mm²/s."),
        )
        buttons = [
            button(f"add_{measure}", measure.upper(), hint, partial(self._add_map, measure))
            for measure, hint in zip(MEASURES, hints, strict=True)
        ]
        for each in buttons:
            each.minimumWidth = 30
        self._maps = row(*buttons)
        rows.add(self._maps, _("Add volume"), _("A scalar volume, as for Segment Statistics."))
        self._label = plain_label()
        self._label.objectName = "measure_status"
        rows.add(self._label)

    def refresh(self, is_free: bool) -> None:
        node, regions = self._measured(), self._settings.reference("regions")
        self._volume.offer({each: listed_name(each) for each in self._candidates()})
        self._volume.show(node)
        self._regions.show(regions)
        self._follow.show(self._settings["follow_edits"])
        has_table = node is not None and measuring.TABLE in products(node)
        self._table.text = _("Update table") if has_table else _("Make table")
        self._table.enabled = bool(node and regions)
        self._maps.enabled = is_free and node is not None
        is_stale = has_table and self._is_edited and not self._settings["follow_edits"]
        stale = _("The regions have changed since the table was made."), True
        text, is_warning = stale if is_stale else self._message
        if node is None and self._settings.is_raw:
            text, is_warning = _("Click Apply first, to get tensors from the raw images."), False
        show_text(self._label, text, is_warning=is_warning)

    def follow(self) -> None:
        """Called once the scene has come to rest."""
        if (regions := self._settings.reference("regions")) is not self._observed:
            self._observers.clear()
            self._is_edited, self._observed = self._observed is not None, regions
            for event in _EDITS if regions else ():
                self._observers.add(regions, event, self._on_edit)
        node = self._measured()
        is_wanted = self._settings["follow_edits"] and node and measuring.TABLE in products(node)
        if self._is_edited and regions and is_wanted:
            self._measure(False)

    def forget(self) -> None:
        """The panel has turned to another scan or result."""
        self._message = "", False

    def close(self) -> None:
        self._observers.clear()
        self._runner.close()

    def _candidates(self) -> list[Node]:
        scan = self._settings.reference("input")
        return [n for n in self._workspace.volumes() if has_tensors(n) and belongs_to(n, scan)]

    def _measured(self) -> Node | None:
        candidates = self._candidates()
        nodes = map(self._settings.reference, ("measured", "result", "input"))
        return next((node for node in nodes if node in candidates), None)

    def _on_edit(self, *event: Any) -> None:
        self._is_edited = True
        self._workspace.settle()

    def _measure(self, is_to_show: bool) -> None:
        node, self._is_edited = self._measured(), False

        def done(rows: list[Row]) -> None:
            if node and node.GetScene():
                table = measuring.write_table(node, rows)
                self._say(_("The table is {name}.").format(name=table.GetName()))
                if is_to_show:
                    _show_table(table)

        try:
            work = measuring.prepare_rows(node, self._settings.reference("regions"))
        except (InputError, MemoryError) as error:
            self._fail(error)
        else:
            self._runner.start(Work(lambda progress: work(), done, self._fail))

    def _add_map(self, measure: str) -> None:
        node = self._measured()

        def done(values: np.ndarray, notes: list[Note]) -> None:
            if node and node.GetScene():
                name = measuring.add_map(node, measure, values).GetName()
                self._say(_("Added the volume {name}.").format(name=name))

        with self._activity.explaining():
            work = measuring.prepare_map(node, measure)
            self._activity.start(_("Measuring…"), lambda progress: work(), done)

    def _fail(self, error: Exception) -> None:
        self._say(explain(error), is_warning=True)

    def _say(self, text: str, *, is_warning: bool = False) -> None:
        self._message = text, is_warning
        self.refresh(self._activity.job is None)


def _show_table(table: Node) -> None:
    """As Slicer's own modules do."""
    logic = slicer.app.applicationLogic()
    if layout := logic.GetMRMLScene().GetFirstNodeByClass("vtkMRMLLayoutNode"):
        wanted = slicer.vtkSlicerTablesLogic.GetLayoutWithTable(layout.GetViewArrangement())
        layout.SetViewArrangement(wanted)
    logic.GetSelectionNode().SetActiveTableID(table.GetID())
    logic.PropagateTableSelection()
