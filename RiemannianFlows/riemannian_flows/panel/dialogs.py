"""The dialogs that ask for a file. Each opens in the folder that the last one ended in."""

from pathlib import Path

import qt
import slicer

from ..mrml.volumes import Node

_folders = [Path.home()]


def ask_what_to_open(title: str, name_filter: str) -> Path | None:
    window = slicer.util.mainWindow()
    if not (name := qt.QFileDialog.getOpenFileName(window, title, str(_folders[0]), name_filter)):
        return None
    _folders[0] = Path(name).parent
    return Path(name)


def ask_where_to_save(
    title: str, node: Node, extension: str, name_filter: str
) -> tuple[Path, bool] | None:
    """A path named after `node`, and whether the user agreed to replace the file there."""
    stem = "".join(letter if letter.isalnum() else "_" for letter in node.GetName() or "")
    suggestion = str(_folders[0] / f"{stem or 'tensors'}{extension}")
    window = slicer.util.mainWindow()
    if not (name := qt.QFileDialog.getSaveFileName(window, title, suggestion, name_filter)):
        return None
    path = Path(name) if Path(name).suffix else Path(name + extension)
    _folders[0] = path.parent
    # The dialog asked before replacing the name that it returned, and no other.
    return path, path == Path(name) and path.exists()
