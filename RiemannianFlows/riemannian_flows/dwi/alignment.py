"""Measures how the tissue moved between the images, by head motion and by eddy currents.

The images of each shell are registered to their own mean. That mean is then registered to the first
unweighted image.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .registration import Detail, Sample, misfits, moved, register_across, register_together
from .series import Series, largest_section
from .work import Work

_POINTS, _PATCHES = 10_000, 2_000
# The scales of the two searches, as shares of the mask's radius: 6 mm and 2 mm in a brain.
_COARSE, _FINE = 1 / 9, 1 / 28
# Tissue cannot be followed along an axis with fewer voxels, or with voxels this many times longer
# than the shortest side.
_LEAST_LENGTH, _MOST_ELONGATION = 8, 3.5
_LEAST_VOXELS = 300
# An image with under this share of its shell's usual brightness is blank.
_BLANK = 0.2
# A part of the motion is dropped if its variance is under this many times that of its error.
_DOUBT = 3
# With fewer spare images than this, a shell cannot tell motion from anisotropy by a tensor fit.
_LEAST_SPARE = 2
# Motion is believed if undoing it lowers the misfit by this share, and is worth resampling for if
# it is over this many voxels. The second of each is for a shell that has no such spare images.
_LEAST_GAIN, _STILL = (0.01, 0.04), (0.06, 0.2)
# In a small mask, each of a map's entries also gains by fitting noise: up to this over the voxels.
_GAIN_BY_CHANCE = 8
# Two contrasts are registered less exactly, so a shift between them alone must be larger.
_STILL_ACROSS = 0.5
# They are registered only in a cross-section of more mm² than this. A cord has little but its
# outline, which the bright fluid around it shifts in the unweighted image.
_LEAST_SECTION = 1500


@dataclass(frozen=True)
class Alignment:
    maps: np.ndarray
    """For each image, the 4×4 map from a position in the first unweighted image to its own."""
    displacement: np.ndarray
    """For each image, the RMS distance by which its map moves the tissue."""
    moved: bool
    """Whether resampling would gain more than it costs."""

    @property
    def rotations(self) -> np.ndarray:
        return _nearest_rotation(self.maps)

    @property
    def motion(self) -> np.ndarray:
        """For each image, the shift of the mask's centre and the turn in degrees."""
        turns = Rotation.from_matrix(self.rotations).as_rotvec(degrees=True)
        return np.column_stack([self.maps[:, :3, 3], turns])


