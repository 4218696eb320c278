"""What the rest of the engine needs from a learned model, whatever its shape."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from ..volume.grid import Grid

Arrays = Mapping[str, np.ndarray]
# `run(task, spans)` is a `map` over spans of voxels, on any number of threads.
Run = Callable[..., list]


def in_turn(task: Callable, spans: list[slice]) -> list:
    """The `Run` of a single thread."""
    return [task(span) for span in spans]


class LearnedFlow(Protocol):
    """A model at work on one field."""

    tissue: np.ndarray
    """The voxels that it measured the noise in."""
    diffusivity: float
    """Their median diffusivity, in the field's unit."""
    noise: float
    """The typical noise of a deviator's component, over that diffusivity."""
    found_noise: bool
    gains_little: bool
    """Whether the noise is slight beside the anatomy's detail. `field_at` finds that out."""

    def field_at(self, time: float, report: Callable[[float], None]) -> np.ndarray:
        """The positive-definite field after `time`, in units of the trained time.

        Only the first call runs the network.
        """

    def edge_stop(self) -> np.ndarray:
        """How freely each voxel is smoothed, from 0 to 1."""


@dataclass(frozen=True)
class Model:
    name: str
    released: Path
    """The file of the weights that go by that name. It never changes, as records name it."""
    format: int
    """The number by which a file of weights says that it is for this model."""
    shapes_in: Callable[[Arrays], dict[str, tuple[int, ...]]]
    """The shapes that a file's arrays must have to fit each other."""
    flow: Callable[[Arrays, np.ndarray, Grid, np.ndarray, Run], LearnedFlow]
    """Takes the weights, the `(6, voxels)` field, its grid, its tissue, and a `Run`."""
