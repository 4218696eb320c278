"""The learned flow's options, the layout options, maps and verdicts, in `denoise` and `batch`."""

import html
import json
import re
import shlex
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows.core.parameters import DEFAULT_WEIGHTS
from riemannian_flows.engine.learned.weights import load_weights
from riemannian_flows.files import read_record
from riemannian_flows.phantom import make_phantom, simulate_scan

QUICK = "--flow total-variation --iterations 2 --engine numpy"
AFFINE = np.diag([-2.0, 2.0, 2.5, 1.0])


def write_nifti(name, values):
    nibabel.Nifti1Image(values.astype(np.float32), AFFINE).to_filename(name)


def did(ran):
    assert ran.code == 0, ran.err
    return [line.split("] ")[1] for line in ran.out.splitlines() if line.startswith("[")]


def test_strength_reaches_the_flow_and_only_what_was_used_is_shown(run, scan, table):
    volume = rf.load(scan())
    ran = run("denoise dti.nii.gz out.nii --strength 0.5")
    expected = rf.denoise(volume.tensors, spacing=volume.spacing, strength=0.5)
    np.testing.assert_array_equal(rf.load("out.nii").tensors, expected.tensors)
    flags = f"--flow learned --strength 0.5 --iterations 10 --weights {DEFAULT_WEIGHTS}\n"
    assert (ran.err, flags in ran.out, flags in run("info out.nii").out) == ("", True, True)

    run("batch dti.nii.gz --output-dir out --strength 0.5")
    row = table()["dti.nii.gz"]
    assert (row["flow"], row["strength"], row["weights"]) == ("learned", "0.5", DEFAULT_WEIGHTS)
    assert (row["k"], row["noise"], float(row["estimated_noise"])) == ("", "", expected.noise)


def test_a_batch_follows_a_labs_weights_and_their_content(run, scan, table):
    batch = f"batch {scan()} --output-dir out"
    assert "no weights named" in run(batch, "--weights", "our lab.npz").err
    assert not Path("out").exists()
    shutil.copy(load_weights(DEFAULT_WEIGHTS).model.released, "our lab.npz")
    assert did(run(batch))
    assert not did(run(batch, "--weights", DEFAULT_WEIGHTS))
    assert did(run(batch, "--weights", "our lab.npz"))
    assert not did(run(batch, "--weights", "./our lab.npz"))

    arrays = dict(np.load("our lab.npz"))
    np.savez("our lab.npz", **arrays | {"mobilities": 0.9 * arrays["mobilities"]})
    assert did(run(batch, "--weights", "our lab.npz"))
    assert "our lab.npz#" in table()["dti.nii.gz"]["weights"]
    assert did(run(batch))
    assert table()["dti.nii.gz"]["weights"] == DEFAULT_WEIGHTS


def test_a_batch_that_fixes_the_noise_level_is_warned(run, scan):
    batch = f"batch {scan()} --output-dir out --flow biharmonic --iterations 1"
    assert "noise" not in run(batch).err
    assert "--noise fixes one noise level for every subject" in run(batch, "--noise", 0.1).err


def test_the_reports_command_repeats_the_run_with_its_mask_and_layout(run, scan, mask, monkeypatch):
    tensors = rf.load(scan()).tensors
    write_nifti("my dti.nii", 1e3 * tensors[..., [2, 1, 0, 1, 0, 0], [2, 1, 0, 2, 2, 1]])
    mask("my mask.nii")
    stated = "--layout fsl --order zz,yy,xx,yz,xz,xy --frame voxel --unit um2/ms"
    for command, where, output in (
        ("denoise", "out.nii --report out.html", Path("out.nii").absolute()),
        ("batch", "--output-dir out --report", Path("out/my dti.nii").absolute()),
    ):
        words = f"{where} {stated} --mask".split()
        assert run(command, "my dti.nii", *words, "my mask.nii").code == 0
        page = output.with_suffix(".html").read_text("utf-8")
        line = html.unescape(re.search(r"riemannian-flows (denoise [^<]*)", page)[1])
        with monkeypatch.context() as elsewhere:
            Path(command).mkdir()
            elsewhere.chdir(command)
            assert run("", *shlex.split(line)).code == 0
            assert Path("repeated.nii").read_bytes() == output.read_bytes()
    outside = rf.load("out.nii").tensors[12:] * rf.load("out.nii").unit
    np.testing.assert_allclose(outside, tensors[12:], rtol=1e-5)


