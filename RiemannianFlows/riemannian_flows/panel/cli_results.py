"""Ties a result of the CLI module to its input. The module sees only files, so it cannot."""

from typing import Any

from vtkmodules.util.misc import calldata_type
from vtkmodules.vtkCommonCore import VTK_OBJECT

from ..mrml.lineage import link
from ..mrml.provenance import record_of
from ..mrml.volumes import Node, Scene, is_a

_TITLE = "Riemannian Flows (batch)"


def link_cli_results(scene: Scene) -> None:
    """From now on."""

    @calldata_type(VTK_OBJECT)
    def on_added(scene: Scene, event: str, node: Node) -> None:
        if is_a(node, "vtkMRMLCommandLineModuleNode"):
            node.AddObserver("ModifiedEvent", _Run().on_modified)

    scene.AddObserver(scene.NodeAddedEvent, on_added)
    for node in list(scene.GetNodes()):
        on_added(scene, "", node)


class _Run:
    def __init__(self) -> None:
        # Noted when a run starts, because the user may choose other nodes while it goes on.
        self._ids: list[str] = []

    def on_modified(self, run: Any, event: str) -> None:
        if run.GetModuleTitle() != _TITLE:
            return
        if run.IsBusy():
            names = "output", "input", "mask"
            self._ids = self._ids or [run.GetParameterAsString(name) for name in names]
            return
        ids, self._ids = self._ids, []
        if ids and run.GetStatus() == run.Completed and (scene := run.GetScene()):
            output, source, mask = map(scene.GetNodeByID, ids)
            if output and record_of(output):
                link(output, None if source is output else source, mask)
