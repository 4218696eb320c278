"""The anatomy is found among air and wild fits, and none of it is lost where there are none."""

from functools import cache

import nibabel
import numpy as np
import pytest
from scipy import ndimage

from riemannian_flows import denoise, load, load_mask, phantom
from riemannian_flows.core.notes import Severity, collected
from riemannian_flows.engine.volume.tissue import find_tissue
from riemannian_flows.measures import fractional_anisotropy, mean_diffusivity
from riemannian_flows.run.summary import summarise
from support.data import real_file

SHAPE = (40, 40, 16)
OFFSETS = np.moveaxis(np.indices(SHAPE), 0, -1) - (19.5, 19.5, 7.5)
HEAD = np.linalg.norm(OFFSETS / (15, 14, 9), axis=-1) < 1
TRUTH = phantom.make_phantom(SHAPE)


@cache
def unmasked(snr=15):
    gradients = phantom.protocol()
    noise = np.random.default_rng(1).rayleigh(size=(np.count_nonzero(~HEAD), len(gradients)))
    tensors = phantom.simulate_scan(TRUTH, snr=snr).astype(np.float32)
    tensors[~HEAD] = phantom.fit_tensors(noise, gradients)
    return tensors


def within(mask, tensors):
    return tensors * mask[..., None, None]


def found(tensors, **options):
    """The tissue, and the notes about it by kind."""
    with collected(pass_on=False) as notes:
        result = denoise(tensors, "total-variation", iterations=0, **options)
    return result.tissue, {note.kind: note for note in notes}


def with_eigenvalues(change, tensors):
    values, vectors = np.linalg.eigh(tensors.astype(float))
    return ((vectors * change(values)[..., None, :]) @ vectors.mT).astype(np.float32)


def with_failures(replacement, tensors):
    failed = np.linalg.eigvalsh(tensors)[..., :1, None] <= 0
    return np.where(failed, np.float32(replacement), tensors)


# What fitting tools, and later steps, make of the fits to air.
TOOLS = {
    "least squares": lambda tensors: tensors,
    "clipped, as by DIPY": lambda tensors: with_eigenvalues(lambda e: e.clip(1e-9), tensors),
    "absolute values": lambda tensors: with_eigenvalues(abs, tensors),
    "marked, as by AFNI": lambda tensors: with_failures(1e-3 * np.eye(3), tensors),
    "zeroed": lambda tensors: with_failures(0, tensors),
    "not a number": lambda tensors: with_failures(np.nan, tensors),
    "resampled": lambda tensors: ndimage.shift(tensors, (0.3, 0.3, 0.3, 0, 0), order=1),
    "of denoised images": lambda tensors: tensors * np.where(HEAD, 1, 0.03)[..., None, None],
}


@pytest.mark.parametrize("part", [np.s_[:], np.s_[:, :, 8]], ids=["volume", "slice"])
@pytest.mark.parametrize("tool", TOOLS)
def test_air_is_left_out_and_named_whatever_a_tool_made_of_it(tool, part):
    tensors, head = TOOLS[tool](unmasked())[part], HEAD[part]
    tissue, notes = found(tensors)
    head = head & (mean_diffusivity(tensors) > 0)
    assert tissue[head].mean() > 0.93 and (tissue & ~head).sum() < 0.12 * head.sum()
    assert notes["air"].severity is Severity.WARNING and "--mask" in notes["air"].remedy


@pytest.mark.parametrize("factors", [(100, 1000), (10, 100), (1e15, 1e20), (-1000, -100)], ids=str)
@pytest.mark.parametrize("depth", [1, 2])
def test_a_rim_of_failed_fits_is_left_out_and_named(factors, depth):
    brain = ndimage.binary_erosion(HEAD, iterations=depth, border_value=1)
    tensors, rim = within(HEAD, unmasked()), HEAD & ~brain
    tensors[rim] *= np.random.default_rng(0).uniform(*factors, (rim.sum(), 1, 1))
    tissue, notes = found(tensors)
    assert tissue[brain].all() and tissue[rim].mean() < 0.01
    assert set(notes) == {"wild-fits"} and "--mask" in notes["wild-fits"].remedy


def test_a_rim_of_tiny_fits_is_left_out():
    brain = ndimage.binary_erosion(HEAD)
    tensors = within(HEAD, unmasked())
    tensors[~brain] *= 1e-3
    np.testing.assert_array_equal(found(tensors)[0], brain)


def test_fluid_beside_fixed_tissue_is_kept_but_doubted():
    tensors, fluid = within(HEAD, unmasked(50)), HEAD & (OFFSETS[..., 0] > 10)
    tensors[fluid] = phantom.simulate_scan(np.tile(1e-3 * np.eye(3), (fluid.sum(), 1, 1))) * 12
    tissue, notes = found(tensors)
    np.testing.assert_array_equal(tissue, HEAD)
    assert notes["wild-fits"].figures["counted"] >= fluid.sum()


