"""Motion is measured and undone, and what has not moved is left alone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from riemannian_flows.core.notes import Severity
from riemannian_flows.measures import fractional_anisotropy, principal_direction
from riemannian_flows.phantom import make_phantom
from support.heads import (
    BRIGHTNESS,
    Head,
    cylinders,
    made_up_cord,
    made_up_head,
    one_shell,
    real_scan,
    wandering,
)

HEAD, POSES = made_up_head(), wandering(17, 4)


@cache
def moving():
    return HEAD.scan(30, 16, poses=POSES, eddy=0.015)


@cache
def aligned():
    return moving().denoised(strength=0)


def test_aligning_a_moving_head_gives_nearly_the_fit_of_a_still_one():
    result, notes = aligned()
    assert result.resampled and notes["alignment"].figures["resampled"]
    assert HEAD.error(result.fitted) < 0.6 * HEAD.error(moving().plain)
    assert HEAD.error(result.fitted) < 1.15 * HEAD.error(HEAD.scan(30, 16).plain)
    assert abs(HEAD.diffusivity_shift(result.fitted)) < 0.01
    assert "Susceptibility distortion is not corrected" in notes["alignment"].finding


def test_the_motion_is_reported_in_millimetres_and_degrees():
    result, _ = aligned()
    # The shear from eddy currents passes for a turn of up to 0.4°.
    np.testing.assert_allclose(result.motion[:, :3], POSES[:, :3], atol=0.35)
    np.testing.assert_allclose(result.motion[:, 3:], POSES[:, 3:], atol=0.9)
    assert result.displacement[0] == pytest.approx(0, abs=1e-9) and result.displacement.max() > 3


def test_the_snr_is_that_of_the_images_before_resampling():
    still, _ = HEAD.scan(30, 16).denoised(strength=0, align=False)
    assert aligned()[0].snr == pytest.approx(still.snr, rel=0.12)


def test_the_gradients_turn_with_the_head():
    poses = np.zeros((13, 6))
    poses[1:, 5] = np.r_[2, 5, 8, [11] * 9]
    result, notes = HEAD.scan(200, 12, poses=poses).denoised(strength=0)
    fibres = HEAD.tissue & (fractional_anisotropy(HEAD.tensors) > 0.5)
    ours, true = (principal_direction(t[fibres]) for t in (result.fitted, HEAD.tensors))
    assert np.degrees(np.arccos(np.median(np.abs((ours * true).sum(-1))))) < 2
    assert notes["motion"].severity is Severity.WARNING


def test_a_mask_cut_before_the_head_moved_does_not_hold_it_still():
    scan = replace(moving(), signal=moving().signal * HEAD.mask[..., None])
    result, _ = scan.denoised(strength=0)
    assert result.resampled and HEAD.error(result.fitted) < 0.7 * HEAD.error(scan.plain)


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_blank_image_does_not_keep_the_others_from_being_aligned(blank):
    signal = moving().signal.copy()
    signal[..., 7] = blank
    result, _ = replace(moving(), signal=signal).denoised(strength=0)
    assert HEAD.error(result.fitted) < 1.1 * HEAD.error(aligned()[0].fitted)


def test_a_move_after_the_unweighted_image_is_found():
    poses = np.tile([0, 3.0, -2, 0, 0, 0], (13, 1)) * (np.arange(13) > 0)[:, None]
    result, _ = HEAD.scan(20, 12, poses=poses).denoised(strength=0)
    assert result.resampled
    np.testing.assert_allclose(result.motion, poses, atol=0.6)


def test_every_shell_and_unweighted_image_is_brought_to_the_first():
    parts = one_shell(8, 600), one_shell(10, 1200)
    poses = wandering(20, 4, seed=2)
    table = tuple(np.concatenate(halves) for halves in zip(*parts, strict=True))
    result, _ = HEAD.scan(30, table=table, poses=poses).denoised(strength=0)
    np.testing.assert_allclose(result.motion, poses, atol=0.8)


def test_six_directions_are_aligned_too():
    scan = HEAD.scan(30, 6, poses=wandering(7, 4))
    result, _ = scan.denoised(strength=0)
    assert result.resampled and HEAD.error(result.fitted) < 0.7 * HEAD.error(scan.plain)


def test_a_cord_that_drifts_is_brought_back_to_the_unweighted_image():
    cord = made_up_cord(fluid=2)
    poses = np.outer(np.linspace(0, 1, 21), [1.0, 2.5, 0, 0, 0, 0])
    result, _ = cord.scan(30, poses=poses).denoised(strength=0)
    assert result.resampled
    np.testing.assert_allclose(result.motion[:, :3], poses[:, :3], atol=0.6)


def phantom():
    tensors = make_phantom()
    mask = np.ones(tensors.shape[:3], bool)
    return Head(BRIGHTNESS * mask, tensors, mask, mask, np.full(3, 2.0))


STILL = {
    "head": HEAD,
    # Its unweighted image is blank, and the edges of its fibres come and go with the direction.
    "phantom": phantom(),
    "cord in fluid of its own brightness": made_up_cord(),
    "cord in bright fluid": made_up_cord(fluid=2.5),
    "leg": cylinders((30, 30, 9), (3, 3, 6), (0, 0, 38, 1, [1.3, 1.3, 1.9])),
}


@pytest.mark.parametrize(("snr", "directions"), [(6, 20), (40, 12), (15, 6)])
@pytest.mark.parametrize("name", STILL)
def test_what_lies_still_is_not_touched(name, snr, directions):
    scan = STILL[name].scan(snr, directions)
    result, notes = scan.denoised(strength=0)
    assert not result.resampled and "untouched" in notes["alignment"].finding
    assert np.array_equal(result.fitted, scan.denoised(strength=0, align=False)[0].fitted)


def test_without_alignment_no_motion_is_claimed():
    result, notes = moving().denoised(strength=0, align=False)
    assert (result.motion, result.displacement, result.resampled) == (None, None, False)
    assert "turned off" in notes["alignment"].finding


def test_a_real_scan_loses_its_bright_rim_and_keeps_its_diffusivity():
    scan = real_scan("philips-clinical")
    fitted = scan.denoised(strength=0)[0].fitted
    rim = scan.mask & ~ndimage.binary_erosion(scan.mask)
    before, after = (np.mean(fractional_anisotropy(t[rim]) > 0.5) for t in (scan.plain, fitted))
    assert after < before / 10
    sizes = [np.median(np.einsum("nii", t[scan.tissue])) for t in (scan.plain, fitted)]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.02)