def test_a_change_of_frame_or_sidecar_redoes_a_subject(run, scan):
    batch = f"batch {scan('in/dti.nii', layout='fsl')} --output-dir out {QUICK}"
    run(batch)
    assert did(run(batch, "--frame", "flip-y"))
    assert not did(run(batch, "--frame", "FLIP-Y"))
    assert did(run(batch))
    for note in "first", "second":
        Path("in/dti.json").write_text(json.dumps({"Note": note}))
        assert did(run(batch))
        assert json.loads(Path("out/dti.json").read_text())["Note"] == note
    assert not did(run(batch))
    Path("out/dti.json").unlink()
    assert did(run(batch))


def test_a_set_is_one_subject_however_it_is_named(run, scan, mask, table):
    values, vectors = np.linalg.eigh(rf.load(scan()).tensors)
    Path("sub-1").mkdir()
    for number in 1, 2, 3:
        write_nifti(f"sub-1/dti_L{number}.nii", values[..., -number])
        write_nifti(f"sub-1/dti_V{number}.nii", vectors[..., -number])
    mask("sub-1/brain.nii.gz")
    rest = f"--output-dir out --mask {{dir}}/brain {QUICK}"
    assert did(run(f"batch sub-1/dti_* {rest}")) == ["sub-1/dti_tensor.nii"]
    assert not did(run(f"batch sub-1/dti_V2 sub-1/dti {rest}"))
    assert table()["sub-1/dti_tensor.nii"]["voxels"] == "2304"
    write_nifti("sub-1/dti_L3.nii", 0.9 * values[..., 0])
    assert did(run(f"batch sub-1/dti_* {rest}"))

    assert run(f"denoise sub-1/dti alone.nii --mask sub-1/brain {QUICK}").code == 0
    assert Path("alone.nii").read_bytes() == Path("out/sub-1/dti_tensor.nii").read_bytes()
    assert "is an input" in run("denoise sub-1/dti sub-1/dti.nii --maps eigenvalues --force").err


def test_maps_are_added_later_never_left_stale_and_never_replace_anothers(run, scan):
    def assert_fa_is_current():
        fa = rf.measures.fractional_anisotropy(rf.load("out/dti.nii").tensors)
        np.testing.assert_allclose(nibabel.load("out/dti_FA.nii").get_fdata(), fa, atol=1e-5)

    batch = f"batch {scan('dti.nii')} --output-dir out {QUICK}"
    run(batch, "--report")
    assert did(run(batch, "--maps", "fa"))
    assert Path("out/dti.html").exists()
    assert not did(run(batch, "--maps", "fa"))
    assert did(run(batch, "--iterations", 9))
    assert_fa_is_current()

    Path("out/dti_MD.nii").write_text("mine")
    ran = run(batch, "--maps", "fa,md")
    assert (ran.code, Path("out/dti_MD.nii").read_text()) == (5, "mine")
    assert read_record("out/dti.nii")["parameters"]["iterations"] == 9


def test_replacing_an_output_names_the_maps_that_it_leaves_behind(run, scan):
    command = f"denoise {scan()} out.nii --force {QUICK} --maps"
    assert run(command, "fa,md").err == ""
    assert "warning: out_MD.nii will not match" in run(command, "fa").err


def test_two_subjects_never_write_one_map(run, scan):
    ran = run(f"batch {scan('a.nii')} {scan('a_FA.nii')} --output-dir out --maps fa --force")
    assert (ran.code, "would both write" in ran.err) == (3, True)


@pytest.fixture
def cohort():
    """Eight subjects alike, of which the last has many broken voxels."""
    for seed in range(8):
        tensors = simulate_scan(make_phantom((24, 24, 8)), snr=25, seed=seed).astype(np.float32)
        if seed == 7:
            tensors[np.random.default_rng(0).random(tensors.shape[:3]) < 0.2, 2, 2] *= -1
        rf.save(rf.TensorVolume(tensors, np.abs(AFFINE)), f"{seed}.nrrd")


def test_the_subject_to_look_at_is_named_with_its_reason(run, cohort, table):
    ran = run("batch ?.nrrd --output-dir out")
    assert ran.code == 0
    assert re.search(r"1 of 8 to look at:\n  7.nrrd: .*no valid tensor", ran.out)
    assert [row["verdict"] for row in table().values()] == ["ok"] * 7 + ["check"]
    assert "no valid tensor" in table()["7.nrrd"]["reasons"]
    assert "No subject stands out" in run("batch 0.nrrd --output-dir out").out
    assert "compared with each other once 8" in run("batch 0.nrrd --output-dir alone").out

    assert re.search("Verdict +Look at this one.*\n +.*no valid", run("denoise 7.nrrd a.nii").out)
    assert re.search("Verdict +Passed the checks of", run("denoise 0.nrrd b.nii --k 2").out)
