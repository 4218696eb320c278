"""The automatic mode: its gains, its invariances, and the harm that it must not do."""

from functools import cache

import nrrd
import numpy as np
import pytest
from scipy import ndimage
from scipy.stats import special_ortho_group

from riemannian_flows import InputError, InputWarning, denoise, load, phantom
from riemannian_flows.engine import stopping
from riemannian_flows.measures import fractional_anisotropy, mean_diffusivity
from support import harm
from support.data import real_file
from support.fields import (
    PAPER_FLOWS,
    least_eigenvalues,
    random_field,
    random_tensors,
    relative_difference,
)
from support.halves import Halves, halves, raw_scan
from support.scans import Scan, case, truth
from support.scoring import Trial
from support.sweep import SWEEP


def automatic(trial, **options):
    return denoise(trial.noisy, spacing=trial.spacing, **options)


def assert_below(value, target, ceiling=None):
    """A `ceiling` marks a known shortfall, which may neither grow nor vanish unnoticed."""
    if ceiling is None:
        assert value < target
    else:
        assert target <= value < ceiling
        pytest.xfail(f"A limit in docs/accuracy.md: {value:.3g}, where the aim is {target:g}")


@pytest.fixture(scope="module")
def scan():
    return Scan("swirl", snr=15).trial()


@pytest.mark.parametrize(
    ("name", "target"), [("prisma", 0.84), ("canon", 0.805), ("simulated", 0.64), ("phantom", 0.17)]
)
def test_it_meets_its_targets_without_bias(name, target):
    trial = case(name)
    score = trial.score(automatic(trial).tensors)
    assert score.overall <= target
    assert abs(score.md_shift) <= 0.005
    assert abs(score.fa_bias) <= 0.015


@pytest.mark.parametrize(
    "name", ["prisma-1", "uih-1", "canon-1", "muscle", "cord-2017", "cord-errsm23"]
)
def test_it_beats_the_tuned_blur_on_a_real_scan(name):
    scan = halves(name)
    outcome = scan.score(lambda tensors: denoise(tensors, spacing=scan.spacing).tensors)
    assert outcome.error < 0.99 * scan.tuned_gaussian().error
    assert outcome.contrast >= 0.87


GAIN_TARGETS = {
    Scan("swirl", 15): 0.29,
    Scan("swirl", 4, 30): 0.28,
    Scan("swirl", 10, 6): 0.24,
    Scan("swirl", 20, noise="resampled"): 0.46,
    Scan("swirl", 20, noise="zero-filled"): 0.38,
    Scan("swirl", 10, 30, single_slice=True): 0.41,
    Scan("phantom", 15): 0.18,
    Scan("phantom", 20, noise="uneven"): 0.2,
    Scan("cord", 6, 15): 0.18,
}
# A field that is smooth all through is smoothed less than would be best.
GAIN_CEILINGS = {
    Scan("swirl", 15): 0.3,
    Scan("swirl", 10, 6): 0.28,
    Scan("swirl", 10, 30, single_slice=True): 0.45,
}
FA_BIAS_CEILINGS = {
    Scan("swirl", 4, 30): 0.065,
    Scan("swirl", 10, 6): 0.055,
    Scan("cord", 6, 15): 0.033,
}


@cache
def score_of(scan):
    trial = scan.trial()
    return trial.score(automatic(trial).tensors)


@pytest.mark.parametrize("scan", GAIN_TARGETS, ids=str)
def test_it_keeps_its_gain_on_scans_that_need_no_data(scan):
    assert abs(score_of(scan).md_shift) <= 0.005
    assert_below(score_of(scan).overall, GAIN_TARGETS[scan], GAIN_CEILINGS.get(scan))


@pytest.mark.parametrize("scan", GAIN_TARGETS, ids=str)
def test_it_does_not_bias_fa_on_scans_that_need_no_data(scan):
    # At an SNR of 4, the noise floor takes anisotropy from the fit itself.
    target = 0.06 if scan.snr < 5 else 0.03
    assert_below(abs(score_of(scan).fa_bias), target, FA_BIAS_CEILINGS.get(scan))


def test_the_amount_applied_grows_with_the_noise_and_never_jumps():
    true, snrs = truth("swirl")[0][:20, :20, :12], 8 * 1.5 ** np.arange(7)
    amounts = np.array([denoise(phantom.simulate_scan(true, snr=snr)).applied for snr in snrs])
    steps = amounts[:-1] / amounts[1:]
    assert steps.min() > 1.1 and steps.max() < 2


