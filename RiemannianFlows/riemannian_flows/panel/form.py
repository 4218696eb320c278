"""The controls that set up a run and its display. What they do is in `controller`."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import qt
from slicer.i18n import tr as _

from ..core.flows import FLOWS
from ..core.parameters import AUTO, ENGINES, PARAMETERS
from ..mrml.label_maps import LABEL_NODES
from ..mrml.style import COLOUR_FA, FA, GLYPHS, MD
from ..mrml.volumes import DWI_NODE, SCALAR_NODE, TENSOR_NODE, Scene
from .controls import (
    Choice,
    Control,
    NodeChoice,
    Number,
    Rows,
    Switch,
    Text,
    button,
    row,
    rows_in,
    section_in,
    set_visible,
    text_in,
    tip,
)
from .messages import from_table
from .settings import OPTIONS


class Actions(Protocol):
    def change(self, name: str, value: Any) -> None: ...
    def select(self, role: str, node: Any) -> None: ...
    def set_previewing(self, previewing: bool) -> None: ...
    def apply(self) -> None: ...
    def cancel(self) -> None: ...
    def restore_defaults(self) -> None: ...
    def install_numba(self) -> bool: ...


class Form:
    """Each `add_` method adds one part to the layout."""

    def __init__(self, scene: Scene, layout: Any, actions: Actions) -> None:
        self._scene = scene
        self._layout = layout
        self._actions = actions
        self.controls: dict[str, Any] = {}
        """By the name of the setting that each shows."""
        self.selectors: dict[str, Control] = {}
        """By the role of the node that each shows."""
        self.editable: list[Any] = []
        """What a run locks."""
        self._rows: dict[str, list[Any]] = {}

    def offer(self, name: str, is_offered: bool) -> None:
        set_visible(self._rows[name], is_offered)

    def add_run(self) -> None:
        rows = rows_in(self._layout)
        self.editable.append(rows.widget)
        hint = _("The tensors or raw diffusion images to denoise. Apply never changes them.")
        self._selector(rows, "input", [TENSOR_NODE, DWI_NODE], None, _("Input"), hint)
        hint = _("Optional. Only voxels inside any label or segment are denoised.")
        self._selector(rows, "mask", LABEL_NODES, _("None"), _("Mask"), hint)
        labels = {name: from_table(flow.label) for name, flow in FLOWS.items()}
        choice = Choice("flow", labels, self._changes("flow"))
        self._add(rows, _("Flow"), _("The equation that smooths the tensors."), choice)
        self._parameters(rows, advanced=False)
        self.paper = button(
            "paper",
            _("Set k, σ, time step and iterations yourself…"),
            _("Switch to self-snakes, one of the paper's four flows. Flow lists the others."),
            partial(self._actions.change, "flow", "self-snakes"),
        )
        self.paper.flat = True
        font = self.paper.font
        font.setUnderline(True)
        self.paper.font = font
        rows.add(self.paper)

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
        self.status = text_in(self._layout, "status")

    def add_display(self) -> None:
        rows = section_in(self._layout, "display", _("Display"))
        rows.widget.collapsed = False
        pictures = {
            GLYPHS: _("Glyphs"),
            COLOUR_FA: _("Colour FA"),
            FA: _("FA"),
            MD: _("Mean diffusivity"),
        }
        hint = _("For input and result alike. Red is left–right, green front–back, blue up–down.")
        self._add(rows, _("Show"), hint, Choice("picture", pictures, self._changes("picture")))
        hint = _("A volume of the same patient, such as a T1, to lay the tensors over.")
        self._selector(rows, "anatomy", [SCALAR_NODE], _("Nothing"), _("Over"), hint)
        for label, hint, control in (
            (
                _("Glyph size"),
                _("At 1, the glyphs of white matter just touch, whatever the zoom."),
                Number(OPTIONS["glyph_size"], self._changes("glyph_size"), " ×"),
            ),
            (
                _("Glyph spacing"),
                _("Distance between glyphs, in screen pixels. Auto suits it to each view's zoom."),
                Number(OPTIONS["glyph_spacing"], self._changes("glyph_spacing"), _(" px")),
            ),
            (
                "",
                _("Draw the glyphs of each slice in the 3D view too."),
                Switch("glyphs_3d", self._changes("glyphs_3d"), _("Glyphs in the 3D view")),
            ),
        ):
            self._add(rows, label, hint, control)

    def add_advanced(self) -> None:
        rows = section_in(self._layout, "advanced", _("Advanced"))
        self.editable.append(rows.widget)
        hint = _("Where the result goes. An existing volume is overwritten.")
        self._selector(rows, "output", [TENSOR_NODE], _("New volume"), _("Output"), hint)
        hint = _("Correct head motion and eddy currents. Turn it off for images already corrected.")
        self._add(rows, "", hint, Switch("align", self._changes("align"), _("Align the images")))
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
            ("noise_map", "", _("Noise"), _("The noise of the raw images, in their own unit.")),
            ("residual_map", "", _("Residual"), _("How far the raw images lie from the fit.")),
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

    def _add(self, rows: Rows, text: str, hint: str, control: Control) -> None:
        name = control.widget.objectName
        self.controls[name] = control
        self._rows[name] = rows.add(control.widget, text, hint)
