"""The flows: their names, the terms of their equations and the parameters that they read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from .parameters import AUTO, PARAMETERS, Value

LEARNED = "learned"
# At strength 1, this many iterations make the time for which the learned flow was trained.
TRAINED_ITERATIONS = 10

_CURVATURE = ("time_step", "iterations", "edge_weight", "keep_diffusivity")
_EDGES = ("k", "sigma")


@dataclass(frozen=True)
class Terms:
    """Which factors and terms join H in `∂P/∂t = c(s) |∇φ| H + γ^ab ∂_a c ∂_bP`."""

    gradient_speed: bool = False
    # s is |∇φ| of the smoothed field, or the smoothed |∇φ|. With neither, c is 1.
    edges_of_smoothed_field: bool = False
    smoothed_edges: bool = False
    shock: bool = False

    @property
    def stops_at_edges(self) -> bool:
        return self.edges_of_smoothed_field or self.smoothed_edges


@dataclass(frozen=True)
class Flow:
    name: str
    label: str
    help: str
    # Names in `PARAMETERS`. The flow ignores the others.
    reads: tuple[str, ...] = ()
    # The equation of one of the paper's flows.
    terms: Terms | None = None
    own_defaults: Mapping[str, Value] = field(default_factory=dict)

    def default(self, parameter: str) -> Value:
        return self.own_defaults.get(parameter, PARAMETERS[parameter].default)


FLOWS: Mapping[str, Flow] = {
    flow.name: flow
    for flow in (
        Flow(
            AUTO,
            "Automatic",
            "Measures the noise and removes it with the learned flow.",
            ("strength", "weights"),
        ),
        Flow(
            "total-variation",
            "Total variation",
            "Smooths everywhere, and less across strong edges.",
            _CURVATURE,
            Terms(),
        ),
        Flow(
            "mean-curvature",
            "Mean curvature",
            "Smooths fastest where the tensors vary, and leaves flat regions alone.",
            _CURVATURE,
            Terms(gradient_speed=True),
        ),
        Flow(
            "modified-mean-curvature",
            "Modified mean curvature",
            "Mean curvature flow that slows down at edges.",
            _EDGES + _CURVATURE,
            Terms(gradient_speed=True, edges_of_smoothed_field=True),
        ),
        Flow(
            "self-snakes",
            "Self-snakes",
            "Mean curvature flow that slows down at edges and sharpens them.",
            _EDGES + _CURVATURE,
            Terms(gradient_speed=True, smoothed_edges=True, shock=True),
        ),
        Flow(
            "biharmonic",
            "Biharmonic",
            "Removes the finest noise and keeps gradual change.",
            (*_EDGES, "time_step", "iterations", "keep_diffusivity", "noise", "detail", "offset"),
            own_defaults={"k": 100.0, "sigma": 1.25, "time_step": 0.002, "iterations": 10},
        ),
        Flow(
            LEARNED,
            "Learned",
            "Diffusion whose conductances were learned from scans. The automatic mode runs it.",
            ("strength", "iterations", "weights"),
            own_defaults={"iterations": TRAINED_ITERATIONS},
        ),
    )
}


def resolve(flow: str = AUTO, **given: Any) -> dict[str, Any]:
    """Check `given`, and return the flow's name with every parameter that it reads.

    `None` stands for the flow's default.
    """
    if not isinstance(flow, str) or flow not in FLOWS:
        raise InputError(f"There is no flow named {flow!r}. Choose from {', '.join(FLOWS)}.")
    for name in given:
        if name not in PARAMETERS:
            raise InputError(
                f"There is no parameter named {name!r}. Choose from {', '.join(PARAMETERS)}."
            )
    checked = {
        name: PARAMETERS[name].checked(value) for name, value in given.items() if value is not None
    }
    chosen = FLOWS[flow]
    return {"flow": flow} | {name: checked.get(name, chosen.default(name)) for name in chosen.reads}
