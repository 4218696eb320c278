"""A plain tensor fit with none of the other steps, for checking a table against the anatomy."""

import numpy as np
from numpy.typing import ArrayLike

from ..engine.tensors.algebra import POSITION
from .gradients import B_UNIT, checked_table
from .least_squares import Design, WeightedFit, logarithms

# Without a mask, a voxel is air if its unweighted signal is under this share of a bright one's.
_AIR, _BRIGHT_PERCENTILE = 0.1, 98
_CHUNK = 8192


def quick_fit(
    signal: np.ndarray, bvals: ArrayLike, bvecs: ArrayLike, mask: np.ndarray | None = None
) -> np.ndarray:
    """`(..., 3, 3)` float32 tensors in mm²/s from `(..., images)`, along the axes of `bvecs`.

    They are zero outside `mask`, or in the air if there is none. Nothing is told.

    >>> from riemannian_flows.phantom import protocol, simulate_dwi
    >>> truth, gradients = np.diag([1.7e-3, 3e-4, 3e-4])[None], protocol()
    >>> signal, bvals = simulate_dwi(truth, gradients, snr=1e6), (gradients**2).sum(1)
    >>> np.allclose(quick_fit(signal, bvals, gradients / 1000**0.5), truth, atol=1e-7)
    True
    """
    table = checked_table(bvals, bvecs, signal.shape[-1])
    first = np.nan_to_num(signal[..., table.shells[0].images[0]], posinf=0, neginf=0)
    if mask is None:
        mask = first > _AIR * np.percentile(first, _BRIGHT_PERCENTILE)
    places = np.nonzero((mask != 0) & (first > 0))
    design, tensors = Design(table.design), np.zeros((*first.shape, 3, 3), np.float32)
    for start in range(0, len(places[0]), _CHUNK):
        chunk = tuple(axis[start : start + _CHUNK] for axis in places)
        values = signal[chunk].T[table.images].astype(np.float32)
        kept = np.isfinite(values)
        fit = WeightedFit(design, logarithms(np.where(kept, values, 0)), kept)
        tensors[chunk] = fit.unknowns.T[:, POSITION] / B_UNIT
    return tensors
