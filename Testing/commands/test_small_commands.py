import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from riemannian_flows.commands.parser import build_parser
from riemannian_flows.files import load, save
from riemannian_flows.phantom import make_phantom
from support.data import ROOT
from support.series import write_series


def test_convert_keeps_the_tensors_in_the_world(run, scan):
    original = load(scan(layout="fsl")).tensors_in()
    ran = run("convert dti.nii.gz out.nii --to tortoise")
    assert (ran.code, ran.out) == (0, "dti.nii.gz (fsl) → out.nii (tortoise)\n")
    assert load("out.nii").unit == 1e-6
    np.testing.assert_allclose(load("out.nii").tensors_in(), original, rtol=1e-6)
    assert run("convert dti.nii.gz out.nii").code == 3
    assert run("convert dti.nii.gz out.nrrd --to fsl").code == 3


def test_a_layout_may_be_spelt_as_its_tool_is(run, scan):
    ran = run("convert --layout FSL --to MRtrix", scan(layout="fsl"), "out.nii")
    assert ran == (0, "dti.nii.gz (fsl) → out.nii (mrtrix)\n", "")


def test_info_counts_broken_voxels_and_says_why(run, scan):
    volume = load(scan())
    tensors = make_phantom(volume.shape)
    tensors[0, 0, :3] *= -1
    tensors[1, 0, :2] = np.nan
    tensors[2] = 0
    save(volume.with_tensors(tensors), "broken.nii", layout="fsl", parameters={"k": 0.5})
    text = run("info broken.nii").out
    for line in (
        "Layout +fsl",
        r"Because +\w",
        "24 × 24 × 8 voxels of 2 × 2 × 2.5 mm, LAS",
        "median 0.800 × 10⁻³ mm²/s",
        "4,411 valid, 192 background",
        "3 not positive definite, 2 NaN or infinite",
        "--k 0.5",
    ):
        assert re.search(line, text)
    facts = json.loads(run("info broken.nii --json").out)
    assert (facts["layout"], facts["voxels"]["non_finite"], facts["warnings"]) == ("fsl", 2, [])


def test_a_contradicted_layout_is_warned_of_outside_the_json(run, scan):
    ran = run("info --json --layout mrtrix", scan(layout="fsl"))
    (warning,) = json.loads(ran.out)["warnings"]
    assert ran.err == f"riemannian-flows: warning: {warning}\n"


def test_the_demo_prints_the_errors_of_the_volumes_that_it_writes(run):
    ran = run("demo")
    assert (ran.code, ran.err) == (0, "")
    folder = Path("riemannian-flows-demo")
    truth, *others = (
        load(folder / f"{name}.nrrd").tensors_in() for name in ("original", "noisy", "smoothed")
    )
    np.testing.assert_array_equal(truth, make_phantom())
    before, after = (
        100 * np.sqrt((((field - truth) ** 2).sum((3, 4)) / (truth**2).sum((3, 4))).mean())
        for field in others
    )
    printed = [float(figure) for figure in re.findall(r"Error \w+ +([\d.]+)%", ran.out)]
    assert printed == pytest.approx([before, after], abs=0.051)
    assert after < 0.7 * before

    with Image.open(folder / "glyphs.png") as picture:
        pixels = np.asarray(picture, float)
    # Below the headings, the smoothed panel is nearer to the original than the noisy one is.
    original, noisy, smoothed = np.split(pixels[100:-60, 14:-14], 3, axis=1)
    assert 0 < np.abs(smoothed - original).mean() < np.abs(noisy - original).mean()
    assert run("demo").code == 3


def test_every_example_in_the_help_runs(run, scan, mask):
    write_series("dwi.nii.gz")
    write_series("bids-study/sub-1/dwi/sub-1_dwi.nii.gz")
    for folder in Path(), Path("sub-01"):
        scan(folder / "dti.nii.gz", layout="fsl")
        mask(folder / "mask.nii.gz")
    for command in "denoise", "batch", "convert", "info":
        examples = re.findall(r"^  riemannian-flows (.*)", run(f"{command} --help").out, re.M)
        assert examples
        for example in examples:
            assert run("", *shlex.split(example)).code == 0, example


def test_the_manual_lists_every_option():
    manual = "".join(
        (ROOT / "docs" / page).read_text("utf-8") for page in ("command-line.md", "batch.md")
    )
    # The flows' own flags are listed with the parameters.
    for command in build_parser()._subparsers._group_actions[0].choices.values():
        for group in command._action_groups:
            for action in group._group_actions if group.title != "flow" else ():
                assert not action.option_strings or action.option_strings[-1] in manual
