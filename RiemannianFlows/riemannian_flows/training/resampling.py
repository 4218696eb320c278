"""What scanners and pipelines do to the grid. After each, neighbours share some of their noise."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from .alterations import NOISY, TARGET, TARGET_NOISE, Pair, mapped_eigenvalues

# An enlarged volume is cut to this many voxels along an axis, or to its old length if that is more.
_LONGEST = 32


def enlarge(
    rng: Generator, pair: Pair, orders: tuple[int, ...] = (0, 1, 1, 1, 1, 3, 3, 3, 3, 5, -1, -1)
) -> None:
    """Resample to smaller voxels by splines of one of these orders, where -1 is zero-filling."""
    zoom, order = rng.choice([1.5, 2, *rng.uniform(1.1, [1.6, 2.6])]), int(rng.choice(orders))
    zooms = [(zoom, zoom, zoom), (zoom, zoom, 1), (1, 1, zoom)][rng.choice(3, p=[0.45, 0.5, 0.05])]
    fields, weight = pair.fields * pair.mask[..., None, None], pair.mask.astype(np.float32)
    for axis, (length, factor) in enumerate(zip(pair.mask.shape, zooms, strict=True)):
        if factor == 1 or length < 3:
            continue
        points = np.arange(min(int((length - 1) * factor), max(length, _LONGEST)))
        points = points / factor / rng.uniform(1, 1.02)
        points += rng.uniform(0, length - 1 - points[-1]) if rng.random() < 0.8 else 0
        matrix = _interpolation(points, length, order).astype(np.float32)
        fields, weight = (
            np.moveaxis(np.tensordot(matrix, v, (1, axis)), 0, axis) for v in (fields, weight)
        )
    pair.spacing = pair.spacing / zooms
    _keep_covered(pair, fields, weight)


def _interpolation(points: np.ndarray, length: int, order: int) -> np.ndarray:
    if order < 0:
        return np.sinc(points[:, None] - np.arange(length))
    rows = np.eye(length)
    return np.stack(
        [ndimage.map_coordinates(r, [points], order=order, mode="mirror") for r in rows], 1
    )


def register(rng: Generator, pair: Pair) -> None:
    """Shift the grid by part of a voxel, and mostly turn it a little, as a registration does.

    A turned grid meets the old one at some places and falls between its voxels at others, so how
    much the noise is smoothed varies across the volume.
    """
    linear, turn = rng.random() < 0.65, rng.choice([0, 0.02, 0.05, 0.15])
    # A logarithm is not linear, so it would bias a noisy target.
    logarithmic = not pair.fields[..., TARGET_NOISE, :].any() and rng.random() < 0.15
    both = np.s_[NOISY : TARGET + 1]
    fields, weight = pair.fields * pair.mask[..., None, None], pair.mask.astype(np.float32)
    if logarithmic:
        fields[pair.mask, both] = mapped_eigenvalues(
            fields[pair.mask, both], lambda values: np.log(values.clip(0.03))
        )
    places = np.indices(weight.shape)
    for axis in range(3):
        slopes = rng.normal(0, turn, 3) * (np.arange(3) != axis)
        shift = np.tensordot(slopes, places, 1) + rng.random()
        weight, fields = (
            _sheared(v, axis, shift - shift.mean().round(), linear) for v in (weight, fields)
        )
    _keep_covered(pair, fields, weight)
    if logarithmic:
        pair.fields[pair.mask, both] = mapped_eigenvalues(pair.fields[pair.mask, both], np.exp)


def _sheared(values: np.ndarray, axis: int, shift: np.ndarray, linear: bool) -> np.ndarray:
    """`values` at each voxel's own `shift` along an axis, by a linear or a Lanczos kernel."""
    whole = np.floor(shift).astype(int)
    taps = np.arange(2) if linear else np.arange(-2, 4)
    distances = np.subtract.outer(taps, shift - whole).astype(np.float32)
    kernel = 1 - abs(distances) if linear else np.sinc(distances) * np.sinc(distances / 3)
    kernel /= kernel.sum(0)
    places, rows = np.indices(shift.shape), values.reshape(shift.size, -1)
    places[axis] += whole + taps[0]
    total = np.zeros_like(rows)
    for weights in kernel:
        indices = np.ravel_multi_index(tuple(places), shift.shape, mode="clip").ravel()
        inside = (places[axis] >= 0) & (places[axis] < shift.shape[axis])
        total += rows.take(indices, 0) * (weights * inside).reshape(-1, 1)
        places[axis] += 1
    return total.reshape(values.shape)


def _keep_covered(pair: Pair, fields: np.ndarray, weight: np.ndarray) -> None:
    pair.mask, pair.fields = weight > 0.8, fields / np.maximum(weight, 0.8)[..., None, None]


def filter_slices(rng: Generator, pair: Pair) -> None:
    """Soften or sharpen each slice a little, as unringing or another scanner's filter would."""
    common = rng.uniform(-0.08, 0.18)
    for axis in (0, 1):
        side = common + rng.uniform(-0.04, 0.04)
        fields, mask = pair.fields.swapaxes(0, axis), pair.mask.swapaxes(0, axis)
        flux = (
            np.diff(fields, axis=0) * (np.float32(side) * (mask[1:] & mask[:-1]))[..., None, None]
        )
        fields[:-1] += flux
        fields[1:] -= flux
