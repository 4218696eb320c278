"""`iterations="auto"`: stops a flow where it comes closest to the learned flow's result."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..core.notes import Note, Severity, tell
from .learned.model import LearnedFlow
from .tensors import algebra

USUAL_ITERATIONS = 50
_MOST_ITERATIONS = 2000
# A flow is stopped when its distance falls by less than this share in a unit of time.
_LEAST_GAIN = 0.02


class Evolution(Protocol):
    """A flow that is taken one iteration at a time."""

    def advance(self) -> None: ...

    def result(self) -> np.ndarray: ...

    def edge_stop(self) -> np.ndarray: ...


def run_until_closest(
    evolution: Evolution, learned: LearnedFlow, time_step: float, report: Callable[[float], None]
) -> tuple[np.ndarray, int]:
    """The field at that point, and the number of iterations that led to it."""
    target = learned.field_at(1, lambda _: None)
    # Fluid and failed fits would otherwise decide the distance.
    weights = learned.tissue / (algebra.trace(target) + 3 * learned.diffusivity)

    def distance(field: np.ndarray) -> float:
        difference = (field - target) * weights
        return float(algebra.inner(difference, difference).sum(dtype=np.float64))

    best = evolution.result()
    current = distance(best)
    for done in range(_MOST_ITERATIONS):
        # The end is not known, so the bar slows down as it goes.
        report(done / (done + USUAL_ITERATIONS))
        evolution.advance()
        field = evolution.result()
        previous, current = current, distance(field)
        if current >= previous * np.exp(-_LEAST_GAIN * time_step):
            return best, done
        best = field
    finding = f"The flow was still gaining after {_MOST_ITERATIONS} iterations."
    figures = {"iterations": _MOST_ITERATIONS}
    tell(Note("unfinished", Severity.WARNING, finding, "Take a longer time step.", figures))
    return best, _MOST_ITERATIONS
