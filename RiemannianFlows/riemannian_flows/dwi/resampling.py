"""Gathers each voxel's values from all images, from where its tissue lay in each."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .dropouts import Dropouts
from .series import Series
from .work import Work

_ORDER = 3
# Halfway between two voxels, a cubic spline averages away this share of the noise's variance.
_SMOOTHED_HALFWAY = 0.244
# A resampled value is left out if it lies within this many slices of a dropped one.
_NEAR_DROPOUT = 0.7
# A fit to much fewer images would be wilder than one that makes do with the nearest values.
_MOST_UNMEASURED = 1 / 3


@dataclass(frozen=True)
class Values:
    signal: np.ndarray
    """`(images, voxels)`, in the series' unit."""
    kept: np.ndarray
    """False for a value that was not measured. It holds a stand-in."""
    noise_left: np.ndarray
    """For each image, the share of the noise's variance that resampling has left."""


def gather(
    series: Series, maps: np.ndarray | None, dropouts: Dropouts, work: Work, until: float
) -> Values:
    """Without `maps`, the values are those of the images, untouched."""
    signal = np.empty((len(series), series.places.shape[1]), np.float32)
    measured, whole = np.ones(signal.shape, bool), np.ones(signal.shape, bool)
    noise_left, shape = np.ones(len(series), np.float32), np.array(series.mask.shape)[:, None]

    def take(index: int) -> None:
        dropped = dropouts.dropped[index]
        if maps is None or np.allclose(maps[index], np.eye(4)):
            signal[index], measured[index] = series.image(index, tuple(series.places))
            whole[index] = ~dropped[series.places[dropouts.axis]]
            return
        image, known = series.image(index)
        image = _bridged(series.extended(image), dropouts.axis, dropped)
        places = series.moved(series.places, maps[index])
        inside = places.clip(0, shape - 1)
        spline = ndimage.spline_filter(image, _ORDER, np.float32)
        ndimage.map_coordinates(spline, inside, signal[index], _ORDER, "mirror", prefilter=False)
        measured[index] = known[tuple(np.rint(inside).astype(int))]
        measured[index] &= (np.abs(places - inside) <= 0.5).all(0)
        for lost in np.flatnonzero(dropped):
            whole[index] &= np.abs(inside[dropouts.axis] - lost) > _NEAR_DROPOUT
        halfway = np.sin(np.pi * inside[:, :: 1 + inside.shape[1] // 2000]) ** 2
        noise_left[index] = (1 - _SMOOTHED_HALFWAY * halfway).prod(0).mean()

    work.map(take, range(len(series)), until=until)
    if maps is not None:
        measured[:, measured.mean(0) < 1 - _MOST_UNMEASURED] = True
    return Values(signal, measured & whole, noise_left)


def _bridged(image: np.ndarray, axis: int, dropped: np.ndarray) -> np.ndarray:
    """With the nearest whole slices in place of the dropped ones, which a spline would spread."""
    slices, whole = image.swapaxes(0, axis), np.flatnonzero(~dropped)
    for lost in np.flatnonzero(dropped) if whole.size else ():
        distances = np.abs(whole - lost)
        slices[lost] = slices[whole[distances == distances.min()]].mean(0)
    return image
