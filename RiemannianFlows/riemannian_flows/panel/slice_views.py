"""What the slice views show: the Input, its result or its preview, alone or side by side."""

from typing import Any

import numpy as np
from slicer.i18n import tr as _

from ..mrml.events import Observers
from ..mrml.nodes import add_tensor_node, remove_volume
from ..mrml.provenance import INPUT_REFERENCE
from ..mrml.quick_look import tissue_diffusivity
from ..mrml.style import GLYPHS, Style, apply_style
from ..mrml.view_nodes import GLYPH_VIEWS, composite_of, shown_view, slice_view
from ..mrml.volumes import GridTensors, Node, has_tensors, have_one_grid, write_tensors
from .comparison import LEFT, RIGHT, SIDES, Comparison
from .redrawing import drawn_once
from .removed import add_removed
from .settings import Settings
from .shared_look import SharedLook

# Letters of a volume's name in a view's label. A longer one would not fit a laptop.
_LONGEST_NAME = 14


class Views:
    def __init__(self, application_logic: Any, settings: Settings) -> None:
        self._logic = application_logic
        self._scene = application_logic.GetMRMLScene()
        self._settings = settings
        self._comparison = Comparison(self._scene, settings, self.stop_comparing)
        self._look: SharedLook | None = None
        self._preview: Node | None = None
        # For each view that is lent: the volume put there, and the ID of the one that it covers.
        self._covered: dict[str, tuple[Node, str | None]] = {}
        self._observers = Observers()
        self._removed_from: list[tuple[Node, int]] = []
        self._styled: tuple[Any, ...] = ()
        self._is_arranging = False
        # Volumes to remove once no view shows them. A view whose volume is removed jumps to some
        # other volume, which may be another patient's.
        self._retired: list[Node] = []

    def previewed_view(self) -> Node | None:
        return slice_view(self._scene, LEFT) if self._comparison.is_on else shown_view(self._scene)

    def can_compare(self) -> bool:
        pair = self._settings.reference("input"), self._after()
        return self._comparison.is_possible and all(node and has_tensors(node) for node in pair)

    def can_show_removed(self) -> bool:
        return self.can_compare() and have_one_grid(
            self._settings.reference("input"), self._after()
        )

    @drawn_once()
    def show_result(self) -> None:
        """Put the result in every view, and keep their slices and zooms."""
        self._remove_preview()
        self._fill(self._settings.reference("result"))
        self.arrange()

    @drawn_once()
    def show_input(self) -> None:
        """Put the Input's result, or else the Input, in every view.

        A view that showed a volume with other bounds is fitted to the new one.
        """
        self.release()
        node = self._subject()
        for name, earlier in self._fill(node).items():
            if node and (earlier is None or not np.allclose(_bounds(earlier), _bounds(node))):
                self._fit(name)
        self.arrange()

    @drawn_once()
    def fill_empty(self) -> None:
        """Views that show nothing, or a preview that was not saved, get the result or the Input."""
        node = self._subject()
        for name, composite in self._composites().items():
            if node and not self._node(composite.GetBackgroundVolumeID()):
                composite.SetBackgroundVolumeID(node.GetID())
                if not _crosses(slice_view(self._scene, name), node):
                    self._fit(name)

    @drawn_once()
    def show_preview(self, volume: GridTensors) -> None:
        source = self._settings.reference("input")
        if source is None:
            return
        if self._preview is None or self._preview.GetScene() is None:
            name, style = f"{source.GetName()} preview", self._style(source)
            self._preview = add_tensor_node(self._scene, volume, name, style=style, temporary=True)
        else:
            write_tensors(self._preview, volume)
        self._preview.SetNodeReferenceID(INPUT_REFERENCE, source.GetID())
        self._preview.SetAndObserveTransformNodeID(source.GetTransformNodeID())
        self.arrange()

    @drawn_once()
    def hide_preview(self) -> None:
        if self._preview is not None:
            self._remove_preview()
            self.arrange()

    @drawn_once()
    def restyle(self) -> None:
        """Draw the Input, the preview and the result as the settings say."""
        source = self._settings.reference("input")
        if source is None or not has_tensors(source):
            return
        result, style = self._settings.reference("result"), self._style(source)
        nodes = [node for node in (source, self._preview, result) if node and has_tensors(node)]
        if (styled := (style, *map(_contents, nodes))) != self._styled:
            self._styled = styled
            self._share_look(None)
            for node in nodes:
                apply_style(node, style)
            self._share_look((source, self._after()) if self._comparison.is_on else None)

    @drawn_once()
    def arrange(self) -> None:
        """Bring the layout and the backgrounds into line with the settings."""
        if self._is_arranging:
            return
        self._is_arranging = True
        try:
            if self._settings["compare"] and self.can_compare():
                self._compare(self._settings.reference("input"), self._after())
            else:
                self._show_alone()
            while self._retired:
                remove_volume(self._retired.pop())
        finally:
            self._is_arranging = False

    def stop_comparing(self) -> None:
        self._settings.update({"compare": False})
        self.arrange()

    def resume(self) -> None:
        """Take up a scene that has just been opened."""
        if not self._comparison.resume():
            self._settings.update({"compare": False})
        self.fill_empty()
        self.arrange()

    @drawn_once()
    def release(self) -> None:
        """Give the views back and remove what was added for them."""
        self._remove_preview()
        self.stop_comparing()
        self._styled = ()

    def close(self) -> None:
        self.release()
        self._comparison.close()

    def _compare(self, before: Node, after: Node) -> None:
        self._comparison.enter()
        self._share_look((before, after))
        wants_removed = self._settings["removed"] and self.can_show_removed()
        removed = self._keep_removed([before, after] if wants_removed else [])
        self._cover({LEFT: before, RIGHT: removed or after})
        right = _("Preview: {name}") if self._preview else _("After: {name}")
        labels = _("Before: {name}"), _("Removed: {name}") if removed else right
        self._comparison.label(*(label.format(name=_short_name(before)) for label in labels))

    def _show_alone(self) -> None:
        self._share_look(None)
        self._comparison.leave()
        view = self.previewed_view()
        self._cover({view.GetLayoutName(): self._preview} if view and self._preview else {})
        self._keep_removed([])
        self._settings.update({"compare": False, "removed": False})

    def _share_look(self, pair: tuple[Node, Node] | None) -> None:
        if self._look and self._look.nodes != pair:
            self._look.release()
            self._look = None
        if pair and not self._look and all(node and node.GetDisplayNode() for node in pair):
            self._look = SharedLook(*pair)

    def _keep_removed(self, pair: list[Node]) -> Node | None:
        """The volume of what was removed between `pair`, which replaces that of any other."""
        contents, node = list(map(_contents, pair)), self._settings.reference("removed")
        if node and (not pair or contents != self._removed_from):
            self._retired.append(node)
            self._settings.set_reference("removed", None)
            node = None
        if pair and not node:
            node = add_removed(pair[0], pair[1], self._style(pair[0]).diffusivity)
            self._settings.set_reference("removed", node)
        self._removed_from = contents
        return node

    def _style(self, source: Node) -> Style:
        settings = self._settings
        return Style(
            tissue_diffusivity(source),
            GLYPHS if settings["glyphs"] else settings["picture"],
            settings["glyphs_3d"],
            settings["glyph_size"],
            settings["glyph_spacing"],
        )

    def _after(self) -> Node | None:
        return self._preview or self._settings.reference("result")

    def _subject(self) -> Node | None:
        node = self._settings.reference("result") or self._settings.reference("input")
        return node if node and has_tensors(node) else None

    def _fill(self, node: Node | None) -> dict[str, Node | None]:
        """Show `node` in every view, and return what each showed."""
        self._observers.clear()
        self._covered.clear()
        earlier = {}
        for name, composite in self._composites().items():
            earlier[name] = self._node(composite.GetBackgroundVolumeID())
            composite.SetBackgroundVolumeID(node.GetID() if node else None)
        return earlier

    def _cover(self, backgrounds: dict[str, Node]) -> None:
        """Show `backgrounds`, and give the other views back what they showed before."""
        self._observers.clear()
        for name, composite in self._composites().items():
            shown = composite.GetBackgroundVolumeID()
            ours, earlier = self._covered.pop(name, (None, shown))
            if ours and self._node(shown) not in (ours, None):
                ours, earlier = None, shown  # The user has put another volume there.
            if node := backgrounds.get(name):
                # A side of a saved comparison does not say what it covers.
                self._covered[name] = node, None if earlier == node.GetID() == shown else earlier
                composite.SetBackgroundVolumeID(node.GetID())
                if self._comparison.is_on:
                    self._observers.add(composite, "ModifiedEvent", self._on_side_changed)
            elif ours:
                back = self._node(earlier) or self._subject()
                composite.SetBackgroundVolumeID(back.GetID() if back else None)

    def _on_side_changed(self, composite: Node, event: str) -> None:
        """A side that shows another volume would contradict its label."""
        if self._scene.IsBatchProcessing():
            return
        for name in SIDES:
            shown = self._node(composite_of(self._scene, name).GetBackgroundVolumeID())
            if shown and name in self._covered and shown is not self._covered[name][0]:
                self.stop_comparing()

    def _remove_preview(self) -> None:
        if self._preview is not None:
            self._share_look(None)
            self._retired.append(self._preview)
            self._preview = None

    def _fit(self, name: str) -> None:
        if logic := self._logic.GetSliceLogic(slice_view(self._scene, name)):
            logic.FitSliceToAll()

    def _composites(self) -> dict[str, Node]:
        return {name: node for name in GLYPH_VIEWS if (node := composite_of(self._scene, name))}

    def _node(self, node_id: str | None) -> Node | None:
        return self._scene.GetNodeByID(node_id) if node_id else None


def _contents(node: Node) -> tuple[Node, int]:
    return node, node.GetImageData().GetMTime()


def _bounds(node: Node) -> list[float]:
    bounds = [0.0] * 6
    node.GetRASBounds(bounds)
    return bounds


def _crosses(view: Node, node: Node) -> bool:
    """Whether the view has been moved into the volume. An untouched one rests at the origin."""
    centre = np.array([view.GetSliceToRAS().GetElement(row, 3) for row in range(3)])
    low, high = np.reshape(_bounds(node), (3, 2)).T
    return bool(centre.any() and (low <= centre).all() and (centre <= high).all())


def _short_name(node: Node) -> str:
    """Subjects' names differ at either end, so it is the middle that is cut."""
    name, half = node.GetName() or "", _LONGEST_NAME // 2
    name = name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
    return name.replace("<", "‹")  # Slicer's label would take a tag for markup.
