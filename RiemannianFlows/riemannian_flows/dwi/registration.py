"""Registers images to each other by Gauss–Newton steps on a sample of points.

Points are `(3, n)` positions in mm from the mask's centre. A map is a 4×4 matrix that takes a point
to where that tissue lies in one image.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .series import Series
from .work import Work

# In voxels of the reduced image: the blur that damps noise, and the box of the local mean.
_BLUR, _LOCAL_BOX = 0.6, 5
# This share of the tissue's brightness is added to the local mean, or air would be amplified.
_DARK = 0.1
_LEVEL_STRIDE = 20
_MOST_ROUNDS = 12
# The rounds before which the images' slopes are measured anew, and from how many images.
_SLOPE_ROUNDS, _SLOPE_IMAGES = (0, 2), 12
# A step under this share of the scale ends the search.
_SETTLED = 0.015
# No point's variance counts as less than this share of the median.
_LEAST_VARIANCE = 0.3
# A residual of this many variances halves its own weight.
_OUTLYING = 6
# A point is used only if this share of the images has a value there.
_MOSTLY_KNOWN = 0.8
# A patch's points are this many scales apart.
_PATCH_STEP = 1.5
# No patch counts as fitting better than with this share of its variance left.
_LEAST_MISFIT = 0.05
# Images whose patches correlate less than this, squared, share nothing to register them by. Chance
# gives 0.05, and a brain 0.4.
_LEAST_LIKENESS = 0.12
# Noise in the slopes makes a step between contrasts too short by about this factor.
_STRIDE = 1.5


def moved(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return matrix[..., :3, :3] @ points + matrix[..., :3, 3:]


class Detail:
    """An image's detail at about one scale, which can be read anywhere.

    The image is divided by its local mean. That takes out the coil's shading, which does not move
    with the head, and much of the anisotropy, whose contrast changes from image to image.
    """

    def __init__(self, series: Series, index: int, scale: float) -> None:
        image, known = series.image(index)
        factors = np.clip(scale / series.spacing, 1, image.shape).astype(int)
        level = abs(np.median(image[tuple(series.places[:, ::_LEVEL_STRIDE])]))
        image = _reduced(series.extended(image), factors).clip(0)
        local = ndimage.uniform_filter(image, _LOCAL_BOX, mode="nearest") + _DARK * level + 1e-30
        self._values = ndimage.gaussian_filter(image / local, _BLUR, mode="nearest", truncate=3)
        self._values[_reduced(known.astype(np.float32), factors) <= 0.5] = np.nan
        self._per_mm = 1 / (series.spacing * factors)[:, None]
        self._centre = ((series.centre + 0.5) / factors - 0.5)[:, None]

    def at(self, points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """NaN where nothing was measured."""
        indices = moved(points, matrix) * self._per_mm + self._centre
        indices[np.equal(self._values.shape, 1)] = 0
        return ndimage.map_coordinates(self._values, indices, order=1, cval=np.nan)


def _reduced(image: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The means of blocks of voxels."""
    for axis, factor in enumerate(factors):
        if factor > 1:
            lines, end = image.swapaxes(0, axis), image.shape[axis] // factor * factor
            total = np.add.reduce([lines[first:end:factor] for first in range(factor)])
            image = total.swapaxes(0, axis) / np.float32(factor)
    return image


@dataclass(frozen=True)
class Sample:
    """The points at which images are compared, and the ways in which they may move."""

    points: np.ndarray
    scale: float
    radius: float
    axes: list[int]
    """Those along which the tissue can be followed."""

    def slopes(self, detail: Detail, matrix: np.ndarray) -> np.ndarray:
        slopes = np.zeros(self.points.shape, np.float32)
        for axis in self.axes:
            step = self.scale / 2 * np.eye(3)[:, [axis]]
            ahead, behind = (detail.at(self.points + sign * step, matrix) for sign in (1, -1))
            slopes[axis] = (ahead - behind) / self.scale
        return slopes

    @property
    def levers(self) -> np.ndarray:
        """`(3, 4)`: times a map's entries, the mm by which each moves a point at the radius."""
        free = np.isin(range(3), self.axes)
        return np.outer(free, [*(free * self.radius), 1])


