"""Two views that show one slice at one zoom, borrowed from Slicer's layout and given back."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..mrml.events import Observers, one_change, read_fields, write_fields
from ..mrml.view_nodes import GLYPH_VIEWS, composite_of, pixel_size, shown_view, slice_view
from ..mrml.volumes import Node, Scene, array_of, vtk_matrix
from .redrawing import BeforeNextFrame
from .settings import Settings

LEFT, RIGHT = SIDES = "Red", "Yellow"

# Slicer moves linked views together only within a group. No layout of its own uses this number, so
# the two sides follow each other and no third view follows them.
_GROUP = 7007
# Slicer's link answers a move of one side by moving the other. At this priority our observer runs
# before the link, and so learns which side the user moved.
_PRIORITY = 10
_VIEW_FIELDS = ("ViewGroup", "LayoutLabel")
_COMPOSITE_FIELDS = ("LinkedControl", "HotLinkedControl")


class Comparison:
    """The layout and views from before are noted in the settings, which are saved with the scene.

    So a comparison that is saved and opened again can still give them back.
    """

    def __init__(self, scene: Scene, settings: Settings, on_lost: Callable[[], None]) -> None:
        """`on_lost` is called when the user chooses another layout."""
        self._scene = scene
        self._settings = settings
        self._on_lost = on_lost
        self._observers = Observers()
        self.zooms = _HeldZooms()
        self._right_size: tuple[int, ...] = ()
        self._moved: Node | None = None
        self._matching = BeforeNextFrame(self._match)
        self.is_on = False

    @property
    def is_possible(self) -> bool:
        return bool(self._layout() and all(composite_of(self._scene, name) for name in SIDES))

    def enter(self) -> None:
        if self.is_on:
            return
        layout, left = self._layout(), self._views()[0]
        self._settings.borrowed_views = self._note_views()
        self.zooms.stop()
        if (seen := shown_view(self._scene)) is not left:
            _copy_view(seen, left)
        self._join()
        layout.RemoveAllMaximizedViewNodes()
        layout.SetViewArrangement(layout.SlicerLayoutSideBySideView)
        self._observers.add(layout, "ModifiedEvent", self._on_layout)

    def resume(self) -> bool:
        """Take up the comparison of a scene that was just opened, if it is still on the screen."""
        is_shown = self._settings["compare"] and self._is_arranged()
        if self.is_possible and (is_shown or self._settings.borrowed_views):
            self._join()
            self._observers.add(self._layout(), "ModifiedEvent", self._on_layout)
        return self.is_on and is_shown

    def label(self, left: str, right: str) -> None:
        for view, text in zip(self._views(), (left, right), strict=True):
            view.SetLayoutLabel(text)

    def leave(self) -> None:
        if not self.is_on:
            return
        self.is_on = False
        self._observers.clear()
        self._matching.cancel()
        borrowed = self._settings.borrowed_views or self._usual_views()
        self._settings.borrowed_views = None
        for name, noted in borrowed["views"].items():
            if view := slice_view(self._scene, name):
                self._give_back(view, noted)
        if self._is_arranged():
            layout = self._layout()
            layout.RemoveAllMaximizedViewNodes()
            layout.SetViewArrangement(borrowed["layout"])
            for view in filter(None, map(self._scene.GetNodeByID, borrowed["maximized"])):
                layout.AddMaximizedViewNode(view)

    def close(self) -> None:
        self.leave()
        self.zooms.stop()

    def _join(self) -> None:
        left, right = self._views()
        self.is_on = True
        for name, view in zip(SIDES, (left, right), strict=True):
            view.SetViewGroup(_GROUP)
            write_fields(composite_of(self._scene, name), dict.fromkeys(_COMPOSITE_FIELDS, 1))
            self._observers.add(view, "ModifiedEvent", self._on_view, _PRIORITY)
        self._moved = left
        self._match()

    def _on_view(self, view: Node, event: str) -> None:
        self._moved = self._moved or view
        self._matching.request()

    def _match(self) -> None:
        """Slicer links only what the pointer does, and lets the zooms drift apart on resizing."""
        left, right = self._views()
        is_resized = right.GetDimensions() != self._right_size
        self._right_size = right.GetDimensions()
        _copy_view(*((right, left) if self._moved is right and not is_resized else (left, right)))
        self._moved = None

    def _on_layout(self, layout: Node, event: str) -> None:
        if not self._is_arranged():
            self._on_lost()

    def _note_views(self) -> dict[str, Any]:
        layout, views = self._layout(), {}
        for name in GLYPH_VIEWS:
            if view := slice_view(self._scene, name):
                views[name] = {"field": view.GetFieldOfView(), "size": view.GetDimensions()}
            if view and name in SIDES:
                views[name] |= {
                    "plane": array_of(view.GetSliceToRAS()).tolist(),
                    "origin": view.GetXYZOrigin(),
                    "view": read_fields(view, _VIEW_FIELDS),
                    "links": read_fields(composite_of(self._scene, name), _COMPOSITE_FIELDS),
                }
        count = layout.GetNumberOfMaximizedViewNodes()
        maximized = [layout.GetMaximizedViewNode(n).GetID() for n in range(count)]
        return {"layout": layout.GetViewArrangement(), "maximized": maximized, "views": views}

    def _usual_views(self) -> dict[str, Any]:
        """A scene of version 1.0.0 does not say what came before the comparison."""
        views: dict[str, Any] = {
            name: {
                "view": {"ViewGroup": 0, "LayoutLabel": name[0]},
                "links": dict.fromkeys(_COMPOSITE_FIELDS, 0),
            }
            for name in SIDES
        }
        views[RIGHT]["orientation"] = "Sagittal"
        return {"layout": self._layout().SlicerLayoutFourUpView, "maximized": [], "views": views}

    def _give_back(self, view: Node, noted: dict[str, Any]) -> None:
        write_fields(composite_of(self._scene, view.GetLayoutName()), noted.get("links", {}))
        write_fields(view, noted.get("view", {}))
        if "orientation" in noted:
            view.SetOrientation(noted["orientation"])
        if "plane" in noted:
            view.GetSliceToRAS().DeepCopy(vtk_matrix(np.array(noted["plane"])))
            view.SetXYZOrigin(*noted["origin"])
            view.UpdateMatrices()
        if "field" in noted:
            self.zooms.add(view, noted["field"])

    def _is_arranged(self) -> bool:
        layout = self._layout()
        return bool(layout) and layout.GetViewArrangement() == layout.SlicerLayoutSideBySideView

    def _layout(self) -> Node:
        return self._scene.GetFirstNodeByClass("vtkMRMLLayoutNode")

    def _views(self) -> list[Node]:
        return [slice_view(self._scene, name) for name in SIDES]


def _copy_view(source: Node, target: Node) -> None:
    pixel, (width, height, _) = pixel_size(source), target.GetDimensions()
    with one_change(target):
        target.GetSliceToRAS().DeepCopy(source.GetSliceToRAS())
        target.SetXYZOrigin(*source.GetXYZOrigin())
        target.SetFieldOfView(pixel * width, pixel * height, source.GetFieldOfView()[2])
        target.UpdateMatrices()


class _HeldZooms:
    """Slicer resizes a view some time after its layout changes, and alters the zoom at each step.

    This gives a view its wanted field again after each change of size, until someone zooms it.
    """

    def __init__(self) -> None:
        # For each view: the wanted field, and the view's size and field when that was last set.
        self._held: dict[Node, tuple[Sequence[float], Any, Any]] = {}
        self._observers = Observers()
        self._check = BeforeNextFrame(self._hold)

    def add(self, view: Node, field: Sequence[float]) -> None:
        self._fit(view, field)
        self._observers.add(view, "ModifiedEvent", self._check.request)

    def stop(self) -> None:
        self._observers.clear()
        self._check.cancel()
        self._held.clear()

    def _hold(self) -> None:
        for view, (wanted, size, field) in list(self._held.items()):
            if view.GetDimensions() != size:
                self._fit(view, wanted)
            elif view.GetFieldOfView() != field:
                del self._held[view]
        if not self._held:
            self._observers.clear()

    def _fit(self, view: Node, field: Sequence[float]) -> None:
        width, height, _ = size = view.GetDimensions()
        pixel = max(field[0] / width, field[1] / height)
        view.SetFieldOfView(pixel * width, pixel * height, field[2])
        self._held[view] = field, size, view.GetFieldOfView()
