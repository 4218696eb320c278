"""Scalar volumes that tell of a run, and so cannot be made from its result alone."""

from collections.abc import Iterable

import numpy as np

from ..core.result import Result
from ..engine.denoising import edge_stopping_map
from ..errors import InputError
from ..files import TensorVolume
from ..measures import fractional_anisotropy
from .summary import displacement

# Each map's name, and what a person calls it.
MAPS = {"fa": "FA", "displacement": "displacement", "edge_stopping": "edge stopping"}


def check_map_names(names: Iterable[str]) -> None:
    for name in names:
        if name not in MAPS:
            raise InputError(f"There is no map named {name!r}. Choose from {', '.join(MAPS)}.")


def compute_map(
    name: str, before: TensorVolume, mask: np.ndarray | None, result: Result
) -> np.ndarray:
    if name == "displacement":
        return displacement(before.tensors, result)
    if name == "edge_stopping":
        parameters = result.parameters
        return edge_stopping_map(before.tensors, spacing=before.spacing, mask=mask, **parameters)
    values = np.zeros(result.brain.shape, np.float32)
    values[result.brain] = fractional_anisotropy(result.tensors[result.brain])
    return values
