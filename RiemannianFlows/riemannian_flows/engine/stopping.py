"""`iterations="auto"`: stops a flow where its estimated error is least."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..core.notes import Note, Severity, tell
from .learned.model import LearnedFlow
from .tensors import algebra

USUAL_ITERATIONS = 50
ORDINARY_SIZE = 0.4
"""The error is judged in the voxels within this share of the median diffusivity."""
_MOST_ITERATIONS = 2000
# A flow is stopped when its error falls by less than this share in a unit of time.
_LEAST_GAIN = 0.02


class Evolution(Protocol):
    """A flow that is taken one iteration at a time."""

    def advance(self) -> None: ...

    def result(self) -> np.ndarray: ...

    def edge_stop(self) -> np.ndarray: ...


def distance_from(learned: LearnedFlow) -> Callable[[np.ndarray], float]:
    """Without raw images, the learned flow's result stands in for the truth."""
    target = learned.field_at(1, lambda _: None)
    # Fluid and failed fits would otherwise decide the distance.
    sizes = algebra.trace(target) / (3 * learned.diffusivity)
    ordinary = learned.tissue & (np.abs(sizes - 1) < ORDINARY_SIZE)
    judged = np.flatnonzero(ordinary if ordinary.any() else learned.tissue)
    target = target.take(judged, 1)

    def distance(field: np.ndarray) -> float:
        difference = field.take(judged, 1) - target
        return float(algebra.inner(difference, difference).sum(dtype=np.float64))

    return distance


def run_until_least(
    evolutions: list[Evolution],
    error: Callable[..., float],
    time_step: float,
    report: Callable[[float], None],
) -> tuple[list[np.ndarray], int]:
    """Step the evolutions side by side while the `error` of their fields falls.

    Returns the fields at that point, and the number of iterations that led to them.
    """
    best = [evolution.result() for evolution in evolutions]
    current = error(*best)
    for done in range(_MOST_ITERATIONS):
        # The end is not known, so the bar slows down as it goes.
        report(done / (done + USUAL_ITERATIONS))
        for evolution in evolutions:
            evolution.advance()
        fields = [evolution.result() for evolution in evolutions]
        previous, current = current, error(*fields)
        if current >= previous * np.exp(-_LEAST_GAIN * time_step):
            return best, done
        best = fields
    finding = f"The flow was still gaining after {_MOST_ITERATIONS} iterations."
    figures = {"iterations": _MOST_ITERATIONS}
    tell(Note("unfinished", Severity.WARNING, finding, "Take a longer time step.", figures))
    return best, _MOST_ITERATIONS
