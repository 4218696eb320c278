"""Decides where the check may be believed, and which voxels it judges."""

import numpy as np
from scipy import ndimage

from ..engine.tensors.algebra import trace
from .fitting import Fit
from .gradients import Table
from .least_squares import Design
from .series import Series

# Tissue has within this share of the median diffusivity, and this share of the median signal.
_ORDINARY_DIFFUSIVITY, _LEAST_SIGNAL = 0.4, 0.5
# The neighbours' diffusivity stands for a voxel's own within this many deviations of its noise.
_SIZE_DEVIATIONS = 2.5
_LEAST_JUDGED = 300
_LEAST_SPARE = 3.5
# The weighted images' SNR under which the logarithm's noise is too far from Gaussian.
_LEAST_WEIGHTED_SNR = 3.0
# An SNR above this is that of rounding.
_NOISELESS_SNR = 2000


def ordinary_tissue(series: Series, fit: Fit, table: Table) -> np.ndarray:
    """For each voxel, whether it is neither fluid, nor air, nor at the mask's rim.

    Those hold most of the noise in few voxels, and would decide every figure.
    """
    size, level = trace(fit.unknowns), weighted_level(fit, table)
    if fit.smoothed is not None and fit.probe is not None:
        # Choosing voxels by their own noisy size would choose their noise too.
        reach = _SIZE_DEVIATIONS * 1.5 * np.median(np.abs(trace(fit.probe)))
        size = np.clip(trace(fit.smoothed), size - reach, size + reach)
    # In a mask full of air, the brighter voxels still show what tissue is like.
    bright = level >= _LEAST_SIGNAL * np.percentile(level, 90)
    usual = np.median(size[bright])
    tissue = np.abs(size - usual) <= _ORDINARY_DIFFUSIVITY * abs(usual)
    tissue = tissue if tissue.any() else bright
    tissue &= level >= _LEAST_SIGNAL * np.median(level[tissue])
    # Thick slices may each hold the mask's end, so the rim is taken within the slices.
    across = max(range(3), key=lambda axis: (series.spacing[axis].round(2), axis))
    sizes = [1 if axis == across else 3 for axis in range(3)]
    inner = tissue & ndimage.minimum_filter(series.mask, sizes, mode="nearest")[series.mask]
    return inner if inner.any() else tissue


def weighted_level(fit: Fit, table: Table) -> np.ndarray:
    """The geometric mean of the weighted images' fitted signal."""
    row = table.design[~table.least_weighted].mean(0).astype(np.float32)
    return np.exp(np.minimum(row @ fit.unknowns, 20))


def reason_to_doubt(fit: Fit, table: Table, tissue: np.ndarray) -> str | None:
    """Why the error that the flow leaves cannot be estimated, or None if it can."""
    spare = (1 - Design(table.design).leverage)[~table.unweighted].sum()
    if fit.noise is None or spare < _LEAST_SPARE:
        count = np.count_nonzero(~table.unweighted)
        return f"The fit follows {count} weighted images too closely to show their noise."
    if np.count_nonzero(tissue) < _LEAST_JUDGED:
        return f"There are only {np.count_nonzero(tissue)} voxels of tissue to measure it in."
    snr = float(np.median((weighted_level(fit, table) / fit.noise)[tissue]))
    if snr < _LEAST_WEIGHTED_SNR:
        return f"It needs an SNR of {_LEAST_WEIGHTED_SNR:g} in the weighted images, not {snr:.1f}."
    if snr > _NOISELESS_SNR:
        return "The images hold no noise."
    return None
