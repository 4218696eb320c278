"""The task pages of the manual do what they say."""

import csv
import os
import shutil
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows.phantom import make_phantom
from support.groups import Anatomy, maps_of
from support.manual import run_page
from support.pages import Page
from support.series import write_series
from support.study import MISFITTED, NOISY, SUBJECTS, labels_of, simulate_study

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the commands are for a POSIX shell")


def test_the_group_study_happens_as_the_page_tells_it(tmp_path, table):
    anatomy = Anatomy(make_phantom((24, 24, 6)))
    simulate_study(tmp_path / "study", anatomy, np.diag([2.0, 2, 2, 1]))
    steps = run_page("group-studies.md", tmp_path)

    def to_look_at():
        rows = table("denoised").items()
        return {name[:6]: row["reasons"] for name, row in rows if row["verdict"] == "check"}

    def written():
        return {path.parent.name: path.stat().st_mtime_ns for path in tmp_path.glob("d*/*/*FA*")}

    assert "fsl" in next(steps)
    next(steps)
    reasons, first = to_look_at(), written()
    assert list(reasons) == [NOISY, MISFITTED]
    assert "noise" in reasons[NOISY] and "Mean diffusivity" in reasons[MISFITTED]
    assert "Look at 2 of 10 subjects." in Page("denoised/summary.html").text
    assert "the noise is high" in Page(f"denoised/{NOISY}/dti_tensor.html").text

    next(steps)
    assert list(to_look_at()) == [NOISY]
    assert [name for name in SUBJECTS if written()[name] != first[name]] == [MISFITTED]

    (listed,) = steps
    rows = [line.split() for line in listed.splitlines()]
    kept = [name for name in SUBJECTS if name != NOISY]
    assert [(row[0][:6], row[1]) for row in rows] == [(n, label) for n in kept for label in "12"]
    true_fa, labels = maps_of(anatomy.tensors)[0], labels_of(anatomy)
    for subject, label, _, fa_after in rows:
        fa = nibabel.load(f"denoised/{subject.replace('.nii', '_FA.nii')}").get_fdata().squeeze()
        assert float(fa_after) == pytest.approx(fa[labels == int(label)].mean(), abs=1e-6)
        assert np.abs(fa - true_fa).mean() < 0.05


def error_of(name, truth):
    tensors = rf.load(name).tensors_in()
    inside = tensors.any((3, 4))
    return np.linalg.norm((tensors - truth)[inside]) / np.linalg.norm(truth[inside])


def test_a_first_scan(tmp_path):
    truth = write_series("dwi.nii.gz")
    described, denoised, _ = run_page("first-scan.md", tmp_path)
    assert "20 at b = 1000" in described and "times as long" in denoised and "fsl" in denoised
    assert all(Path(name).exists() for name in ("dti_FA.nii.gz", "dti_MD.nii.gz", "report.html"))
    for name in "dti.nii.gz", "smooth.nii.gz":
        assert error_of(name, truth) < 0.75 * error_of("plain.nii.gz", truth)


@pytest.mark.skipif(not shutil.which("dwidenoise"), reason="MRtrix is absent")
def test_each_pipeline(tmp_path, mask):
    stem = "qsiprep/sub-1/dwi/sub-1_space-ACPC_desc"
    for name in "dwi.nii.gz", "eddy.nii.gz", f"{stem}-preproc_dwi.nii.gz":
        truth = write_series(name, snr=20)
    Path("eddy.bvec").rename("eddy.eddy_rotated_bvecs")
    Path("eddy.bval").unlink()
    for name in "mask.nii.gz", f"{stem}-brain_mask.nii.gz":
        mask(name, width=20)
    assert len(list(run_page("pipelines.md", tmp_path))) == 3
    (from_qsiprep,) = Path("tensors").glob("sub-1/dwi/*.nii.gz")
    for name in "dti.nii.gz", from_qsiprep:
        assert error_of(name, truth) < 0.15
    assert Path("dti_FA.nii.gz").exists()

    # MRtrix reads the directions that the images were made from.
    subprocess.run(
        ["mrconvert", "-quiet", "directions.mif", "-strides", "-1,2,3,4", "v.nii"], check=True
    )
    found = nibabel.load("v.nii").get_fdata()
    cosines = (found * rf.measures.principal_direction(truth)).sum(-1)
    assert np.median(np.abs(cosines) / np.linalg.norm(found, axis=-1)) > 0.98


def test_a_spinal_cord(tmp_path):
    x, y, z = np.indices((20, 20, 8))
    cord, affine = np.hypot(x - 9.5, y - 9.5) < 5, np.diag([-0.9, 0.9, 5, 1])
    truth = np.where(cord[..., None, None], np.diag([4e-4, 4e-4, 18e-4]), 3e-3 * np.eye(3))
    write_series("dwi.nii.gz", truth=truth, affine=affine)
    for name, values in ("cord", cord), ("levels", cord * (3 + z // 4)):
        nibabel.Nifti1Image(values.astype(np.uint8), affine).to_filename(f"{name}.nii.gz")
    list(run_page("spinal-cord.md", tmp_path))
    with open("dti_regions.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["label"] for row in rows] == ["3", "4"]
    for row in rows:
        assert float(row["fa_after"]) == pytest.approx(0.742, abs=0.04)
        assert float(row["fa_sd_after"]) < 0.5 * float(row["fa_sd_before"])
