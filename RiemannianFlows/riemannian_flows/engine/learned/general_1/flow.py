"""Takes a field through general-1, for any strength."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...volume.grid import Grid
from ..blocks import product
from ..coordinates import DEVIATOR, SIZE, TO_ENTRIES, deviation, inner
from ..model import Arrays, Run
from .features import Features
from .lattice import gather
from .repair import repaired
from .steps import Context, Steps

# A field with less noise than the first is left as it is, and one with the second gets it all.
_NOISE_RAMP = (0.004, 0.008)
# The flow also fades out where it would remove little: it is off below the first of these shares
# of the noise, and fully on from the second. So small a gain is not worth the risk of blurring.
_SHARE_RAMP = (0.15, 0.33)
# Beyond the trained time: a difference of this many times the energy removed nearby halves the
# conductance, and a unit of time is this much diffusion time.
_EDGE_ENERGY, _DIFFUSION_TIME = 4, 0.3
_LONGEST_STEP = 1 / 8


class Flow:
    """A `LearnedFlow`. It ignores the tissue that it is given, as it has its own rule for that."""

    def __init__(
        self, weights: Arrays, field: np.ndarray, grid: Grid, _tissue: np.ndarray, run: Run
    ) -> None:
        self._weights, self._field, self._size = weights, field, grid.size
        self._features = Features(field, grid, run)
        self._lattice = self._features.lattice
        self._context = Context(self._weights, self._features)
        self.tissue, self.diffusivity = self._features.tissue, self._features.diffusivity
        # A deviator component's typical noise, over the median diffusivity.
        # Failed fits are hidden from the network, and each is an error as large as the signal.
        failed = np.count_nonzero(self.tissue[self._features.left_out]) / self.tissue.sum()
        self.noise = max(self._context.noise, float(failed))
        self._noise_gate = float(np.interp(self._context.noise, _NOISE_RAMP, (0, 1)))
        self.found_noise = self.noise > _NOISE_RAMP[0]
        self.gains_little = False
        self._trained: np.ndarray | None = None

    def field_at(self, time: float, report: Callable[[float], None]) -> np.ndarray:
        """The field's entries after `time`, in units of the trained time."""
        time *= self._noise_gate
        state = self._features.start
        if time:
            state = self._trained_state(report, max(time, 1))
            worth = float(np.interp(self._removed_share(state), _SHARE_RAMP, (0, 1)))
            time *= worth
            # Where failed fits decided the estimate, the noise is not slight.
            self.gains_little = worth < 0.5 and self.noise == self._context.noise
        if time > 1:
            state = self._continued(state, time, report)
        field = self._entries(state) if time >= 1 else self._part_way(state, time)
        left_out = self._features.left_out
        field[:, left_out] = repaired(self._field, left_out, keep_traces=False)
        return field

    def edge_stop(self) -> np.ndarray:
        """The mean conductance, from 0 to 1, with which each voxel would go on being smoothed."""
        state = self._trained_state(lambda _: None, 1)
        faces = np.maximum(self._lattice.is_open.sum(0), 1)
        conductances = self._conductances(state) * self._lattice.is_open
        return (conductances.sum(0) / faces)[: self._size]

    def _trained_state(self, report: Callable[[float], None], time: float) -> np.ndarray:
        if self._trained is None:
            steps = Steps(self._weights, self._features, self._context)
            for step in range(steps.count):
                report((step + 1) / (steps.count + 1) / time)
                steps.take(step)
            self._trained = steps.state
        return self._trained

    def _removed_share(self, state: np.ndarray) -> float:
        """The typical change of a deviator's component in tissue, over the noise."""
        removed = (state[DEVIATOR] - self._features.start[DEVIATOR])[:, : self._size]
        return deviation(removed, self.tissue) / self._context.noise

    def _conductances(self, state: np.ndarray) -> np.ndarray:
        """For each face: near 1 where the difference is less than the noise that was removed."""
        neighbours = self._lattice.neighbours
        removed = _energy(state - self._features.start)
        removed = (removed + removed[neighbours].sum(0)) / (1 + len(neighbours))
        thresholds = (_EDGE_ENERGY / 2) * (removed + removed[neighbours]) + 1e-20
        differences = np.stack([_energy(gather(state, row) - state) for row in neighbours])
        return thresholds / (thresholds + differences)

    def _continued(
        self, state: np.ndarray, time: float, report: Callable[[float], None]
    ) -> np.ndarray:
        """Plain diffusion after the trained time. Each step is a mean of valid tensors."""
        duration = _DIFFUSION_TIME * (time - 1)
        count = math.ceil(duration / _LONGEST_STEP)
        rates = np.repeat(self._lattice.spacing, 2) ** -2.0 * (duration / count)
        weights = self._conductances(state) * rates[:, None].astype(state.dtype)

        def diffuse(source: np.ndarray, span: slice) -> np.ndarray:
            differences = gather(source, self._lattice.neighbours[:, span]) - source[:, None, span]
            return source[:, span] + np.einsum("cfv,fv->cv", differences, weights[:, span])

        for done in range(count):
            report((1 + (time - 1) * done / count) / time)
            state = np.concatenate(self._lattice.in_chunks(partial(diffuse, state)), 1)
        return state

    def _part_way(self, state: np.ndarray, share: float) -> np.ndarray:
        """The straight line between two positive-definite tensors stays on the manifold."""
        start = repaired(self._field, slice(None), keep_traces=True)
        return start + share * (self._entries(state) - start) if share else start

    def _entries(self, state: np.ndarray) -> np.ndarray:
        matrix = (TO_ENTRIES * self.diffusivity).astype(state.dtype)
        return product(matrix, state)[:, : self._size]


def _energy(coordinates: np.ndarray) -> np.ndarray:
    """The squared Frobenius norm."""
    return inner(coordinates[DEVIATOR], coordinates[DEVIATOR]) + 3 * coordinates[SIZE] ** 2
