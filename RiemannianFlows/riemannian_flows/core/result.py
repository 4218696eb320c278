"""What `denoise` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The denoised tensors, and how they were made."""

    tensors: np.ndarray = field(repr=False)
    """Same shape and floating-point type as the input."""
    brain: np.ndarray = field(repr=False)
    """True for the voxels that were denoised."""
    parameters: dict[str, Any]
    """Explicit values: `denoise(tensors, **parameters)` gives the same result."""
    automatic: bool
    """Whether the flow or the iteration count was chosen from the data."""
    noise: float | None
    """Typical noise of a tensor component over the median diffusivity, if it was estimated."""
    repaired: int
    """Voxels that were not positive definite."""
    non_finite: int
    """Voxels with NaN or infinity, which come back as zeros."""
    engine: str
    """The back end that ran: "numpy" or "numba"."""
    seconds: float
    """The time that the call took."""
    tissue: np.ndarray = field(default=None, repr=False)  # type: ignore[arg-type]
    """The same as `brain`, less any air that was fitted for want of a mask."""
    applied: float | None = None
    """Typical change of a tensor component in tissue over the median diffusivity, like `noise`."""

    def __post_init__(self) -> None:
        if self.tissue is None:
            object.__setattr__(self, "tissue", self.brain)
