"""The mask that is made when none is given."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import riemannian_flows as rf
from riemannian_flows.core.notes import Severity
from riemannian_flows.dwi.gradients import checked_table
from riemannian_flows.dwi.masking import choose_mask
from riemannian_flows.dwi.series import Means
from riemannian_flows.phantom import make_phantom
from support.data import real_file
from support.heads import BRIGHTNESS, Head, cylinders, made_up_cord, made_up_head, real_scan

MUSCLE, GEL, WATER = [1.3, 1.3, 1.9], [0.8] * 3, [2.2] * 3


def found(scan):
    table = checked_table(scan.bvals, scan.bvecs, len(scan.bvals))
    return choose_mask(None, Means.of(scan.signal, table), table, np.array(scan.spacing))


def has_holes(mask):
    return (ndimage.binary_fill_holes(mask) != mask).any()


@pytest.mark.parametrize(("scalp", "snr"), [(0.25, 20), (0.5, 20), (0.25, 5)])
def test_a_brain_is_kept_whole_and_its_scalp_left_out(scalp, snr):
    head = made_up_head(scalp)
    mask, note = found(head.scan(snr))
    assert mask[head.mask].mean() > 0.995 and not has_holes(mask)
    assert not (mask & ~ndimage.binary_dilation(head.mask, np.ones((3, 3, 3)))).any()
    assert note.figures["source"] == "brain" and note.severity is Severity.INFO


def test_the_dark_middle_of_a_head_coil_is_kept():
    head = made_up_head(0.25)
    x, y, _ = np.indices(head.mask.shape)
    shading = 1.3 - 0.95 * np.exp(-((x - 16.5) ** 2 + (y - 19.5) ** 2) / 80)
    mask, _ = found(replace(head, unweighted=head.unweighted * shading).scan(12))
    assert mask[head.mask].mean() > 0.99


def test_the_cord_under_a_brain_is_kept():
    head, cord = made_up_head(), np.s_[16:18, 19:21, :7]
    unweighted, tensors = head.unweighted.copy(), head.tensors.copy()
    unweighted[cord], tensors[cord] = BRIGHTNESS, np.diag([0.4e-3, 0.4e-3, 1.8e-3])
    mask, note = found(replace(head, unweighted=unweighted, tensors=tensors).scan())
    assert note.figures["source"] == "brain" and mask[cord].all()


def in_air(tensors):
    tensors = np.pad(tensors, [(6, 6), (6, 6), (3, 3), (0, 0), (0, 0)])
    mask = tensors.any((-2, -1))
    return Head(BRIGHTNESS * mask, tensors, mask, mask, np.full(3, 2.0))


NO_BRAINS = {
    "cord": made_up_cord(fluid=2),
    "legs": cylinders((48, 24, 8), (5, 5, 6), (-60, 0, 45, 1, MUSCLE), (55, 0, 40, 0.5, MUSCLE)),
    "bottle": cylinders((30, 30, 10), (5, 5, 5), (0, 0, 55, 1, GEL), (0, 45, 12, 0.4, GEL)),
    "vials": cylinders(
        (30, 30, 10), (5, 5, 5), (0, 0, 60, 1, WATER), (0, 20, 15, 1, GEL), (0, -45, 15, 1, GEL)
    ),
    "phantom in air": in_air(make_phantom()),
}


@pytest.mark.parametrize("name", NO_BRAINS)
def test_nothing_is_cut_from_what_is_no_head(name):
    head = NO_BRAINS[name]
    mask, _ = found(head.scan(20))
    assert mask[head.unweighted > 0].mean() > 0.999
    assert mask[head.unweighted == 0].sum() <= 0.15 * mask.sum()


def test_keeping_all_tissue_is_told():
    _, note = found(made_up_cord().scan())
    assert note.severity is Severity.NOTICE and "all tissue was kept" in note.finding


def test_images_that_were_masked_keep_their_mask():
    scan = made_up_head().scan()
    mask, note = found(replace(scan, signal=scan.signal * scan.mask[..., None]))
    assert np.array_equal(mask, scan.mask) and note.figures["source"] == "masked"


@pytest.mark.parametrize("name", ["dcm2niix/dwi.nii.gz", "pnl/WIP_dti_ax_601.nii.gz"])
def test_a_real_head_gives_one_piece_of_a_brains_size(name):
    series = rf.load_dwi(real_file(f"dwi/{name}"))
    mask, _ = found(series)
    assert 1200 < mask.sum() * np.prod(series.spacing) / 1000 < 1550
    assert ndimage.label(mask)[1] == 1 and not has_holes(mask)
    table = checked_table(series.bvals, series.bvecs, len(series.bvals))
    without_spacing, _ = choose_mask(None, Means.of(series.signal, table), table, None)
    assert np.mean(without_spacing != mask) < 0.01
    if name.startswith("dcm2niix"):
        theirs = nibabel.load(real_file("dwi/answer/mask.nii.gz")).get_fdata() > 0
        assert mask[theirs].mean() > 0.97


@pytest.mark.parametrize("name", ["cord-2014", "cord-2017", "cord-errsm23", "muscle"])
def test_real_cords_and_legs_are_kept_whole(name):
    scan = real_scan(name)
    assert found(scan)[0][scan.mask].all()
