"""How general-1 tells tissue from the air that surrounds it in a fit made without a mask."""

import numpy as np

from ...volume.grid import Grid

# Half of the fits to air have a trace below zero. Hardly any fit to tissue has one below this
# share of the volume's ninth decile.
_NO_DIFFUSION = 0.05
# A voxel is air if more than this share of those around it show no diffusion.
_AIR_SHARE = 0.25
# A volume with this share of such air was fitted without a mask.
_UNMASKED_SHARE = 0.03
# There, a voxel is also air if the traces around it differ, relative to their sum, by this much on
# average. A brain gives about 0.1 and air 0.4.
_AIR_ROUGHNESS = 0.16
# In a very noisy scan, the limit is this many times the tissue's first decile instead.
_NOISY_TISSUE = 1.9
_RIM_DEPTH = 3
_AVERAGING_PASSES = 3


def separate_air(traces: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Whether each voxel is tissue, and the share of those near it that show no diffusion.

    That share is about 0.5 in air and 0 in tissue. A volume of nothing but air is taken as tissue.
    """
    none = (traces <= _NO_DIFFUSION * _decile(traces, 9)).astype(np.float32)
    share = _local_mean(none, grid) if none.any() else none
    return _is_tissue(share, traces, grid), share


def _is_tissue(share: np.ndarray, traces: np.ndarray, grid: Grid) -> np.ndarray:
    tissue = share <= _AIR_SHARE
    if not tissue.any():
        return ~tissue
    if tissue.mean() > 1 - _UNMASKED_SHARE:
        return tissue
    # Ghosts brighten the unweighted image, so air near a head has positive but erratic traces.
    steps = (np.abs(t - traces) / (abs(t) + abs(traces) + 1e-30) for t in traces[grid.neighbours])
    roughness = _local_mean(sum(steps, np.zeros_like(traces)) / len(grid.neighbours), grid)
    limit = max(_AIR_ROUGHNESS, _NOISY_TISSUE * _decile(roughness[tissue], 1))
    # Eroding removes islands. Growing again wins back the rim, which the air makes rough.
    core = (tissue & (roughness <= limit))[grid.neighbours].all(0)
    for _ in range(_RIM_DEPTH):
        core = tissue & (core | core[grid.neighbours].any(0))
    return core if core.any() else tissue


def _decile(values: np.ndarray, which: int) -> float:
    rank = which * len(values) // 10
    return float(np.partition(values, rank)[rank])


def _local_mean(values: np.ndarray, grid: Grid) -> np.ndarray:
    for _ in range(_AVERAGING_PASSES):
        total = values.copy()
        for row in grid.neighbours:
            total += values.take(row, mode="wrap")
        # The faces of an axis one voxel long are closed, and count as the voxel itself.
        values = (total + (6 - len(grid.neighbours)) * values) / 7
    return values
