"""The panel's widgets and their wording. What they do is in `controller`."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import ctk
import qt
from slicer.i18n import tr as _

from ..core.flows import FLOWS
from ..core.parameters import AUTO, ENGINES, PARAMETERS
from ..mrml.style import COLOUR_FA, FA, GLYPHS, MD
from ..mrml.volumes import TENSOR_NODE, Scene
from .controls import (
    Choice,
    Control,
    NodeChoice,
    Number,
    Rows,
    Switch,
    Text,
    button,
    plain_label,
    row,
    tip,
)
from .messages import from_table
from .settings import OPTIONS

_MASK_NODES = ["vtkMRMLLabelMapVolumeNode", "vtkMRMLSegmentationNode"]


class Actions(Protocol):
    def change(self, name: str, value: Any) -> None: ...
    def select(self, role: str, node: Any) -> None: ...
    def set_previewing(self, previewing: bool) -> None: ...
    def load_phantom(self) -> None: ...
    def apply(self) -> None: ...
    def cancel(self) -> None: ...
    def adopt(self) -> None: ...
    def save_report(self) -> None: ...
    def restore_defaults(self) -> None: ...
    def install_numba(self) -> bool: ...


class Form:
    """From the Input to the outcome there is no heading, so that it all fits a laptop's screen."""

    def __init__(self, scene: Scene, actions: Actions) -> None:
        self._scene = scene
        self._actions = actions
        self.controls: dict[str, Control] = {}
        """By the name of the setting that each shows."""
        self.selectors: dict[str, Control] = {}
        """By the role of the node that each shows."""
        self._rows: dict[str, list[Any]] = {}

        self.widget = qt.QWidget()
        self._layout = qt.QVBoxLayout(self.widget)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(4)
        self._notices()
        self.editable = [self._main()]
        """What a run locks."""
        self._run()
        self._outcome()
        self._display()
        self.editable.append(self._advanced())
        files_section, self.files_rows = self._section("files", _("Import and export"))
        self.editable.append(files_section)
        self._layout.addWidget(plain_label(_("Research software, not a medical device.")))
        self._layout.addStretch(1)

    def offer(self, name: str, is_offered: bool) -> None:
        for widget in self._rows[name]:
            widget.visible = is_offered

    def _notices(self) -> None:
        self.notice = self._text("notice")
        self.phantom = button(
            "phantom",
            _("Try it on a phantom"),
            _("Add a small simulated scan. Nothing is downloaded."),
            self._actions.load_phantom,
        )
        self._layout.addWidget(self.phantom)
        self.warning = self._text("warning")

    def _main(self) -> Any:
        holder = qt.QWidget()
        self._layout.addWidget(holder)
        rows = Rows(holder)
        rows.layout.setContentsMargins(0, 0, 0, 0)
        hint = _("The diffusion tensor volume to denoise. Its tensors are never changed.")
        self._selector(rows, "input", [TENSOR_NODE], None, _("Input"), hint)
        hint = _("Optional. Only voxels inside any label or segment are denoised.")
        self._selector(rows, "mask", _MASK_NODES, _("None"), _("Mask"), hint)
        labels = {name: from_table(flow.label) for name, flow in FLOWS.items()}
        choice = Choice("flow", labels, self._changes("flow"))
        self._add(rows, _("Flow"), _("The equation that smooths the tensors."), choice)
        self._parameters(rows, advanced=False)
        return holder

    def _run(self) -> None:
        self.apply = button(
            "apply", _("Apply"), _("Denoise the whole volume."), self._actions.apply
        )
        self.progress = qt.QProgressBar()
        self.progress.objectName = "progress"
        self.cancel = button(
            "cancel", _("Cancel"), _("Stop, and leave the scene as it was."), self._actions.cancel
        )
        self._layout.addWidget(row(self.apply, self.progress, self.cancel))

        self.preview = Switch("preview", self._actions.set_previewing, _("Live preview"))
        self.preview.widget.toolTip = tip(
            _("Show the effect on the visible slice, and follow the settings as they change.")
        )
        switches = [self.preview.widget]
        for name, text, hint in (
            (
                "compare",
                _("Side by side"),
                _("The input on the left and the result on the right, in one slice and window."),
            ),
            (
                "removed",
                _("What was removed"),
                _("On the right, how far each tensor moved. It should show no tract or lesion."),
            ),
        ):
            self.controls[name] = switch = Switch(name, self._changes(name), text)
            switch.widget.toolTip = tip(hint)
            switches.append(switch.widget)
        self._layout.addWidget(row(*switches))
        self.status = self._text("status")

    def _outcome(self) -> None:
        self.verdict = self._text("verdict")
        font = self.verdict.font
        font.setBold(True)
        self.verdict.font = font
        self.summary = self._text("summary")
        self.concerns = self._text("concerns")
        self.choice = self._text("choice")
        self.report = button(
            "report",
            _("Save report…"),
            _("One HTML page with the checks, the figures and pictures of before and after."),
            self._actions.save_report,
        )
        self.adopt = button(
            "adopt",
            _("Use these values"),
            _("Copy the values that were chosen for this scan to the controls, to adjust them."),
            self._actions.adopt,
        )
        self._layout.addWidget(row(self.report, self.adopt))

    def _display(self) -> None:
        section, rows = self._section("display", _("Display"))
        section.collapsed = False
        pictures = {
            GLYPHS: _("Glyphs"),
            COLOUR_FA: _("Colour FA"),
            FA: _("FA"),
            MD: _("Mean diffusivity"),
        }
        for label, hint, control in (
            (
                _("Show"),
                _("For input and result alike. Red is left–right, green front–back, blue up–down."),
                Choice("picture", pictures, self._changes("picture")),
            ),
            (
                _("Glyph size"),
                _("At 1, the glyphs of white matter just touch, whatever the zoom."),
                Number(OPTIONS["glyph_size"], self._changes("glyph_size"), " ×"),
            ),
            (
                _("Glyph spacing"),
                _("Distance between glyphs, in screen pixels."),
                Number(OPTIONS["glyph_spacing"], self._changes("glyph_spacing"), _(" px")),
            ),
            (
                "",
                _("Draw the glyphs of each slice in the 3D view too."),
                Switch("glyphs_3d", self._changes("glyphs_3d"), _("Glyphs in the 3D view")),
            ),
        ):
            self._add(rows, label, hint, control)

    def _advanced(self) -> Any:
        section, rows = self._section("advanced", _("Advanced"))
        hint = _("Where the result goes. An existing volume is overwritten.")
        self._selector(rows, "output", [TENSOR_NODE], _("New volume"), _("Output"), hint)
        self._parameters(rows, advanced=True)
        for name, label, text, hint in (
            ("fa", _("Also create"), _("FA"), _("Fractional anisotropy of the result, 0 to 1.")),
            (
                "displacement",
                "",
                _("Displacement"),
                _("How far each tensor moved, as a fraction of its own size."),
            ),
            (
                "edge_stopping",
                "",
                _("Edge stopping"),
                _("1 where the flow smooths freely, and near 0 at the edges that it keeps."),
            ),
        ):
            self._add(rows, label, hint, Switch(name, self._changes(name), text))
        engines = {AUTO: _("Automatic"), **{engine: engine for engine in ENGINES}}
        self._add(
            rows,
            _("Engine"),
            _("numba is faster once it has compiled itself. Both give the same result."),
            Choice("engine", engines, self._changes("engine")),
        )
        self._add(
            rows,
            _("Threads"),
            _("How many processor cores to use. 0 uses those that are free to Slicer, up to 8."),
            Number(OPTIONS["threads"], self._changes("threads")),
        )
        self.install_numba = button(
            "install_numba",
            _("Install numba for speed…"),
            _("Download the compiler for the faster engine. Everything works without it."),
            self._actions.install_numba,
        )
        defaults = button(
            "restore_defaults",
            _("Restore defaults"),
            _("Go back to the automatic mode, and reset every setting but the volumes."),
            self._actions.restore_defaults,
        )
        rows.add(row(self.install_numba, defaults))
        return section

    def _parameters(self, rows: Rows, *, advanced: bool) -> None:
        for name, parameter in PARAMETERS.items():
            if parameter.advanced == advanced:
                changed = self._changes(name)
                control: Control
                if parameter.kind is bool:
                    control = Switch(name, changed)
                elif parameter.kind is str:
                    control = Text(name, [str(parameter.default)], changed)
                else:
                    control = Number(parameter, changed)
                self._add(rows, from_table(parameter.label), from_table(parameter.help), control)

    def _selector(
        self, rows: Rows, role: str, classes: list[str], nothing: str | None, label: str, hint: str
    ) -> None:
        select = partial(self._actions.select, role)
        self.selectors[role] = NodeChoice(role, self._scene, classes, nothing, select)
        rows.add(self.selectors[role].widget, label, hint)

    def _changes(self, name: str) -> Callable[[Any], None]:
        return partial(self._actions.change, name)

    def _section(self, name: str, title: str) -> tuple[Any, Rows]:
        section = ctk.ctkCollapsibleButton()
        section.objectName = name
        section.text = title
        rows = Rows(section)
        section.collapsed = True
        self._layout.addWidget(section)
        return section, rows

    def _add(self, rows: Rows, text: str, hint: str, control: Control) -> None:
        name = control.widget.objectName
        self.controls[name] = control
        self._rows[name] = rows.add(control.widget, text, hint)

    def _text(self, name: str) -> Any:
        label = plain_label()
        label.objectName = name
        self._layout.addWidget(label)
        return label
