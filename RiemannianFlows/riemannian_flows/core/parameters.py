"""Each parameter's default, range and help text. Every front end reads them from here."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError

AUTO = "auto"
ENGINES = ("numpy", "numba")
DEFAULT_WEIGHTS = "general-2"

Value = float | int | bool | str


@dataclass(frozen=True)
class Parameter:
    name: str
    label: str
    help: str
    kind: type
    default: Value
    minimum: float = 0
    maximum: float = 1
    # The part of the range that is worth a slider.
    usual: tuple[float, float] = (0, 1)
    may_be_auto: bool = False
    advanced: bool = False

    def checked(self, value: Any) -> Value:
        """`value` as a plain Python value, or an `InputError` that says what is allowed."""
        if self.kind is bool:
            if isinstance(value, bool | np.bool_):
                return bool(value)
            raise InputError(f"{self.name} must be True or False, not {value!r}.")
        if self.kind is str:
            text = os.fspath(value) if isinstance(value, os.PathLike) else value
            if isinstance(text, str) and text:
                return str(text)
            raise InputError(f"{self.name} must be a name or a path, not {value!r}.")
        if self.may_be_auto and isinstance(value, str) and value == AUTO:
            return AUTO
        whole = self.kind is int
        is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
        if is_number and self.minimum <= value <= self.maximum:
            return self.kind(value)
        raise InputError(
            f"{self.name} must be a {'whole ' if whole else ''}number from {self.minimum:g} to "
            f"{self.maximum:g}{' or auto' if self.may_be_auto else ''}, not {value!r}."
        )


PARAMETERS: Mapping[str, Parameter] = {
    parameter.name: parameter
    for parameter in (
        Parameter(
            "k",
            "Edge threshold k",
            "How strong an edge must be to halve the smoothing. Smaller values keep more edges. "
            "It has no unit: useful values are below 2 for the paper's flows, and from 1.4 up "
            "for the biharmonic flow.",
            float,
            default=1.0,
            minimum=1e-6,
            maximum=1e6,
            usual=(0.01, 10),
        ),
        Parameter(
            "sigma",
            "Gaussian σ",
            "Width of the blur used to tell edges from noise, in units of the smallest voxel "
            "side. 0 turns that blur off.",
            float,
            default=1.0,
            maximum=20,
            usual=(0, 4),
        ),
        Parameter(
            "time_step",
            "Time step",
            "How far each iteration smooths, in the flow's own time. A step too long to be "
            "stable is split.",
            float,
            default=0.01,
            minimum=1e-12,
            maximum=1e3,
            usual=(0.001, 0.2),
        ),
        Parameter(
            "iterations",
            "Iterations",
            "Number of time steps. The amount of smoothing is iterations times time step, or "
            "times strength for the learned flow. "
            "With auto, the flow stops when the estimated error is least.",
            int,
            default=50,
            maximum=100_000,
            usual=(1, 300),
            may_be_auto=True,
        ),
        Parameter(
            "edge_weight",
            "Edge weight",
            "How much a change of tensor counts against a distance of one voxel. Larger values "
            "keep sharper edges and smooth more slowly. It has no unit; the paper uses 1.",
            float,
            default=1.0,
            minimum=1e-3,
            maximum=1000,
            usual=(0.1, 10),
            advanced=True,
        ),
        Parameter(
            "keep_diffusivity",
            "Keep mean diffusivity",
            "Keep the brain's mean diffusivity, which the paper's flows lower by a few percent.",
            bool,
            default=False,
            advanced=True,
        ),
        Parameter(
            "noise",
            "Noise level",
            "Typical noise of a tensor component, as a share of mean diffusivity. The flow then "
            "smooths most where there is least detail above the noise. 0 smooths evenly.",
            float,
            default=0.0,
            maximum=100,
            usual=(0, 0.5),
            advanced=True,
        ),
        Parameter(
            "detail",
            "Detail threshold",
            "How much detail halves the smoothing, in multiples of the noise's variance. Smaller "
            "values keep more detail. It counts only when a noise level is given.",
            float,
            default=1.0,
            minimum=1e-6,
            maximum=1e6,
            usual=(0.05, 10),
            advanced=True,
        ),
        Parameter(
            "offset",
            "Diffusivity offset",
            "Isotropic diffusion added while smoothing and removed afterwards, in multiples of "
            "the median diffusivity. It keeps noise in thin tensors from passing for detail.",
            float,
            default=0.0,
            maximum=100,
            usual=(0, 5),
            advanced=True,
        ),
        Parameter(
            "strength",
            "Strength",
            "From gentler to stronger. 1 removes the noise that was measured, and comes closest to "
            "the truth. Less keeps that share of the change, and more smooths on.",
            float,
            default=1.0,
            maximum=2,
            usual=(0, 2),
        ),
        Parameter(
            "weights",
            "Weights",
            "What the learned flow has learned: the name of a released set, or the path of a file "
            "that you trained yourself.",
            str,
            default=DEFAULT_WEIGHTS,
            advanced=True,
        ),
    )
}
