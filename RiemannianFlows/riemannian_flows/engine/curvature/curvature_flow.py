"""Steps a field through one of the paper's flows."""

import math
from typing import Any

import numpy as np

from ...core.flows import FLOWS, Terms
from ..backends.gaussian import Gaussian
from ..backends.numpy_engine import NumpyEngine
from ..tensors.repair import Start, finished
from . import curvature_kernels


class CurvatureFlow:
    def __init__(self, engine: NumpyEngine, start: Start, settings: dict[str, Any]) -> None:
        self._engine = engine
        self._settings = settings
        self._terms = FLOWS[settings["flow"]].terms or Terms()
        self._keep = settings["keep_diffusivity"]
        self._field = start.with_own_traces() if self._keep else start.field
        if self._terms.stops_at_edges:
            self._smooth = Gaussian(engine, settings["sigma"], start.field.dtype)
        # Each step writes over the last one's working arrays.
        self._surface: np.ndarray | None = None
        self._rates: np.ndarray | None = None

    def advance(self) -> None:
        """One iteration, in as many steps as its stability takes."""
        duration = self._settings["time_step"]
        while duration > 0:
            rates = self._update_rates()
            stiffness = float(rates[curvature_kernels.STIFFNESS].max())
            step = duration / max(1, math.ceil(duration * stiffness))
            self._field = self._engine.run(
                curvature_kernels.step, self._field, rates, step, keep_diffusivity=self._keep
            )
            duration -= step

    def result(self) -> np.ndarray:
        return finished(self._field)

    def _update_rates(self) -> np.ndarray:
        self._surface = self._engine.run(
            curvature_kernels.immersion,
            self._field,
            self._settings["edge_weight"],
            reuse=self._surface,
        )
        self._rates = self._engine.run(
            curvature_kernels.rate,
            self._field,
            self._surface,
            self.edge_stop(self._surface)[None],
            reuse=self._rates,
            terms=self._terms,
            with_weights=self._keep,
        )
        return self._rates

    def edge_stop(self, surface: np.ndarray | None = None) -> np.ndarray:
        """c(s) at each voxel."""
        if not self._terms.stops_at_edges:
            return np.ones_like(self._field[0])
        if self._terms.edges_of_smoothed_field:
            strength = self._gradient_norm(self._smooth(self._field))
        elif surface is None:
            strength = self._smooth(self._gradient_norm(self._field))
        else:
            strength = self._smooth(surface[None, curvature_kernels.GRADIENT_NORM])
        return curvature_kernels.edge_stop(strength[0], self._settings["k"])

    def _gradient_norm(self, field: np.ndarray) -> np.ndarray:
        return self._engine.run(
            curvature_kernels.edge_strength, field, self._settings["edge_weight"]
        )
