"""The panel's section that imports and exports the tensor files of other tools."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import qt
import slicer
from slicer.i18n import tr as _

from .. import files
from ..core.notes import Note
from ..core.parameters import AUTO
from ..errors import InputError
from ..files.record import Record
from ..files.writing import write_volume
from ..mrml.provenance import record_of
from ..mrml.volumes import TENSOR_NODE, Node
from . import transfer
from .controls import Choice, NodeChoice, Rows, Text, button
from .messages import warnings_about
from .runner import Progress
from .settings import Settings

_USUAL_EXTENSIONS = {"NRRD": ".nrrd", "NIfTI": ".nii.gz", "MRtrix": ".mif"}
# Export offers the first of these that is set.
_EXPORTED = ("export", "result", "input")


class Host(Protocol):
    settings: Settings

    def select(self, role: str, node: Node | None) -> None: ...
    def say(self, status: str, *, is_warning: bool = False) -> None: ...
    def fail(self, error: Exception) -> None: ...
    def start(
        self,
        status: str,
        work: Callable[[Progress], Any],
        done: Callable[[Any, list[Note]], None],
        *,
        can_cancel: bool,
    ) -> None: ...


class FileSection:
    def __init__(self, rows: Rows, host: Host) -> None:
        self._host = host
        self._rows = rows
        self._folder = Path.home()

        self._import_layout = self._layout_choice(
            "import_layout",
            _("Import from"),
            _("Any tool (detect)"),
            _("The tool that wrote the file. Choose one only if detection fails."),
        )
        self._readings = {
            name: self._reading(name, usual, label, hint)
            for name, usual, label, hint in (
                (
                    "order",
                    files.ORDERS,
                    _("Order"),
                    _("The components' order, such as xx yy zz xy yz xz. Empty detects it."),
                ),
                (
                    "frame",
                    ["anatomy", *files.FRAMES, *files.MENDS],
                    _("Frame"),
                    _("The components' axes, or a flip or swap that mends them. Empty detects."),
                ),
                (
                    "unit",
                    files.UNIT_NAMES,
                    _("Unit"),
                    _("The unit of the values, by name or in mm²/s. Empty detects it."),
                ),
            )
        }
        hint = _("Load a NIfTI, NRRD or MRtrix tensor file with its true directions.")
        rows.add(button("import_file", _("Import…"), hint, self._import))

        self._volume = NodeChoice(
            "export", slicer.mrmlScene, [TENSOR_NODE], None, partial(host.select, "export")
        )
        rows.add(
            self._volume.widget, _("Export volume"), _("The tensor volume to write to a file.")
        )
        self._export_layout = self._layout_choice(
            "export_layout",
            _("Export for"),
            _("The tool it came from"),
            _(
                "The tool that is to read the file. For a volume that was not imported, the first "
                "choice means Slicer for NRRD, ANTs for NIfTI and MRtrix for .mif."
            ),
        )
        hint = _("Write the volume in that tool's component order, frame and unit.")
        self._export_button = button("export_file", _("Export…"), hint, self._export)
        rows.add(self._export_button)

    def refresh(self) -> None:
        self._volume.show(self._exported())
        self._export_button.enabled = self._exported() is not None

    def _layout_choice(self, name: str, label: str, automatic: str, hint: str) -> Choice:
        tools = {layout: _label(layout) for layout in files.LAYOUTS}
        choice = Choice(name, {AUTO: automatic, **tools}, lambda value: None)
        self._rows.add(choice.widget, label, hint)
        return choice

    def _reading(self, name: str, usual: Iterable[str], label: str, hint: str) -> Text:
        text = Text(f"import_{name}", ["", *usual], lambda value: None)
        self._rows.add(text.widget, label, hint)
        return text

    def ask_where_to_save(
        self, title: str, node: Node, extension: str, name_filter: str
    ) -> tuple[Path, bool] | None:
        """A path named after `node`, and whether the user agreed to replace the file there."""
        stem = "".join(letter if letter.isalnum() else "_" for letter in node.GetName() or "")
        suggestion = self._folder / f"{stem or 'tensors'}{extension}"
        window = slicer.util.mainWindow()
        if not (
            name := qt.QFileDialog.getSaveFileName(window, title, str(suggestion), name_filter)
        ):
            return None
        path = Path(name) if Path(name).suffix else Path(name + extension)
        self._folder = path.parent
        # The dialog asked before replacing the name that it returned, and no other.
        return path, path == Path(name) and path.exists()

    def _exported(self) -> Node | None:
        return next(filter(None, map(self._host.settings.reference, _EXPORTED)), None)

    def _import(self) -> None:
        name = qt.QFileDialog.getOpenFileName(
            slicer.util.mainWindow(), _("Import tensors"), str(self._folder), _name_filter()
        )
        if not name:
            return
        path = Path(name)
        self._folder = path.parent
        given = {name: text.value for name, text in self._readings.items()}
        reading = {k: v for k, v in {"layout": _chosen(self._import_layout), **given}.items() if v}

        def done(imported: transfer.Imported, warned: list[Note]) -> None:
            node = transfer.add(slicer.mrmlScene, imported, warned=warned)
            self._host.select("input", node)
            # The next file may be another tool's.
            self._import_layout.show(AUTO)
            for text in self._readings.values():
                text.clear()
            message = _("Imported {name}. Layout {layout}.")
            self._host.say(message.format(name=path.name, layout=_label(imported.origin.layout)))

        self._host.start(
            _("Importing…"), lambda progress: transfer.load(path, **reading), done, can_cancel=True
        )

    def _export(self) -> None:
        node, layout = self._exported(), _chosen(self._export_layout)
        if node is None:
            return
        try:
            volume = transfer.prepare(node)
            record = record_of(node) or Record.of_passes(volume.history)
        except (InputError, MemoryError) as error:
            self._host.fail(error)
            return
        notes = warnings_about(node)
        if node.GetTransformNodeID():
            notes.insert(0, _("Its parent transform was not applied."))
        container = files.LAYOUTS[layout or volume.layout or "slicer"].containers[0]
        extension = _USUAL_EXTENSIONS.get(container, ".nii.gz")
        answer = self.ask_where_to_save(_("Export tensors"), node, extension, _name_filter())
        if answer is None:
            return
        path, force = answer

        def work(progress: Progress) -> str:
            write_volume(volume, path, record, layout=layout, force=force)
            return str((files.read_record(path) or {})["layout"])

        def done(written: str, warned: list[Note]) -> None:
            message = _("Exported {name}. Layout {layout}.")
            message = message.format(name=path.name, layout=_label(written))
            self._host.say(
                " ".join([message, *notes, *(note.text for note in warned)]),
                is_warning=bool(notes or warned),
            )

        self._host.start(_("Exporting…"), work, done, can_cancel=False)


def _label(layout: str) -> str:
    return f"{layout}: {files.LAYOUTS[layout].tools}" if layout in files.LAYOUTS else layout


def _chosen(choice: Choice) -> str | None:
    return None if choice.value == AUTO else choice.value


def _name_filter() -> str:
    patterns = " ".join(f"*{extension}" for extension in files.EXTENSIONS)
    return _("Tensor files") + f" ({patterns});;" + _("All files") + " (*)"
