"""Keeps the two sides of a comparison in one window, measure and kind of glyph."""

from typing import Any

from ..mrml import glyph_nodes
from ..mrml.volumes import Node
from .comparison import LEFT, RIGHT, read_fields, write_fields
from .observers import Observers

_DISPLAY_FIELDS = (
    "AutoWindowLevel",
    "ScalarInvariant",
    "Window",
    "Level",
    "Interpolate",
    "ApplyThreshold",
    "LowerThreshold",
    "UpperThreshold",
)

Look = dict[str, Any]


class SharedLook:
    """The input takes the result's look, and from then on a change to either reaches both."""

    def __init__(self, before: Node, after: Node) -> None:
        self.nodes = before, after
        self._views = {before: LEFT, after: RIGHT}
        self._look = self._read(after)
        own = self._read(before)
        self._borrowed = None if own == self._look else own
        self._is_writing = False
        self._write(before, self._look)
        self._observers = Observers()
        for node in self.nodes:
            self._observers.add(node, node.DisplayModifiedEvent, self._on_display)

    def release(self) -> None:
        self._observers.clear()
        if self._borrowed and self._is_drawn(self.nodes[0]):
            self._write(self.nodes[0], self._borrowed)

    def _on_display(self, node: Node, event: str) -> None:
        if self._is_writing or not all(map(self._is_drawn, self.nodes)):
            return
        if (look := self._read(node)) != self._look:
            if look["display"]["AutoWindowLevel"]:
                # Each side would choose a window for itself. Keep the one that this side chose.
                look["display"]["AutoWindowLevel"] = 0
            self._look = look
            for each in self.nodes:
                self._write(each, look)

    def _is_drawn(self, node: Node) -> bool:
        return bool(node.GetScene() and node.GetDisplayNode())

    def _read(self, node: Node) -> Look:
        display = node.GetDisplayNode()
        look = {"display": read_fields(display, _DISPLAY_FIELDS), "table": display.GetColorNodeID()}
        if drawn := glyph_nodes.glyph_displays(node).get(self._views[node]):
            look["glyphs"] = read_fields(drawn, ("Visibility", "Visibility2D"))
        for first in glyph_nodes.glyph_properties(node)[:1]:
            look["properties"] = read_fields(first, glyph_nodes.SHARED_PROPERTIES)
            look["scale"] = glyph_nodes.scale_set_by_user(first)
        return look

    def _write(self, node: Node, look: Look) -> None:
        self._is_writing = True
        try:
            write_fields(node.GetDisplayNode(), look["display"])
            if look["table"]:
                node.GetDisplayNode().SetAndObserveColorNodeID(look["table"])
            if drawn := glyph_nodes.glyph_displays(node).get(self._views[node]):
                write_fields(drawn, look.get("glyphs", {}))
            if "properties" in look:
                for properties in glyph_nodes.glyph_properties(node):
                    write_fields(properties, look["properties"])
                glyph_nodes.set_scale(node, look["scale"])
        finally:
            self._is_writing = False