MASKS = {
    "head": HEAD,
    "shell": HEAD & ~ndimage.binary_erosion(HEAD),
    "slice": HEAD & (OFFSETS[..., 2] == 0.5),
    "cord": np.hypot(OFFSETS[..., 0] - 8, OFFSETS[..., 1]) < 3,
    "two limbs": np.hypot(abs(OFFSETS[..., 0]) - 10, OFFSETS[..., 1]) < 7,
    "tracts": fractional_anisotropy(TRUTH) > 0.4,
    "speckled": np.random.default_rng(0).random(SHAPE) < 0.5,
}


@pytest.mark.parametrize("snr", [4, 15, None])
def test_nothing_is_lost_from_a_mask_of_any_shape(snr):
    tensors = phantom.simulate_scan(TRUTH, snr=snr) if snr else TRUTH
    for name, mask in MASKS.items():
        tissue, notes = found(tensors, mask=mask)
        assert tissue[mask].mean() > (0.97 if snr == 4 else 0.999) and not notes, name


def test_the_part_of_a_brain_with_the_weakest_signal_is_kept_but_doubted():
    snr = np.interp(OFFSETS[HEAD][:, 0], (-8, 0), (3.5, 25))
    tensors = np.zeros_like(TRUTH)
    tensors[HEAD] = phantom.simulate_scan(TRUTH[HEAD], snr=snr)
    tissue, notes = found(tensors)
    assert tissue[HEAD].mean() > 0.99 and "--mask" in notes["air"].remedy


def test_a_noise_free_bundle_of_sticks_is_no_air():
    tensors = np.tile(8e-4 * np.eye(3), (*SHAPE, 1, 1))
    tensors[:, 10:20] = np.diag([2e-3, 0, 0])
    tissue, notes = found(tensors)
    assert tissue.all() and not notes


@pytest.mark.parametrize("factor", [0.3, 4], ids=["stroke", "cyst"])
@pytest.mark.parametrize("has_air", [False, True])
def test_a_lesion_is_tissue_even_where_its_signal_is_weak(factor, has_air):
    lesion = np.linalg.norm(OFFSETS - (5, 0, 0), axis=-1) < 4
    tensors = unmasked(25).copy() if has_air else within(HEAD, unmasked(25))
    injured = np.tile(factor * 7e-4 * np.eye(3), (lesion.sum(), 1, 1))
    tensors[lesion] = phantom.simulate_scan(injured, snr=10)
    assert found(tensors)[0][lesion].mean() > 0.99


def test_neither_unit_nor_frame_nor_the_order_of_the_axes_counts():
    tensors = TOOLS["clipped, as by DIPY"](unmasked()).astype(float)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    other = (1e6 * turn @ tensors @ turn.T).transpose(2, 0, 1, 3, 4)[::-1]
    np.testing.assert_array_equal(find_tissue(other), find_tissue(tensors).transpose(2, 0, 1)[::-1])


def test_the_rule_is_frozen_since_released_weights_depend_on_it():
    """A record that names weights must repeat. Give a new rule a new name, and keep this one."""
    tools = "least squares", "clipped, as by DIPY", "marked, as by AFNI"
    counts = [find_tissue(TOOLS[tool](unmasked(8))).sum() for tool in tools]
    # Another processor's rounding may tip a voxel or two.
    assert counts == pytest.approx([7929, 8079, 7810], abs=3)


@pytest.mark.parametrize("flow", ["auto", "total-variation"])
@pytest.mark.parametrize("name", ["rim", "fill-missed", "air-dipy", "air-afni"])
def test_a_reported_file_has_the_means_of_its_brain(name, flow):
    volume = load(real_file(f"reported/{name}.nii.gz"))
    brain = load_mask(real_file(f"reported/{name}-mask.nii.gz"), volume)
    with collected(pass_on=False):
        plain, masked = (denoise(volume.tensors, flow, mask=mask) for mask in (None, brain))
    assert (plain.tissue != masked.tissue).sum() < 0.03 * brain.sum()
    ours, right = summarise(volume.tensors, plain), summarise(volume.tensors, masked)
    assert ours.fa_before == pytest.approx(right.fa_before, abs=0.005)
    assert ours.md_before == pytest.approx(right.md_before, rel=0.01)
    if name == "fill-missed":
        np.testing.assert_array_equal(plain.tensors, masked.tensors)


@pytest.mark.parametrize("name", ["cord-2014", "cord-2017", "cord-errsm23", "muscle"])
def test_a_real_cord_or_limb_is_kept_with_its_mask_and_without(name):
    signal, mask = (
        np.asarray(nibabel.load(real_file(f"scans/{name}/{part}.nii.gz")).dataobj)
        for part in ("dwi", "mask")
    )
    table, present = np.loadtxt(real_file(f"scans/{name}/gradients.txt")), signal.any(-1)
    tensors = np.zeros((*mask.shape, 3, 3), np.float32)
    tensors[present] = phantom.fit_tensors(
        signal[present].clip(1), table[:, :3] * table[:, 3:] ** 0.5
    )
    tissue, notes = found(tensors, mask=mask)
    assert tissue[mask > 0].mean() > 0.98 and not notes
    tissue, notes = found(tensors)
    assert tissue[mask > 0].mean() > 0.97 and ("air" in notes) == (name != "muscle")