def test_the_amount_applied_falls_gradually_as_the_grid_is_shifted():
    noisy = phantom.simulate_scan(truth("swirl")[0][:20, :20, :12])
    distances = np.linspace(0, 0.5, 6)
    amounts = np.array([denoise(harm.shifted(noisy, d)[1:, 1:, 1:]).applied for d in distances])
    steps = amounts[1:] / amounts[:-1]
    assert steps.min() > 0.6 and steps.max() < 1.1


def test_a_registered_volume_is_denoised():
    noisy, true = (
        load(real_file(f"reported/{n}.nii.gz")).tensors for n in ("warped", "warped-truth")
    )
    inside = ndimage.binary_erosion(noisy.any((-2, -1)))
    assert harm.error_ratio(denoise(noisy).tensors, noisy, true, inside) <= 0.92


def test_a_real_scan_that_was_shifted_by_half_a_voxel_gains_more_than_from_a_blur():
    scan = Halves(raw_scan("trio"), lambda images: ndimage.uniform_filter(images, (2, 2, 2, 1)))
    outcome = scan.score(lambda tensors: denoise(tensors, spacing=scan.spacing).tensors)
    assert outcome.error < scan.tuned_gaussian().error


HARM_LIMITS = {
    "MD shift in tissue": 0.005,
    "MD shift beside fluid": 0.02,
    "FA bias where FA > 0.5": 0.015,
    "Lesion contrast lost, diffusivity down 40%": 0.12,
    "Lesion contrast lost, anisotropy halved": 0.15,
    "Error, masked to tracts": 0.8,
    "Error, masked to a shell": 0.85,
    "Error, masked to one slice": 0.85,
    # The best blur gives 0.84.
    "Streamline error": 0.82,
    "Spread of mean FA over SNR 8, 15 and 30": 0.01,
    "Worst error over shifts of 0 to ½ voxel": 0.92,
    "Spread of mean FA's bias over those": 0.01,
    "MD shift at SNR 4": 0.02,
    "FA bias at SNR 4": 0.03,
    "Isotropic noise: mean FA, over the input's": 0.25,
    # Streamlines are commonly started at 0.2.
    "Isotropic noise: highest FA": 0.15,
}


HARM_CEILINGS = {"MD shift at SNR 4": 0.035}


def default(tensors, mask=None):
    return denoise(tensors, mask=mask).tensors


@cache
def harms():
    checks = (check for check in harm.CHECKS if check is not harm.enlarged_errors)
    return {name: value for c in checks for name, value in c(case("simulated"), default).items()}


@pytest.mark.parametrize("name", HARM_LIMITS)
def test_it_leaves_alone_what_people_measure(name):
    assert_below(abs(harms()[name]), HARM_LIMITS[name], HARM_CEILINGS.get(name))


def test_on_an_enlarged_volume_it_beats_the_best_blur():
    errors = harm.enlarged_errors(case("simulated"), default)
    for zoom in ("1.5×", "2×"):
        assert errors[f"Error, enlarged {zoom}"] < errors[f"The same for the best blur, {zoom}"]


# Under very little noise, the flow also takes the truth's own noise or finest detail.
HARMED = {
    Scan("prisma", 50, 64): 1.22,
    Scan("canon", 50, 64): 1.19,
    Scan("coarse", 50, 64): 1.55,
    Scan("thick", 50, 64): 1.45,
    Scan("atlas", 50, 64): 1.06,
    Scan("atlas", 50, 64, single_slice=True): 1.22,
    Scan("canon", 40, 30, single_slice=True): 1.1,
    Scan("coarse", 40, 32, single_slice=True): 1.56,
}


@pytest.mark.filterwarnings("error::riemannian_flows.InputWarning", "ignore:Little could")
@pytest.mark.parametrize("scan", SWEEP, ids=str)
def test_nowhere_in_the_sweep_is_the_result_worse_than_the_input(scan):
    trial = scan.trial()
    assert_below(trial.score(automatic(trial).tensors).overall, 1, HARMED.get(scan))


def test_it_is_the_default_and_its_parameters_repeat_it(scan):
    result = automatic(scan)
    assert result.automatic and result.parameters["flow"] == "learned"
    repeated = automatic(scan, **result.parameters)
    assert not repeated.automatic
    np.testing.assert_array_equal(repeated.tensors, result.tensors)


# What the automatic mode of 1.0.0 recorded for `random_field(0, (12, 11, 10))`.
OLD_RECORD = {
    "flow": "biharmonic",
    "k": 2.03,
    "sigma": 1.25,
    "time_step": 0.0101,
    "iterations": 23,
    "keep_diffusivity": True,
    "noise": 0.196,
    "detail": 0.581,
    "offset": 2.0,
}


