"""The boxes above the Input: what to load, and what to know before trusting what is shown."""

from collections.abc import Callable
from typing import Any

from slicer.i18n import tr as _

from ..core.notes import Note
from ..errors import InputError
from ..files.record import denoising_passes
from ..mrml.doubts import transform_notes
from ..mrml.lineage import belongs_to
from ..mrml.nodes import add_tensor_node, move_maps
from ..mrml.provenance import history_of, is_ours
from ..mrml.stages import take_snapshot
from ..mrml.transforms import apply_transform, mend_frame
from ..mrml.volumes import GridTensors, Node, has_values
from .activity import Activity
from .controls import button, show_text, text_in
from .messages import warnings_about, with_hints
from .redrawing import drawn_once
from .runner import Runner, Work
from .sample import noisy_phantom
from .workspace import Workspace


class Notices:
    def __init__(
        self, layout: Any, workspace: Workspace, activity: Activity, on_found: Callable[[], None]
    ) -> None:
        self._workspace, self._activity, self._on_found = workspace, activity, on_found
        self._runner = Runner()
        self._checked: tuple[Node, int] | None = None
        self._found: list[Note] = []

        def add_button(name: str, text: str, hint: str, clicked: Callable[[], None]) -> Any:
            layout.addWidget(widget := button(name, text, hint, clicked))
            return widget

        self._notice = text_in(layout, "notice")
        self._phantom = add_button(
            "phantom",
            _("Try it on a phantom"),
            _("Add a small simulated scan. Nothing is downloaded."),
            self._load_phantom,
        )
        self._mismatch = text_in(layout, "mismatch")
        self._show_subject = add_button(
            "show_subject",
            _("Show the panel's volume in every view"),
            _("Put the volume that this panel is about in every slice view."),
            lambda: workspace.views.show_subject(),
        )
        self.warning = text_in(layout, "warning")
        self._mend = add_button(
            "mend_frame",
            _("Mend the directions"),
            _("Turn the tensors or gradients so that they follow the anatomy again."),
            self._mend_frames,
        )
        self._harden = add_button(
            "apply_transform",
            _("Apply the transform, and turn the tensors"),
            _(
                "Use this in place of Harden transform. A linear transform moves the scan and its "
                "results for good. Any other gives a new, resampled volume."
            ),
            self._apply_transform,
        )

    def check_input(self) -> None:
        """A volume that Slicer read or made itself has its anatomy checked on another thread."""
        node = self._workspace.settings.reference("input")
        contents = (node, node.GetImageData().GetMTime()) if node and has_values(node) else None
        if contents == self._checked:
            return
        self._checked, self._found = contents, []
        self._runner.cancel()
        if contents is None or is_ours(node):
            return
        try:
            source = take_snapshot(node, None)
        except (InputError, MemoryError):
            return  # Apply explains these.
        self._runner.start(Work(lambda progress: source.doubts(), self._done, lambda error: None))

    def refresh(self, is_free: bool) -> None:
        node = self._workspace.settings.reference("input")
        if node is None:
            notice = _("Drop a scan on this window: diffusion tensors, or raw diffusion images.")
        elif denoising_passes(history_of(node)):
            notice = _("{name} was already denoised. A second pass mostly blurs.")
        else:
            notice = ""
        show_text(self._notice, notice.format(name=node and node.GetName()))
        self._phantom.visible, self._phantom.enabled = not node, is_free

        mismatch = self._mismatch_text()
        show_text(self._mismatch, mismatch, is_warning=True)
        self._show_subject.visible = bool(mismatch)

        notes = [note for each in self._described() for note in transform_notes(each)]
        self._mend.visible = any(note.kind == "stale-frame" for note in notes)
        self._harden.visible = self._transformed() is not None
        self._mend.enabled = self._harden.enabled = is_free

        warnings = [note.text for note in notes] + (self._warnings(node) if node else [])
        if sides := self._workspace.views.parted_sides():
            text = _(
                "{0} and {1} no longer lie in one place, so the two sides show different cuts. "
                "Give both the same transform."
            )
            warnings.append(text.format(*(side.GetName() for side in sides)))
        if self._workspace.settings.is_from_newer_version:
            warnings.append(
                _("This scene was saved by a newer RiemannianFlows. Check the settings.")
            )
        show_text(self.warning, with_hints("\n".join(warnings)), is_warning=True)

    def close(self) -> None:
        self._runner.close()

    def _described(self) -> list[Node]:
        """The result, the Input, and any earlier result that has lost its tensors."""
        result, scan = map(self._workspace.settings.reference, ("result", "input"))
        lost = [n for n in self._workspace.volumes() if not has_values(n) and belongs_to(n, scan)]
        return list(dict.fromkeys(filter(None, [result, scan, *lost])))

    def _transformed(self) -> Node | None:
        nodes = (node for node in self._described() if node.GetParentTransformNode())
        return next(filter(has_values, nodes), None)

    def _family(self) -> list[Node]:
        scan = self._workspace.settings.reference("input")
        return [n for n in self._workspace.volumes() if has_values(n) and belongs_to(n, scan)]

    def _mend_frames(self) -> None:
        with self._activity.explaining(), drawn_once():
            names = ", ".join(node.GetName() for node in self._family() if mend_frame(node))
            self._activity.say(_("Mended the directions of {names}.").format(names=names))

    def _apply_transform(self) -> None:
        if (node := self._transformed()) is None:
            return
        parent, nodes = node.GetParentTransformNode(), [node]
        if parent.IsTransformToWorldLinear():  # Before and after must stay on one grid.
            nodes = [each for each in self._family() if each.GetParentTransformNode() is parent]
        with self._activity.explaining(), drawn_once():
            names = ", ".join(apply_transform(each).GetName() for each in nodes)
            for each in nodes:
                move_maps(each)
            self._workspace.catch_up()
            text = _("Applied {transform}. See {names}.")
            self._activity.say(text.format(transform=parent.GetName(), names=names))

    def _mismatch_text(self) -> str:
        views = self._workspace.views
        strangers, subject = views.strangers(), views.subject()
        if not (strangers and subject):
            return ""
        text = _("This panel is about {name}, but a view shows {others}.")
        others = ", ".join(node.GetName() or "" for node in strangers)
        return text.format(others=others, name=subject.GetName())

    def _warnings(self, node: Node) -> list[str]:
        found = self._found if self._checked and self._checked[0] is node else []
        return warnings_about(node, found)

    def _done(self, found: list[Note]) -> None:
        self._found = found
        self._on_found()

    def _load_phantom(self) -> None:
        def done(volume: GridTensors, notes: list[Note]) -> None:
            node = add_tensor_node(self._workspace.scene, volume, _("Phantom"))
            self._workspace.choose_input(node)

        self._activity.start(_("Simulating a scan…"), lambda progress: noisy_phantom(), done)
