"""Chooses a flow's settings from the data. docs/method.md gives the reasons for each rule."""

import math
from typing import Any

import numpy as np

from ...flows import resolve
from ..backends.numpy_engine import NumpyEngine
from ..tensors import algebra
from ..tensors.repair import Start
from ..volume.grid import Grid
from .biharmonic_flow import BiharmonicFlow, Survey, stable_step
from .noise import Noise

_FIXED = {"sigma": 1.25, "offset": 2.0, "keep_diffusivity": True}
# Less noise than this, as a share of mean diffusivity, is rounding.
_NOISE_FREE = 1e-4
# So is noise that anatomy exceeds this many times.
_NOTHING_TO_GAIN = 1000
# No scan on the grid that it was acquired on is this smooth.
_UNLIKE_A_SCAN = 200


class Choice:
    """The biharmonic flow's settings for one field."""

    def __init__(self, engine: NumpyEngine, start: Start) -> None:
        self._start = start
        self._survey = survey = Survey(engine, start, _FIXED)
        self.tissue = survey.noise.tissue
        self.noise = _rounded(survey.noise.level * survey.damping)
        self.found_noise = self.noise >= _NOISE_FREE and survey.noise.anatomy < _UNLIKE_A_SCAN
        if self.noise < _NOISE_FREE or survey.noise.anatomy > _NOTHING_TO_GAIN:
            self.settings = resolve("biharmonic", iterations=0)
        else:
            self.settings = _settings(self.noise, survey.noise, engine.grid)

    def flow(self, engine: NumpyEngine) -> BiharmonicFlow:
        survey = self._survey if self.settings["iterations"] else None
        return BiharmonicFlow(engine, self._start, self.settings, survey)


def _settings(noise: float, estimate: Noise, grid: Grid) -> dict[str, Any]:
    # Near 0 for flat regions between sharp edges, and about 1 to 10 for a brain.
    anatomy = estimate.anatomy
    sides = np.sort(grid.spacing)
    # Where there is no detail, the flow runs unhindered for this long.
    duration = 0.6 / (1 + anatomy / 0.2) * (3 / (sides**-2).sum()) ** 2
    # Where there is, it acts for this long over the detail's energy.
    flatness = min(40 / (1 + (anatomy / 0.08) ** 2), 0.8 / max(anatomy, 1e-9))
    smoothing = 0.04 * estimate.boldness * (1 + flatness) / (1 + anatomy / 40)
    # A single or a thick slice has fewer axes to average along.
    axes = (np.minimum(sides[(len(sides) - 1) // 2] / sides, 1) ** 2).sum()
    smoothing *= (3 / axes) ** 3
    # The margin keeps a rounded time step from being split.
    iterations = math.ceil(1.01 * duration / stable_step(grid))
    return resolve(
        "biharmonic",
        k=_rounded(min(1.4 + 2 * anatomy, 100)),
        time_step=_rounded(duration / iterations),
        iterations=iterations,
        noise=min(noise, 100),
        detail=_rounded(smoothing / duration),
        **_FIXED,
    )


class Yardstick:
    """Estimates a field's error by its distance from what the automatic mode gives."""

    def __init__(self, engine: NumpyEngine, choice: Choice, start: Start) -> None:
        flow = choice.flow(engine)
        for _ in range(choice.settings["iterations"]):
            flow.advance()
        self._target = flow.result()
        scale = algebra.trace(self._target) + 3 * start.typical_diffusivity()
        self._weights = choice.tissue / scale

    def error(self, field: np.ndarray) -> float:
        difference = (field - self._target) * self._weights
        return float(algebra.inner(difference, difference).sum(dtype=np.float64))


def _rounded(value: Any) -> float:
    """Three digits, so that a setting survives being printed or typed."""
    return float(f"{value:.3g}")
