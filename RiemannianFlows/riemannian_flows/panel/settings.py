"""The panel's state, kept in a parameter node so that it is saved with the scene.

Scenes outlive versions. A key keeps its name and meaning for good, a missing or unreadable value
counts as its default, and unknown keys are left alone.
"""

import json
from collections.abc import Mapping
from typing import Any

import slicer

from ..core.flows import FLOWS
from ..core.parameters import AUTO, ENGINES, PARAMETERS, Parameter
from ..mrml.events import one_change
from ..mrml.style import FA, GLYPHS, PICTURES, Style
from ..mrml.volumes import DWI_NODE, Node, Scene, is_a

FORMAT_VERSION = 1

_MODULE = "RiemannianFlows"
_NODE_CLASS = "vtkMRMLScriptedModuleNode"

# The maps that a run can add, by the name of the setting that asks for each.
MAPS = {"fa": "fa", "displacement": "displacement", "edge_stopping": "edge_stopping"}
RAW_MAPS = {"noise_map": "noise", "residual_map": "residual"}
_SWITCHES = ("glyphs_3d", "compare", "removed", "follow_edits")
# The panel's own settings. Its controls supply their labels, where translators can find them.
OPTIONS: Mapping[str, Parameter] = {
    option.name: option
    for option in (
        Parameter("threads", "", "", int, 0, maximum=1024, usual=(0, 32)),
        Parameter("align", "", "", bool, True),
        Parameter("glyphs", "", "", bool, True),
        Parameter("glyph_size", "", "", float, 1.0, 0.1, 5, usual=(0.2, 3)),
        Parameter("glyph_spacing", "", "", int, AUTO, 4, 100, usual=(6, 40), may_be_auto=True),
        *(Parameter(name, "", "", bool, False) for name in (*_SWITCHES, *MAPS, *RAW_MAPS)),
    )
}
# The first of each is the default. `picture` is what is shown while `glyphs` is off.
_CHOICES = {
    "flow": tuple(FLOWS),
    "engine": (AUTO, *ENGINES),
    "picture": (FA, *(name for name in PICTURES if name not in (FA, GLYPHS))),
}
NAMES = (*_CHOICES, *PARAMETERS, *OPTIONS)


def find_parameter_node(scene: Scene) -> Node | None:
    return scene.GetSingletonNode(_MODULE, _NODE_CLASS)


def parameter_node(scene: Scene) -> Node:
    """The node that the module's `getParameterNode` gives."""
    if (node := find_parameter_node(scene)) is None:
        node = slicer.vtkMRMLScriptedModuleNode()
        node.SetSingletonTag(_MODULE)
        node.SetName(_MODULE)
        node.SetAttribute("ModuleName", _MODULE)
        scene.AddNode(node)
    return node


class Settings:
    """Values are JSON. Nodes are references, by the roles that docs/slicer-development.md lists."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __getitem__(self, name: str) -> Any:
        try:
            value = json.loads(self.node.GetParameter(name))
            if name in _CHOICES:
                return value if value in _CHOICES[name] else self.default(name)
            return (PARAMETERS.get(name) or OPTIONS[name]).checked(value)
        except ValueError:
            return self.default(name)

    def default(self, name: str) -> Any:
        if name in _CHOICES:
            return _CHOICES[name][0]
        return FLOWS[self["flow"]].default(name) if name in PARAMETERS else OPTIONS[name].default

    def update(self, values: Mapping[str, Any]) -> None:
        """Store `values`, and with them every default, which a later version may move."""
        with one_change(self.node):
            for name, value in values.items():
                self.node.SetParameter(name, json.dumps(value))
            for name in (name for name in NAMES if not self.node.HasParameter(name)):
                self.node.SetParameter(name, json.dumps(self.default(name)))
            if not self.node.HasParameter("format_version"):
                self.node.SetParameter("format_version", str(FORMAT_VERSION))

    @property
    def is_from_newer_version(self) -> bool:
        version = self.node.GetParameter("format_version")
        return version.isdecimal() and int(version) > FORMAT_VERSION

    def choose_flow(self, flow: str) -> None:
        """A value carries over only if it means the same there, as an equal default shows."""
        old, new = FLOWS[self["flow"]], FLOWS[flow]
        changed = {
            name: new.default(name) for name in PARAMETERS if new.default(name) != old.default(name)
        }
        self.update({"flow": flow, **changed})

    def adopt(self, parameters: Mapping[str, Any]) -> None:
        with one_change(self.node):
            self.choose_flow(parameters["flow"])
            reads = FLOWS[parameters["flow"]].reads
            self.update({name: parameters[name] for name in reads if name in parameters})

    def restore_defaults(self) -> None:
        """Every setting but the choice of nodes and the comparison."""
        kept = "compare", "removed", "follow_edits"
        with one_change(self.node):
            self.update({"flow": AUTO})
            self.update({name: self.default(name) for name in NAMES if name not in kept})

    def used(self) -> tuple[str, ...]:
        """The parameters that bear on the result."""
        reads = FLOWS[self["flow"]].reads
        return tuple(name for name in reads if name != "detail" or self["noise"] > 0)

    @property
    def is_raw(self) -> bool:
        return is_a(self.reference("input"), DWI_NODE)

    @property
    def has_engines(self) -> bool:
        """The learned flow runs on NumPy alone."""
        return "weights" not in self.used()

    @property
    def borrowed_views(self) -> dict[str, Any] | None:
        """The layout, planes and zooms that a comparison is to give back."""
        try:
            return json.loads(self.node.GetParameter("borrowed_views"))
        except ValueError:
            return None

    @borrowed_views.setter
    def borrowed_views(self, views: dict[str, Any] | None) -> None:
        self.node.SetParameter("borrowed_views", json.dumps(views))

    def parameters(self) -> dict[str, Any]:
        """The flow and what it reads, as `denoise` takes them."""
        return {name: self[name] for name in ("flow", *FLOWS[self["flow"]].reads)}

    def run_options(self) -> dict[str, Any]:
        maps = MAPS | RAW_MAPS if self.is_raw else MAPS
        return {
            **self.parameters(),
            "align": self["align"],
            "maps": [name for setting, name in maps.items() if self[setting]],
            "engine": self["engine"] if self.has_engines else AUTO,
            "threads": self["threads"] or None,
        }

    def style(self, diffusivity: float) -> Style:
        picture, spacing = GLYPHS if self["glyphs"] else self["picture"], self["glyph_spacing"]
        spacing = None if spacing == AUTO else spacing
        return Style(diffusivity, picture, self["glyphs_3d"], self["glyph_size"], spacing)

    def reference(self, role: str) -> Node | None:
        return self.node.GetNodeReference(role)

    def set_reference(self, role: str, node: Node | None) -> None:
        self.node.SetNodeReferenceID(role, node.GetID() if node else None)
