"""The anatomy checks every frame, and each doubt names an option that settles it."""

import re
import shlex

import nibabel
import nrrd
import numpy as np
import pytest
from files.samples import (
    GRIDS,
    LPS,
    TILT,
    D,
    L,
    U,
    affine,
    as_stored,
    assert_same_field,
    bundles,
    field,
    in_axes,
    pick,
    refusal,
    write_as,
    write_mif,
    write_nifti,
    write_nrrd,
    write_sidecar,
)

from riemannian_flows import InputWarning
from riemannian_flows.files import LAYOUTS, TensorVolume, check_frame, convert, describe, load, save
from riemannian_flows.phantom import make_phantom, simulate_scan

VOXEL = TILT @ GRIDS["left-handed"]
FAULTS = {
    "flip-x": np.diag([-1.0, 1, 1]),
    "flip-y": np.diag([1.0, -1, 1]),
    "flip-z": np.diag([1.0, 1, -1]),
    "swap-xy": np.eye(3)[[1, 0, 2]],
    "swap-yz,flip-y": np.diag([1.0, -1, 1]) @ np.eye(3)[[0, 2, 1]],
    "swap-xy,swap-xz": np.eye(3)[[2, 1, 0]] @ np.eye(3)[[1, 0, 2]],
}


def remedies(doubt):
    """Each option that a doubt names, as a keyword of `load`."""
    found = re.findall(r"--(frame|unit) ([\w/-]+(?:,[\w-]+)*)", doubt)
    return [{name: shlex.split(value)[0]} for name, value in found if value != "settles"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_right_file_draws_no_alarm(layout):
    for grid in "right-handed", "sagittal":
        facts = describe(write_as(layout, bundles(grid), grid))
        assert (facts["layout"], facts["doubts"]) == (layout, [])
        assert facts["anatomy"]["verdict"] == "agrees" and facts["anatomy"]["margin"] > 5


def test_a_field_without_fibres_that_turn_is_undecided():
    uniform = simulate_scan(np.tile(np.diag([1.3e-3, 1.4e-3, 2e-3]), (20, 20, 12, 1, 1)))
    for tensors in uniform, field((20, 20, 12)), field()[:1], field()[1:2, :1, :1] * np.nan:
        assert check_frame(TensorVolume(tensors, affine())).verdict == "undecided"


@pytest.mark.parametrize("shape", [(16, 16, 16), (24, 24, 8), (40, 40, 12)])
def test_a_phantom_that_is_the_same_in_every_slice_draws_no_alarm(shape):
    for tensors in make_phantom(shape), simulate_scan(make_phantom(shape), snr=25):
        assert check_frame(TensorVolume(tensors, np.diag([2, 2, 2.5, 1]))).mend is None


@pytest.mark.parametrize("mend", FAULTS)
def test_a_flip_or_swap_is_found_and_mended(mend):
    ras = bundles()
    path = write_nifti("in.nii", pick(in_axes(ras, VOXEL @ FAULTS[mend]), U))
    assert check_frame(load(path)).mend == mend
    for name in "out.nrrd", "out.nii":
        with pytest.warns(InputWarning, match=f"better with --frame fsl,{mend} "):
            convert(path, name)
    for frame in mend, f"fsl,{mend}", "anatomy":
        volume = load(path, frame=frame)
        assert volume.doubts == []
        assert_same_field(volume, ras)
    save(volume, "mended.nii")
    np.testing.assert_allclose(
        nibabel.load("mended.nii").get_fdata(), as_stored(ras, "fsl", "left-handed")[0], atol=1e-8
    )
    assert load("mended.nii").doubts == []


def test_a_flip_along_the_grid_is_found_in_scanner_axes():
    """What MRtrix fits on a tilted grid from a table whose y is negated."""
    flipped = VOXEL @ FAULTS["flip-y"] @ VOXEL.T
    path = write_mif("in.mif", pick(in_axes(bundles(), flipped), D))
    assert "--frame ras,flip-j " in load(path).doubts[0]
    assert_same_field(load(path, frame="flip-j"), bundles())


def test_a_fill_and_air_do_not_hide_a_flip():
    tensors = np.tile(np.eye(3, dtype=np.float32), (80, 70, 24, 1, 1))
    air = np.random.default_rng(0).normal(0, 3e-4, (40, 70, 24, 3, 3))
    tensors[40:] = air + air.mT
    tensors[:25, :22, :18] = in_axes(bundles(), VOXEL @ FAULTS["flip-z"])[1:]
    assert check_frame(TensorVolume(tensors, affine(), VOXEL)).mend == "flip-z"


def test_one_slice_cannot_tell_two_flips_apart_and_says_so():
    tiled = np.concatenate(list(np.moveaxis(in_axes(bundles(), VOXEL), 2, 0)))[:, :, None]
    assert check_frame(TensorVolume(tiled, affine(), VOXEL)).mend is None
    check = check_frame(TensorVolume(tiled, affine(), VOXEL @ FAULTS["flip-y"]))
    assert {check.mend, check.runner_up} == {"flip-x", "flip-y"} and "flip-y" in str(check)


RIGHT = affine("right-handed")
FSL_AXES = TILT @ FAULTS["flip-x"]
OPEN = {
    "DIPY under intent 1005": lambda ras: write_nifti(
        "in.nii", pick(in_axes(ras, FSL_AXES), L)[:, :, :, None], RIGHT, intent_code=1005
    ),
    "DIPY with gradients along the grid": lambda ras: write_nifti(
        "in.nii", pick(in_axes(ras, TILT), U), RIGHT
    ),
    "BIDS without its sidecar": lambda ras: write_nifti("in.nii", pick(ras, U), RIGHT),
    "AFNI saved again": lambda ras: write_nifti("in.nii", pick(in_axes(ras, TILT @ LPS), L), RIGHT),
    "DIPY in MRtrix's order": lambda ras: write_nifti(
        "in.nii", pick(in_axes(ras, FSL_AXES), D), RIGHT
    ),
    "ANTs' NRRD": lambda ras: write_nrrd(
        "in.nrrd", pick(in_axes(ras, TILT), U), "3D-symmetric-matrix", RIGHT, measurement_frame=None
    ),
}


@pytest.mark.parametrize("kind", OPEN)
def test_the_anatomy_chooses_among_the_frames_that_a_header_leaves_open(kind):
    ras = bundles("right-handed")
    volume = load(path := OPEN[kind](ras))
    assert_same_field(volume, ras, RIGHT)
    (doubt,) = volume.doubts
    assert load(path, **remedies(doubt)[0]).doubts == []

    # The copy is read in the same frame, even if its anatomy no longer shows it.
    save(volume.with_tensors(np.broadcast_to(ras[5, 5, 5], ras.shape)), f"a{path}")
    np.testing.assert_allclose(load(f"a{path}").frame, volume.frame, atol=1e-6)
    with pytest.warns(InputWarning, match="which is used"):
        convert(path, f"b{path}")
    assert_same_field(load(f"b{path}"), ras, RIGHT)


@pytest.mark.parametrize("grid", ["right-handed", "left-handed"])
def test_dipy_s_header_is_doubted_where_its_frame_is_not_ants_and_the_anatomy_is_mute(grid):
    from dipy.io.utils import nifti1_symmat

    values = pick(field(), L)
    nifti1_symmat(values, affine=affine(grid)).to_filename("dipy.nii")
    doubts = load("dipy.nii").doubts
    if grid == "right-handed":
        assert remedies(*doubts) == [{"frame": "voxel"}, {"frame": "fsl"}]
        assert load("dipy.nii", "dipy").doubts == []
    else:
        assert doubts == []
    as_ants = {"intent_code": 1005, "qform_code": 1, "sform_code": 1}
    assert (
        load(write_nifti("ants.nii", values[:, :, :, None], affine(grid), **as_ants)).doubts == []
    )


def test_what_a_file_or_the_user_states_is_kept_and_doubted():
    values = pick(in_axes(bundles(), VOXEL), U)
    write_nrrd("in.nrrd", values, "3D-symmetric-matrix")
    write_nifti("bids.nii", values)
    write_sidecar("bids.json", "xyz")
    write_nifti("bare.nii", values)
    stated = [load("in.nrrd"), load("bids.nii"), load("bare.nii", frame="lps")]
    for volume, frame in zip(stated, [LPS, np.eye(3), LPS], strict=True):
        np.testing.assert_array_equal(volume.frame, frame)
        assert remedies(*volume.doubts) == [{"frame": "voxel"}]
        assert_same_field(load(volume.sources[0], frame="voxel"), bundles())


def test_a_nifti_layout_gives_a_nrrd_its_frame():
    values = pick(in_axes(field(), VOXEL), U)
    write_nrrd("in.nrrd", values, "3D-symmetric-matrix", measurement_frame=None)
    volume = load("in.nrrd", "ants")
    assert_same_field(volume, field())
    save(volume, "out.nrrd")
    stated = nrrd.read_header("out.nrrd")["measurement frame"]
    np.testing.assert_allclose(LPS @ stated.T, VOXEL, atol=1e-6)


FSL = as_stored(field(), "fsl", "left-handed")[0]
DOUBTFUL = {
    "no frame": lambda: write_nifti("in.nii", pick(field(), D)),
    "name against unit": lambda: write_nifti("in_DT.nii", pick(bundles(), D)),
    "odd unit": lambda: write_nifti("in.nii", FSL * 1e3),
    "unknown unit": lambda: write_nifti("in.nii", FSL * 4e4),
    "no orientation": lambda: write_nifti("in.hdr", FSL, None, nibabel.AnalyzeImage),
    "no measurement frame": lambda: write_nrrd("in.nrrd", FSL, "list", measurement_frame=None),
    "scaled frame": lambda: write_nrrd("in.nrrd", FSL, "list", measurement_frame=2 * np.eye(3)),
}


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_every_option_that_a_doubt_names_settles_it(kind):
    path = DOUBTFUL[kind]()
    (doubt,) = load(path).doubts
    assert remedies(doubt)
    for remedy in remedies(doubt):
        volume = load(path, **remedy)
        assert doubt not in volume.doubts
        assert volume.doubts == [] or kind == "name against unit"


def test_the_doubt_about_an_unmarked_crop_names_its_order_too():
    """A few voxels may not tell the diagonal order from cyclic and Voigt."""
    values = pick(field(), D)
    (doubt,) = load(write_nifti("in.nii", values)).doubts
    assert "--frame ras" in doubt and "--order" in doubt
    (doubt,) = load("in.nii", order="diagonal").doubts
    assert "--order" not in doubt
    assert load(write_nifti("marked.nii", values, descrip="MRtrix version: 3")).doubts == []


def test_a_copy_remembers_what_was_given_and_still_doubts_the_rest():
    write_nifti("in.nii", pick(in_axes(field(), VOXEL), D) * 1e3)
    save(load("in.nii", frame="voxel"), "framed.nii")
    assert [list(remedies(doubt)[0]) for doubt in load("framed.nii").doubts] == [["unit"]]
    assert_same_field(load("framed.nii"), field())
    save(load("in.nii", unit="um2/s"), "scaled.nii")
    assert [list(remedies(doubt)[0]) for doubt in load("scaled.nii").doubts] == [["frame"]]
    assert load("scaled.nii").unit == 1e-6


def test_convert_brings_a_file_into_line_with_its_tool():
    write_nifti("in.nii", pick(in_axes(field(), VOXEL), D)[..., [0, 1, 2, 5, 4, 3]] * 250)
    convert("in.nii", "out.nii", order="voigt", frame="voxel", unit=0.004)
    np.testing.assert_allclose(nibabel.load("out.nii").get_fdata(), pick(field(), D), atol=1e-8)


@pytest.mark.parametrize(
    "spelling",
    [
        {"order": "Dxx, Dyx, Dzx, Dyy, Dzy, Dzz", "frame": "Voxel Flip_X", "unit": "µm²/ms"},
        {"order": "U", "frame": "flip-x,ijk", "unit": "um^2 ms^-1"},
        {"order": "xx-xy-xz-yy-yz-zz", "frame": "bvec,swap-yx,swap-xy,flip-i", "unit": 1e-3},
    ],
)
def test_spellings(spelling):
    write_nifti("in.nii", pick(in_axes(field(), VOXEL @ FAULTS["flip-x"]), U) * 1e3)
    assert_same_field(load("in.nii", **spelling), field())


@pytest.mark.parametrize(
    ("keyword", "value"),
    [
        *(("order", text) for text in ("xx yy zz", "xx yy zz xy yx yz", "", 5)),
        *(("frame", text) for text in ("flip-w", "ras,lps", "", "anatomy,flip-x", np.eye(3))),
        *(("unit", text) for text in ("inch", 0, "nan", -1, "")),
    ],
)
def test_a_mistyped_option_is_refused_before_the_file_is_opened(keyword, value):
    assert f"Unknown {keyword}" in refusal(load, "absent.nii", **{keyword: value})


def test_an_option_that_cannot_apply_is_refused():
    assert "only NRRD" in refusal(load, write_as("fsl", field()), frame="header")
    assert "no order" in refusal(load, write_as("slicer", field()), order="lower")
