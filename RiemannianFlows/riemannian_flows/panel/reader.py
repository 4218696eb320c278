"""Opens the tensors and raw images that are dropped on Slicer, or given to Add Data."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _
from vtkmodules.vtkCommonCore import vtkCommand

from .. import files
from ..errors import InputError
from ..mrml.volumes import Node
from . import transfer
from .messages import explain, warnings_about, with_hints
from .quick_slices import quicken_views
from .redrawing import drawn_once
from .runner import wait_for

# Slicer's own readers answer 0.5 to 0.7. What they read rightly stays theirs, and Add Data lists
# this reader as a second choice.
_SECOND_CHOICE = 0.3
_FIRST_CHOICE = 0.8


def confidence(path: str) -> float:
    if kind := files.probe(path):
        return _FIRST_CHOICE if kind in ("tensors", "raw") else _SECOND_CHOICE
    if _has_unfit_table(Path(path)):
        return _FIRST_CHOICE  # Slicer's reader would fail without saying why.
    # No other reader takes these, and this one can say what is wrong with the file.
    is_ours_alone = path.lower().endswith((".mif", ".mif.gz", ".mih", ".dti"))
    return _SECOND_CHOICE if is_ours_alone or files.is_raw(path) else 0.0


def _has_unfit_table(path: Path) -> bool:
    """For a file that `probe` did not know: whether it holds raw images with a .bval beside it."""
    try:
        return path.with_name(f"{files.split_name(path)[0]}.bval").is_file() and files.is_raw(path)
    except (InputError, OSError):
        return False


def read(properties: Mapping[str, Any], messages: Any) -> Node | None:
    """Load the file that Slicer's `properties` name. A failure is added to its `messages`."""
    path = Path(properties["fileName"])
    try:
        imported, warned = wait_for(lambda progress: transfer.load(path))
        with drawn_once():
            node = transfer.add(slicer.mrmlScene, imported, properties.get("name"), warned)
    except Exception as error:
        messages.AddMessage(vtkCommand.ErrorEvent, with_hints(explain(error)))
        return None
    if properties.get("show", True):
        show_everywhere(node)
    if notes := warnings_about(node):
        # Slicer would hide a reader's warning behind "Show details". Scripts are not held up.
        text = with_hints("\n\n".join([_("Check {name}.").format(name=path.name), *notes]))
        _warn(text)
    return node


@drawn_once()
def show_everywhere(node: Node) -> None:
    """As Slicer shows a volume that it has loaded."""
    logic = slicer.app.applicationLogic()
    logic.GetSelectionNode().SetActiveVolumeID(node.GetID())
    logic.PropagateVolumeSelection()
    quicken_views()


def _warn(text: str) -> None:
    logging.warning("%s", text)
    if window := slicer.util.mainWindow():
        box = qt.QMessageBox(window)
        box.objectName = "RiemannianFlowsDoubts"
        box.windowTitle = _("The file may be misread")
        box.icon = qt.QMessageBox.Warning
        box.textFormat = qt.Qt.PlainText
        box.text = text
        box.setAttribute(qt.Qt.WA_DeleteOnClose)
        box.show()
