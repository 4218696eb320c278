"""Chooses the voxels to fit: the brain if the scan clearly shows one, and otherwise all tissue."""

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
_SPECK = 27

# The brain is where either mean image is above its share of the brain's usual brightness. The
# weighted one shows tissue and hardly the scalp, and the unweighted one shows fluid.
_WEIGHTED_SHARE, _UNWEIGHTED_SHARE = 0.33, 0.8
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
_MOST_CUT = 0.25
# A brain that fills this share of the voxels with any signal was masked before.
_ALREADY_MASKED = 0.85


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
        unweighted, weighted = (
            ndimage.gaussian_filter(image, 0.7, truncate=2)
            for image in (means.unweighted, means.weighted)
        )
        air = _air_level(unweighted[measured], weighted[measured])
        tissue = _tissue(np.maximum(unweighted, weighted), air, means) if air else measured
        brain, box = np.zeros_like(tissue), box_around(tissue, (4, 4, 4))
        if spacing is not None:
            brain[box] = _brain(unweighted[box], weighted[box], tissue[box], air, table, spacing)
        if not air and np.count_nonzero(brain) > _ALREADY_MASKED * np.count_nonzero(measured):
            mask, source, finding = measured, "masked", "The images were masked already"
        elif brain.any():
            mask, source = brain & measured, "brain"
            finding = "The brain was found, and the scalp and air were left out"
        else:
            mask, source, severity = tissue, "tissue", Severity.NOTICE
            doubt = "The voxel size is not given" if spacing is None else "No brain was recognised"
            finding, remedy = f"{doubt}, so all tissue was kept", "Give a mask to fit less."
    count = int(np.count_nonzero(mask))
    volume = "" if spacing is None else f", {count * spacing.prod() / 1000:,.4g} mL"
    figures = {"source": source, "voxels": count}
    return mask, Note("mask", severity, f"{finding}: {count:,} voxels{volume}.", remedy, figures)


def _air_level(unweighted: np.ndarray, weighted: np.ndarray) -> float:
    """The brightness of air among these voxels, or 0 if there is none."""
    unattenuated = weighted[unweighted < _AIR_ATTENUATION * weighted]
    if len(unattenuated) < max(_LEAST_AIR_SHARE * len(weighted), _SPECK):
        return 0.0
    # Fat is hardly attenuated either, but is brighter.
    level = float(np.percentile(unattenuated, 40))
    return max(level, 0) if 2 * level < np.percentile(unweighted, 99.9) else 0.0


def _tissue(smoothed: np.ndarray, air: float, means: Means) -> np.ndarray:
    measured = means.measured
    tissue = measured & (smoothed > _ABOVE_AIR * air)
    # Smoothing has spread the tissue's brightness into the first layer of air.
    dark = (means.unweighted < _ABOVE_AIR * air) & (means.weighted < _LIKE_AIR * air)
    labels, sizes = _pieces(tissue & (~dark | _shrunk(tissue, np.ones(3, int))))
    tissue = _filled((sizes >= min(_SPECK, sizes.max(initial=1)))[labels]) & measured
    return tissue if tissue.any() else measured


def _brain(
    unweighted: np.ndarray,
    weighted: np.ndarray,
    tissue: np.ndarray,
    air: float,
    table: Table,
    spacing: np.ndarray,
) -> np.ndarray:
    """The brain, or no voxel at all unless what was found is clearly one."""
    nothing = np.zeros_like(tissue)
    if not (weighted[tissue] > air).any():
        return nothing
    # Signal and noise add in squares.
    clear = np.sqrt(np.maximum((weighted / weighted.max()) ** 2 - (air / weighted.max()) ** 2, 0))
    usual, shading = _brightness(clear * tissue, spacing)
    bright = tissue & (clear > _BRIGHT * usual)
    solid = clear > _WEIGHTED_SHARE * usual * shading
    solid |= unweighted > _UNWEIGHTED_SHARE * np.median(unweighted[bright]) * shading
    solid &= tissue

    reach = np.minimum(np.round(_PEEL / spacing), tissue.shape).astype(int)
    # The ends of the grid are peeled too, unless that would leave nothing of a thin slab.
    ends = ["constant" if n > 4 * r else "nearest" for n, r in zip(solid.shape, reach, strict=True)]
    labels, sizes = _pieces(ndimage.minimum_filter(solid, 2 * reach + 1, mode=ends))
    if not sizes.any():
        return nothing
    kept = sizes > _SMALL_PIECE * sizes.max()
    kept &= np.bincount(labels[bright], minlength=len(sizes)) > sizes / 4
    kept[sizes.argmax()] = True
    brain = _connected(solid & _grown(kept[labels], reach + 1), kept[labels])
    labels, sizes = _pieces(bright & ~brain)
    small = (sizes > 0) & (sizes < _SMALL_PIECE * np.count_nonzero(brain))
    brain = _connected(brain | small[labels], brain)
    # Closing takes in the dark nuclei and vessels that open to the surface.
    brain = _filled(_shrunk(_grown(brain, reach // 2), reach // 2))

    cut = np.count_nonzero(bright & ~brain) / np.count_nonzero(bright)
    if cut > _MOST_CUT or not _is_brain(brain, unweighted, weighted, table, spacing):
        return nothing
    return brain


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


def _is_brain(
    found: np.ndarray, unweighted: np.ndarray, weighted: np.ndarray, table: Table, sides: np.ndarray
) -> bool:
    section = largest_section(found, sides)
    lowest = table.least_weighted
    ratios = unweighted[found] / np.maximum(weighted[found], 1e-30)
    diffusivities = np.log(np.maximum(ratios, 1))
    diffusivities /= table.bvals[~lowest].mean() - table.bvals[lowest].mean()
    usual = np.median(diffusivities)
    return bool(
        _BRAIN_SECTION[0] < section < _BRAIN_SECTION[1]
        and _BRAIN_DIFFUSIVITY[0] < usual < _BRAIN_DIFFUSIVITY[1]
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
