"""Each reason of the verdict fires on an input that deserves it, and none on ordinary scans."""

import dataclasses
import json

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import riemannian_flows as rf
from riemannian_flows import phantom
from riemannian_flows.core.notes import Note, Severity, collected, layout_doubt
from riemannian_flows.measures import fractional_anisotropy, mean_diffusivity
from riemannian_flows.run.summary import broken_voxels, summarise
from riemannian_flows.run.verdict import judge
from support.data import real_file
from support.series import bending_fibres

SHAPE = 28, 28, 12
TRUTH = phantom.make_phantom(SHAPE)


def scanned(snr=20, truth=TRUTH):
    return phantom.simulate_scan(truth, snr=snr)


def denoised(tensors, **options):
    return rf.denoise(tensors, engine="numpy", threads=1, **options)


def summary_of(tensors, **options):
    return summarise(tensors, denoised(tensors, **options))


def faults(tensors, doubts=(), **options):
    with collected(pass_on=False) as notes:
        summary = summary_of(tensors, **options)
    verdict = judge(summary, [*map(layout_doubt, doubts), *notes])
    assert (
        verdict.ok == verdict.sentence.startswith("Passed the checks of") == (not verdict.concerns)
    )
    return {note.kind for note in verdict.concerns}


@pytest.mark.parametrize("truth", [TRUTH, bending_fibres(SHAPE)], ids=["phantom", "fine"])
def test_a_sound_scan_passes(truth):
    assert faults(scanned(truth=truth)) == set()


@pytest.mark.parametrize("options", [{"strength": 0}, {"flow": "self-snakes", "iterations": 0}])
def test_a_run_that_changed_nothing_never_passes(options):
    assert "unchanged" in faults(scanned(), **options)


def test_the_sentence_names_only_the_checks_that_were_made():
    assert "noise" in judge(summary_of(scanned())).sentence
    sentence = judge(dataclasses.replace(summary_of(scanned()), noise=None)).sentence
    assert sentence.startswith("Passed the checks of broken voxels") and "noise" not in sentence


@pytest.mark.parametrize("deviation", [3e-5, 6e-5, 12e-5])
def test_the_expected_fall_of_fa_is_what_the_noise_added(deviation):
    truth = TRUTH / 2 + 4e-4 * np.eye(3)
    noise = np.random.default_rng(0).normal(0, deviation, truth.shape)
    noisy = truth + (noise + noise.mT) / 2
    known = dataclasses.replace(denoised(noisy), tensors=truth, noise=deviation / 8e-4)
    added = 1 - fractional_anisotropy(truth).mean() / fractional_anisotropy(noisy).mean()
    assert summarise(noisy, known).expected_fa_fall == pytest.approx(added, rel=0.1)


def test_fa_that_falls_by_more_than_the_noise_explains_is_a_fault():
    tensors = scanned(truth=bending_fibres(SHAPE))
    result = denoised(tensors)
    rounder = (result.tensors + mean_diffusivity(result.tensors)[..., None, None] * np.eye(3)) / 2
    verdict = judge(summarise(tensors, dataclasses.replace(result, tensors=rounder)))
    assert "FA fell by more than the noise explains" in verdict.sentence


def test_a_weak_signal_is_noise():
    assert "noise" in faults(scanned(snr=5))


@pytest.mark.parametrize("failure", ["negative", "nan"])
def test_failed_fits_are_broken_voxels(failure):
    tensors = scanned()
    failed = np.random.default_rng(0).random(SHAPE) < 0.15
    tensors[failed] = np.nan if failure == "nan" else tensors[failed] * np.diag([1, 1, -0.2])
    assert "broken-voxels" in faults(tensors)


@pytest.mark.parametrize("factor", [np.nan, -1])
@pytest.mark.parametrize("where", [np.s_[10:11], np.s_[:, 12:15]])
def test_a_failed_slice_is_not_taken_for_air(factor, where):
    tensors = scanned()
    tensors[where] *= factor
    result = denoised(tensors)
    assert broken_voxels(tensors, result)[where].all()
    assert "whole slice" in " ".join(n.text for n in judge(summarise(tensors, result)).concerns)


def test_a_gap_in_the_mask_is_no_failed_slice():
    mask = np.ones(SHAPE)
    mask[12:14] = 0
    assert faults(scanned(), mask=mask) == set()


@pytest.mark.parametrize("severity", Severity)
def test_a_notes_severity_decides_the_verdict_and_its_wording_does_not(severity):
    note = Note("any", severity, "Little could be gained, as it is clean.")
    verdict = judge(summary_of(scanned()), [note])
    assert verdict.ok == (severity is not Severity.WARNING)
    assert (note in verdict.notes) == (severity is not Severity.INFO)


def test_a_background_of_nan_is_not_broken():
    tensors = scanned()
    tensors[:8] = np.nan
    assert faults(tensors) == set()


def test_heavy_smoothing_removes_anatomy():
    noisy = scanned(truth=bending_fibres(SHAPE))
    options = {"flow": "total-variation", "iterations": 120, "keep_diffusivity": True}
    assert "structure" in faults(noisy, **options)


def test_a_blur_of_a_real_brain_costs_the_tracts_their_anisotropy():
    tensors = rf.load(real_file("cases/prisma/noisy.nii.gz")).tensors
    result = denoised(tensors)
    blurred = ndimage.gaussian_filter(tensors, 0.8, axes=(0, 1, 2))
    verdict = judge(summarise(tensors, dataclasses.replace(result, tensors=blurred)))
    assert "tracts lost anisotropy" in verdict.sentence