def test_a_record_of_the_first_release_repeats_its_result():
    tensors = random_field(0, (12, 11, 10))
    change = relative_difference(denoise(tensors, **OLD_RECORD).tensors, tensors)
    assert change == pytest.approx(0.1980174199840463, rel=1e-9)


def test_its_parameters_serve_a_program_of_the_first_release():
    trial = case("simulated")
    result = automatic(trial)
    chosen = result.parameters
    assert set(chosen) >= set(OLD_RECORD) and chosen["noise"] == result.noise
    more = automatic(trial, **chosen | {"iterations": chosen["iterations"] + 1}).tensors
    assert relative_difference(more, trial.noisy) > relative_difference(result.tensors, trial.noisy)
    assert trial.score(automatic(trial, **chosen | {"flow": "biharmonic"}).tensors).overall < 0.7


def test_it_is_independent_of_unit_frame_and_axis_order(scan):
    spacing, order = np.array([2, 2.4, 3]), [2, 0, 1]
    change = 1e-3 * special_ortho_group.rvs(3, random_state=0)

    def transformed(tensors):
        return (change @ tensors @ change.T).transpose(*order, 3, 4)[::-1]

    first = denoise(transformed(scan.noisy).astype(np.float32), spacing=spacing[order])
    second = denoise(scan.noisy, spacing=spacing)
    assert relative_difference(first.tensors, transformed(second.tensors)) < 1e-4


@pytest.mark.parametrize(
    "protocol",
    [
        *({"noise": noise} for noise in ("even", "resampled", "zero-filled", "filtered")),
        # The one unweighted image makes the trace as rough as fine anatomy would.
        {"directions": 128},
        {"directions": 64, "b_value": 600},
    ],
    ids=str,
)
def test_the_noise_that_it_reports_is_the_noise_that_was_added(protocol):
    trial = Scan("swirl", snr=20, **protocol).trial()
    error = (trial.noisy - trial.reference) / mean_diffusivity(trial.reference)[..., None, None]
    deviator = error - mean_diffusivity(error)[..., None, None] * np.eye(3)
    added = np.sqrt((deviator**2).sum((-2, -1)).mean() / 5)
    assert automatic(trial).noise == pytest.approx(added, rel=0.3)


@pytest.mark.parametrize("name", ["phantom", "swirl", "helix"])
def test_a_synthetic_field_comes_back_as_it_was_and_a_sentence_says_why(name):
    if name == "helix":
        volume = load(real_file("formats/helix-DTI.nhdr"))
        tensors, spacing = volume.tensors, volume.spacing
    else:
        tensors, spacing = truth(name)
    with pytest.warns(InputWarning, match="Almost no noise"):
        result = denoise(tensors, spacing=spacing).tensors
    assert relative_difference(result, tensors) < 1e-7


def test_a_sentence_says_when_little_can_be_gained():
    with pytest.warns(InputWarning, match="Little could be gained"):
        denoise(truth("swirl")[0][::3, ::3, ::3])


def test_a_field_that_turns_fast_loses_at_most_twice_the_noise_that_is_found():
    result = denoise(truth("swirl")[0][::2, ::2])
    assert result.applied < 2 * result.noise < 0.03


# These are means of real scans. The flow finds the noise that is left in them, as it must in a
# registered scan.
CHANGE_CEILINGS = {"atlas": 0.018, "fine": 0.07, "prisma": 0.029}


@pytest.mark.filterwarnings("ignore:Almost no noise", "ignore:Little could")
@pytest.mark.parametrize("name", CHANGE_CEILINGS)
def test_a_noise_free_field_comes_back_nearly_unchanged(name):
    tensors, spacing = truth(name)
    change = relative_difference(denoise(tensors, spacing=spacing).tensors, tensors)
    assert_below(change, 0.01, CHANGE_CEILINGS[name])


def test_a_volume_of_repeated_voxels_is_not_harmed():
    trial, box = case("simulated"), np.s_[24:48, 24:48, 14:22]
    noisy, true = (
        ndimage.zoom(t[box], (2, 2, 2, 1, 1), order=0) for t in (trial.noisy, trial.reference)
    )
    assert harm.error_ratio(default(noisy), noisy, true, true.any((-2, -1))) < 1


def air(shape):
    """Tensors fitted to pure noise."""
    gradients = phantom.protocol()
    images = np.random.default_rng(1).rayleigh(size=(*shape, len(gradients)))
    return phantom.fit_tensors(images, gradients)


