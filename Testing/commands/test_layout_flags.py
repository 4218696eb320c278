"""Order, frame and unit on the command line, and what `info` and `convert` say of them."""

import json
import re

import nibabel
import numpy as np
from files.samples import (
    GRIDS,
    TILT,
    D,
    U,
    assert_same_field,
    bundles,
    in_axes,
    pick,
    write_nifti,
)

from riemannian_flows import load

VOXEL = TILT @ GRIDS["left-handed"]


def test_the_mend_that_info_names_works_in_convert_and_denoise(run):
    write_nifti("in.nii", pick(in_axes(bundles(), VOXEL * (1, -1, 1)), U))
    anatomy = json.loads(run("info in.nii --json").out)["anatomy"]
    assert anatomy["verdict"] == "disagrees" and anatomy["margin"] > 4
    (remedy,) = re.findall(r"Anatomy +disagrees: .*(--frame \S+) \(margin", run("info in.nii").out)
    assert remedy in run("convert in.nii warned.nrrd").err

    assert run(f"convert in.nii out.nrrd {remedy}").err == ""
    assert_same_field(load("out.nrrd"), bundles())
    assert run(f"denoise in.nii out.nii --flow total-variation --iterations 0 {remedy}").code == 0
    np.testing.assert_allclose(
        nibabel.load("out.nii").get_fdata(), pick(in_axes(bundles(), VOXEL), U), atol=1e-7
    )


def test_each_fact_can_be_stated(run):
    write_nifti("in.nii", pick(in_axes(bundles(), VOXEL), D)[..., ::-1] * 500)
    assert "--order" in run("convert in.nii out.mif").err
    flags = "--order yz,xz,xy,zz,yy,xx --frame voxel --unit 0.002"
    assert run(f"convert in.nii out.mif --maps fa {flags}")[::2] == (0, "")
    assert_same_field(load("out.mif"), bundles())
    facts = json.loads(run(f"info in.nii --json {flags}").out)
    assert (facts["frame_name"], facts["unit_name"]) == ("voxel", "0.002 mm²/s")


def test_a_mistyped_value_is_a_usage_error_that_lists_the_choices(run):
    choices = {"order": "voigt", "frame": "flip-y", "unit": "um2/ms", "maps": "colour-fa"}
    for name, choice in choices.items():
        ran = run(f"convert in.nii out.nii --{name} wrong")
        assert ran.code == 2 and choice in ran.err


def test_info_counts_a_fill_as_background(run):
    tensors = np.tile(7e-4 * np.eye(3, dtype=np.float32), (29, 24, 18, 1, 1))
    tensors[2:27, 1:23] = in_axes(bundles(), VOXEL)[1:]
    write_nifti("in.nii", pick(tensors, U))
    out = run("info in.nii").out
    assert "9,900 valid, 2,628 background" in out and "one tensor of 0.7 " in out


def test_convert_never_replaces_its_input(run):
    before = write_nifti("in.nii", pick(bundles(), D)).read_bytes()
    assert "is an input" in run("convert in in.nii --to fsl --force").err
    with open("in.nii", "rb") as file:
        assert file.read() == before
