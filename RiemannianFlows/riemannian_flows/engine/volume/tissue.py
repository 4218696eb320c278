"""Tells tissue from the air that surrounds it in a fit made without a mask."""

import numpy as np

from ..tensors import algebra
from ..tensors.repair import find_broken
from . import voxels
from .grid import Grid

# Half of the fits to air have a trace below zero. Hardly any fit to tissue has one below this
# share of the volume's ninth decile.
_NO_DIFFUSION = 0.05
# A voxel is air if more than this share of those around it show no diffusion.
_AIR_SHARE = 0.25
_AVERAGING_PASSES = 3


def air_share(field: np.ndarray, grid: Grid) -> np.ndarray:
    """The share of voxels near each one that show no diffusion: about 0.5 in air, 0 in tissue."""
    traces = algebra.trace(field)
    decile = 9 * len(traces) // 10
    share = (traces <= _NO_DIFFUSION * np.partition(traces, decile)[decile]).astype(np.float32)
    for _ in range(_AVERAGING_PASSES if share.any() else 0):
        total = share.copy()
        for row in grid.neighbours:
            total += share.take(row, mode="wrap")
        # The faces of an axis one voxel long are closed, and count as the voxel itself.
        share = (total + (6 - len(grid.neighbours)) * share) / 7
    return share


def is_tissue(share: np.ndarray) -> np.ndarray:
    """False for air, given `air_share`. A volume of nothing but air is taken as it is."""
    tissue = share <= _AIR_SHARE
    return tissue if tissue.any() else ~tissue


def without_stray_air(tissue: np.ndarray, broken: np.ndarray, grid: Grid) -> np.ndarray:
    """Less the fits to air that passed for tissue: `broken` ones beside air, then lone ones."""
    if tissue.all():
        return tissue
    kept = tissue.copy()
    kept[broken] &= tissue.take(grid.neighbours[:, broken], mode="wrap").all(0)
    air_faces = sum((~kept).view(np.int8).take(row, mode="wrap") for row in grid.neighbours)
    kept &= air_faces <= grid.dimension
    return kept if kept.any() else tissue


def find_tissue(tensors: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
    """True for the voxels of `(..., 3, 3)` tensors that are neither background nor air."""
    packed = voxels.pack(tensors, mask)
    grid = Grid(packed.brain, (1.0,) * packed.brain.ndim)
    broken = find_broken(packed.field, packed.median_diffusivity)
    return packed.spread(without_stray_air(is_tissue(air_share(packed.field, grid)), broken, grid))
