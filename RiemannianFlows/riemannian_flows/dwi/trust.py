"""Decides where the check may be believed, and which voxels it judges."""

import itertools

import numpy as np
from scipy import ndimage

from ..engine.stopping import ORDINARY_SIZE
from ..engine.tensors.algebra import trace
from .fitting import Fit
from .gradients import UNKNOWNS, Table
from .least_squares import Design
from .resampling import Values
from .series import Series, thickest_axis

# Tissue has at least this share of the median signal.
_LEAST_SIGNAL = 0.5
# The neighbours' diffusivity stands for a voxel's own within this many deviations of its noise.
_SIZE_DEVIATIONS = 2.5
_LEAST_JUDGED = 300
_LEAST_SPARE = 3.5
# The weighted images' SNR under which the logarithm's noise is too far from Gaussian.
_LEAST_WEIGHTED_SNR = 3.0
# An SNR above this is that of rounding.
_NOISELESS_SNR = 2000
# The residuals are tested in so many cubes of 27 voxels, and in up to so many of their dimensions.
_CUBES, _LEAST_CUBES, _DIMENSIONS = 800, 100, 10
# Their roundness may fall short of plain noise's by this much for each dimension. Raw scans fall
# short by up to 0.009 once aligned, and after dwidenoise by 0.016 or more.
_MOST_SHORTFALL = 0.011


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
    tissue = np.abs(size - usual) <= ORDINARY_SIZE * abs(usual)
    tissue = tissue if tissue.any() else bright
    tissue &= level >= _LEAST_SIGNAL * np.median(level[tissue])
    # Thick slices may each hold the mask's end, so the rim is taken within the slices.
    across = thickest_axis(series.spacing)
    sizes = [1 if axis == across else 3 for axis in range(3)]
    inner = tissue & ndimage.minimum_filter(series.mask, sizes, mode="nearest")[series.mask]
    return inner if inner.any() else tissue


def weighted_level(fit: Fit, table: Table) -> np.ndarray:
    """The geometric mean of the weighted images' fitted signal."""
    row = table.design[~table.least_weighted].mean(0).astype(np.float32)
    return np.exp(np.minimum(row @ fit.unknowns, 20))


def reason_to_doubt(
    series: Series, values: Values, fit: Fit, table: Table, tissue: np.ndarray
) -> str | None:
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
    if _shortfall(series, values, fit, table, tissue) > _MOST_SHORTFALL:
        return (
            "The fit's residuals are not plain noise, as happens when the images were denoised "
            "before or motion is left in them. The SNR may be off too."
        )
    return None


def _shortfall(series: Series, values: Values, fit: Fit, table: Table, tissue: np.ndarray) -> float:
    """How much less round than plain noise the residuals are, for each of their dimensions.

    Noise fills all dimensions that the fit leaves free. Denoising by principal components keeps
    only a few in each neighbourhood, so it empties the residuals far more than the tensors. Motion
    and misfit stand out in a few dimensions too, but not everywhere, so the roundest cubes decide.
    """
    rng, cubes = np.random.default_rng(0), _cubes(series, tissue)
    cubes = cubes[rng.permutation(len(cubes))[:_CUBES]]
    if len(cubes) < _LEAST_CUBES:
        return 0.0
    predicted = np.exp(
        (table.design.astype(np.float32) @ fit.unknowns[:, cubes.ravel()]).clip(-20, 20)
    )
    residuals = (values.signal[:, cubes.ravel()] - predicted) * values.kept[:, cubes.ravel()]
    predicted, residuals = (
        a.reshape(-1, *cubes.shape).swapaxes(0, 1) for a in (predicted, residuals)
    )
    # Orthonormal directions among the images, at right angles to all that a cube's fit can follow.
    dimensions = min(len(series) - UNKNOWNS, _DIMENSIONS)
    columns = np.empty((len(cubes), len(series), UNKNOWNS + dimensions))
    columns[..., :UNKNOWNS] = predicted.mean(2, keepdims=True) * table.design
    columns[..., UNKNOWNS:] = rng.standard_normal((len(series), dimensions))
    free = np.linalg.qr(columns).Q[..., UNKNOWNS:].mT @ residuals
    free -= free.mean(2, keepdims=True)
    free /= np.linalg.norm(free, axis=(1, 2), keepdims=True) + 1e-30
    # With each dimension from another cube, the noise is plain but as smooth as the scan's.
    mixed = np.stack([np.roll(free[:, index], index, 0) for index in range(dimensions)], 1)
    own, plain = (np.percentile(_roundness(cloud), 90) for cloud in (free, mixed))
    return float(1 - own / plain) / dimensions


def _cubes(series: Series, tissue: np.ndarray) -> np.ndarray:
    """`(cubes, 27)`: the voxels of some cubes that are centred in tissue and lie in the mask.

    In a single slice or two they are squares of 25.
    """
    thin = np.ptp(series.places, axis=1) < 2
    reach = [0 if is_thin else 2 if thin.any() else 1 for is_thin in thin]
    offsets = np.array(list(itertools.product(*(range(2 * r + 1) for r in reach)))).T
    numbers = np.pad(series.numbers, [(r, r) for r in reach], constant_values=-1)
    centres = np.flatnonzero(tissue)
    centres = series.places[:, centres[:: 1 + len(centres) // (4 * _CUBES)]]
    cubes = numbers[tuple(centres[..., None] + offsets[:, None])]
    return cubes[(cubes >= 0).all(1)]


def _roundness(clouds: np.ndarray) -> np.ndarray:
    """The geometric mean of each cloud's principal variances, over their mean."""
    scatter = clouds @ clouds.mT + 1e-12 * np.eye(clouds.shape[1])
    size = np.einsum("nii->n", scatter) / clouds.shape[1]
    return np.exp(np.linalg.slogdet(scatter).logabsdet / clouds.shape[1]) / size
