"""Estimates how much of the fit's error a flow leaves, by Stein's unbiased risk estimate.

Let y be the fit, f the flow's result, and z a second draw of y's noise. Running the flow on
y + εz shows how much of the noise it lets through: J = (f(y + εz) − f(y)) / ε. The squared error
of f is then |f − y|² + 2 z·J − |z|², and that of y is |z|².
"""

from dataclasses import dataclass

import numpy as np

from ..engine.tensors import algebra

# The ε above. A larger one would look like more noise to the learned flow, which would smooth more.
_NUDGE = 0.1


@dataclass(frozen=True)
class Risk:
    """Each sum over the judged voxels, as a share of the noise's |z|²."""

    changed: float
    """|f − y|²."""
    removed: float
    """|z|² − z·J, which is the part of that change that is noise."""

    @property
    def left(self) -> float:
        """The squared error after the flow over that before it."""
        return 1 + self.changed - 2 * self.removed

    @property
    def best_share(self) -> float:
        """The share of the flow's change that leaves the least error."""
        return self.removed / self.changed if self.changed else 1.0


class Check:
    """All fields are `(6, voxels)` in one unit."""

    def __init__(self, fitted: np.ndarray, probe: np.ndarray, judged: np.ndarray) -> None:
        self.nudged = fitted + np.float32(_NUDGE) * probe
        self._judged = np.flatnonzero(judged)
        self._fitted, self._probe = fitted[:, self._judged], probe[:, self._judged]
        self._noise = _dot(self._probe, self._probe)

    def risk(self, flowed: np.ndarray, nudged_flowed: np.ndarray) -> Risk:
        flowed, nudged_flowed = flowed.take(self._judged, 1), nudged_flowed.take(self._judged, 1)
        change, passed = flowed - self._fitted, _dot(self._probe, nudged_flowed - flowed) / _NUDGE
        return Risk(_dot(change, change) / self._noise, 1 - passed / self._noise)


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(algebra.inner(first, second).sum(dtype=np.float64))
