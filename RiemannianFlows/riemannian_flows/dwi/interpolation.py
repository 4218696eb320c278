"""Finds out whether the images were interpolated before they came here.

Interpolating magnitudes lowers their noise but not its floor, which the residuals then understate.
"""

import numpy as np

from .resampling import Values
from .series import Series

_SAMPLE, _LEAST_SAMPLE = 2000, 200
# The variance of pure noise's magnitudes over their squared mean.
_RAYLEIGH = 4 / np.pi - 1
# In air the unweighted images are no more than this many times brighter than the weighted ones.
_AIR_ATTENUATION = 1.1
# More of the noise's variance than the first counts as all. No less than the second is believed.
_UNTOUCHED, _LEAST_LEFT = 0.85, 0.1


def variance_left(
    series: Series, values: Values, design: np.ndarray, unknowns: np.ndarray
) -> float:
    """The share of the noise's variance that earlier interpolation has left.

    It takes two signs. A scanner's own filter also makes neighbours alike, but acts before the
    magnitude is taken. Ghosts also make the air even, but leave neighbours unlike.
    """
    by_air = _by_air(series)
    if by_air > _UNTOUCHED:
        return 1.0
    by_neighbours = _by_neighbours(series, values, design, unknowns) / np.median(values.noise_left)
    left = float(max(by_air, by_neighbours, _LEAST_LEFT))
    return left if left < _UNTOUCHED else 1.0


def _by_air(series: Series) -> float:
    """From how little the air varies between the images. It is 1 if there is no air."""
    outside = np.flatnonzero(series.measured & ~series.mask)
    if len(outside) < 4 * _LEAST_SAMPLE:
        return 1.0
    places = np.unravel_index(outside[:: 1 + len(outside) // (2 * _SAMPLE)], series.mask.shape)
    signal = np.array([series.image(index, places)[0] for index in range(len(series))], float)
    lowest = series.table.least_weighted
    # Half of the images choose the darkest voxels, so that the choice does not bias the others.
    choosing, weighted = signal[~lowest][::2].mean(0), signal[~lowest][1::2]
    dark = choosing <= np.percentile(choosing, 25)
    level = weighted[:, dark].mean()
    if not 0 < signal[lowest][:, dark].mean() < _AIR_ATTENUATION * level:
        return 1.0
    return float(weighted[:, dark].var(0, ddof=1).mean() / level**2 / _RAYLEIGH)


def _by_neighbours(
    series: Series, values: Values, design: np.ndarray, unknowns: np.ndarray
) -> float:
    """Interpolation leaves 1 over the sum of the noise's correlations at all distances."""
    numbers = np.pad(series.numbers, 2, constant_values=-1)
    chosen = np.arange(0, unknowns.shape[1], 1 + unknowns.shape[1] // _SAMPLE)

    def residuals(voxels: np.ndarray) -> np.ndarray:
        found = values.signal[:, voxels] - np.exp(np.minimum(design @ unknowns[:, voxels], 20))
        found *= values.kept[:, voxels]
        return found / (np.linalg.norm(found, axis=0) + 1e-30)

    own, left = residuals(chosen), 1.0
    for step in np.eye(3, dtype=int):
        total = 1.0
        for distance in 1, 2:
            others = numbers[tuple(series.places[:, chosen] + 2 + distance * step[:, None])]
            if np.count_nonzero(inside := others >= 0) >= _LEAST_SAMPLE:
                total += 2 * (own[:, inside] * residuals(others[inside])).sum(0).mean()
        left /= max(total, 1)
    return float(left)
