"""Keeps the two sides of a comparison in one window and measure, so that they compare fairly."""

from typing import Any

from ..mrml.events import Observers, read_fields, write_fields
from ..mrml.glyph_nodes import show_glyphs, shows_glyphs
from ..mrml.volumes import Node

_FIELDS = (
    "AutoWindowLevel",
    "ScalarInvariant",
    "Window",
    "Level",
    "Interpolate",
    "ApplyThreshold",
    "LowerThreshold",
    "UpperThreshold",
)

# The display node's fields, its colour table, and whether glyphs are on.
Look = tuple[dict[str, Any], str | None, bool]


class SharedLook:
    """The left side takes the right one's look. From then on a change to either reaches both."""

    def __init__(self, left: Node, right: Node) -> None:
        self.nodes = left, right
        self._look, own = _read(right), _read(left)
        self._borrowed = None if own == self._look else own
        _write(left, self._look)
        self._observers = Observers()
        self._observe()

    def release(self) -> None:
        self._observers.clear()
        if self._borrowed and _is_drawn(self.nodes[0]):
            _write(self.nodes[0], self._borrowed)

    def _observe(self) -> None:
        for node in self.nodes:
            self._observers.add(node, node.DisplayModifiedEvent, self._on_display)

    def _on_display(self, node: Node, event: str) -> None:
        if all(map(_is_drawn, self.nodes)) and (look := _read(node)) != self._look:
            # An automatic window would differ between the sides, so keep the one just chosen.
            look[0]["AutoWindowLevel"] = 0
            self._look = look
            self._observers.clear()
            for each in self.nodes:
                _write(each, look)
            self._observe()


def _is_drawn(node: Node) -> bool:
    return bool(node.GetScene() and node.GetDisplayNode())


def _read(node: Node) -> Look:
    display = node.GetDisplayNode()
    return read_fields(display, _FIELDS), display.GetColorNodeID(), shows_glyphs(node)


def _write(node: Node, look: Look) -> None:
    fields, table, has_glyphs = look
    write_fields(node.GetDisplayNode(), fields)
    if table:
        node.GetDisplayNode().SetAndObserveColorNodeID(table)
    if has_glyphs != shows_glyphs(node):
        show_glyphs(node, has_glyphs)