def constant_fill(shape):
    return np.tile(np.float32(1e-3) * np.eye(3, dtype=np.float32), (*shape, 1, 1))


@pytest.mark.parametrize("name", ["prisma", "simulated"])
@pytest.mark.parametrize("surroundings", [air, constant_fill])
def test_what_surrounds_an_unmasked_head_hardly_changes_the_brain(name, surroundings):
    trial = case(name)
    whole = np.where(trial.brain[..., None, None], trial.noisy, surroundings(trial.brain.shape))
    masked, unmasked = automatic(trial).tensors, denoise(whole, spacing=trial.spacing).tensors
    assert trial.score(unmasked).overall < trial.score(masked).overall + 0.01
    assert abs(trial.score(unmasked).md_shift) < 0.005
    in_brain, in_core = (
        relative_difference(unmasked[part], masked[part]) for part in (trial.brain, trial.core)
    )
    if (name, surroundings) == ("prisma", air):
        assert in_core < 0.01
        assert_below(in_brain, 0.03, 0.036)
    else:
        assert in_brain < 0.03
        assert_below(in_core, 0.01, 0.017 if surroundings is air else None)


def test_a_scanners_own_air_is_neither_tissue_nor_taken_for_its_noise():
    stored = np.moveaxis(nrrd.read(str(real_file("formats/teem.nrrd")))[0], 0, -1)
    brain = ndimage.binary_fill_holes(stored[..., 0] > 0.5)
    tensors = stored[..., [[1, 2, 3], [2, 4, 5], [3, 5, 6]]]
    # FSL's fit is of the same run.
    masked, unmasked = denoise(load(real_file("formats/fsl.nii.gz")).tensors), denoise(tensors)
    # What remains outside the brain is mostly scalp.
    assert unmasked.tissue[brain].mean() > 0.9 and unmasked.tissue[~brain].mean() < 0.25
    assert unmasked.noise == pytest.approx(masked.noise, rel=0.5)


@pytest.mark.parametrize("name", ["prisma", "canon"])
def test_a_mask_without_fluid_does_not_hide_the_noise(name):
    trial = case(name)
    tissue = trial.brain & (mean_diffusivity(trial.noisy) < 1.1e-3)
    whole, masked = automatic(trial), automatic(trial, mask=tissue)
    assert masked.noise == pytest.approx(whole.noise, rel=0.25)
    assert harm.error_ratio(masked.tensors, trial.noisy, trial.reference, tissue) < 0.93


@pytest.mark.parametrize("factor", [1e2, 1e4, 1e20])
def test_a_few_enormous_tensors_do_not_hide_the_noise(scan, factor):
    spikes = np.random.default_rng(0).random(scan.brain.shape) < 0.003
    spiked = np.where(spikes[..., None, None], np.float32(factor) * scan.noisy, scan.noisy)
    clean, result = automatic(scan), denoise(spiked, spacing=scan.spacing)
    assert result.noise == pytest.approx(clean.noise, rel=0.05)
    before, after = (
        relative_difference(tensors[~spikes], scan.reference[~spikes])
        for tensors in (spiked, result.tensors)
    )
    assert after < 0.5 * before


def test_a_field_of_nothing_but_spikes_is_not_called_free_of_noise():
    tensors = random_tensors(np.random.default_rng(0), (8, 8, 8), spread=3)
    assert denoise(tensors).noise > 0.1


def halve_anisotropy(tensors):
    sphere = mean_diffusivity(tensors)[..., None, None] * np.eye(3)
    fa = fractional_anisotropy(tensors)[..., None, None]
    share = 0.5 * np.sqrt((3 - 2 * fa**2) / (3 - 0.5 * fa**2))
    return sphere + share * (tensors - sphere)


INJURIES = {fractional_anisotropy: halve_anisotropy, mean_diffusivity: lambda tensors: 2 * tensors}


