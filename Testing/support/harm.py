"""What a denoiser does to the numbers that people measure, on a `Trial` whose truth is known.

`method(tensors, mask=None)` returns the denoised tensors.
"""

import numpy as np
from scipy import ndimage

from riemannian_flows import phantom
from riemannian_flows.measures import fractional_anisotropy, mean_diffusivity, principal_direction

from .scoring import masked_blur


def error_ratio(result, noisy, truth, where):
    after, before = (np.linalg.norm((t - truth)[where].astype(float)) for t in (result, noisy))
    return after / before


def regional_biases(trial, method):
    """A mean over the brain hides these, as what fluid loses its neighbours gain."""
    result, truth = method(trial.noisy), trial.reference
    md, true_md = mean_diffusivity(result), mean_diffusivity(truth)
    size, true_fa = true_md / np.median(true_md[trial.brain]), fractional_anisotropy(truth)
    tissue = trial.core & (size < 1.2)
    shore = tissue & ndimage.binary_dilation(size > 1.8)
    fa_error = fractional_anisotropy(result) - true_fa
    return {
        "MD shift in tissue": md[tissue].mean() / true_md[tissue].mean() - 1,
        "MD shift beside fluid": md[shore].mean() / true_md[shore].mean() - 1,
        "FA bias where FA > 0.5": fa_error[tissue & (true_fa > 0.5)].mean(),
    }


def lesion_losses(trial, method):
    """Lesions of 3×3×2 voxels in white matter. The noise is the same with and without them."""
    truth, sites = trial.reference, np.zeros_like(trial.brain)
    sites[::6, ::6, ::4] = True
    sites &= ndimage.binary_erosion(fractional_anisotropy(truth) > 0.3)
    lesions, healthy = ndimage.binary_dilation(sites, np.ones((3, 3, 2))), method(trial.noisy)
    deviator = truth - mean_diffusivity(truth)[..., None, None] * np.eye(3, dtype=truth.dtype)
    changes = {"diffusivity down 40%": -0.4 * truth, "anisotropy halved": -0.5 * deviator}
    losses = {}
    for name, change in changes.items():
        change = change * lesions[..., None, None]
        shown = np.vdot(method(trial.noisy + change) - healthy, change) / np.vdot(change, change)
        losses[f"Lesion contrast lost, {name}"] = 1 - shown
    return losses


