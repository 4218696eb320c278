import errno
import os
import re
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows.core.flows import FLOWS
from riemannian_flows.core.parameters import PARAMETERS
from riemannian_flows.files import load, read_record
from riemannian_flows.run import pipeline
from support.data import real_file

QUICK = "--flow total-variation --iterations 2"


def test_the_output_is_what_the_library_gives(run, scan, mask):
    volume, inside = load(scan(layout="fsl")), mask()
    flags = "--flow self-snakes --k 0.5 --sigma 0.8 --time-step 0.02 --iterations 3 --edge-weight 2"
    ran = run(f"denoise dti.nii.gz out.nii.gz --mask mask.nii.gz {flags}")
    settings = {"k": 0.5, "sigma": 0.8, "time_step": 0.02, "iterations": 3, "edge_weight": 2}
    expected = rf.denoise(
        volume.tensors, "self-snakes", spacing=(2, 2, 2.5), mask=inside, **settings
    )
    assert (ran.code, ran.err) == (0, "")
    assert f"{inside.sum():,} voxels" in ran.out
    assert load("out.nii.gz").layout == "fsl"
    np.testing.assert_array_equal(load("out.nii.gz").tensors, expected.tensors)
    assert read_record("out.nii.gz")["parameters"] == expected.parameters


@pytest.mark.parametrize("flags", ["", "--flow mean-curvature --iterations auto --time-step 0.05"])
def test_the_printed_flags_repeat_an_automatic_run(run, scan, flags):
    scan()
    chosen = re.search("Chosen settings +(.*)", run(f"denoise dti.nii.gz a.nii {flags}").out)[1]
    assert "auto" not in chosen
    assert run(f"denoise dti.nii.gz b.nii {chosen}").err == ""
    assert Path("a.nii").read_bytes() == Path("b.nii").read_bytes()


def test_a_real_scan_keeps_its_grid_and_comes_back_positive_definite(run):
    source = real_file("formats/oblique_fsl.nii.gz")
    assert run(f"denoise {QUICK}", source, "out.nii.gz").code == 0
    before, after = nibabel.load(source), nibabel.load("out.nii.gz")
    assert after.shape == before.shape
    np.testing.assert_array_equal(after.affine, before.affine)
    tensors = after.get_fdata()[before.get_fdata().any(-1)][:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    assert np.linalg.eigvalsh(tensors).min() > 0


def test_quiet_prints_only_warnings(run, scan):
    scan()
    assert run(f"denoise dti.nii.gz a.nii --quiet {QUICK}") == (0, "", "")
    ran = run(f"denoise dti.nii.gz b.nii --quiet {QUICK} --k 2")
    assert ran == (0, "", "riemannian-flows: warning: --flow total-variation ignores --k.\n")


def test_an_existing_file_is_replaced_only_with_force(run, scan):
    scan()
    Path("out.nii").write_text("mine")
    assert run(f"denoise dti.nii.gz out.nii {QUICK}").code == 3
    assert Path("out.nii").read_text() == "mine"
    assert run(f"denoise dti.nii.gz out.nii {QUICK} --force").code == 0
    assert load("out.nii").shape == load("dti.nii.gz").shape


@pytest.fixture
def bad_files(scan, mask):
    whole = scan().read_bytes()
    mask()
    mask("nothing.nii", width=0)
    Path("empty.nii").touch()
    Path("cut.nii.gz").write_bytes(whole[: len(whole) // 2])
    Path("dti.txt").write_bytes(whole)
    Path("taken.html").touch()
    scan("lone.nhdr")
    Path("lone.raw.gz").unlink()
    for name, values in ("dwi", np.ones((4, 4, 4, 33))), ("zero", np.zeros((4, 4, 4, 6))):
        nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), f"{name}.nii")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.nii out.nii", "does not exist"),
        ("empty.nii out.nii", "empty"),
        ("cut.nii.gz out.nii", "truncated"),
        ("lone.nhdr out.nii", "lone.raw.gz"),
        ("dwi.nii out.nii", "no gradient table"),
        ("mask.nii.gz out.nii", "scalar"),
        ("zero.nii out.nii", "zero"),
        ("dti.txt out.nii", "extension"),
        ("dti.nii.gz out.txt", "extension"),
        ("dti.nii.gz absent/out.nii", "folder"),
        ("dti.nii.gz out.nii --mask nothing.nii", "empty mask"),
        ("dti.nii.gz ./mask.nii.gz --mask mask.nii.gz --force", "is an input"),
        ("dti.nii.gz out.nii --report taken.html", "--force"),
        ("dti.nii.gz out.nii --report absent/page.html", "folder"),
    ],
)
def test_bad_input_is_refused_before_the_work(run, bad_files, monkeypatch, arguments, cause):
    monkeypatch.setattr(pipeline, "denoise", lambda *_, **__: pytest.fail("the work began"))
    before = sorted(os.listdir())
    ran = run(f"denoise {arguments}")
    assert (ran.code, ran.out) == (3, "")
    assert cause in ran.err
    assert len(ran.err.splitlines()) <= 2
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--flow blur", "self-snakes"),
        ("--k 0", "k must be a number from"),
        ("--sigma nan", "sigma must be"),
        ("--time-step 0,01", "'0,01'"),
        ("--iterations 2.5", "whole number"),
        ("--threads 0", "from 1 up"),
        ("--report page.pdf", ".html"),
        ("--mask=", "empty"),
        ("--iter 3", "--iter"),
        ("--time_step 0.1", "Did you mean --time-step?"),
        ("--masks=m.nii", "Did you mean --mask?"),
        ("more.nii", "unrecognized arguments: more.nii\n"),
    ],
)
def test_a_wrong_option_is_named(run, flags, cause):
    ran = run(f"denoise dti.nii out.nii {flags}")
    assert ran.code == 2
    assert cause in ran.err
    assert ran.err.splitlines()[1:] == ["See 'riemannian-flows denoise --help'."]