def measure_alignment(series: Series, work: Work, until: float) -> Alignment | None:
    """None if there is too little tissue to follow."""
    long_enough = np.ptp(series.places, axis=1) + 1 >= _LEAST_LENGTH
    axes = np.flatnonzero(long_enough & (series.spacing < _MOST_ELONGATION * series.spacing.min()))
    if len(axes) < 2 or series.places.shape[1] < _LEAST_VOXELS:
        return None
    rng, table = np.random.default_rng(0), series.table
    # The tissue's outline guides best, so the sample reaches just beyond it.
    points = _scattered(series, ndimage.binary_dilation(series.mask), _POINTS, axes, rng)
    inner = ndimage.binary_erosion(series.mask, border_value=1)
    centres = _scattered(series, inner if inner.any() else series.mask, _PATCHES, axes, rng)
    shells = [_not_blank(series, shell) for shell in table.places_by_shell]
    first, side = shells[0][0], series.spacing[axes].min()

    maps, has_moved = np.tile(np.eye(4), (len(series), 1, 1)), False
    for share, count, end in (_COARSE, _POINTS // 4, 0.4 * until), (_FINE, _POINTS, 0.75 * until):
        scale = max(share * series.radius, side)
        details = work.map(partial(Detail, series, scale=scale), range(len(series)), until=end)
        sample = Sample(points[:, :count], scale, series.radius, axes.tolist())
        for shell in (shell for shell in shells if len(shell) > 1):
            own = [details[index] for index in shell]
            maps[shell], pulls = register_together(own, maps[shell], sample, work)
            if share == _FINE:
                design = table.design[shell]
                maps[shell], shown = _believed(
                    own, maps[shell], pulls, design, sample, series, work
                )
                has_moved |= shown

    patches = Sample(centres, scale, series.radius, axes.tolist())
    maps[shells[0]] = maps[shells[0]] @ np.linalg.inv(maps[first])
    for shell in shells[1:]:
        unstrained = _without_eddy_currents(maps[shell], table.bvecs[shell])
        to_first = _by_timing(maps, shell, shells[0]) @ unstrained
        if largest_section(series.mask, series.spacing) > _LEAST_SECTION:
            own, starts = [details[index] for index in shell], [to_first, unstrained]
            to_first = register_across(details[first], own, maps[shell], starts, patches, work)
        has_moved |= bool(_distances(to_first, centres, series.spacing) > _STILL_ACROSS)
        maps[shell] = maps[shell] @ np.linalg.inv(to_first)
    work.reach(until)
    return Alignment(maps, _distances(maps, centres, np.ones(3)), has_moved)


def _not_blank(series: Series, shell: np.ndarray) -> np.ndarray:
    """A blank image has nothing to register, and would hide what aligning the others gains."""
    places = tuple(series.places[:, :: 1 + series.places.shape[1] // _LEAST_VOXELS])
    levels = np.array([np.median(np.multiply(*series.image(index, places))) for index in shell])
    return shell[levels >= min(_BLANK * np.median(levels), levels.max())]


def _scattered(
    series: Series, region: np.ndarray, count: int, axes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Points between the voxels, where interpolation blurs a still image as much as a moved one."""
    chosen = rng.choice(np.flatnonzero(region), count)
    indices = np.array(np.unravel_index(chosen, region.shape), float)
    indices[axes] += rng.uniform(-0.5, 0.5, (len(axes), count))
    return series.millimetres(indices)


def _distances(maps: np.ndarray, points: np.ndarray, unit: np.ndarray) -> np.ndarray:
    return np.sqrt((((moved(points, maps) - points) / unit[:, None]) ** 2).sum(-2).mean(-1))


def _believed(
    details: list[Detail],
    maps: np.ndarray,
    pulls: np.ndarray,
    design: np.ndarray,
    sample: Sample,
    series: Series,
    work: Work,
) -> tuple[np.ndarray, bool]:
    """A shell's maps less what noise and anisotropy can account for, and whether much is left.

    Anisotropy brightens one side of an edge in some directions, which looks like a shift, and
    resampling by that would change the tensors. Such false motion varies over the images as a
    tensor's signal does. So only the rest of the motion can prove that the tissue has moved.
    """
    count, still = len(maps), np.tile(np.eye(4), (len(maps), 1, 1))
    like_tensor = design @ np.linalg.pinv(design, rcond=1e-2)
    changes, parts = maps @ np.linalg.inv(maps.mean(0)) - still, []
    for projection in like_tensor, np.eye(count) - like_tensor:
        part = np.einsum("ij,jab->iab", projection, changes)
        errors = np.einsum("ij,rjab->riab", projection, pulls)
        variance, error = (part**2).sum(0), (errors**2).sum((0, 1))
        parts.append(part * np.maximum(1 - _DOUBT * error / (variance + 1e-30), 0))
    maps = still + parts[0] + parts[1]

    spare = count - round(np.trace(like_tensor))
    if unsure := bool(spare < _LEAST_SPARE and np.trace(like_tensor) > 1.5):
        proof, spare, model = maps, count - 1, np.full((count, count), 1 / count)
    else:
        proof, model = still + parts[1], like_tensor
    before, after = (misfits(details, either, model, sample, work) for either in (still, maps))
    known = np.isfinite(before + after)
    left = np.exp(np.log(after / before)[known].sum() / max(np.count_nonzero(known), 1))
    by_chance = _GAIN_BY_CHANCE * np.count_nonzero(sample.levers) / series.places.shape[1]
    if 1 - left < _LEAST_GAIN[unsure] + by_chance:
        return still, False
    distances = _distances(proof, sample.points[:, :_PATCHES], series.spacing)
    return maps, bool((distances**2).sum() > spare * _STILL[unsure] ** 2)


def _without_eddy_currents(maps: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    """The stretch and shear that a shell's maps would have at a gradient of zero.

    Eddy currents grow with the gradient. Where the directions cover only half of the sphere they do
    not cancel, and the shell's mean is itself distorted.
    """
    linear = maps[:, :3, :3]
    strains = (linear.mT @ linear - np.eye(3)).reshape(-1, 9) / 2
    centred = bvecs - bvecs.mean(0)
    slopes = np.linalg.solve(centred.T @ centred + 0.3 * np.eye(3), centred.T @ strains)
    matrix = np.eye(4)
    matrix[:3, :3] += (strains.mean(0) - bvecs.mean(0) @ slopes).reshape(3, 3)
    return matrix


def _by_timing(maps: np.ndarray, shell: np.ndarray, unweighted: np.ndarray) -> np.ndarray:
    """A guess at the rigid map from a shell's mean to the first image.

    The tissue lay in about the same place in images that were taken one after the other.
    """
    guesses = np.linalg.inv(maps[unweighted])[:, None] @ maps[shell]
    closeness = np.abs(unweighted[:, None] - shell) ** -3.0
    guess = np.einsum("us,usij->ij", closeness / closeness.sum(), guesses)
    guess[:3, :3] = _nearest_rotation(guess)
    return guess


def _nearest_rotation(maps: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(maps[..., :3, :3])
    return left @ right