def register_together(
    details: list[Detail], maps: np.ndarray, sample: Sample, work: Work
) -> tuple[np.ndarray, np.ndarray]:
    """Affine maps from the mean of images of one contrast to each, refined from `maps`.

    Also returned is how each of 64 regions of the sample pulls at them, `(regions, images, 4, 4)`.
    Real motion is the same for all regions, so their disagreement measures the maps' error.
    """
    free = sample.levers > 0
    arms = np.vstack([sample.points / sample.radius, np.ones(sample.points.shape[1])])
    few = slice(None, None, -(-len(details) // _SLOPE_IMAGES))

    def as_changes(steps: np.ndarray) -> np.ndarray:
        changes = np.zeros((*steps.shape[:-1], 4, 4))
        changes[..., :3, :][..., free] = steps[..., :-1] / sample.levers[free]
        return changes - changes.mean(-3, keepdims=True)

    def normal_equations(weights: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, ...]:
        weighted = jacobian * weights
        return _damped(weighted @ jacobian.T), -(weighted * residuals) @ regions

    quarters = [np.searchsorted(np.quantile(row, [0.25, 0.5, 0.75]), row) for row in sample.points]
    regions = np.eye(64, dtype=np.float32)[np.ravel_multi_index(quarters, (4, 4, 4))]
    for done in range(_MOST_ROUNDS):
        values = np.array(work.map(lambda detail, m: detail.at(sample.points, m), details, maps))
        mean = _mean_of_known(values)
        if done in _SLOPE_ROUNDS:
            slopes = _mean_of_known(np.array(work.map(sample.slopes, details[few], maps[few])))
            # The last unknown is the strength of the image's contrast.
            jacobian = np.vstack([(slopes[:, None] * arms)[free], mean], dtype=np.float32)
        normals, sums = zip(*work.map(normal_equations, *_weighed(values - mean)), strict=True)
        pulls = as_changes(np.linalg.solve(normals, sums).transpose(2, 0, 1))
        step = pulls.sum(0)
        maps = maps @ (np.eye(4) + step)
        if np.abs(step[:, :3] * sample.levers).max() < _SETTLED * sample.scale:
            break
    return maps, pulls - pulls.mean(0)


def misfits(
    details: list[Detail], maps: np.ndarray, model: np.ndarray, sample: Sample, work: Work
) -> np.ndarray:
    """For each point, how far its log values are from the `model`, a projection over the images."""
    values = work.map(lambda detail, matrix: detail.at(sample.points, matrix), details, maps)
    logs = np.log(np.add(values, _DARK))
    return np.linalg.norm(logs - model @ logs, axis=0) + 1e-4


def _mean_of_known(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(0) / np.maximum(known.sum(0, dtype=np.float32), 1)


def _weighed(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights, and the residuals without NaN.

    Points that vary much from image to image, as anisotropic ones do, count little. So does a
    single value that is far off, such as one of a dropped slice.
    """
    known = np.isfinite(residuals)
    known &= known.mean(0) >= _MOSTLY_KNOWN
    residuals = np.where(known, residuals, 0)
    squares = residuals**2
    variances = squares.mean(0)
    usual = np.median(variances[known.any(0)]) if known.any() else 0
    return known / (variances + _LEAST_VARIANCE * usual + squares / _OUTLYING + 1e-12), residuals


def _damped(normal: np.ndarray) -> np.ndarray:
    """So that a move of which the images show nothing, as along a tube, is not made."""
    return normal + (1e-4 * np.trace(normal) / len(normal) + 1e-30) * np.eye(len(normal))


def register_across(
    reference: Detail,
    details: list[Detail],
    maps: np.ndarray,
    starts: list[np.ndarray],
    sample: Sample,
    work: Work,
) -> np.ndarray:
    """The map from the mean of `details` to an image of another contrast.

    A small patch mostly holds two kinds of tissue, so there one image is a linear function of the
    other. The best of `starts` is moved rigidly until their squared correlation is highest. Where
    the images have too little in common, the first of `starts` is returned.
    """
    steps = [(-1, 0, 1) if axis in sample.axes else (0,) for axis in range(3)]
    offsets = np.array(list(itertools.product(*steps))).T * _PATCH_STEP * sample.scale
    points = (sample.points[:, None] + offsets[..., None]).reshape(3, -1)
    patches = Sample(points, sample.scale / 2, sample.radius, sample.axes)
    few = slice(None, None, -(-len(details) // _SLOPE_IMAGES))
    mean = np.mean(work.map(lambda d, m: d.at(points, m), details[few], maps[few]), 0)
    fixed, _ = _standardised(mean.reshape(offsets.shape[1], -1))
    turning = np.array([len({*sample.axes} - {axis}) == 2 for axis in range(3)])[:, None]

    def compared(matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        moving, norms = _standardised(reference.at(points, matrix).reshape(fixed.shape))
        return moving, norms, (moving * fixed).sum(0)

    def refined(matrix: np.ndarray) -> tuple[np.ndarray, float]:
        (moving, norms, correlations), slopes = work.map(
            lambda task: task(),
            [lambda: compared(matrix), lambda: patches.slopes(reference, matrix)],
        )
        turns = np.cross(points / sample.radius, slopes, axis=0) * turning
        jacobian = np.vstack([slopes, turns], dtype=np.float32).reshape(6, *fixed.shape)
        jacobian = (jacobian - jacobian.mean(1, keepdims=True)) / norms
        jacobian -= moving * (jacobian * moving).sum(1, keepdims=True)
        known = np.isfinite(correlations + jacobian.sum((0, 1)))
        jacobian, correlations = jacobian[..., known], correlations[known]
        weights = correlations / (1 - correlations**2 + _LEAST_MISFIT)
        normal = (jacobian * (weights * correlations)).reshape(6, -1) @ jacobian.reshape(6, -1).T
        pull = (jacobian * fixed[:, known] * weights).sum((1, 2))
        step = _STRIDE * np.linalg.solve(_damped(normal), pull)
        change = np.eye(4)
        change[:3, :3] = Rotation.from_rotvec(step[3:] / sample.radius).as_matrix()
        change[:3, 3] = step[:3]
        return matrix @ change, np.abs(step).max()

    def likeness(matrices: list[np.ndarray]) -> np.ndarray:
        squares = np.array(work.map(lambda matrix: compared(matrix)[2] ** 2, matrices))
        return _mean_of_known(squares.T[np.isfinite(squares).all(0)])

    matrix = starts[likeness(starts).argmax()]
    for _ in range(_MOST_ROUNDS):
        matrix, step = refined(matrix)
        if step < _SETTLED * sample.scale:
            break
    found, first = likeness([matrix, starts[0]])
    return matrix if found > max(first, _LEAST_LIKENESS) else starts[0]


def _standardised(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column less its mean and over its norm, and those norms."""
    patches = patches - patches.mean(0)
    norms = np.linalg.norm(patches, axis=0) + 1e-3
    return patches / norms, norms
