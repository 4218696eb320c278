"""Gathers each voxel's values from all images, from where its tissue lay in each."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .dropouts import Dropouts
from .gradients import Table
from .series import Series
from .work import Work

_ORDER = 3
# Halfway between two voxels, a cubic spline averages away this share of the noise's variance.
_SMOOTHED_HALFWAY = 0.244
# A resampled value is left out if it lies within this many slices of a dropped one.
_NEAR_DROPOUT = 0.7
# A value counts as measured if this share of the voxels around it are, weighted by nearness.
_LEAST_KNOWN = 0.7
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
        measured[index] = _is_known(known, inside)
        measured[index] &= (np.abs(places - inside) <= 0.5).all(0)
        for lost in np.flatnonzero(dropped):
            whole[index] &= np.abs(inside[dropouts.axis] - lost) > _NEAR_DROPOUT
        halfway = np.sin(np.pi * inside[:, :: 1 + inside.shape[1] // 2000]) ** 2
        noise_left[index] = (1 - _SMOOTHED_HALFWAY * halfway).prod(0).mean()

    work.map(take, range(len(series)), until=until)
    if maps is not None:
        _fill_in(signal, measured, series.table)
    return Values(signal, measured & whole, noise_left)


def _is_known(known: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Whether each place lies among measured voxels, or hardly beyond the last."""
    if known.all():
        return np.ones(places.shape[1], bool)
    return ndimage.map_coordinates(known, places, np.float32, order=1) > _LEAST_KNOWN


def _fill_in(signal: np.ndarray, measured: np.ndarray, table: Table) -> None:
    """Where many of a voxel's values are missing, let their shell's mean count in their place.

    The rest would give a wild tensor, and the nearest measured values a false anisotropy.
    """
    voxels = np.flatnonzero(measured.mean(0) < 1 - _MOST_UNMEASURED)
    for shell in table.places_by_shell:
        block = np.ix_(shell, voxels)
        values, known = signal[block], measured[block]
        means = (values * known).sum(0) / np.maximum(known.sum(0), 1)
        signal[block] = np.where(known | ~known.any(0), values, means)
    measured[:, voxels] = True


def _bridged(image: np.ndarray, axis: int, dropped: np.ndarray) -> np.ndarray:
    """With the nearest whole slices in place of the dropped ones, which a spline would spread."""
    slices, whole = image.swapaxes(0, axis), np.flatnonzero(~dropped)
    for lost in np.flatnonzero(dropped) if whole.size else ():
        distances = np.abs(whole - lost)
        slices[lost] = slices[whole[distances == distances.min()]].mean(0)
    return image
