"""Follows the scene: which scan is the Input, which result is chosen, and what the views show.

It needs no panel, so that a comparison in an opened scene works before the module is entered.
"""

from typing import Any, Protocol

import qt
import slicer

from ..mrml.events import Observers, one_change
from ..mrml.lineage import belongs_to, diffusion_behind, is_diffusion, source_of
from ..mrml.provenance import MASK_REFERENCE, record_of
from ..mrml.style import revive
from ..mrml.volumes import Node, Scene, has_values, nodes_of_class
from .cli_results import link_cli_results
from .layers import let_go_of_tensors
from .quick_slices import quicken_views
from .redrawing import drawn_once, is_changing
from .settings import Settings, find_parameter_node, parameter_node
from .slice_views import Views

# Long enough to let a dragged slider or a turning mouse wheel come to rest.
_SETTLE_MILLISECONDS = 120


class Listener(Protocol):
    def on_settings_changed(self) -> None: ...
    def on_settled(self) -> None: ...
    def on_new_subject(self) -> None: ...
    def on_scene_ending(self, is_closing: bool) -> None: ...


class Workspace:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.settings = Settings(parameter_node(scene))
        self.views = Views(slicer.app.applicationLogic(), self.settings)
        self.listener: Listener | None = None
        self._is_entered = False
        self._input: Node | None = None
        self._known: set[Node] = set()
        self._observers = Observers()
        self._node_observers = Observers()
        self._settle = qt.QTimer()
        self._settle.setSingleShot(True)
        self._settle.interval = _SETTLE_MILLISECONDS
        self._settle.connect("timeout()", self._on_rest)
        link_cli_results(scene)
        self._attach()

    def close(self) -> None:
        self._observers.clear()
        self._node_observers.clear()
        self._settle.stop()
        self.views.close()

    def enter(self) -> None:
        """While the module is on the screen, the views and the Input follow each other."""
        self.catch_up()
        self._is_entered = True
        self.views.fill_empty()
        self.catch_up()

    def exit(self) -> None:
        self._is_entered = False
        self.views.release()

    def volumes(self) -> list[Node]:
        """The tensor volumes and raw images that a user sees listed."""
        nodes = nodes_of_class(self.scene, "vtkMRMLVolumeNode")
        return [node for node in nodes if is_diffusion(node) and not node.GetHideFromEditors()]

    def results(self) -> list[Node]:
        """Those of every scan."""
        return [node for node in self.volumes() if has_values(node) and record_of(node)]

    def choose_input(self, node: Node | None) -> None:
        if node is self._input:
            self.settings.set_reference("input", node)
        else:
            self._choose(node, self._latest_result(node), is_to_show=self._is_entered)

    def choose_result(self, node: Node) -> None:
        """Its scan becomes the Input. A result whose scan is not in the scene stands for both."""
        self._known.add(node)
        self._choose(source_of(node) or node, node, is_to_show=True)

    @drawn_once()
    def _choose(self, scan: Node | None, result: Node | None, *, is_to_show: bool) -> None:
        settings, earlier, self._input = self.settings, self._input, scan
        if scan is not earlier:
            self.views.release()
        with one_change(settings.node):
            settings.set_reference("input", scan)
            settings.set_reference("result", result)
            for role in "export", "measured":  # These follow the result unless the user sets them.
                settings.set_reference(role, None)
            if earlier not in (scan, None):  # Nothing that was chosen for the last scan stays.
                for role in "output", "versus", "regions":
                    settings.set_reference(role, None)
                settings.set_reference("mask", result and result.GetNodeReference(MASK_REFERENCE))
        if self.listener:
            self.listener.on_new_subject()
        if is_to_show and scan is not None:
            self.views.restyle()
            self.views.show_subject(None if earlier is scan else earlier)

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
        volumes = list(filter(has_values, self.volumes()))
        scans = [node for node in volumes if node not in self._known and not _is_product(node)]
        was_deleted = not self._known <= set(volumes)
        self._know(volumes)
        chosen = scans[-1] if scans else self.settings.reference("input")
        self.choose_input(chosen or self._first_input())
        self._check_result()
        if self._is_entered:
            if not was_deleted:
                self._follow_views()
            elif self.views.strangers() or not self.views.on_screen():
                # A view whose volume is deleted jumps to some other, perhaps another patient's.
                self.views.show_subject()
            self.views.restyle()
        self.views.note_anatomy()
        quicken_views()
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
            observers.add(scene, event, self.settle)
        observers.add(scene, scene.StartCloseEvent, lambda *event: self._on_scene_ending(True))
        observers.add(scene, scene.StartImportEvent, lambda *event: self._on_scene_ending(False))
        for event in scene.EndCloseEvent, scene.EndImportEvent:
            observers.add(scene, event, self._on_new_scene)
        self._needs_attaching = False
        self._know(list(filter(has_values, self.volumes())))
        self._input = self.settings.reference("input")
        self._check_result()
        self.views.resume()

    def _know(self, volumes: list[Node]) -> None:
        self._known = set(volumes)
        self._node_observers.clear()
        for kind in "vtkMRMLSliceNode", "vtkMRMLSliceCompositeNode":  # A layout may add views.
            for node in nodes_of_class(self.scene, kind):
                self._node_observers.add(node, "ModifiedEvent", self.settle)
        for node in self.volumes():
            for event in "ModifiedEvent", node.TransformModifiedEvent, node.ImageDataModifiedEvent:
                self._node_observers.add(node, event, self.settle)

    def _follow_views(self) -> None:
        """Once the user has put one other scan or result in all the views, describe that."""
        shown = set(filter(None, map(diffusion_behind, self.views.on_screen().values())))
        scans = {source_of(node) or node for node in shown}
        scan = scans.pop() if len(scans) == 1 else None
        if scan and not record_of(scan) and not any(belongs_to(n, self._input) for n in shown):
            self._choose(scan, self._latest_result(scan), is_to_show=False)
        results = [node for node in shown if _is_result(node, self._input)]
        if len(results) == 1 and self.settings.reference("result") not in results:
            self._choose(self._input, results[0], is_to_show=False)

    def _on_rest(self) -> None:
        if is_changing():
            self.settle()
        else:
            self.catch_up()

    def _on_changed(self, *event: Any) -> None:
        if self.listener:
            self.listener.on_settings_changed()
        self.settle()

    def _on_scene_ending(self, is_closing: bool) -> None:
        if self.listener:
            self.listener.on_scene_ending(is_closing)
        self.views.close()
        if is_closing:
            let_go_of_tensors(self.scene)

    def _on_new_scene(self, *event: Any) -> None:
        # The scene is still in the midst of its change, and must not be modified yet.
        self._needs_attaching = True
        self.settle()

    def _first_input(self) -> Node | None:
        """A scan before any result or empty volume. Of those, the one on screen or the newest."""
        shown = self.views.on_screen().values()
        return max(
            reversed(self.volumes()),
            key=lambda node: (
                has_values(node),
                not (record_of(node) or source_of(node)),
                any(belongs_to(each, node) for each in shown),
            ),
            default=None,
        )

    def _latest_result(self, scan: Node | None) -> Node | None:
        return next((node for node in reversed(self.results()) if _is_result(node, scan)), None)

    def _check_result(self) -> None:
        """The result may have been deleted, or overwritten with another scan's."""
        result = self.settings.reference("result")
        if result not in self.results() or (source_of(result) or result) is not self._input:
            self.settings.set_reference("result", self._latest_result(self._input))


def _is_result(node: Node, scan: Node | None) -> bool:
    return scan is not None and source_of(node) is scan and record_of(node) is not None


def _is_product(node: Node) -> bool:
    """Whether a run in this scene made the node, so that it is no new scan.

    A result of the CLI module may name no input. Unlike one that the user loads, it has no file.
    """
    storage = node.GetStorageNode()
    return bool(source_of(node) or (record_of(node) and not (storage and storage.GetFileName())))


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
    quicken_views()
    if find_parameter_node(scene):
        workspace_of(scene).catch_up()
