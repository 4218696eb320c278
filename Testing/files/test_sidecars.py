"""A BIDS sidecar decides the frame, and an output's sidecar is true of that output."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from files.samples import (
    TILT,
    D,
    U,
    affine,
    assert_same_field,
    edit,
    field,
    in_axes,
    pick,
    refusal,
    write_as,
    write_nifti,
    write_sidecar,
)

from riemannian_flows import InputWarning
from riemannian_flows.files import convert, load, output_files, save

GRID = affine("right-handed")
AXES = {"xyz": np.eye(3), "ijk": TILT, "bvec": TILT * (-1, 1, 1)}
NAME = "sub-01_model-tensor_param-diffusivity_dwimap"


def write_bids(reference, stem=NAME, scale=1, **entries):
    write_sidecar(f"{stem}.json", reference, **entries)
    return write_nifti(f"{stem}.nii.gz", pick(in_axes(field(), AXES[reference]), U) * scale, GRID)


def entries_of(path):
    return json.loads(Path(path).read_text())


@pytest.mark.parametrize("reference", AXES)
def test_the_sidecar_decides_the_frame_and_the_output_gets_one(reference):
    volume = load(write_bids(reference, scale=1e3, Units="um^2/ms", Model={"Fit": "WLS"}))
    assert (volume.layout, volume.doubts) == ("bids", [])
    assert [path.suffix for path in volume.sources] == [".gz", ".json"]
    assert_same_field(volume, field(), GRID)
    save(volume, "out.nii.gz")
    assert output_files("out.nii.gz", volume) == [Path("out.nii.gz"), Path("out.json")]
    assert entries_of("out.json") == entries_of(f"{NAME}.json")


@pytest.mark.parametrize(
    ("layout", "reference"), [("fsl", "bvec"), ("bids", "xyz"), ("ants", None), ("mrtrix", None)]
)
def test_a_conversions_sidecar_says_only_what_is_true(layout, reference):
    convert(write_bids("ijk", scale=1e3, Units="um^2/ms", Site="A"), "out.nii", to=layout)
    entries = entries_of("out.json")
    assert entries.pop("OrientationEncoding", {}).get("Reference") == reference
    assert entries == {"Site": "A", "Units": "mm^2/s"}
    assert_same_field(load("out.nii"), field(), GRID)


@pytest.mark.parametrize(
    "content",
    [
        '\ufeff{"OrientationEncoding": {"Reference": "XYZ "}}\r\n'.encode(),
        '{"OrientationEncoding": {"Reference": "xyz"}}'.encode("utf-16"),
        '{"Site": "Liège", "OrientationEncoding": {"Reference": "xyz"}}'.encode("cp1252"),
        b'// mine\n{"Link": "a://b,}", "OrientationEncoding": {"Reference": "xyz",\n},} # end',
        b'{"OrientationRepresentation": "param", "ReferenceAxes": "xyz", "Units": "arbitrary"}',
    ],
)
def test_sidecars_as_editors_and_earlier_drafts_write_them(content):
    path = write_bids("xyz")
    Path(f"{NAME}.json").write_bytes(content)
    assert_same_field(load(path), field(), GRID)


@pytest.mark.parametrize(
    "content",
    [
        "{",
        "[]",
        "",
        *(f'{{"OrientationEncoding": {{"Reference": {x}}}}}' for x in ('"up"', "null")),
    ],
)
def test_a_sidecar_that_cannot_be_used_is_a_doubt(content):
    path = write_bids("bvec")
    Path(f"{NAME}.json").write_text(content)
    (doubt,) = load(path).doubts
    assert "sidecar" in doubt and "--frame fsl" in doubt
    assert load(path, frame="fsl").doubts == []


def test_a_sidecar_is_inherited_from_the_dataset():
    Path("sub-01/dwi").mkdir(parents=True)
    path = write_bids("ijk", f"sub-01/dwi/{NAME}")
    Path(f"sub-01/dwi/{NAME}.json").rename("model-tensor_param-diffusivity_dwimap.json")
    write_sidecar("sub-01/dwi/sub-02_dwimap.json", "xyz")
    assert len(load(path).sources) == 1
    Path("dataset_description.json").write_text("{}")
    assert_same_field(load(path), field(), GRID)


def test_a_sidecars_unit_is_obeyed_and_doubted():
    volume = load(write_bids("xyz", scale=1e3, Units="mm^2/s"))
    assert volume.unit == 1 and "--unit um2/ms" in volume.doubts[0]


def test_a_sidecar_that_contradicts_our_record_is_not_overruled_in_silence():
    save(load(write_bids("ijk")), "out.nii")
    write_sidecar("out.json", "xyz")
    (doubt,) = load("out.nii").doubts
    assert "--frame voxel, which is used" in doubt and "--frame ras" in doubt
    assert load("out.nii", frame="ras").doubts == []


def test_a_record_without_a_frame_yields_to_a_sidecar():
    """As version 1.0.0 left it on the copy of a BIDS file."""
    save(load(write_nifti("in.nii", pick(field(), U), GRID)), "out.nii")
    edit("out.nii", b'"frame":"fsl"', b'"other":"fsl"')
    write_sidecar("out.json", "xyz")
    assert_same_field(load("out.nii"), field(), GRID)


@pytest.mark.parametrize("stored", ["another order", "five axes", "unknown frame"])
def test_an_output_that_is_stored_like_its_input_keeps_its_orientation_entry(stored):
    path = write_bids("xyz")
    if stored == "unknown frame":
        write_sidecar(f"{NAME}.json", "up")
    else:
        values = pick(field(), D) if stored == "another order" else pick(field(), U)[:, :, :, None]
        write_nifti(path, values, GRID)
    with warnings.catch_warnings(action="ignore"):
        volume = load(path)
    save(volume, "out.nii")
    assert entries_of("out.json") == entries_of(f"{NAME}.json") | {"Units": "mm^2/s"}
    np.testing.assert_array_equal(load("out.nii").tensors_in(), volume.tensors_in())


def test_an_orientation_entry_that_would_be_untrue_is_not_dropped_in_silence():
    volume = load(write_bids("xyz"), frame="lps")
    with pytest.warns(InputWarning, match="leaves out OrientationEncoding"):
        save(volume, "out.nii")
    assert "OrientationEncoding" not in entries_of("out.json")


def test_six_harmonics_are_not_tensors():
    path = write_bids("xyz")
    Path(f"{NAME}.json").write_text('{"OrientationEncoding": {"Type": "sh", "Reference": "xyz"}}')
    assert "holds 'sh'" in refusal(load, path)
    assert_same_field(load(path, order="upper"), field(), GRID)


def test_an_inputs_own_sidecar_is_never_changed():
    volume = load(write_bids("ijk", "dti"))
    before = Path("dti.json").read_bytes()
    for name in "dti.nrrd", "dti.nii":
        save(volume, name)
        assert_same_field(load(name), field(), GRID)
    assert "is an input" in refusal(save, volume, "dti.hdr", layout="fsl", force=True)
    assert Path("dti.json").read_bytes() == before


def test_a_replaced_files_sidecar_is_replaced_with_it():
    write_bids("xyz", "out")
    save(load(write_as("ants", field())), "out.nii.gz", force=True)
    assert "OrientationEncoding" not in entries_of("out.json")


def test_a_scans_own_sidecar_is_passed_on_without_a_claim():
    Path("fsl.json").write_text('{"EchoTime": 0.08}')
    save(load(write_as("fsl", field())), "out.nii")
    assert entries_of("out.json") == {"EchoTime": 0.08, "Units": "mm^2/s"}


def test_maps_are_named_and_described_as_bids_does():
    Path("out").mkdir()
    save(load(write_bids("ijk")), f"out/{NAME}.nii.gz", maps="all")
    stem = f"out/{NAME}".replace("diffusivity", "{}")
    assert entries_of(stem.format("fa") + ".json") == {}
    assert entries_of(stem.format("md") + ".json") == {"Units": "mm^2/s"}
    encoding = entries_of(stem.format("v1") + ".json")["OrientationEncoding"]
    assert (encoding["Type"], encoding["Reference"]) == ("unit3vector", "ijk")
    assert_same_field(load(stem.format("l2")), field(), GRID)
