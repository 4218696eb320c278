"""What a run takes at its peak, so that one that cannot fit stops before the system kills it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.allocation import MEGABYTE, MORE_MEMORY, spare_address_space, usable_memory
from ..core.background import foreground
from ..core.flows import LEARNED
from ..core.parameters import AUTO
from ..errors import InputError
from ..files.containers.streams import size_in_words

_PYTHON_AND_NUMPY = 45 * MEGABYTE
_NUMBA = 110 * MEGABYTE
_THREAD = 25 * MEGABYTE

# How many numbers a run holds at once for each voxel, measured and rounded up. The peak comes
# either while saving, which takes the whole grid, or while denoising, which leaves out background.
_PER_GRID_VOXEL_SAVING, _PER_GRID_VOXEL_DENOISING = 28, 12
_PER_VOXEL_LEARNED, _PER_VOXEL_OTHER_FLOWS = 205, 115


def peak_bytes(grid: int, denoised: int, parameters: Mapping[str, Any], number: int = 4) -> int:
    """On one thread, for a `grid` of so many voxels, so many `denoised`, and bytes a `number`."""
    learned = parameters["flow"] in (AUTO, LEARNED)
    # With `iterations="auto"`, the learned flow runs too, to tell the other flow when to stop.
    each = _PER_VOXEL_LEARNED * (learned or parameters.get("iterations") == AUTO)
    each += _PER_VOXEL_OTHER_FLOWS * (not learned)
    numbers = max(grid * _PER_GRID_VOXEL_SAVING, grid * _PER_GRID_VOXEL_DENOISING + denoised * each)
    return number * numbers + _THREAD


def runs_that_fit(grid: int, parameters: Mapping[str, Any]) -> float:
    """How many runs fit side by side, even if no voxel of their `grid` is background."""
    return usable_memory() / (_PYTHON_AND_NUMPY + _NUMBA + peak_bytes(grid, grid, parameters))


def threads_that_fit(
    tensors: np.ndarray, mask: np.ndarray | None, parameters: Mapping[str, Any], wanted: int
) -> int:
    """As many as `wanted` that the job has memory for. Raises `InputError` if that is none."""
    grid = math.prod(tensors.shape[:-2])
    room = min(usable_memory() - _PYTHON_AND_NUMPY, spare_address_space() + tensors.nbytes)
    # Finding the background takes time, so do it only when memory is tight.
    if peak_bytes(grid, grid, parameters, tensors.itemsize) + wanted * _THREAD <= room:
        return wanted
    denoised = int(np.count_nonzero(foreground(tensors, mask)))
    if (needed := peak_bytes(grid, denoised, parameters, tensors.itemsize)) <= room:
        return min(wanted, 1 + int((room - needed) // _THREAD))
    raise InputError(
        f"Out of memory: denoising {denoised:,} voxels takes about "
        f"{size_in_words(needed - room)} more than this job has. {MORE_MEMORY}"
    ) from MemoryError()
