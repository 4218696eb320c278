"""What the slice views show: the Input, a result or a preview, alone or side by side."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from slicer.i18n import tr as _

from ..mrml.events import Observers, read_fields, write_fields
from ..mrml.lineage import (
    FIT_REFERENCE,
    before_of,
    belongs_to,
    diffusion_behind,
    is_diffusion,
    source_of,
)
from ..mrml.nodes import add_tensor_node, remove_volume
from ..mrml.provenance import INPUT_REFERENCE, record_of
from ..mrml.quick_look import tissue_diffusivity
from ..mrml.style import apply_style
from ..mrml.view_nodes import GLYPH_VIEWS, composite_of, shown_view, slice_view
from ..mrml.volumes import (
    GridTensors,
    Node,
    has_tensors,
    has_values,
    have_one_grid,
    nodes_of_class,
    write_tensors,
)
from .comparison import LEFT, RIGHT, SIDES, Comparison
from .layers import LAYER_FIELDS, VOLUME_FIELDS, anatomy_in, replace_shown, show_over, shown_in
from .redrawing import drawn_once
from .removed import add_removed
from .settings import Settings
from .shared_look import SharedLook

# Letters in a view's label. A longer one would not fit a laptop.
_LONGEST_LABEL = 23


@dataclass
class _Loan:
    """A view that shows a preview or one side of a comparison, for the time being."""

    earlier: dict[str, str | None] | None
    """The IDs of the volumes to give back. With None the view gets the result."""
    node: Node | None = None
    anatomy: Node | None = None


class Views:
    def __init__(self, application_logic: Any, settings: Settings) -> None:
        self._logic = application_logic
        self._scene = application_logic.GetMRMLScene()
        self._settings = settings
        self._comparison = Comparison(self._scene, settings, self.stop_comparing)
        self._look: SharedLook | None = None
        self._preview: Node | None = None
        self._loans: dict[str, _Loan] = {}
        # For each scan, the anatomy that it was last seen over.
        self._anatomies: dict[Node, Node | None] = {}
        self._observers = Observers()
        self._removed_from: list[tuple[Node, int]] = []
        self._styled: tuple[Any, ...] = ()
        self._is_arranging = False
        # Volumes to remove once no view shows them. A view whose volume is removed jumps to some
        # other volume, which may be another patient's.
        self._retired: list[Node] = []

    # What is on the screen

    def previewed_view(self) -> Node | None:
        return slice_view(self._scene, LEFT) if self._comparison.is_on else shown_view(self._scene)

    def on_screen(self) -> dict[str, Node]:
        """By the name of each view in the layout, what it shows unless it is on loan."""
        return {
            name: node
            for name, composite in self._composites().items()
            if name not in self._loans and slice_view(self._scene, name).IsMappedInLayout()
            if (node := shown_in(composite))
        }

    def subject(self) -> Node | None:
        """The volume that the panel describes: the result, or else the Input."""
        node = self._settings.reference("result") or self._settings.reference("input")
        return node if node and has_values(node) else None

    def strangers(self) -> list[Node]:
        """What the views show of another scan or result than the panel describes."""
        scan, result = map(self._settings.reference, ("input", "result"))
        shown = list(dict.fromkeys(self.on_screen().values()))
        if scan is None or not has_values(scan):
            return []
        if not self._loans and not any(belongs_to(node, scan) for node in shown):
            return shown
        return [
            node
            for node in shown
            if (volume := diffusion_behind(node)) and volume not in (scan, result)
            if record_of(volume) or not belongs_to(volume, scan)
        ]

    def parted_sides(self) -> list[Node]:
        """The two sides of a comparison, if they are of one scan but lie in different places."""
        left, right = self._sides()
        is_one_scan = left and right and belongs_to(left, source_of(right))
        is_parted = self._comparison.is_on and is_one_scan and not _same_place(left, right)
        return [left, right] if is_parted else []

    def anatomy(self) -> Node | None:
        return anatomy_in(seen) if (seen := self._seen()) else None

    def is_against_before(self) -> bool:
        """Whether the left side of a comparison is what the right side was made from."""
        left, right = self._sides()
        return right is None or left is before_of(right)

    def can_compare(self) -> bool:
        return self._comparison.is_possible and all(self._sides())

    def can_show_removed(self) -> bool:
        return self.can_compare() and have_one_grid(*self._sides())

    # Changing it

    @drawn_once()
    def show_subject(self, earlier: Node | None = None) -> None:
        """Put the result, or else the Input, in every view.

        The views keep their slices and zooms, unless they showed some other place or were set up
        for an `earlier` scan that lies elsewhere.
        """
        node, scan = self.subject(), self._settings.reference("input")
        self._remove_preview()
        self._observers.clear()
        for name, composite in self._composites().items():
            if name in self._loans:
                self._loans[name].earlier = None
                continue
            shown = shown_in(composite)
            if belongs_to(shown, scan):
                replace_shown(composite, node)
            else:  # The other layers may be another patient's too.
                anatomy = self._anatomies.get(scan)
                show_over(composite, node, anatomy if anatomy and anatomy.GetScene() else None)
                if diffusion_behind(shown):
                    composite.SetLabelVolumeID(None)
            was_here = _same_place(shown, node) or _crosses(slice_view(self._scene, name), node)
            if not (shown and was_here) or (earlier and not _same_place(earlier, node)):
                self._fit(name, node)
        self.arrange()

    @drawn_once()
    def show_over(self, anatomy: Node | None) -> None:
        for name, composite in self._composites().items():
            loan = self._loans.get(name)
            show_over(composite, loan.node if loan else self.subject(), anatomy)
        self.note_anatomy()

    def note_anatomy(self) -> None:
        """Remember what the Input lies over, for when the views come back to it."""
        scan, seen = self._settings.reference("input"), self._seen()
        if seen and belongs_to(shown_in(seen), scan):
            self._anatomies[scan] = anatomy_in(seen)

    @drawn_once()
    def fill_empty(self) -> None:
        """Views that show nothing, or a preview that was not saved, get the result or the Input."""
        node = self.subject()
        for name, composite in self._composites().items():
            if node and not shown_in(composite):
                replace_shown(composite, node)
                if not _crosses(slice_view(self._scene, name), node):
                    self._fit(name, node)

    @drawn_once()
    def show_preview(self, volume: GridTensors, fit: GridTensors | None = None) -> None:
        """`fit` is the plain fit, if the Input holds raw images."""
        source = self._settings.reference("input")
        if source is None:
            return
        self._preview = self._temporary(self._preview, volume, source, "preview")
        if fit is not None:
            node = self._preview.GetNodeReference(FIT_REFERENCE)
            node = self._temporary(node, fit, source, "fit preview")
            self._preview.SetNodeReferenceID(FIT_REFERENCE, node.GetID())
        self.restyle()
        self.arrange()

    @drawn_once()
    def hide_preview(self) -> None:
        if self._preview is not None:
            self._remove_preview()
            self.arrange()

    @drawn_once()
    def restyle(self) -> None:
        """Draw the Input, the result, the preview and the left side as the settings say."""
        scan, result = map(self._settings.reference, ("input", "result"))
        candidates = scan, result and before_of(result), result, *self._sides()
        nodes = [node for node in dict.fromkeys(candidates) if node and has_tensors(node)]
        if not nodes:
            return
        style = self._settings.style(tissue_diffusivity(nodes[0]))
        if (styled := (style, *map(_contents, nodes))) != self._styled:
            self._styled = styled
            self._share_look(None)
            for node in nodes:
                # Another scan may be in another unit.
                own = nodes[0] if belongs_to(node, scan) else node
                apply_style(node, replace(style, diffusivity=tissue_diffusivity(own)))
            self._share_look(self._sides() if self._comparison.is_on else None)

    @drawn_once()
    def arrange(self) -> None:
        """Bring the layout and the layers into line with the settings."""
        if self._is_arranging:
            return
        self._is_arranging = True
        try:
            if self._settings["compare"] and self.can_compare():
                self._compare(*self._sides())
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
        if self._comparison.is_on:
            self._loans = {name: _Loan(None) for name in SIDES}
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
        self._anatomies.clear()

    def _sides(self) -> tuple[Node | None, Node | None]:
        right = self._preview or self._settings.reference("result")
        versus = self._settings.reference("versus")
        left = versus if versus and versus is not right else right and before_of(right)
        left, right = (node if node and has_tensors(node) else None for node in (left, right))
        return left, right

    def _compare(self, left: Node, right: Node) -> None:
        if not self._comparison.is_on:
            # Both sides get the anatomy and the labels of the view that was on the screen.
            layers = read_fields(self._seen(), LAYER_FIELDS)
            for name in SIDES:
                write_fields(self._borrow(name), layers)
            self._comparison.enter()
        self._share_look((left, right))
        wants_removed = self._settings["removed"] and self.can_show_removed()
        removed = self._keep_removed([left, right] if wants_removed else [])
        self._lend({LEFT: left, RIGHT: removed or right})

        if self.is_against_before():
            scan = source_of(right)
            first = _("Before: {name}") if left is scan else _("Plain fit: {name}")
            second = _("Preview: {name}") if self._preview else _("After: {name}")
            labels = _label(first, scan), _label(_("Removed: {name}") if removed else second, scan)
        else:
            labels = (
                _label("{name}", left),
                _label(_("Minus {name}") if removed else "{name}", right),
            )
        self._comparison.label(*labels)

    def _show_alone(self) -> None:
        self._share_look(None)
        self._comparison.leave()
        view = self.previewed_view()
        self._lend({view.GetLayoutName(): self._preview} if view and self._preview else {})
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
            node = add_removed(*pair)
            self._settings.set_reference("removed", node)
        self._removed_from = contents
        return node

    def _borrow(self, name: str) -> Node:
        """Note what the view shows, unless it is on loan already. Returns its composite node."""
        composite = composite_of(self._scene, name)
        self._loans.setdefault(name, _Loan(read_fields(composite, VOLUME_FIELDS)))
        return composite

    def _lend(self, nodes: dict[str, Node]) -> None:
        """Show `nodes` in the views of those names, and give every other view back."""
        self._observers.clear()
        for name in self._loans.keys() - nodes.keys():
            loan = self._loans.pop(name)
            if composite := composite_of(self._scene, name):
                self._give_back(composite, loan)
        for name, node in nodes.items():
            composite, loan = self._borrow(name), self._loans[name]
            if loan.node is None:
                loan.anatomy = anatomy_in(composite)
            loan.node = node
            replace_shown(composite, node)
            if self._comparison.is_on:
                self._observers.add(composite, "ModifiedEvent", self._on_side_changed)

    def _give_back(self, composite: Node, loan: _Loan) -> None:
        if loan.node and shown_in(composite) not in (loan.node, None):
            return  # The user has put another volume there.
        is_whole = loan.earlier and all(
            map(self._scene.GetNodeByID, filter(None, loan.earlier.values()))
        )
        if loan.earlier and is_whole and anatomy_in(composite) is loan.anatomy:
            write_fields(composite, loan.earlier)
        if not is_whole or shown_in(composite) in (None, loan.node):
            replace_shown(composite, self.subject())

    def _on_side_changed(self, composite: Node, event: str) -> None:
        """A side that shows another volume would contradict its label."""
        loan = self._loans.get(composite.GetLayoutName())
        if loan is None or self._scene.IsBatchProcessing():
            return
        if (shown := shown_in(composite)) not in (loan.node, None):
            is_another_place = is_diffusion(shown) and not _same_place(shown, loan.node)
            self.stop_comparing()
            if is_another_place:  # The zooms from before the comparison would crop it.
                self._comparison.zooms.stop()

    def _temporary(self, node: Node | None, volume: GridTensors, source: Node, kind: str) -> Node:
        if node is None or node.GetScene() is None:
            node = add_tensor_node(
                self._scene, volume, f"{source.GetName()} {kind}", temporary=True
            )
        else:
            write_tensors(node, volume)
        node.SetNodeReferenceID(INPUT_REFERENCE, source.GetID())
        node.SetAndObserveTransformNodeID(source.GetTransformNodeID())
        return node

    def _remove_preview(self) -> None:
        if self._preview is not None:
            self._share_look(None)
            self._retired += filter(None, [self._preview.GetNodeReference(FIT_REFERENCE)])
            self._retired.append(self._preview)
            self._preview = None

    def _fit(self, name: str, node: Node | None) -> None:
        view = slice_view(self._scene, name)
        if node and (logic := self._logic.GetSliceLogic(view)):
            logic.FitSliceToAll()
            size, centre = [0.0] * 3, [0.0] * 3
            logic.GetVolumeSliceDimensions(node, size, centre)
            # A comparison may just have ended, and then the view is still to be resized.
            self._comparison.zooms.add(view, [*size[:2], view.GetFieldOfView()[2]])

    def _seen(self) -> Node:
        """The composite node of the view that a preview would use, or None without views."""
        view = self.previewed_view()
        return view and composite_of(self._scene, view.GetLayoutName())

    def _composites(self) -> dict[str, Node]:
        """Those of the three usual views, and of any other that shows some diffusion volume."""
        return {
            name: node
            for node in nodes_of_class(self._scene, "vtkMRMLSliceCompositeNode")
            if (name := node.GetLayoutName()) in GLYPH_VIEWS or diffusion_behind(shown_in(node))
            if slice_view(self._scene, name)
        }


def _contents(node: Node) -> tuple[Node, int]:
    return node, node.GetImageData().GetMTime()


def _bounds(node: Node) -> list[float]:
    bounds = [0.0] * 6
    node.GetRASBounds(bounds)
    return bounds


def _same_place(first: Node | None, second: Node | None) -> bool:
    return bool(first and second and np.allclose(_bounds(first), _bounds(second), atol=0.01))


def _crosses(view: Node, node: Node | None) -> bool:
    """Whether the view has been moved into the volume. An untouched one rests at the origin."""
    if node is None:
        return False
    centre = np.array([view.GetSliceToRAS().GetElement(row, 3) for row in range(3)])
    low, high = np.reshape(_bounds(node), (3, 2)).T
    return bool(centre.any() and (low <= centre).all() and (centre <= high).all())


def _label(template: str, node: Node) -> str:
    """Subjects' names differ at either end, so it is the middle of a long one that is cut."""
    name, room = node.GetName() or "", _LONGEST_LABEL - len(template.format(name=""))
    half = max(room // 2, 4)
    name = name if len(name) <= room else f"{name[: half - 1]}…{name[-half:]}"
    return template.format(name=name.replace("<", "‹"))  # Slicer would take a tag for markup.