def test_tissue_without_tracts_may_lose_all_its_anisotropy():
    assert faults(scanned(truth=np.tile(8e-4 * np.eye(3), (*SHAPE, 1, 1)))) == set()


def test_smoothed_stripes_are_structure_though_they_differ_from_slice_to_slice():
    plain = scanned(truth=np.tile(8e-4 * np.eye(3), (*SHAPE, 1, 1)))
    tensors = plain.copy()
    tensors[:, :, ::2] += 2e-4 * np.diag([1, -1, 0]).astype(np.float32)
    options = {"flow": "total-variation", "iterations": 50, "keep_diffusivity": True}
    assert faults(tensors, **options) == {"structure"}
    assert faults(plain, **options) == set()


def test_a_flow_that_shrinks_tensors_moves_diffusivity():
    options = {"flow": "total-variation", "iterations": 60}
    assert "diffusivity" in faults(scanned(snr=10), **options)
    assert "diffusivity" not in faults(scanned(snr=10), keep_diffusivity=True, **options)


def test_the_sentence_names_each_kind_of_fault_once():
    summary = dataclasses.replace(summary_of(scanned()), noise=0.5)
    doubts = map(layout_doubt, ["the frame is a guess", "So is the unit."])
    verdict = judge(summary, [*doubts, Note("odd", Severity.WARNING, "It was already done.")])
    assert verdict.sentence == (
        "Look at this one: the noise is high, the layout is in doubt and the run gave a warning."
    )
    assert tuple(note.text for note in verdict.concerns[1:]) == (
        "Directions or units may be wrong: the frame is a guess.",
        "So is the unit.",
        "It was already done.",
    )


@pytest.mark.parametrize("arrange", [np.ascontiguousarray, np.asfortranarray])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_the_figures_are_the_plain_means_in_any_unit(arrange, unit):
    tensors = arrange(scanned(snr=12) * np.float32(unit))
    result = denoised(tensors)
    summary, tissue = summarise(tensors, result), result.tissue
    for side, field in ("before", tensors[tissue]), ("after", result.tensors[tissue]):
        fa, md = fractional_anisotropy(field).clip(0, 1), mean_diffusivity(field)
        assert getattr(summary, f"fa_{side}") == pytest.approx(fa.mean(), rel=1e-5)
        assert getattr(summary, f"md_{side}") == pytest.approx(md.mean(), rel=1e-5, abs=0)
    broken = broken_voxels(tensors, result)
    assert broken.sum() == result.repaired > 0
    assert summary.broken == pytest.approx(broken[tissue].mean())
    assert (np.linalg.eigvalsh(tensors[broken].astype(float))[:, 0] < 1e-8 * unit).all()
    json.dumps(dataclasses.asdict(summary), allow_nan=False)


@pytest.mark.filterwarnings("ignore::riemannian_flows.InputWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("part", [np.s_[:, :, 0], np.s_[:, :, :1], np.s_[:1, :1, :1]], ids=str)
def test_a_slice_or_one_voxel_has_figures_even_beside_an_absurd_fit(part):
    tensors = scanned()
    tensors[5, 5, 0] *= np.float32(1e30)
    tensors[7, 7, 0] = np.inf
    summary = summary_of(tensors[part])
    json.dumps(dataclasses.asdict(summary), allow_nan=False)
    assert 5e-4 < summary.md_before < 1.2e-3


@pytest.mark.parametrize("outside", ["air", "fill"])
def test_air_and_fill_count_in_no_mean(outside):
    head = np.zeros((40, 40, 12), bool)
    head[6:-6, 6:-6] = True
    tensors, gradients = np.zeros((*head.shape, 3, 3), np.float32), phantom.protocol()
    tensors[head] = scanned().reshape(-1, 3, 3)
    masked = summary_of(tensors)
    noise = np.random.default_rng(0).rayleigh(size=(np.count_nonzero(~head), len(gradients)))
    tensors[~head] = phantom.fit_tensors(noise, gradients) if outside == "air" else 7e-4 * np.eye(3)
    unmasked = summary_of(tensors)
    assert unmasked.fa_before == pytest.approx(masked.fa_before, abs=0.01)
    assert unmasked.md_after == pytest.approx(masked.md_after, rel=0.02)
    assert judge(unmasked).ok


@pytest.mark.parametrize("name", ["prisma-1", "canon-1", "sagittal-1", "uih-1", "muscle"])
def test_no_scanner_draws_a_false_alarm(name):
    image, mask = (
        nibabel.load(real_file(f"scans/{name}/{part}.nii.gz")) for part in ("dwi", "mask")
    )
    inside, table = mask.get_fdata() > 0, np.loadtxt(real_file(f"scans/{name}/gradients.txt"))
    tensors = np.zeros((*inside.shape, 3, 3), np.float32)
    tensors[inside] = phantom.fit_tensors(
        image.get_fdata()[inside], table[:, :3] * table[:, 3:] ** 0.5
    )
    assert faults(tensors, spacing=image.header.get_zooms()[:3]) == set()


@pytest.mark.parametrize("name", ["clinical.nii.gz", "formats/fsl.nii.gz", "formats/teem.nrrd"])
def test_no_tool_draws_a_false_alarm(name):
    volume = rf.load(real_file(name))
    assert faults(volume.tensors, volume.doubts, spacing=volume.spacing) == set()
