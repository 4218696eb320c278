"""The commands on raw diffusion-weighted images."""

import json
import re
import shlex
from pathlib import Path

import nibabel
import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows.files import load, read_record
from support.data import real_file
from support.pages import Page
from support.series import write_series

pytestmark = pytest.mark.filterwarnings("ignore:No brain was recognised")


def expected(name="dwi.nii.gz", **options):
    series = rf.load_dwi(name)
    result = rf.denoise_dwi(
        series.signal, series.bvals, series.bvecs, spacing=series.spacing, **options
    )
    return result, series.with_tensors(result.tensors).tensors_in()


def test_one_command_gives_the_librarys_tensors_and_says_the_gain_first(run):
    truth = write_series("dwi.nii.gz")
    ran = run("denoise dwi.nii.gz dti.nii.gz")
    result, tensors = expected()
    written = load("dti.nii.gz")
    assert (ran.code, written.layout, written.doubts) == (0, "fsl", [])
    np.testing.assert_array_equal(written.tensors_in(), tensors)
    assert re.match(
        rf"Input .*raw images\nGain +As clean as a scan {result.error_left**-2:.1f} times", ran.out
    )
    assert read_record("dti.nii.gz")["summary"]["error_left"] == result.error_left
    assert "times as long" in run("info dti.nii.gz").out

    assert run("denoise dwi.nii.gz fit.nii.gz --strength 0").code == 0
    before, after = (np.linalg.norm(t - truth) for t in (load("fit.nii.gz").tensors_in(), tensors))
    assert after < 0.7 * before


def test_strength_0_is_the_plain_fit_and_says_that_nothing_was_removed(run):
    write_series("dwi.nii.gz")
    ran = run("denoise dwi.nii.gz fit.nrrd --strength 0 --no-align --report page.html")
    result, _ = expected(align=False)
    fitted = rf.load_dwi("dwi.nii.gz").with_tensors(result.fitted).tensors_in()
    np.testing.assert_allclose(load("fit.nrrd").tensors_in(), fitted, atol=1e-8)
    assert "nothing was changed" in ran.out
    assert "The tensors were not denoised." in Page("page.html").text
    assert "already denoised" not in run("denoise fit.nrrd smooth.nrrd").err


@pytest.mark.parametrize("flag", ["--to", "--layout"])
def test_the_user_can_choose_the_outputs_layout(run, flag):
    write_series("dwi.nii.gz")
    assert run("denoise dwi.nii.gz dti.nii.gz --no-align", flag, "mrtrix").code == 0
    assert load("dti.nii.gz").layout == "mrtrix"
    np.testing.assert_allclose(load("dti.nii.gz").tensors_in(), expected(align=False)[1], atol=1e-8)


def test_tables_can_be_named_and_are_never_written_over(run):
    write_series("dwi.nii.gz")
    tensors = expected(align=False)[1]
    Path("dwi.bval").rename("b.html")
    Path("dwi.bvec").rename("directions.txt")
    lost = run("denoise dwi.nii.gz dti.nii.gz")
    assert lost.code == 3 and "--bvals" in lost.err
    words = "denoise dwi.nii.gz dti.nii.gz --bvals b.html --bvecs directions.txt --no-align"
    assert "is an input" in run(words, "--report", "b.html", "--force").err
    assert run(words).code == 0
    np.testing.assert_array_equal(load("dti.nii.gz").tensors_in(), tensors)


def test_the_page_has_motion_and_noise_and_its_command_repeats_the_run(run):
    write_series("dwi.nii.gz")
    assert run("denoise dwi.nii.gz dti.nii --report page.html --maps fa,noise,residual").code == 0
    page, result = Page("page.html"), expected()[0]
    assert "Image 20" in page.text and "fitted to the raw images" in page.text
    assert page.picture("Residual, axial").any()
    for name, values in ("noise", result.noise_map), ("residual", result.residual_map):
        np.testing.assert_array_equal(nibabel.load(f"dti_{name}.nii").get_fdata().squeeze(), values)
    _, *line = shlex.split(page.text.partition("on this input")[2].partition("Methods")[0])
    assert run("", *line).code == 0
    np.testing.assert_array_equal(load("repeated.nii").tensors, load("dti.nii").tensors)
    assert (
        "dti_noise.nii, dti_residual.nii will not" in run("denoise dwi.nii.gz dti.nii --force").err
    )


