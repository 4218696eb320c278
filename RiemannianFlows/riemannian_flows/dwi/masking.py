"""Chooses the voxels to fit: the brain if the scan clearly shows one, and otherwise all tissue."""

from functools import partial

import numpy as np
from scipy import ndimage

from ..core.notes import Note, Severity
from ..errors import InputError
from .gradients import Table
from .series import Means, box_around, largest_section

# Air is about as bright with diffusion weighting as without: their ratio is under this.
_AIR_ATTENUATION = 1.15
_LEAST_AIR_SHARE = 0.03
# Tissue is this many times brighter than air. At an SNR of 3 it is 2.5 times brighter.
_ABOVE_AIR = 1.7
# The mean of the weighted images is far less noisy, so in air it stays under this.
_LIKE_AIR = 1.3
# A voxel as dark as air is air only if this share of those around it are too.
_DARK_AROUND = 0.28
_SPECK = 27

# Brain tissue has this share of the usual brightness in both mean images, which the scalp and the
# skull's base seldom have. Fluid is dark with weighting, but has the second share without.
_TISSUE_SHARE, _FLUID_SHARE = 0.33, 0.8
# A head coil shows the middle of the brain darker than its surface. So the usual brightness is
# taken within this many mm, but not under this share of the whole brain's.
_SHADING_REACH, _DEEPEST_SHADE = 12.0, 0.5
# Whatever is thinner than twice this, in mm, is peeled off to part the scalp from the brain.
_PEEL = 6.0
# A thin, bright piece that hangs on the brain is kept, as it may be the cord. One with more than
# this share of the brain's volume is scalp. A thick piece of that size is kept even if apart.
_SMALL_PIECE = 0.02
_BRIGHT = 0.6
# A brain's largest cross-section in mm², from a newborn's up, and its diffusivity in mm²/s.
_BRAIN_SECTION, _BRAIN_DIFFUSIVITY = (3_000, 35_000), (0.35e-3, 1.35e-3)
# A brain holds fluid, which muscle and most phantoms lack: this share of it diffuses this many
# times faster than its median.
_LEAST_FLUID, _FLUID = 0.015, 1.5
# Cutting away the scalp loses less than this share of what is bright in the weighted image.
_MOST_CUT = 0.4
# A brain that fills this share of the voxels with any signal was masked before.
_ALREADY_MASKED = 0.85
# A head is usually imaged in a field of about this many mm, and in at least this many voxels.
_HEAD_FIELD, _HEAD_MATRIX = 230, 64


def choose_mask(
    given: np.ndarray | None, means: Means, table: Table, spacing: np.ndarray | None
) -> tuple[np.ndarray, Note]:
    """The voxels to fit, and what to tell of them. `spacing` is in mm, if it is known."""
    measured = means.measured
    if not (measured if given is None else measured & given).any():
        where = "" if given is None else " inside the mask"
        raise InputError(f"There is nothing to fit: the images hold no signal{where}.")
    severity, remedy = Severity.INFO, ""
    if given is not None:
        mask, source, finding = given & measured, "given", "The given mask was used"
    else:
        blur = partial(ndimage.gaussian_filter, sigma=0.7, truncate=2)
        smooth = Means(blur(means.unweighted), blur(means.weighted))
        air = _air_level(smooth.unweighted[measured], smooth.weighted[measured])
        tissue = _tissue(means, smooth, air) if air else measured
        brain, box = np.zeros_like(tissue), box_around(tissue, (4, 4, 4))
        if (sides := _guessed_sides(tissue.shape) if spacing is None else spacing) is not None:
            brain[box] = _brain(means.within(box), smooth.within(box), tissue[box], air, sides)
            brain &= _is_brain(brain, smooth, table, sides)
        if not air and np.count_nonzero(brain) > _ALREADY_MASKED * np.count_nonzero(measured):
            mask, source, finding = measured, "masked", "The images were masked already"
        elif brain.any():
            mask, source = brain & measured, "brain"
            finding = "The brain was found, and the scalp and air were left out"
        else:
            mask, source, severity = _filled(tissue) & measured, "tissue", Severity.NOTICE
            finding = "No brain was recognised, so all tissue was kept"
            remedy = "Give a mask to fit less."
    count = int(np.count_nonzero(mask))
    volume = "" if spacing is None else f", {count * spacing.prod() / 1000:,.4g} mL"
    figures = {"source": source, "voxels": count}
    return mask, Note("mask", severity, f"{finding}: {count:,} voxels{volume}.", remedy, figures)


def _guessed_sides(shape: tuple[int, ...]) -> np.ndarray | None:
    """The voxel's sides if the grid shows a head, or None if it has too few voxels for one."""
    _, middle, longest = sorted(shape)
    return np.full(3, _HEAD_FIELD / longest) if middle >= _HEAD_MATRIX else None


def _air_level(unweighted: np.ndarray, weighted: np.ndarray) -> float:
    """The brightness of air among these voxels, or 0 if there is none."""
    unattenuated = weighted[unweighted < _AIR_ATTENUATION * weighted]
    if len(unattenuated) < max(_LEAST_AIR_SHARE * len(weighted), _SPECK):
        return 0.0
    # Fat is hardly attenuated either, but is brighter.
    level = float(np.percentile(unattenuated, 40))
    return max(level, 0) if 2 * level < np.percentile(unweighted, 99.9) else 0.0


