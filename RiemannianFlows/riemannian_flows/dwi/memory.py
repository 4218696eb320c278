"""What denoising a series takes at its peak, so that one that cannot fit is refused at once."""

import math

import numpy as np
from numpy.typing import DTypeLike

from ..core.allocation import MEGABYTE, spare_address_space, usable_memory
from ..errors import InputError

# Bytes, measured and rounded up. The peak comes either while the images are fitted, when each value
# is held, or during the flow.
_PER_GRID_VOXEL = 16
_PER_VALUE_FITTING, _PER_VALUE_ALIGNING, _PER_VOXEL_FITTING = 9, 14, 400
_PER_VOXEL_FLOWING, _PER_GRID_VOXEL_RESULT = 1250, 85
_THREAD = 30 * MEGABYTE
# A brain fills about this share of its grid.
_USUAL_SHARE = 0.2
# A cord fills no more than this, so a series that cannot fit with it cannot fit at all.
_LEAST_SHARE = 0.005


def peak_bytes(
    shape: tuple[int, ...],
    dtype: DTypeLike,
    *,
    fitted: int | None = None,
    align: bool = True,
    threads: int = 1,
) -> int:
    """For a series of `shape`, itself included, of which so many voxels are `fitted`.

    By default those are as many as a brain usually takes.

    >>> peak_bytes((128, 128, 60, 33), "int16") < 600e6
    True
    """
    grid, images = math.prod(shape[:3]), shape[3]
    fitted = int(_USUAL_SHARE * grid) if fitted is None else fitted
    per_value = _PER_VALUE_ALIGNING if align else _PER_VALUE_FITTING
    fitting = fitted * (_PER_VOXEL_FITTING + images * per_value)
    flowing = fitted * _PER_VOXEL_FLOWING + grid * _PER_GRID_VOXEL_RESULT
    held = grid * (images * np.dtype(dtype).itemsize + _PER_GRID_VOXEL)
    return held + max(fitting, flowing) + threads * _THREAD


def require_memory(signal: np.ndarray, fitted: int | None, align: bool) -> None:
    """Raise `InputError` if the job cannot hold the series, whose mask may not be known yet."""
    if fitted is None:
        fitted = int(_LEAST_SHARE * math.prod(signal.shape[:3]))
    needed = peak_bytes(signal.shape, signal.dtype, fitted=fitted, align=align)
    room = min(usable_memory(), spare_address_space() + signal.nbytes)
    if needed > room:
        raise InputError(
            f"Out of memory: this series takes about {(needed - room) / 1e6:,.0f} MB more than "
            "the job has. Allow the job more memory, or give a smaller mask."
        ) from MemoryError()