def test_six_directions_make_no_claim_and_no_map_of_noise(run):
    write_series("dwi.nii.gz", directions=6)
    ran = run("denoise dwi.nii.gz dti.nii --maps noise")
    assert ran.code == 0 and "times as long" not in ran.out and "no noise map" in ran.err
    assert read_record("dti.nii")["summary"]["error_left"] is None
    assert not Path("dti_noise.nii").exists() and "dti_noise" not in ran.out
    Path("dti_noise.nii").write_text("of an earlier scan")
    assert (
        "dti_noise.nii will not match" in run("denoise dwi.nii.gz dti.nii --maps noise --force").err
    )


def test_a_batch_restores_a_map_of_noise_that_all_had_asked_for(run):
    write_series("dwi.nii")
    for _ in range(2):
        assert run("batch dwi.nii --output-dir out --maps all --no-align").code == 0
        Path("out/dwi_tensor_noise.nii").unlink()


def test_tensors_have_no_map_of_noise(run, scan):
    ran = run(f"denoise {scan()} out.nii --maps noise")
    assert ran.code == 3 and "needs raw images" in ran.err


def test_info_describes_the_series(run):
    write_series("dwi.nii.gz")
    assert "21: 1 at b = 0, 20 at b = 1000" in run("info dwi.nii.gz").out
    assert json.loads(run("info dwi.nii.gz --json").out)["content"] == "raw images"


def test_a_batch_takes_a_bids_tree_and_notices_a_changed_table(run, table):
    names = ["sub-1/dwi/sub-1_dwi.nii.gz", "sub-2/ses-a/dwi/sub-2_ses-a_dwi.nii.gz"]
    for seed, name in enumerate(names):
        write_series(f"study/{name}", seed=seed)
    write_series("study/derivatives/sub-1/dwi/sub-1_dwi.nii.gz", seed=5)
    words = "batch study --output-dir out --no-align --report"
    assert run(words).code == 0
    rows = list(table().values())
    assert [row["input"] for row in rows] == [str(Path("study", n).absolute()) for n in names]
    for row, name in zip(rows, names, strict=True):
        result, tensors = expected(f"study/{name}", align=False)
        np.testing.assert_allclose(
            load(Path("out", row["output"])).tensors_in(), tensors, atol=1e-8
        )
        assert float(row["times_as_long"]) == pytest.approx(result.error_left**-2, abs=0.01)
        assert float(row["snr"]) == pytest.approx(result.snr, rel=1e-4)
    assert [tag for tag, _ in Page("out/summary.html").tags].count("img") == 2

    assert "2 of 2 were done before" in run(words).out
    bval = Path("study/sub-1/dwi/sub-1_dwi.bval")
    bval.write_text(bval.read_text().replace("1000", "900"))
    assert "1 of 2 were done before" in run(words).out
    assert "were done before" not in run(words.replace(" --no-align", "")).out


def test_a_batch_finds_each_subjects_tables_and_mask_by_pattern(run, table, mask):
    for seed in range(2):
        write_series(f"{seed}/data.nii", seed=seed)
        Path(f"{seed}/data.bvec").rename(f"{seed}/data.rotated")
        mask(f"{seed}/data_mask.nii")
    patterns = "--bvals {dir}/{name}.bval --bvecs {dir}/*.rotated --mask {dir}/{name}_mask.nii"
    assert run(f"batch */data.nii --output-dir out --no-align {patterns}").code == 0
    assert [row["voxels"] for row in table().values()] == ["2304"] * 2


@pytest.mark.parametrize("name", ["dcm2niix/dwi.nii.gz", "dcm2niix-nrrd/dwi.nhdr"])
def test_the_plain_fit_of_a_real_series_is_that_of_mrtrix(run, name):
    answer = load(real_file("dwi/answer/tensor.mif.gz"))
    series = real_file(f"dwi/{name}")
    assert run("denoise --strength 0 --no-align", series, "fit.mif").code == 0
    np.testing.assert_allclose(load("fit.mif").affine, answer.affine, atol=1e-2)
    ours, theirs = load("fit.mif").tensors_in(), answer.tensors_in()
    both = ours.any((3, 4)) & theirs.any((3, 4))
    errors = np.linalg.norm((ours - theirs)[both], axis=(1, 2))
    assert both.sum() > 0.85 * theirs.any((3, 4)).sum()
    assert np.median(errors / np.linalg.norm(theirs[both], axis=(1, 2))) < 0.01
