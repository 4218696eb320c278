"""Each layout is read, kept and converted with the right order, frame and unit."""

import json
from dataclasses import replace

import nibabel
import nrrd
import numpy as np
import pytest
from files.samples import (
    GRIDS,
    LPS,
    NIFTI_LAYOUTS,
    NRRD_LAYOUTS,
    TILT,
    U,
    affine,
    as_stored,
    assert_same_field,
    edit,
    field,
    pick,
    refusal,
    write_as,
    write_nifti,
    write_nrrd,
)

from riemannian_flows import InputWarning, __version__, denoise
from riemannian_flows.files import LAYOUTS, TensorVolume, convert, describe, load, read_record, save


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_tools_file_is_recognised(layout, grid):
    volume = load(write_as(layout, field(), grid))
    assert volume.layout == layout
    # These two name no frame, and a field of random directions cannot settle it.
    assert bool(volume.doubts) == (layout in ("dipy", "matrix"))
    assert volume.spacing == pytest.approx((2, 2.5, 3))
    assert_same_field(volume, field(), affine(grid))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_conversion_writes_what_the_tool_would(layout, grid):
    output = "out.nrrd" if layout in NRRD_LAYOUTS else "out.nii"
    assert convert(write_as("dtitk", field(), grid), output, to=layout) == ("dtitk", layout)
    volume = load(output)
    assert (volume.layout, volume.doubts) == (layout, [])
    assert_same_field(volume, field(), affine(grid))
    if layout in NIFTI_LAYOUTS:
        image, (expected, _) = nibabel.load(output), as_stored(field(), layout, grid)
        assert image.shape == nibabel.load(write_as(layout, field(), grid)).shape
        assert (image.header["intent_code"] == 1005) == (layout in ("ants", "dtitk"))
        np.testing.assert_allclose(image.get_qform(), affine(grid), atol=1e-4)
        np.testing.assert_allclose(
            image.get_fdata().squeeze(), expected, atol=1e-5 * expected.max()
        )


@pytest.mark.parametrize(
    ("layout", "output", "expected"),
    [
        ("fsl", "a.nrrd", "slicer"),
        ("fsl", "a.mif", "mrtrix"),
        ("fsl", "a.hdr", "fsl"),
        ("teem", "a.nii.gz", "ants"),
        ("teem", "a.nhdr", "teem"),
    ],
)
def test_the_extension_alone_chooses_a_layout(layout, output, expected):
    assert convert(write_as(layout, field()), output) == (layout, expected)
    assert_same_field(load(output), field())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_same_container_keeps_header_and_bits(layout):
    source = write_as(layout, field())
    output = f"copy-{source}"
    save(load(source), output)
    if layout in NRRD_LAYOUTS:
        (old, before), (new, after) = nrrd.read(str(source)), nrrd.read(output)
        np.testing.assert_equal({name: after[name] for name in before}, dict(before))
    else:
        before, after = nibabel.load(source), nibabel.load(output)
        old, new = np.asarray(before.dataobj), np.asarray(after.dataobj)
        assert before.header.binaryblock == after.header.binaryblock
        assert after.header.extensions[:-1] == list(before.header.extensions)
    assert old.tobytes() == new.tobytes()


def test_background_survives_denoising_bit_for_bit():
    values = pick(field(), U)
    values[0] = -0.0
    mask = np.ones(values.shape[:3], bool)
    mask[-2:] = False
    volume = load(write_nifti("in.nii", values))
    result = denoise(volume.tensors, "total-variation", iterations=1, mask=mask)
    save(volume.with_tensors(result.tensors), "out.nii")
    new = np.asarray(nibabel.load("out.nii").dataobj)
    assert new[~result.brain].tobytes() == values[~result.brain].tobytes()
    assert (new[result.brain] != values[result.brain]).any(-1).all()


@pytest.mark.parametrize("kind", ["3D-masked-symmetric-matrix", "3D-masked-matrix"])
def test_low_confidence_hides_a_tensor_and_gives_it_back(kind):
    tensors = field()
    confidence = np.full((*tensors.shape[:3], 1), 0.75, np.float32)
    confidence[2:4] = 0.25
    stored = pick(tensors, U) if "symmetric" in kind else tensors.reshape(*tensors.shape[:3], 9)
    values = np.concatenate([confidence, stored], -1)
    volume = load(write_nrrd("in.nrrd", values, kind))
    assert not volume.tensors[2:4].any()
    np.testing.assert_array_equal(volume.tensors[4:], tensors[4:])

    changed = 2 * volume.tensors
    changed[3, 0, 0] = 2 * tensors[3, 0, 0]
    save(volume.with_tensors(changed), "out.nrrd")
    for region in np.s_[:2], np.s_[4:], np.s_[3, 0, 0]:
        values[region][..., 1:] *= 2
    values[3, 0, 0, 0] = 1
    np.testing.assert_array_equal(np.moveaxis(nrrd.read("out.nrrd")[0], 0, -1), values)


@pytest.mark.parametrize("scale", [1e3, 1e6, 1e-6])
def test_an_unusual_unit_is_kept_and_converted_with_a_warning(scale):
    values, _ = as_stored(field() * scale, "fsl", "left-handed")
    save(load(write_nifti("in.nii", values)), "same.nii")
    np.testing.assert_array_equal(nibabel.load("same.nii").get_fdata(), values)
    for name in "in.nii", "same.nii":
        with pytest.warns(InputWarning, match="Check the conversion"):
            convert(name, "out.nrrd", force=True)
        assert_same_field(load("out.nrrd"), field())


