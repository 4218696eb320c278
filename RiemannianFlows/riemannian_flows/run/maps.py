"""Scalar volumes that tell of a run, and so cannot be made from its result alone."""

from collections.abc import Iterable

import numpy as np

from ..core.notes import Note, Severity, tell
from ..core.result import Result
from ..dwi.result import DwiResult
from ..engine.denoising import edge_stopping_map
from ..errors import InputError
from ..files import TensorVolume
from ..measures import fractional_anisotropy
from .summary import displacement

# Each map's name, and what a person calls it.
RAW_MAPS = {"noise": "noise", "residual": "residual"}
MAPS = {"fa": "FA", "displacement": "displacement", "edge_stopping": "edge stopping", **RAW_MAPS}


def check_map_names(names: Iterable[str], is_raw: bool) -> None:
    for name in names:
        if name not in MAPS:
            raise InputError(f"There is no map named {name!r}. Choose from {', '.join(MAPS)}.")
        if name in RAW_MAPS and not is_raw:
            raise InputError(f"The {name} map needs raw images, and the input holds tensors.")


def compute_maps(
    names: Iterable[str], before: TensorVolume, mask: np.ndarray | None, result: Result
) -> dict[str, np.ndarray]:
    """Those that can be made. The user is told of any that cannot."""
    maps = {}
    for name in names:
        if (values := _map(name, before, mask, result)) is not None:
            maps[name] = values
        else:
            finding = f"There is no {name} map, since the fit took every image to solve."
            tell(Note("no-map", Severity.NOTICE, finding))
    return maps


def _map(
    name: str, before: TensorVolume, mask: np.ndarray | None, result: Result
) -> np.ndarray | None:
    if isinstance(result, DwiResult) and name in RAW_MAPS:
        return result.noise_map if name == "noise" else result.residual_map
    if name == "displacement":
        return displacement(before.tensors, result)
    if name == "edge_stopping":
        parameters = result.parameters
        return edge_stopping_map(before.tensors, spacing=before.spacing, mask=mask, **parameters)
    values = np.zeros(result.brain.shape, np.float32)
    values[result.brain] = fractional_anisotropy(result.tensors[result.brain])
    return values