@pytest.mark.parametrize("snr", [10, 25])
@pytest.mark.parametrize("name", ["prisma", "fine", "phantom"])
def test_a_small_lesion_keeps_more_contrast_than_under_the_tuned_blur(name, snr):
    healthy, spacing = truth(name)
    white = ndimage.uniform_filter(fractional_anisotropy(healthy), 3, mode="constant") > 0.5
    order = np.random.default_rng(0).random(white.shape) * white
    sites = white & (order == ndimage.maximum_filter(order, 11))
    lesions = ndimage.binary_dilation(sites, ndimage.generate_binary_structure(3, 2))
    lesions &= healthy.any((-2, -1))
    assert sites.sum() >= 5
    well = Trial(phantom.simulate_scan(healthy, snr=snr), healthy, spacing)
    width = well.tuned_gaussian_width()

    def ours_and_blurred(trial):
        return np.stack([automatic(trial).tensors[lesions], trial.gaussian(width)[lesions]])

    without = ours_and_blurred(well)
    for measure, injure in INJURIES.items():
        injured = healthy.copy()
        injured[lesions] = injure(healthy[lesions])
        ill = Trial(phantom.simulate_scan(injured, snr=snr), injured, spacing)
        ours, blurs = abs((measure(ours_and_blurred(ill)) - measure(without)).mean(1))
        assert ours >= blurs, measure.__name__


@pytest.mark.parametrize("name", ["phantom", "prisma", "canon"])
@pytest.mark.parametrize("snr", [10, 25])
def test_no_ring_appears_around_the_ventricles(name, snr):
    trial = Scan(name, snr).trial()
    true_md = mean_diffusivity(trial.reference)
    distance = ndimage.distance_transform_cdt(true_md < 2e-3, "taxicab")
    before, after = mean_diffusivity(trial.noisy), mean_diffusivity(automatic(trial).tensors)
    blurred = mean_diffusivity(trial.gaussian(trial.tuned_gaussian_width()))
    changes = []
    for step in (1, 2, 3):
        shell = (distance == step) & trial.core & (true_md < 1e-3)
        change, blur = (md[shell].mean() / before[shell].mean() - 1 for md in (after, blurred))
        assert change < max(blur, 0.01)
        changes.append(change)
    # Besides less halo than a blur's, no dark ring, as a fourth-order filter's overshoot gives.
    assert min(changes) > -0.01


@pytest.mark.parametrize("shape", [(4, 4, 4), (6, 6), (1, 1, 1), (2, 2, 2)])
def test_a_volume_too_small_for_the_biharmonic_noise_map_gets_a_clear_message(shape):
    with pytest.raises(InputError, match=r"too small to map its noise.*Set noise to 0"):
        denoise(random_field(0, shape), "biharmonic", noise=0.1)


@pytest.mark.parametrize("slices", [1, 2, 3])
def test_a_thin_slab_is_denoised_whether_cut_out_or_masked(scan, slices):
    slab = np.s_[:, :, 8 : 8 + slices]
    mask = np.zeros(scan.brain.shape)
    mask[slab] = 1
    before = relative_difference(scan.noisy[slab], scan.reference[slab])
    for result in (denoise(scan.noisy[slab]).tensors, denoise(scan.noisy, mask=mask).tensors[slab]):
        assert relative_difference(result, scan.reference[slab]) < 0.6 * before


def test_very_noisy_tensors_come_out_positive_definite_with_their_diffusivity():
    trial = Scan("phantom", snr=5, directions=6).trial()
    result = automatic(trial)
    assert result.repaired > 0.2 * trial.brain.size
    assert (least_eigenvalues(result.tensors) > 0).all()
    assert abs(trial.score(result.tensors).md_shift) < 0.005


@pytest.mark.parametrize("flow", PAPER_FLOWS)
@pytest.mark.parametrize("name", ["prisma", "simulated"])
def test_automatic_iterations_stop_near_the_best_count(flow, name):
    trial = case(name)
    options = {"flow": flow, "keep_diffusivity": True, "time_step": 0.02, "engine": "numba"}
    result = automatic(trial, iterations="auto", **options)
    count, score = result.parameters["iterations"], trial.score(result.tensors)
    np.testing.assert_array_equal(
        automatic(trial, engine="numba", **result.parameters).tensors, result.tensors
    )
    assert result.automatic and abs(score.md_shift) < 0.005
    for other in (count // 2, 2 * count):
        rival = trial.score(automatic(trial, iterations=other, **options).tensors)
        assert score.overall < rival.overall + 0.01


def test_automatic_iterations_leave_a_noise_free_field_alone():
    with pytest.warns(InputWarning, match="Almost no noise"):
        result = denoise(truth("phantom")[0], "self-snakes", iterations="auto")
    assert result.parameters["iterations"] == 0


def test_automatic_iterations_say_when_they_run_out(scan, monkeypatch):
    monkeypatch.setattr(stopping, "_MOST_ITERATIONS", 3)
    with pytest.warns(InputWarning, match="longer time step"):
        result = automatic(scan, flow="total-variation", iterations="auto")
    assert result.parameters["iterations"] == 3