def test_values_in_no_known_unit_are_not_rescaled():
    volume = load(write_nifti("in.nii", pick(field(), U) * 4e4))
    assert volume.unit == 1
    assert "no known unit" in volume.doubts[0]


def test_a_missing_measurement_frame_means_the_space():
    values = pick(LPS @ field() @ LPS, U)
    volume = load(write_nrrd("in.nrrd", values, "3D-symmetric-matrix", measurement_frame=None))
    assert_same_field(volume, field())
    assert "no measurement frame" in volume.doubts[0]


def test_a_measurement_frame_with_the_voxel_size_in_it_is_doubted():
    values = pick(LPS @ field() @ LPS, U)
    kind = "3D-symmetric-matrix"
    assert not load(write_nrrd("in.nrrd", values, kind, measurement_frame=TILT.round(3))).doubts
    write_nrrd("in.nrrd", values, kind, measurement_frame=2 * np.eye(3))
    with pytest.warns(InputWarning, match="not orthonormal"):
        save(load("in.nrrd"), "out.nii")
    assert_same_field(load("out.nii"), 4 * field())


@pytest.mark.parametrize("output", ["a.nii", "a.nrrd", "a.mif"])
def test_a_sheared_grid_keeps_its_tensors(output):
    sheared = affine() @ [[1, 0.3, 0, 0], [0, 1, 0.2, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    save(TensorVolume(field(), sheared), output)
    assert_same_field(load(output), field(), sheared)


def test_a_changed_grid_or_frame_is_not_written_under_the_old_header():
    volume = load(write_as("fsl", field()))
    save(replace(volume, affine=affine("sagittal")), "moved.nii")
    assert_same_field(load("moved.nii"), field(), affine("sagittal"))
    save(replace(volume, tensors=field(), frame=np.eye(3)), "turned.nii")
    assert_same_field(load("turned.nii"), field())


@pytest.mark.parametrize("output", ["a.nii.gz", "a.hdr", "a.nrrd", "a.nhdr", "a.mif.gz"])
def test_parameters_are_recorded_as_text(output):
    parameters = {"k": 0.1, "note": 'é\nencoding: hex\r\nEND\n# "\\n" := \\'}
    save(TensorVolume(field(), affine()), output, parameters=parameters | {"n": np.int64(3)})
    convert(output, "converted.nii")
    for name in output, "converted.nii":
        record = read_record(name)
        assert (record["version"], record["parameters"]) == (__version__, parameters | {"n": 3})
        assert_same_field(load(name), field())


def test_a_record_of_format_1_stays_valid():
    """The checksum is a stored thing: this one was written by the first release."""
    values = np.arange(1, 8 * 6 + 1, dtype=np.float32).reshape(2, 2, 2, 6)
    record = {
        "format": 1,
        "version": "0.1.0",
        "layout": "itk",
        "order": "xx xy xz yy yz zz",
        "unit": 1e-6,
        "guessed": False,
        "checksum": 2514763424,
        "parameters": {},
    }
    text = json.dumps(record, separators=(",", ":"))
    path = write_nrrd("old.nrrd", values, "3D-symmetric-matrix")
    path.write_bytes(
        path.read_bytes().replace(b"\n\n", f"\nriemannian_flows:={text}\n\n".encode(), 1)
    )
    assert load(path).unit == 1e-6


def test_description_counts_each_kind_of_voxel():
    tensors = field()
    tensors[1, 0, :3] = np.nan
    tensors[2, 0, :2] *= -1
    facts = json.loads(json.dumps(describe(write_as("tortoise", tensors))))
    assert facts["voxels"] == {
        "total": 280,
        "background": 70,
        "non_finite": 3,
        "not_positive_definite": 2,
        "valid": 205,
    }
    assert (facts["orientation"], facts["unit_name"], facts["record"]) == ("LAS", "µm²/s", None)
    assert facts["median_diffusivity"] == pytest.approx(0.8e-3)
    assert facts["reasons"][0] == "its name ends in _DT"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tensors": np.ones((4, 4, 4, 6))}, "(X, Y, Z, 3, 3)"),
        ({"affine": np.zeros((4, 4))}, "invertible"),
        ({"affine": affine().T}, "transposed"),
        ({"unit": 0}, "unit"),
        ({"layout": "spm"}, "Unknown layout"),
    ],
)
def test_an_impossible_volume_is_refused(changes, cause):
    assert cause in refusal(replace, TensorVolume(field(), affine()), **changes)


def test_asymmetric_tensors_are_not_halved_on_saving():
    assert "not symmetric" in refusal(save, TensorVolume(np.triu(field()), affine()), "a.nii")


@pytest.mark.parametrize("layout", ["ants", "dtitk"])
def test_a_matrix_volume_that_lost_its_intent_is_not_taken_for_afnis(layout):
    image = nibabel.load(write_as(layout, field()))
    volume = load(write_nifti("bare.nii", image.get_fdata(), image.affine))
    assert volume.layout == layout
    assert volume.doubts
    assert_same_field(volume, field())


def test_afnis_volume_that_lost_its_labels_or_its_record_is_still_afnis():
    save(TensorVolume(field(), affine()), "ours.nii", layout="afni")
    unrecorded = edit("ours.nii", b"riemannian_flows", b"another_program_")
    for path in unrecorded, edit(write_as("afni", field()), b"Dxx", b"#00"):
        assert_same_field(load(path), field())