@pytest.mark.parametrize(
    ("module", "flags", "package"),
    [("numba", "--engine numba", "numba"), ("PIL", "--report page.html", "pillow")],
)
def test_a_missing_package_is_named_before_the_work(run, scan, monkeypatch, module, flags, package):
    scan()
    monkeypatch.setitem(sys.modules, module, None)
    ran = run(f"denoise dti.nii.gz out.nii {flags}")
    assert ran.code == 4
    assert f"pip install {package}" in ran.err
    assert os.listdir() == ["dti.nii.gz"]


def test_a_full_disk_leaves_no_output(start, scan):
    resource = pytest.importorskip("resource")
    scan()
    process = start(
        f"denoise dti.nii.gz out.nii --engine numpy {QUICK}",
        env={"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
    )
    (message,) = process.communicate()[1].decode().splitlines()
    assert process.returncode == 4
    assert os.strerror(errno.EFBIG) in message
    assert os.listdir() == ["dti.nii.gz"]


def test_help_names_every_flow_and_parameter(run):
    text = run("denoise --help").out
    for name in *FLOWS, *(f"--{name.replace('_', '-')}" for name in PARAMETERS):
        assert name in text
    assert run("--version").out == f"riemannian-flows {rf.__version__}\n"


def test_denoise_imports_nothing_that_it_does_not_use(scan):
    scan("dti.nrrd")
    script = (
        "import sys; from riemannian_flows.commands import main;"
        "main('denoise dti.nrrd out.nrrd --engine numpy --quiet'.split()); print(*sys.modules)"
    )
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert Path("out.nrrd").exists()
    assert not modules & {
        "PIL",
        "distributed",
        "multiprocessing",
        "nibabel",
        "numba",
        "scipy",
        "vtk",
    }


def test_the_user_is_told_that_only_the_tensors_of_a_larger_file_are_kept(run):
    ran = run("denoise", real_file("reported/designer-21.nii.gz"), "out.nii.gz")
    (note,) = (n for n in read_record("out.nii.gz")["notes"] if n["kind"] == "packed-tensors")
    assert note["finding"] in ran.out
