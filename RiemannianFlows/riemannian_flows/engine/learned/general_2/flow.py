"""Takes a field through general-2, for any strength."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...volume.grid import Grid
from ..blocks import product
from ..coordinates import DEVIATOR, SIZE, TO_ENTRIES, deviation, inner
from ..model import Arrays, Run
from . import network
from .features import Features
from .repair import repair
from .steps import NUMPY, find_context, run_steps

# No scanner gives as little noise as this share of the diffusivity. The flow fades out towards it,
# so that a computed field comes back exactly as it was.
_NO_NOISE = 0.007
# To remove less than this share of the noise lowers the error by under 3%.
_LITTLE = 0.24
# A scan loses up to about its noise. To remove this many times as much would take its anatomy.
_TOO_MUCH = 2
# The least eigenvalue, as a share of the mean one: of an untouched tensor, and of a denoised one.
_MARGINS = (1e-5, 0.02)
# Beyond the trained time: a difference of this many times the energy removed nearby halves the
# conductance, and a unit of time is this much diffusion time.
_EDGE_ENERGY, _DIFFUSION_TIME = 4, 0.3
_LONGEST_STEP = 1 / 8


class Flow:
    """A `LearnedFlow`."""

    def __init__(
        self, weights: Arrays, field: np.ndarray, grid: Grid, tissue: np.ndarray, run: Run
    ) -> None:
        self._weights = {name: array.astype(field.dtype) for name, array in weights.items()}
        self._field, self._grid = field, grid
        self._features = Features(field, grid, tissue, run)
        self._lattice = self._features.lattice
        self._context = find_context(self._weights, self._features)
        self._noise = network.noise_of(NUMPY, self._weights, self._context).item()
        self.tissue, self.diffusivity = tissue, self._features.diffusivity
        # Failed fits are hidden from the network, and each is an error as large as the signal.
        self.noise = max(self._noise, float(self._features.failed[tissue].mean()))
        self.found_noise = self.noise > _NO_NOISE
        self.gains_little = False
        self._trained: np.ndarray | None = None

    def field_at(self, time: float, report: Callable[[float], None]) -> np.ndarray:
        fade = max(1 - (_NO_NOISE / self._noise) ** 4, 0)
        time *= fade
        change, steps_share = np.zeros_like(self._features.measured), 1 / max(time, 1)
        if time:
            state = self._trained_state(lambda done: report(done * steps_share))
            removed = (state - self._features.measured)[DEVIATOR, : self._grid.size]
            share_of_noise = deviation(removed, self.tissue) / self._noise
            self.gains_little = fade * share_of_noise < _LITTLE
            time /= max(share_of_noise / _TOO_MUCH, 1)
            if time > 1:
                state = self._continued(state, time, report)
            change = min(time, 1) * (state - self._features.measured)
        to_entries = (TO_ENTRIES * self.diffusivity).astype(change.dtype)
        change = product(to_entries, change)[:, : self._grid.size]
        field = self._field + change * ~self._features.failed
        margin = float(np.interp(time, (0, 1), _MARGINS))
        self._lattice.in_chunks(lambda span: repair(field[:, span], margin, self.diffusivity))
        return field

    def edge_stop(self) -> np.ndarray:
        """The mean conductance with which each voxel would go on being smoothed."""
        is_open = self._lattice.is_open
        conductances = self._conductances(self._trained_state(lambda _: None)) * is_open
        return (conductances.sum(0) / np.maximum(is_open.sum(0), 1))[: self._grid.size]

    def _trained_state(self, report: Callable[[float], None]) -> np.ndarray:
        if self._trained is None:
            self._trained = run_steps(self._weights, self._features, self._context, report)
        return self._trained

    def _conductances(self, state: np.ndarray) -> np.ndarray:
        """For each face: near 1 where the difference is less than the noise that was removed."""
        neighbours = self._lattice.neighbours
        removed = _energy(state - self._features.measured)
        removed = (removed + removed[neighbours].sum(0) + (6 - len(neighbours)) * removed) / 7
        thresholds = (_EDGE_ENERGY / 2) * (removed + removed[neighbours]) + 1e-20
        energies = self._lattice.computed(
            lambda span: _energy(self._lattice.differences(state, span)), thresholds
        )
        return thresholds / (thresholds + energies)

    def _continued(
        self, state: np.ndarray, time: float, report: Callable[[float], None]
    ) -> np.ndarray:
        """Plain diffusion after the trained time, which stops at edges."""
        duration = _DIFFUSION_TIME * (time - 1)
        count = math.ceil(duration / _LONGEST_STEP)
        rates = np.repeat(self._grid.spacing, 2) ** -2.0 * (duration / count)
        weights = self._conductances(state) * rates[:, None].astype(state.dtype)

        def diffused(source: np.ndarray, span: slice) -> np.ndarray:
            differences = self._lattice.differences(source, span)
            return source[:, span] + np.einsum("cfv,fv->cv", differences, weights[:, span])

        for done in range(count):
            report((1 + (time - 1) * done / count) / time)
            state = self._lattice.computed(partial(diffused, state), state)
        return state


def _energy(coordinates: np.ndarray) -> np.ndarray:
    """The squared Frobenius norm."""
    return inner(coordinates[DEVIATOR], coordinates[DEVIATOR]) + 3 * coordinates[SIZE] ** 2
