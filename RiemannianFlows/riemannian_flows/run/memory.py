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
# A thread's working arrays, and the fewest voxels that occupy one.
_THREAD, _VOXELS_PER_THREAD = 25 * MEGABYTE, 64_000

# Numbers held at once, measured and rounded up. A test holds them to the real peak.
_PER_GRID_VOXEL_SAVING, _PER_GRID_VOXEL_DENOISING = 28, 12
_PER_VOXEL_LEARNED, _PER_VOXEL_OTHER_FLOWS = 205, 115


def peak_bytes(
    grid: int, denoised: int, parameters: Mapping[str, Any], threads: int, number: int = 4
) -> int:
    """For a `grid` of so many voxels, so many of them `denoised`, and so many bytes a `number`."""
    learned = parameters["flow"] in (AUTO, LEARNED)
    # The learned flow is also what tells another flow when to stop.
    each = _PER_VOXEL_LEARNED * (learned or parameters.get("iterations") == AUTO)
    each += _PER_VOXEL_OTHER_FLOWS * (not learned)
    numbers = max(grid * _PER_GRID_VOXEL_SAVING, grid * _PER_GRID_VOXEL_DENOISING + denoised * each)
    return number * numbers + _THREAD * min(threads, 1 + denoised // _VOXELS_PER_THREAD)


def runs_that_fit(grid: int, parameters: Mapping[str, Any]) -> float:
    """How many runs fit side by side, even if no voxel of their `grid` is background."""
    return usable_memory() / (_PYTHON_AND_NUMPY + _NUMBA + peak_bytes(grid, grid, parameters, 1))


def threads_that_fit(
    tensors: np.ndarray, mask: np.ndarray | None, parameters: Mapping[str, Any], wanted: int
) -> int:
    """As many as `wanted` that the job has memory for. Raises `InputError` if that is none."""
    grid = math.prod(tensors.shape[:-2])
    room = min(usable_memory() - _PYTHON_AND_NUMPY, spare_address_space() + tensors.nbytes)
    if peak_bytes(grid, grid, parameters, wanted, tensors.itemsize) <= room:
        return wanted
    denoised = int(np.count_nonzero(foreground(tensors, mask)))
    for threads in range(wanted, 0, -1):
        if (needed := peak_bytes(grid, denoised, parameters, threads, tensors.itemsize)) <= room:
            return threads
    raise InputError(
        f"Out of memory: denoising {denoised:,} voxels takes about "
        f"{size_in_words(needed - room)} more than this job has. {MORE_MEMORY}"
    ) from MemoryError()
