"""The fit: its agreement with others, what it leaves out, and its bias in faint images."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import riemannian_flows as rf
from riemannian_flows.core.notes import Severity
from riemannian_flows.phantom import fit_tensors
from support.data import real_file
from support.heads import BRIGHTNESS, Raw, cylinders, made_up_head, trace, wandering

HEAD = made_up_head()
CLEAN = HEAD.scan(25)
DROPPED = (3, 9), (3, 11), (7, 14), (12, 14), (20, 18)


def fit(scan, **options):
    return scan.denoised(strength=0, **{"align": False} | options)


def test_on_a_good_scan_it_is_the_usual_weighted_fit():
    result, notes = fit(CLEAN)
    usual = fit_tensors(CLEAN.signal[HEAD.tissue], CLEAN.bvecs * np.sqrt(CLEAN.bvals)[:, None])
    assert np.median(np.abs(result.fitted[HEAD.tissue] - usual)) < 1e-8
    assert np.array_equal(result.tensors, result.fitted) and result.error_left == 1
    assert not result.dropped_slices and notes["fit"].figures["wild_values"] < 3
    assert not result.fitted[~HEAD.mask].any()


def test_it_agrees_with_mrtrix():
    series = rf.load_dwi(real_file("dwi/dcm2niix/dwi.nii.gz"))
    mask = nibabel.load(real_file("dwi/answer/mask.nii.gz")).get_fdata() > 0
    result, _ = fit(Raw(series.signal, series.bvals, series.bvecs, mask, series.spacing))
    ours = series.with_tensors(result.fitted).tensors_in()[mask]
    theirs = rf.load(real_file("dwi/answer/tensor.mif.gz")).tensors_in()[mask]
    misses = np.linalg.norm(ours - theirs, axis=(1, 2)) / np.linalg.norm(theirs, axis=(1, 2))
    assert np.median(misses) < 0.004 and np.percentile(misses, 80) < 0.03


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1)], ids=["axial", "sliced along x"])
def test_dropped_slices_are_found_and_left_out(axes):
    scan = HEAD.scan(25, dropped=DROPPED)
    signal, mask = scan.signal.transpose(*axes, 3), scan.mask.transpose(axes)
    result, _ = fit(replace(scan, signal=signal, mask=mask, bvecs=scan.bvecs[:, axes]))
    assert result.dropped_slices == DROPPED and result.slice_axis == axes.index(2)
    back = np.argsort(axes)
    fitted = result.fitted.transpose(*back, 3, 4)[..., back, :][..., back]
    assert HEAD.error(fitted) < 1.03 * HEAD.error(CLEAN.plain) < 0.85 * HEAD.error(scan.plain)


def test_they_are_found_in_a_moving_head_too():
    poses = wandering(21, 3)
    result, _ = fit(HEAD.scan(25, poses=poses, dropped=DROPPED), align=True)
    assert result.resampled and result.dropped_slices == DROPPED
    assert HEAD.error(result.fitted) < 1.15 * HEAD.error(CLEAN.plain)


def test_many_dropped_slices_are_a_warning():
    dropped = [(image, index) for image in (4, 11) for index in range(28)]
    result, notes = fit(HEAD.scan(25, dropped=dropped))
    assert notes["dropped-slices"].severity is Severity.WARNING
    assert abs(HEAD.diffusivity_shift(result.fitted)) < 0.005


@pytest.mark.parametrize("wild", [0, -500, 4000, 1e9, np.nan, np.inf])
def test_wild_values_are_left_out(wild):
    signal = CLEAN.signal.copy()
    hit = np.random.default_rng(0).random(signal.shape) < 0.004
    hit[..., 0] = False
    signal[hit] = wild
    result, _ = fit(replace(CLEAN, signal=signal))
    assert HEAD.error(result.fitted) < 1.08 * HEAD.error(CLEAN.plain)


@pytest.mark.parametrize(("snr", "diffusivity", "anisotropy"), [(3, 0.05, 0.65), (6, 0.015, 0.88)])
def test_the_noise_floor_is_corrected(snr, diffusivity, anisotropy):
    scan = HEAD.scan(snr, 30)
    result, notes = fit(scan)
    shift = abs(HEAD.diffusivity_shift(result.fitted))
    assert shift < diffusivity and shift < 0.7 * abs(HEAD.diffusivity_shift(scan.plain))
    assert HEAD.anisotropy_kept(result.fitted) > max(anisotropy, HEAD.anisotropy_kept(scan.plain))
    assert HEAD.error(result.fitted) < 1.02 * HEAD.error(scan.plain)
    assert ("low-snr" in notes) == (snr == 3)


def test_the_floor_of_interpolated_magnitudes_is_corrected_too():
    scan, clean = (
        replace(each, signal=ndimage.uniform_filter(each.signal, (2, 2, 2, 1)))
        for each in (HEAD.scan(8), HEAD.scan(1e6))
    )
    head = replace(HEAD, tensors=clean.plain)
    assert head.diffusivity_shift(scan.plain) < -0.04
    assert abs(head.diffusivity_shift(fit(scan)[0].fitted)) < 0.02


def test_a_scanners_filter_is_not_taken_for_such_interpolation():
    clean = HEAD.scan(1e6)
    noise = np.random.default_rng(0).normal(0, BRIGHTNESS / 4, (2, *clean.signal.shape))
    noise = ndimage.uniform_filter(noise, (1, 2, 2, 1, 1))
    result, _ = fit(replace(clean, signal=np.hypot(clean.signal + noise[0], noise[1])))
    assert abs(HEAD.diffusivity_shift(result.fitted)) < 0.02


def test_a_bright_spot_does_not_get_the_correction_of_its_faint_neighbours():
    head = cylinders((21, 21, 40), (2, 2, 2), (0, 0, 99, 1, [1.2] * 3), (0, 0, 1, 3, [0.4] * 3))
    scan = replace(head.scan(4, 30), mask=np.ones_like(head.mask))
    spot = [trace(tensors[head.mask]).mean() for tensors in (fit(scan)[0].fitted, scan.plain)]
    assert spot[0] == pytest.approx(spot[1], rel=0.005)


@pytest.mark.parametrize("snr", [4, 30])
def test_the_noise_map_follows_uneven_noise(snr):
    clean = HEAD.scan(1e6)
    deviation = BRIGHTNESS / snr * np.linspace(0.5, 1.5, 40)[:, None] * np.ones(HEAD.mask.shape)
    noise = np.random.default_rng(0).normal(size=(2, *clean.signal.shape)) * deviation[..., None]
    result, _ = fit(replace(clean, signal=np.hypot(clean.signal + noise[0], noise[1])))
    ratios = (result.noise_map / deviation)[HEAD.tissue]
    assert np.percentile(ratios, [5, 95]) == pytest.approx([1, 1], abs=0.12)
    assert result.snr == pytest.approx(
        np.median((HEAD.unweighted / deviation)[HEAD.tissue]), rel=0.08
    )


def test_the_residual_map_shows_where_no_tensor_fits():
    signal, patch = CLEAN.signal.copy(), np.s_[14:19, 18:23, 12:17]
    signal[patch][..., 1::2] += 250
    result, _ = fit(replace(CLEAN, signal=signal))
    assert np.median(result.residual_map[patch]) > 2 * np.median(result.residual_map[HEAD.tissue])
    assert not result.residual_map[~ndimage.binary_dilation(HEAD.mask)].any()


def test_with_no_spare_image_nothing_is_claimed():
    result, notes = fit(HEAD.scan(directions=6))
    assert (result.snr, result.noise_map, result.residual_map) == (None, None, None)
    assert "needs every image" in notes["fit"].finding
