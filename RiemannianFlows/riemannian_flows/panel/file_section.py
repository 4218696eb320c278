"""The panel's section that imports and exports the tensor files of other tools."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from slicer.i18n import tr as _

from .. import files
from ..core.notes import Note, Severity
from ..core.parameters import AUTO
from ..files.record import Record
from ..files.writing import write_volume
from ..mrml.provenance import record_of
from ..mrml.volumes import TENSOR_NODE, Node, is_a
from . import transfer
from .activity import Activity
from .controls import Choice, NodeChoice, Text, button, section_in
from .dialogs import ask_what_to_open, ask_where_to_save
from .messages import warnings_about
from .runner import Progress
from .workspace import Workspace

_USUAL_EXTENSIONS = {"NRRD": ".nrrd", "NIfTI": ".nii.gz", "MRtrix": ".mif"}
# Export offers the first of these that is set.
_EXPORTED = ("export", "result", "input")


class FileSection:
    def __init__(self, layout: Any, workspace: Workspace, activity: Activity) -> None:
        self._workspace, self._settings, self._activity = workspace, workspace.settings, activity
        self._rows = rows = section_in(layout, "files", _("Import and export"))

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
                    _("The axes of the tensors or gradients, or a flip that mends them."),
                ),
                (
                    "unit",
                    files.UNIT_NAMES,
                    _("Unit"),
                    _("The unit of the values, by name or in mm²/s. Empty detects it."),
                ),
            )
        }
        hint = _("Load tensors or raw images from NIfTI, NRRD or MRtrix, with true directions.")
        rows.add(button("import_file", _("Import…"), hint, self._import))

        choose = partial(self._settings.set_reference, "export")
        self._volume = NodeChoice("export", workspace.scene, [TENSOR_NODE], None, choose)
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

    def refresh(self, is_free: bool) -> None:
        self._rows.widget.enabled = is_free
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

    def _exported(self) -> Node | None:
        nodes = map(self._settings.reference, _EXPORTED)
        return next((node for node in nodes if is_a(node, TENSOR_NODE)), None)

    def _import(self) -> None:
        if not (path := ask_what_to_open(_("Import"), _name_filter())):
            return
        given = {name: text.value for name, text in self._readings.items()}
        reading = {k: v for k, v in {"layout": _chosen(self._import_layout), **given}.items() if v}

        def done(imported: transfer.Imported, warned: list[Note]) -> None:
            node = transfer.add(self._workspace.scene, imported, warned=warned)
            self._workspace.choose_input(node)
            # The next file may be another tool's.
            self._import_layout.show(AUTO)
            for text in self._readings.values():
                text.clear()
            is_raw = isinstance(imported.volume, files.DwiVolume)
            message = _("Imported {name}.") if is_raw else _("Imported {name}. Layout {layout}.")
            message = message.format(name=path.name, layout=_label(imported.origin.layout))
            told = (note.text for note in warned if note.severity is Severity.INFO)
            self._activity.say(" ".join([message, *told]))

        self._activity.start(_("Importing…"), lambda progress: transfer.load(path, **reading), done)

    def _export(self) -> None:
        with self._activity.explaining():
            self._export_volume(self._exported(), _chosen(self._export_layout))

    def _export_volume(self, node: Node, layout: str | None) -> None:
        volume = transfer.prepare(node)
        record = record_of(node) or Record.of_passes(volume.history)
        notes = warnings_about(node)
        if node.GetTransformNodeID():
            notes.insert(0, _("Its parent transform was not applied."))
        container = files.LAYOUTS[layout or volume.layout or "slicer"].containers[0]
        extension = _USUAL_EXTENSIONS.get(container, ".nii.gz")
        answer = ask_where_to_save(_("Export tensors"), node, extension, _name_filter())
        if answer is None:
            return
        path, force = answer

        def work(progress: Progress) -> str:
            write_volume(volume, path, record, layout=layout, force=force)
            return str((files.read_record(path) or {})["layout"])

        def done(written: str, warned: list[Note]) -> None:
            message = _("Exported {name}. Layout {layout}.")
            message = message.format(name=path.name, layout=_label(written))
            self._activity.say(
                " ".join([message, *notes, *(note.text for note in warned)]),
                is_warning=bool(notes or warned),
            )

        self._activity.start(_("Exporting…"), work, done, can_cancel=False)


def _label(layout: str) -> str:
    return f"{layout}: {files.LAYOUTS[layout].tools}" if layout in files.LAYOUTS else layout


def _chosen(choice: Choice) -> str | None:
    return None if choice.value == AUTO else choice.value


def _name_filter() -> str:
    patterns = " ".join(f"*{extension}" for extension in files.EXTENSIONS)
    return _("Diffusion files") + f" ({patterns});;" + _("All files") + " (*)"