def _tissue(means: Means, smooth: Means, air: float) -> np.ndarray:
    # Smoothing has spread the tissue's brightness into the air beside it, and into the skull.
    dark = (means.unweighted < _ABOVE_AIR * air) & (means.weighted < _LIKE_AIR * air)
    dark &= ndimage.uniform_filter(dark.astype(np.float32), 3) > _DARK_AROUND
    above = np.maximum(smooth.unweighted, smooth.weighted) > _ABOVE_AIR * air
    labels, sizes = _pieces(means.measured & above & ~dark)
    tissue = (sizes >= min(_SPECK, sizes.max(initial=1)))[labels]
    return tissue if tissue.any() else means.measured


def _brain(
    means: Means, smooth: Means, tissue: np.ndarray, air: float, spacing: np.ndarray
) -> np.ndarray:
    """The thick, bright part of the tissue. It is empty if that would leave out too much."""
    nothing, brightest = np.zeros_like(tissue), smooth.weighted[tissue].max()
    if brightest <= air:
        return nothing

    def without_noise(weighted: np.ndarray) -> np.ndarray:
        # Signal and noise add in squares.
        return np.sqrt(
            np.maximum((weighted / brightest).clip(0, 1) ** 2 - (air / brightest) ** 2, 0)
        )

    clear = without_noise(smooth.weighted) * tissue
    usual, shading = _brightness(clear, spacing)
    bright = clear > _BRIGHT * usual
    usual_unweighted = np.median(smooth.unweighted[bright]) * shading

    def like_brain(images: Means) -> np.ndarray:
        found = without_noise(images.weighted) > _TISSUE_SHARE * usual * shading
        found &= images.unweighted > _TISSUE_SHARE * usual_unweighted
        return tissue & (found | (images.unweighted > _FLUID_SHARE * usual_unweighted))

    solid = like_brain(smooth)
    reach = np.minimum(np.round(_PEEL / spacing), tissue.shape).astype(int)
    # The ends of the grid are peeled too, unless that would leave nothing of a thin slab.
    ends = ["constant" if n > 4 * r else "nearest" for n, r in zip(solid.shape, reach, strict=True)]
    labels, sizes = _pieces(ndimage.minimum_filter(solid, 2 * reach + 1, mode=ends))
    if not sizes.any():
        return nothing
    kept = sizes > _SMALL_PIECE * sizes.max()
    kept &= np.bincount(labels[bright], minlength=len(sizes)) > sizes / 4
    kept[sizes.argmax()] = True
    # Smoothing may have bridged the skull, so the peel grows back by the unsmoothed images.
    core = kept[labels]
    brain = _connected(core | (solid & like_brain(means) & _grown(core, reach + 1)), core)
    labels, sizes = _pieces(bright & ~brain)
    small = (sizes > 0) & (sizes < _SMALL_PIECE * np.count_nonzero(brain))
    brain = _connected(brain | small[labels], brain)
    # Closing takes in the dark nuclei and vessels that open to the surface.
    brain = _filled(_shrunk(_grown(brain, reach // 2), reach // 2))

    cut = np.count_nonzero(bright & ~brain) / np.count_nonzero(bright)
    return nothing if cut > _MOST_CUT else brain


def _brightness(image: np.ndarray, spacing: np.ndarray) -> tuple[float, np.ndarray]:
    """The usual brightness, and the share of it that the coil gives around each voxel.

    Both weight a voxel by its own brightness, so that air and a large, dim neck hardly count.
    """
    ranked = np.sort(image[image > 0])
    totals = np.cumsum(ranked, dtype=float)
    usual = float(ranked[np.searchsorted(totals, totals[-1] / 2)])
    size = np.minimum(_SHADING_REACH / spacing, image.shape).astype(int) * 2 + 1
    squares, sums = (ndimage.uniform_filter(part, size) for part in (image * image, image))
    return usual, np.clip(squares / np.maximum(sums, 1e-6) / usual, _DEEPEST_SHADE, 1)


def _is_brain(found: np.ndarray, smooth: Means, table: Table, spacing: np.ndarray) -> bool:
    if not _BRAIN_SECTION[0] < largest_section(found, spacing) < _BRAIN_SECTION[1]:
        return False
    lowest = table.least_weighted
    ratios = smooth.unweighted[found] / np.maximum(smooth.weighted[found], 1e-37, dtype=float)
    diffusivities = np.log(np.maximum(ratios, 1))
    diffusivities /= table.bvals[~lowest].mean() - table.bvals[lowest].mean()
    usual = np.median(diffusivities)
    return bool(
        _BRAIN_DIFFUSIVITY[0] < usual < _BRAIN_DIFFUSIVITY[1]
        and np.mean(diffusivities > _FLUID * usual) > _LEAST_FLUID
    )


def _pieces(region: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A label for each connected piece, and the size of each. The background's is given as 0."""
    labels, count = ndimage.label(region)
    return labels, np.bincount(labels[region], minlength=count + 1)


def _connected(region: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The pieces of `region` that hold any of the `seeds`."""
    labels, count = ndimage.label(region)
    return (np.bincount(labels[seeds & region], minlength=count + 1) > 0)[labels]


def _filled(region: np.ndarray) -> np.ndarray:
    """Without holes. The ends of the slab may cut through a hole, so they do not open it."""
    sides = np.ones_like(region)
    thinnest = int(np.argmin(region.shape))
    sides[tuple(slice(None) if axis == thinnest else slice(1, -1) for axis in range(3))] = False
    return ~_connected(~region, sides)


def _grown(region: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """By so many voxels along each axis, with a box."""
    return ndimage.maximum_filter(region, 2 * reach + 1, mode="nearest")


def _shrunk(region: np.ndarray, reach: np.ndarray) -> np.ndarray:
    return ndimage.minimum_filter(region, 2 * reach + 1, mode="nearest")
