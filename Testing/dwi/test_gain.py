"""The estimate of the error that is left, what it decides, and where it is withheld."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import riemannian_flows as rf
from riemannian_flows.core.notes import Severity
from riemannian_flows.dwi.quick_fit import quick_fit
from support.heads import made_up_head, one_shell

HEAD = made_up_head()


def rough(head):
    """With fine anisotropy in every voxel, which tensors alone cannot tell from noise."""
    texture = np.random.default_rng(0).normal(0, 3e-5, head.tensors.shape)
    return replace(head, tensors=head.tensors + texture + texture.mT)


def true_error_left(head, result):
    return head.error(result.tensors) / head.error(result.fitted)


@pytest.mark.parametrize(
    ("snr", "directions", "flow"), [(15, 20, "auto"), (25, 12, "auto"), (15, 20, "self-snakes")]
)
def test_the_estimate_is_near_the_truth(snr, directions, flow):
    result, notes = HEAD.scan(snr, directions).denoised(flow=flow, align=False)
    assert result.error_left == pytest.approx(true_error_left(HEAD, result), abs=0.05)
    assert result.error_left < 0.9 and result.why_no_estimate is None
    assert f"{result.times_as_long:.1f} times as long" in notes["gain"].finding
    assert "does not cover bias" in notes["gain"].finding


def test_it_holds_for_interpolated_images():
    scan, clean = (HEAD.scan(snr) for snr in (12, 1e6))
    blurred, clean = (ndimage.uniform_filter(s.signal, (2, 2, 1, 1)) for s in (scan, clean))
    head = replace(HEAD, tensors=quick_fit(clean, scan.bvals, scan.bvecs, scan.mask))
    result, _ = replace(scan, signal=blurred).denoised(align=False)
    assert result.error_left == pytest.approx(true_error_left(head, result), abs=0.06)


def test_a_clean_scan_is_not_harmed():
    head = rough(HEAD)
    scan = head.scan(60, 40)
    result, notes = scan.denoised(align=False)
    alone = rf.denoise(result.fitted, spacing=scan.spacing)
    assert true_error_left(head, result) < 1 < head.error(alone.tensors) / head.error(result.fitted)
    assert result.error_left == pytest.approx(true_error_left(head, result), abs=0.03)
    assert result.parameters["strength"] < 0.6 and "lowered" in notes["gain"].finding

    again, _ = scan.denoised(align=False, **result.parameters)
    assert np.array_equal(again.tensors, result.tensors) and again.error_left == result.error_left
    half, _ = scan.denoised(align=False, strength=0.5)
    assert half.parameters["strength"] == pytest.approx(result.parameters["strength"] / 2, rel=0.1)


def test_a_flow_that_does_harm_is_a_warning():
    result, notes = rough(HEAD).scan(60).denoised(flow="total-variation", align=False)
    assert result.error_left > 1.2 and notes["gain"].severity is Severity.WARNING


def test_automatic_iterations_stop_where_the_true_error_is_least():
    scan, options = HEAD.scan(), {"flow": "total-variation", "time_step": 0.04}
    result, _ = scan.denoised(iterations="auto", align=False, **options)
    count = result.parameters["iterations"]
    for other in count // 2, 2 * count:
        rival = rf.denoise(result.fitted, iterations=other, spacing=scan.spacing, **options)
        assert HEAD.error(result.tensors) < HEAD.error(rival.tensors)
    again, _ = scan.denoised(align=False, **result.parameters)
    assert np.array_equal(again.tensors, result.tensors)


def by_principal_components(scan, kept=4):
    """Each block of 4×4×4 voxels keeps its strongest components, much as in dwidenoise."""
    signal = scan.signal.copy()
    for corner in np.ndindex(*np.array(scan.mask.shape) // 4):
        block = signal[tuple(slice(4 * start, 4 * start + 4) for start in corner)]
        left, values, right = np.linalg.svd(block.reshape(64, -1), full_matrices=False)
        block[:] = ((left[:, :kept] * values[:kept]) @ right[:kept]).reshape(block.shape)
    return replace(scan, signal=signal)


def with_five_unweighted_images():
    bvals, bvecs = one_shell(6)
    return HEAD.scan(table=(np.r_[np.zeros(4), bvals], np.vstack([np.zeros((4, 3)), bvecs])))


def in_few_voxels():
    mask = np.zeros_like(HEAD.mask)
    mask[14:20, 16:22, 12:16] = True
    return replace(HEAD.scan(), mask=mask)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: HEAD.scan(directions=6), "6 weighted images"),
        (with_five_unweighted_images, "6 weighted images"),
        (lambda: HEAD.scan(snr=4), "SNR"),
        (lambda: HEAD.scan(snr=1e7), "no noise"),
        (lambda: by_principal_components(HEAD.scan()), "denoised before"),
        (in_few_voxels, "voxels of tissue"),
    ],
)
def test_an_estimate_that_cannot_be_trusted_is_withheld_with_the_reason(make, reason):
    result, notes = make().denoised(align=False)
    assert result.error_left is None and result.times_as_long is None
    assert reason in result.why_no_estimate and reason in notes["gain"].finding
    assert result.parameters["strength"] == 1
