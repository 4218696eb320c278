"""Follows the scene: which scan is the Input, which result is its own, and what the views show.

It needs no panel, so that a comparison in an opened scene works before the module is entered.
"""

from typing import Any, Protocol

import qt
import slicer

from ..mrml.events import Observers, one_change
from ..mrml.provenance import INPUT_REFERENCE, MASK_REFERENCE, read_record
from ..mrml.style import revive
from ..mrml.view_nodes import GLYPH_VIEWS, slice_view
from ..mrml.volumes import TENSOR_NODE, Node, Scene, has_tensors, nodes_of_class
from .redrawing import drawn_once, is_changing
from .settings import Settings, find_parameter_node, parameter_node
from .slice_views import Views

# Long enough to let a dragged slider or a turning mouse wheel come to rest.
_SETTLE_MILLISECONDS = 120


class Listener(Protocol):
    def on_changed(self) -> None: ...
    def on_settled(self) -> None: ...
    def on_new_input(self) -> None: ...
    def on_scene_ending(self, is_closing: bool) -> None: ...


class Workspace:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.settings = Settings(parameter_node(scene))
        self.views = Views(slicer.app.applicationLogic(), self.settings)
        self.listener: Listener | None = None
        self._is_entered = False
        self._input: Node | None = None
        self._result: Node | None = None
        self._known: set[Node] = set()
        self._observers = Observers()
        self._settle = qt.QTimer()
        self._settle.setSingleShot(True)
        self._settle.interval = _SETTLE_MILLISECONDS
        self._settle.connect("timeout()", self._on_rest)
        self._attach()

    def close(self) -> None:
        self._observers.clear()
        self._settle.stop()
        self.views.close()

    def enter(self) -> None:
        """While the module is on the screen, the views follow the Input."""
        self.catch_up()
        self._is_entered = True
        self.views.fill_empty()
        self.catch_up()

    def exit(self) -> None:
        self._is_entered = False
        self.views.release()

    @drawn_once()
    def choose_input(self, node: Node | None) -> None:
        """Nothing that belongs to the last scan stays: its result, mask, output or pictures."""
        settings, earlier, self._input = self.settings, self._input, node
        if node is earlier:
            settings.set_reference("input", node)
            return
        self.views.release()
        self._result = result = self._latest_result()
        with one_change(settings.node):
            settings.set_reference("input", node)
            settings.set_reference("result", result)
            settings.set_reference("export", None)
            if earlier is not None:
                settings.set_reference("output", None)
                settings.set_reference("mask", result and result.GetNodeReference(MASK_REFERENCE))
        if self.listener:
            self.listener.on_new_input()
        if self._is_entered and node is not None:
            self.views.restyle()
            self.views.show_input()

    @drawn_once()
    def show_result(self, node: Node) -> None:
        self._known.add(node)
        self._result = node
        with one_change(self.settings.node):
            self.settings.set_reference("result", node)
            self.settings.set_reference("export", node)
        self.views.restyle()
        self.views.show_result()

    def settle(self, *event: Any) -> None:
        self._settle.start()

    @drawn_once()
    def catch_up(self) -> None:
        """The slow part of following the scene, done once it has come to rest."""
        if self.scene.IsBatchProcessing():
            return
        if self._needs_attaching or self.settings.node.GetScene() is None:
            self._attach()
        # Slicer handles timers while it loads a file, whose node is empty until then.
        volumes = list(filter(has_tensors, self._volumes()))
        arrived = [node for node in volumes if node not in self._known]
        self._known = set(volumes)
        scans = [node for node in arrived if not _was_just_denoised(node)]
        chosen = scans[-1] if scans else self.settings.reference("input")
        self.choose_input(chosen or self._first_input())
        was_deleted = self._result is not None and self._result not in self._known
        self._check_result()
        if self._is_entered:
            self.views.restyle()
            if was_deleted:  # The views have jumped to some other volume, perhaps another scan.
                self.views.show_input()
        self.views.arrange()
        if self.listener:
            self.listener.on_settled()

    def _attach(self) -> None:
        """Take up the scene's parameter node and views, which opening a scene may replace."""
        scene, observers = self.scene, self._observers
        observers.clear()
        self.settings.node = parameter_node(scene)
        self.settings.update({})
        observers.add(self.settings.node, "ModifiedEvent", self._on_changed)
        for event in scene.NodeAddedEvent, scene.NodeRemovedEvent, scene.EndBatchProcessEvent:
            observers.add(scene, event, self._on_changed)
        observers.add(scene, scene.StartCloseEvent, lambda *event: self._on_scene_ending(True))
        observers.add(scene, scene.StartImportEvent, lambda *event: self._on_scene_ending(False))
        for event in scene.EndCloseEvent, scene.EndImportEvent:
            observers.add(scene, event, self._on_new_scene)
        for view in filter(None, (slice_view(scene, name) for name in GLYPH_VIEWS)):
            observers.add(view, "ModifiedEvent", self.settle)
        self._needs_attaching = False
        self._known = set(filter(has_tensors, self._volumes()))
        self._input = self.settings.reference("input")
        self._check_result()
        self.views.resume()

    def _on_rest(self) -> None:
        if is_changing():
            self.settle()
        else:
            self.catch_up()

    def _on_changed(self, *event: Any) -> None:
        if self.listener:
            self.listener.on_changed()
        self.settle()

    def _on_scene_ending(self, is_closing: bool) -> None:
        if self.listener:
            self.listener.on_scene_ending(is_closing)
        self.views.close()

    def _on_new_scene(self, *event: Any) -> None:
        # The scene is still in the midst of its change, and must not be modified yet.
        self._needs_attaching = True
        self.settle()

    def _volumes(self) -> list[Node]:
        nodes = nodes_of_class(self.scene, TENSOR_NODE)
        return [node for node in nodes if not node.GetHideFromEditors()]

    def _first_input(self) -> Node | None:
        """The newest scan, before any result or empty volume."""
        return max(
            reversed(self._volumes()),
            key=lambda node: (has_tensors(node), not read_record(node)),
            default=None,
        )

    def _is_result(self, node: Node | None) -> bool:
        source = node and read_record(node) and node.GetNodeReference(INPUT_REFERENCE)
        return self._input is not None and source is self._input

    def _latest_result(self) -> Node | None:
        return next(filter(self._is_result, reversed(self._volumes())), None)

    def _check_result(self) -> None:
        """The result may have been deleted, or overwritten with another scan's."""
        if not self._is_result(self.settings.reference("result")):
            self.settings.set_reference("result", self._latest_result())
        self._result = self.settings.reference("result")


def _was_just_denoised(node: Node) -> bool:
    """By the console call, or by the CLI module, whose results name no input."""
    is_from_cli = read_record(node) and node.GetStorageNode() is None
    return bool(node.GetNodeReference(INPUT_REFERENCE) or is_from_cli)


def workspace_of(scene: Scene) -> Workspace:
    """There is one for the application. It outlives a reload of the module."""
    if not hasattr(scene, "riemannian_flows"):
        scene.riemannian_flows = workspace = Workspace(scene)
        slicer.app.connect("aboutToQuit()", workspace.close)
    return scene.riemannian_flows


@drawn_once()
def take_up(scene: Scene) -> None:
    """Complete a scene that has just been opened."""
    revive(scene)
    if find_parameter_node(scene):
        workspace_of(scene).catch_up()
