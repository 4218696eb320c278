"""Estimates how much of the fit's error a flow leaves, by Stein's unbiased risk estimate.

Let y be the fit, f the flow's result, and z a second draw of y's noise. Running the flow on
y + εz shows how much of the noise it lets through: J = (f(y + εz) − f(y)) / ε. The squared error
of f is then |f − y|² + 2 z·J − |z|², and that of y is |z|².
"""

from dataclasses import dataclass, replace

import numpy as np

from .tensors import algebra
from .tensors.repair import find_broken
from .volume.voxels import Packed

# The ε above. A larger one would look like more noise to the learned flow, which would smooth more.
_NUDGE = 0.1


@dataclass(frozen=True)
class NoiseSample:
    """What raw images add to their tensors. Each array has a column for each voxel of `mask`."""

    mask: np.ndarray
    entries: np.ndarray
    """A second draw of the noise in the tensors' six entries, in the tensors' unit."""
    judged: np.ndarray
    """True for the voxels in which the error is measured."""


class Check:
    def __init__(self, packed: Packed, sample: NoiseSample) -> None:
        present = packed.brain[sample.mask]
        probe = sample.entries[:, present] / packed.unit
        field = packed.field + _NUDGE * probe
        broken = find_broken(field, packed.median_diffusivity)
        self.nudged = replace(packed, field=field, broken=broken)
        """The field y + εz, which must go through the same flow as y."""
        self._judged = np.flatnonzero(sample.judged[present])
        self._fitted, self._probe = packed.field[:, self._judged], probe[:, self._judged]
        self._noise = _dot(self._probe, self._probe)

    def error(self, flowed: np.ndarray, nudged_flowed: np.ndarray) -> float:
        """The squared error after the flow over that before it."""
        changed, removed = self._sums(flowed, nudged_flowed)
        return max(1 + changed - 2 * removed, 0)

    def best_share(self, flowed: np.ndarray, nudged_flowed: np.ndarray) -> float:
        """The share of the flow's change that would leave the least error."""
        changed, removed = self._sums(flowed, nudged_flowed)
        return removed / changed if changed else 1.0

    def _sums(self, flowed: np.ndarray, nudged_flowed: np.ndarray) -> tuple[float, float]:
        """|f − y|², and |z|² − z·J, which is the noise that was removed. Both are over |z|²."""
        flowed, nudged_flowed = flowed.take(self._judged, 1), nudged_flowed.take(self._judged, 1)
        change, passed = flowed - self._fitted, _dot(self._probe, nudged_flowed - flowed) / _NUDGE
        return _dot(change, change) / self._noise, 1 - passed / self._noise


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(algebra.inner(first, second).sum(dtype=np.float64))
