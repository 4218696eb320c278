"""What `denoise_dwi` returns."""

from dataclasses import dataclass, field

import numpy as np

from ..core.result import Result
from .gradients import Shell


def times_as_long(error_left: float) -> float:
    """How many times as long a scan would have to be, for its plain fit to be as clean."""
    return max(error_left, 0.01) ** -2


@dataclass(frozen=True, kw_only=True, eq=False)
class DwiResult(Result):
    """The denoised tensors of a series of images, and what was found on the way.

    `tensors` is `(A, B, C, 3, 3)` float32 in mm²/s, along the array's axes and zero outside `mask`.
    The maps are `(A, B, C)` and zero there too. Images and slices are counted from 0.
    """

    fitted: np.ndarray = field(repr=False)
    """The tensors before the flow."""
    error_left: float | None
    """The estimated RMS error in tissue after the flow over that before it, without any bias."""
    why_no_estimate: str | None
    """A sentence, where `error_left` is None."""
    snr: float | None
    """The unweighted signal over the noise's deviation, as a median over tissue."""
    shells: tuple[Shell, ...]
    """All of the series' shells, used or not."""
    images: np.ndarray = field(repr=False)
    """The places in the series of the images that were fitted."""
    motion: np.ndarray | None = field(repr=False)
    """A row for each of `images`: the shift in mm along the array's axes, and the turn in degrees
    about them, from the first unweighted image. None if it was not measured."""
    displacement: np.ndarray | None = field(repr=False)
    """For each of `images`, how far its tissue lay from there: RMS mm, with eddy currents."""
    resampled: bool
    """Whether any image had moved enough to be resampled."""
    dropped_slices: tuple[tuple[int, int], ...] = field(repr=False)
    """The image and the slice of each that had lost its signal, and was left out."""
    slice_axis: int
    """The array's axis along which those slices are counted."""
    mask: np.ndarray = field(repr=False)
    """True for the voxels that were fitted."""
    noise_map: np.ndarray | None = field(repr=False)
    """The noise's deviation in the images' unit. None if no image is spare to measure it."""
    residual_map: np.ndarray | None = field(repr=False)
    """The RMS difference between the images and the fit, in their unit. None likewise."""
    unweighted: np.ndarray = field(repr=False)
    """The mean unweighted image, on the whole grid."""

    @property
    def times_as_long(self) -> float | None:
        """How many times as long a scan would have to be, for its plain fit to be as clean."""
        return None if self.error_left is None else times_as_long(self.error_left)