def thin_mask_errors(trial, method):
    middle = np.zeros_like(trial.brain)
    middle[:, :, middle.shape[2] // 2] = True
    masks = {
        "tracts": fractional_anisotropy(trial.reference) > 0.5,
        "a shell": trial.brain & ~ndimage.binary_erosion(trial.brain, iterations=2),
        "one slice": trial.brain & middle,
    }
    return {
        f"Error, masked to {name}": error_ratio(
            method(trial.noisy, mask), trial.noisy, trial.reference, mask
        )
        for name, mask in masks.items()
    }


def enlarged_errors(trial, method):
    """The middle of the brain, resampled linearly to 1.5 times and by cubic splines to twice."""
    box = tuple(slice(length // 2 - 12, length // 2 + 12) for length in trial.brain.shape)
    errors = {}
    for zoom, order in ((1.5, 1), (2, 3)):
        inside = ndimage.binary_erosion(ndimage.zoom(trial.brain[box], zoom, order=0), iterations=2)
        noisy, truth = np.zeros((2, *inside.shape, 3, 3), np.float32)
        for large, small in ((noisy, trial.noisy), (truth, trial.reference)):
            for i, j in zip(*np.triu_indices(3), strict=True):
                entry = inside * ndimage.zoom(small[box][..., i, j], zoom, order=order)
                large[..., i, j] = large[..., j, i] = entry
        errors[f"Error, enlarged {zoom}×"] = error_ratio(method(noisy), noisy, truth, inside)
        errors[f"The same for the best blur, {zoom}×"] = min(
            error_ratio(masked_blur(noisy, [width] * 3), noisy, truth, inside)
            for width in np.arange(0.4, 1.9, 0.2)
        )
    return errors


def streamline_error(trial, method):
    """The median distance from the true streamline's end after twelve voxels, over the input's."""
    seeds = np.argwhere(fractional_anisotropy(trial.reference) > 0.45)[::3]

    def ends(tensors):
        entries = np.moveaxis(tensors.reshape(*tensors.shape[:3], 9), -1, 0)
        places, headings = seeds.astype(float), principal_direction(trial.reference[*seeds.T])
        for _ in range(24):
            local = np.array([ndimage.map_coordinates(e, places.T, order=1) for e in entries])
            axes = principal_direction(local.T.reshape(-1, 3, 3))
            headings = np.copysign(1, np.vecdot(axes, headings))[:, None] * axes
            places = places + headings / 2
        return places

    true_ends = ends(trial.reference)
    after, before = (
        np.median(np.linalg.norm(ends(tensors) - true_ends, axis=1))
        for tensors in (method(trial.noisy), trial.noisy)
    )
    return {"Streamline error": after / before}


def fa_spread(trial, method):
    means = [
        fractional_anisotropy(method(scan)[trial.brain]).mean()
        for scan in (phantom.simulate_scan(trial.reference, snr=snr) for snr in (8, 15, 30))
    ]
    return {"Spread of mean FA over SNR 8, 15 and 30": np.ptp(means)}


def shifted(tensors, distance):
    """Moved along every axis by linear interpolation, as a registration might leave them."""
    brain = tensors.any((-2, -1)).astype(np.float32)[..., None, None]
    for axis in range(3):
        tensors, brain = (
            (1 - distance) * v + distance * np.roll(v, 1, axis) for v in (tensors, brain)
        )
    return tensors * (brain > 0.999)


def after_shifts(trial, method):
    """Interpolation lowers the truth's own FA, so each result is held to a truth shifted alike."""
    errors, biases = [], []
    for distance in (0, 0.1, 0.25, 0.5):
        noisy, truth = (shifted(tensors, distance) for tensors in (trial.noisy, trial.reference))
        result, brain = method(noisy), truth.any((-2, -1))
        errors.append(error_ratio(result, noisy, truth, brain))
        biases.append((fractional_anisotropy(result) - fractional_anisotropy(truth))[brain].mean())
    return {
        "Worst error over shifts of 0 to ½ voxel": max(errors),
        "Spread of mean FA's bias over those": np.ptp(biases),
    }


def low_snr_biases(trial, method):
    """Diffusivity is held to the fit's, since the noise floor lowers that before any flow."""
    noisy, md = (
        phantom.simulate_scan(trial.reference, snr=4, directions=30),
        mean_diffusivity(trial.reference),
    )
    result, tissue = method(noisy), trial.core & (md < 1.2 * np.median(md[trial.brain]))
    before, after = (mean_diffusivity(tensors[tissue]).mean() for tensors in (noisy, result))
    fa, true_fa = (fractional_anisotropy(t[tissue]).mean() for t in (result, trial.reference))
    return {"MD shift at SNR 4": after / before - 1, "FA bias at SNR 4": fa - true_fa}


def invented_structure(_, method):
    """A field of one sphere, scanned at SNR 15, in which any anisotropy is invented."""
    noisy = phantom.simulate_scan(np.tile(0.8e-3 * np.eye(3), (32, 32, 20, 1, 1)))
    before, after = fractional_anisotropy(noisy), fractional_anisotropy(method(noisy))
    return {
        "Isotropic noise: mean FA, over the input's": after.mean() / before.mean(),
        "Isotropic noise: highest FA": after.max(),
    }


CHECKS = (
    regional_biases,
    lesion_losses,
    thin_mask_errors,
    enlarged_errors,
    streamline_error,
    fa_spread,
    after_shifts,
    low_snr_biases,
    invented_structure,
)
