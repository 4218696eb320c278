"""Raw images are read from every tool, told from tensors, and give tensors that point rightly."""

import json
import os
from functools import cache
from pathlib import Path

import nibabel
import numpy as np
import pytest
from files.samples import (
    GRIDS,
    LPS,
    SHAPE,
    affine,
    assert_same_field,
    bundles,
    field,
    refusal,
    run,
    write_as,
    write_mif,
    write_nifti,
)
from files.series import (
    VECTORS,
    B,
    as_bvec,
    assert_table,
    fitted,
    grid_axes,
    images,
    nrrd_keys,
    write_fsl,
    write_mrtrix,
    write_slicer,
)

from riemannian_flows import DwiVolume, InputWarning, load, load_dwi, load_mask, save
from riemannian_flows.dwi.quick_fit import quick_fit
from riemannian_flows.files import (
    EXTENSIONS,
    check_frame,
    check_output,
    describe,
    is_raw,
    outline,
    output_files,
    output_name,
    probe,
    source_files,
)
from riemannian_flows.measures import fractional_anisotropy, principal_direction
from support.data import real_file

WRITERS = {"fsl": write_fsl, "mrtrix": write_mrtrix, "slicer": write_slicer}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("tool", WRITERS)
def test_each_tools_series_gives_the_true_tensors_in_its_own_layout(tool, grid):
    path = WRITERS[tool](grid=grid)
    series = load_dwi(path)
    assert_table(series)
    assert (series.shape, series.doubts, series.history) == (SHAPE, [], ())
    assert series.spacing == pytest.approx((2, 2.5, 3))
    assert list(series.sources) == source_files(path)
    save(series.with_tensors(fitted(series)), output_name(path))
    again = load(output_name(path))
    assert (again.layout, again.doubts) == (tool, [])
    assert_same_field(again, field(), affine(grid))


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_the_tensors_can_go_into_every_container(extension):
    for write in WRITERS.values():
        series = load_dwi(write())
        save(series.with_tensors(fitted(series)), f"out{extension}", force=True)
        assert_same_field(load(f"out{extension}"), field())
        assert not is_raw(f"out{extension}")


def test_a_bids_series_inherits_its_table_and_gives_bids_derivatives():
    os.makedirs("sub-01/dwi")
    path = write_fsl("sub-01/dwi/sub-01_acq-a_dwi.nii.gz", "right-handed")
    os.rename("sub-01/dwi/sub-01_acq-a_dwi.bval", "dwi.bval")
    os.rename("sub-01/dwi/sub-01_acq-a_dwi.bvec", "sub-01/sub-01_dwi.bvec")
    Path("dwi.bvec").write_text("of another series")
    Path("dataset_description.json").write_text("{}")
    Path("sub-01/dwi/sub-01_acq-a_dwi.json").write_text('{"EchoTime": 0.08}')
    series, name = load_dwi(path), output_name(path)
    assert name == "sub-01_acq-a_model-tensor_param-diffusivity_dwimap.nii.gz"
    assert len(series.sources) == 4
    planned = output_files(name, series, extra_maps=["noise"])
    save(series.with_tensors(fitted(series)), name, extra_maps={"noise": np.ones(SHAPE)})
    assert sorted(planned) == sorted(Path().glob("*dwimap*"))
    assert Path(name.replace("diffusivity", "noise")) in planned
    sidecar = json.loads(Path(name.replace(".nii.gz", ".json")).read_text())
    assert (sidecar["OrientationEncoding"]["Reference"], sidecar["Units"]) == ("xyz", "mm^2/s")
    assert "EchoTime" not in sidecar
    assert_same_field(load(name), field(), affine("right-handed"))


def test_another_layout_can_be_chosen():
    series = load_dwi(write_fsl())
    save(series.with_tensors(fitted(series)), "out.nii", layout="dtitk")
    assert load("out.nii").layout == "dtitk"
    assert_same_field(load("out.nii"), field())


@pytest.mark.parametrize("tool", WRITERS)
def test_no_source_is_ever_replaced(tool):
    path = WRITERS[tool]()
    series = load_dwi(path)
    assert "is an input" in refusal(save, series.with_tensors(fitted(series)), path, force=True)
    assert "is an input" in refusal(check_output, path, series, force=True)
    assert is_raw(path)


def test_the_scans_own_sidecar_is_left_alone():
    Path("dwi.json").write_text('{"EchoTime": 0.08}')
    series = load_dwi(write_fsl())
    volume = series.with_tensors(fitted(series))
    save(volume, "dwi.nii.gz")
    assert "is an input" in refusal(save, volume, "dwi.hdr", layout="bids", force=True)
    assert Path("dwi.json").read_text() == '{"EchoTime": 0.08}'


@pytest.mark.parametrize(("stored", "endianness"), [("i2", "<"), ("u2", ">"), ("f8", "<")])
def test_the_signal_keeps_its_type(stored, endianness):
    signal = images(kind=stored)
    write_nifti(write_fsl(), signal, endianness=endianness)
    series = load_dwi("dwi")
    assert outline("dwi") == (SHAPE, 13, stored) and series.signal.dtype == stored
    np.testing.assert_array_equal(series.signal, signal)


def test_scaled_integers_become_floats():
    image = nibabel.Nifti1Image(images(), affine())
    image.set_data_dtype("i2")
    image.to_filename(write_fsl())
    assert load_dwi("dwi.nii").signal.dtype == outline("dwi.nii").dtype == np.float32
    np.testing.assert_allclose(load_dwi("dwi.nii").signal, images(), atol=0.02)


def test_volumes_on_the_fifth_axis():
    assert load_dwi(write_fsl(signal=images()[:, :, :, None])).signal.shape == (*SHAPE, 13)


@pytest.mark.parametrize("strides", ["1,2,3,4", "-1,2,3,4", "3,-1,2,4", "2,3,4,1", "1,2,3,-4"])
def test_a_table_means_what_it_means_to_mrtrix_in_any_strides(strides):
    run(f"mrconvert {write_mrtrix()} turned.mif -strides {strides} -export_grad_fsl vecs vals")
    for named in {}, {"bvals": "vals", "bvecs": "vecs"}:
        series = load_dwi("turned.mif", **named)
        assert_table(series)
        assert_same_field(series.with_tensors(fitted(series)), field())


def test_a_mask_is_placed_on_a_series():
    mask = field()[..., 0, 0] > 0
    flipped = affine() @ [[-1, 0, 0, SHAPE[0] - 1], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    write_nifti("mask.nii", mask[::-1].astype("u1"), flipped)
    np.testing.assert_array_equal(load_mask("mask.nii", load_dwi(write_fsl())), mask)


def test_a_series_made_of_arrays():
    series = DwiVolume(images(), B, VECTORS @ grid_axes(), affine())
    save(series.with_tensors(fitted(series)), "out.nrrd")
    assert_same_field(load("out.nrrd"), field())
    assert "(N, 3)" in refusal(DwiVolume, images(), B, VECTORS.T, affine())
    assert "shaped" in refusal(series.with_tensors, images())
    assert "with_tensors" in refusal(save, series, "other.nrrd")


@pytest.mark.parametrize(
    ("fault", "mend"),
    [
        (lambda v: v * (1, -1, 1), "fsl,flip-y"),
        (lambda v: v[:, [0, 2, 1]], "fsl,swap-yz"),
        (lambda v: VECTORS, "ras"),
    ],
)
def test_a_faulty_axis_is_doubted_and_can_be_mended(fault, mend):
    path = write_fsl(signal=images(bundles()), bvecs=fault(as_bvec()))
    series = load_dwi(path)
    (doubt,) = series.doubts
    assert f"--frame {mend} " in doubt and check_frame(series).verdict == "disagrees"
    with pytest.warns(InputWarning, match=f"gradient table of dwi.nii.*{mend}"):
        save(series.with_tensors(fitted(series)), "out.nii")
    for frame in mend, "anatomy":
        series = load_dwi(path, frame=frame)
        assert_table(series)
        assert series.doubts == [] and check_frame(series).verdict == "agrees"


def test_a_nrrd_without_a_measurement_frame_is_in_its_space_unless_the_fibres_say_otherwise():
    series = load_dwi(write_slicer(frame=None))
    assert_table(series)
    assert "no measurement frame" in series.doubts[0] and probe("dwi.nhdr") == "raw"
    assert load_dwi(write_slicer(frame=None, signal=images(bundles()))).doubts == []
    series = load_dwi(write_slicer(frame=None, keys=nrrd_keys(np.eye(3)), signal=images(bundles())))
    assert_table(series)
    assert "--frame ras, which is used" in series.doubts[0]
    assert "several scans, give --frame anatomy" in series.doubts[0]


@pytest.mark.parametrize("kind", ["f4", "i2"])
def test_seven_images_are_a_series_and_six_are_too_few(kind):
    def write(count):
        return write_fsl(
            signal=images(kind=kind)[..., :count], b=B[:count], bvecs=as_bvec()[:count]
        )

    assert is_raw(write(7)) and len(load_dwi("dwi.nii").bvals) == 7
    assert is_raw(write(6)) and "at least 6 different" in refusal(load_dwi, "dwi.nii")
    assert "load_dwi" in refusal(load, "dwi.nii") and probe("dwi.nii") is None


def test_three_unweighted_and_three_weighted_images_are_no_tensors():
    """As a diagonal and three smaller numbers, they would be positive definite."""
    picks = [0, 0, 0, 1, 2, 3]
    path = write_fsl(signal=images()[..., picks], b=B[picks], bvecs=as_bvec()[picks])
    assert is_raw(path) and "load_dwi" in refusal(load, path)


@pytest.mark.parametrize("rows", [6, 9, 13])
@pytest.mark.parametrize("layout", ["fsl", "ants", "matrix", "tortoise", "itk"])
def test_tensors_beside_a_table_are_tensors(layout, rows):
    path = write_as(layout, field())
    np.savetxt("bvals", [B[:rows]])
    np.savetxt("bvecs", as_bvec()[:rows].T)
    assert not is_raw(path) and probe(path) in ("tensors", "native")
    assert output_name(path) == path.name
    assert_same_field(load(path), field())
    assert "not raw images" in refusal(load_dwi, path)


def test_tensors_that_kept_their_series_table_are_tensors():
    values = load(write_as("mrtrix", field())).tensors[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    path = write_mrtrix(signal=values)
    assert not is_raw(path)
    assert_same_field(load(path), field())


def test_images_that_denoising_left_negative_in_the_air_are_raw():
    signal = np.pad(images(), [(4, 4)] * 3 + [(0, 0)])
    signal += np.random.default_rng(0).normal(0, 30, signal.shape).astype("f4")
    path = write_fsl(signal=signal)
    assert is_raw(path)
    assert_table(load_dwi(path))


@pytest.mark.parametrize("kind", ["f4", "i2"])
def test_a_series_without_its_table_says_what_it_lacks(kind):
    write_fsl("other.nii")
    path = write_nifti("dwi.nii", images(kind=kind))
    assert is_raw(path) and probe(path) is None
    assert "--bvals and --bvecs" in (message := refusal(load_dwi, path)) and "other.bvec" in message
    assert "load_dwi" in refusal(load, path)


def test_what_slicer_can_read_itself():
    assert probe(write_slicer()) == "native-raw"
    assert probe(write_slicer(keys=nrrd_keys(LPS, matrices=True), frame=LPS)) == "raw"
    assert probe(write_fsl()) == probe(write_mrtrix()) == "raw"


def test_describe():
    b, picks = [0, *[1000] * 12, *[3000] * 6, 1000], [*range(13), *range(1, 7), 0]
    path = write_fsl(signal=images(b=b, vectors=VECTORS[picks]), b=b, bvecs=as_bvec()[picks])
    facts = json.loads(json.dumps(describe(path)))
    assert (facts["content"], facts["volumes"], facts["without_direction"]) == ("raw images", 20, 1)
    assert [tuple(shell.values()) for shell in facts["shells"]] == [
        (0, 1, True),
        (1000, 12, True),
        (3000, 6, False),
    ]
    assert (facts["table"], facts["layout"]) == ("dwi.bval and dwi.bvec", "fsl")
    assert describe(write_as("fsl", field()))["content"] == "tensors"


@pytest.mark.parametrize("name", ["IM0001", "scan.dcm", "1.2.840.nii"])
@pytest.mark.parametrize("start", [bytes(128) + b"DICM", b"\x08\0\x05\0"])
def test_dicom_is_sent_to_dcm2niix(name, start):
    os.makedirs("export/patient/series")
    Path("export/patient/series", name).write_bytes(start + bytes(200))
    for path in "export", f"export/patient/series/{name}":
        assert not is_raw(path)
        assert "dcm2niix" in refusal(load_dwi, path) and "dcm2niix" in refusal(load, path)


def test_a_table_given_for_its_images_names_them():
    write_fsl()
    assert "Give its images, dwi.nii" in refusal(load_dwi, "dwi.bvec")


@pytest.mark.parametrize("name", ["out.nii.gz", "out.nhdr", "out.mif"])
def test_extra_maps_are_written_with_the_rest_or_not_at_all(name):
    series = load_dwi(write_fsl())
    volume, noise = series.with_tensors(fitted(series)), series.signal[..., 3]
    assert "shaped (8, 7, 5)" in refusal(save, volume, name, extra_maps={"noise": noise[1:]})
    assert "letters and digits" in refusal(save, volume, name, extra_maps={"../a": noise})
    assert "its own maps" in refusal(save, volume, name, maps="fa", extra_maps={"FA": noise})
    Path(name.replace("out", "out_residual")).write_text("taken")
    extra = {"noise": noise, "residual": noise > 450}
    assert "exists" in refusal(save, volume, name, extra_maps=extra)
    assert len(list(Path().glob("out*"))) == 1
    save(volume, name, maps="fa", extra_maps=extra, force=True)
    np.testing.assert_array_equal(
        load_mask(name.replace("out", "out_residual"), volume), noise > 450
    )
    if ".nii" in name:
        np.testing.assert_array_equal(nibabel.load("out_noise.nii.gz").get_fdata(), noise)


@cache
def mrtrix_fit():
    return load(real_file("dwi/answer/tensor.mif.gz"))


@pytest.mark.parametrize(
    ("name", "named", "layout"),
    [
        ("dcm2niix/dwi.nii.gz", {}, "fsl"),
        ("right-handed/dwi.nii.gz", {}, "fsl"),
        ("dcm2niix/dwi.nii.gz", {"grad": "mrtrix/dwi.b"}, "mrtrix"),
        ("mrtrix/dwi.mif.gz", {}, "mrtrix"),
        ("dcm2niix-nrrd/dwi.nhdr", {}, "slicer"),
    ],
)
def test_real_series_give_mrtrixs_fit(name, named, layout):
    named = {key: real_file(f"dwi/{value}") for key, value in named.items()}
    series, right = load_dwi(real_file(f"dwi/{name}"), **named), mrtrix_fit()
    assert series.signal.dtype == np.int16 and series.doubts == []
    mask = load_mask(real_file("dwi/answer/mask.nii.gz"), series)
    mask[:, :, ::2] = mask[:, ::2] = False
    volume = series.with_tensors(quick_fit(series.signal, series.bvals, series.bvecs, mask))
    places = nibabel.affines.apply_affine(
        np.linalg.solve(right.affine, volume.affine), np.argwhere(mask)
    )
    expected = right.tensors[*places.round().astype(int).T]
    found = volume.frame @ volume.tensors[mask] @ volume.frame.T
    errors = np.linalg.norm(found - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))
    assert volume.layout == layout and np.median(errors) < 0.005


def test_pnls_header_gives_what_its_nifti_gives():
    header, nifti = (load_dwi(real_file(f"dwi/pnl/WIP_dti_ax_601.{e}")) for e in ("nhdr", "nii.gz"))
    assert header.signal.dtype == np.int16 and header.doubts == nifti.doubts == []
    np.testing.assert_allclose(header.signal[::9] * 303.1555, nifti.signal[::9], rtol=1e-4)
    np.testing.assert_allclose(header.bvecs, nifti.bvecs, atol=1e-4)
    np.testing.assert_allclose(header.bvals, nifti.bvals, atol=0.1)


def test_slicers_own_series():
    helix = load_dwi(real_file("dwi/slicer/helix-DWI.nhdr"))
    assert helix.bvals.tolist() == [0, *[1000] * 6] and helix.doubts == []
    right = load(real_file("formats/helix-DTI.nhdr")).tensors_in()
    # The two were simulated with different diffusivities, but along one helix.
    found, inside = (
        helix.with_tensors(fitted(helix)).tensors_in(),
        fractional_anisotropy(right) > 0.3,
    )
    cosines = np.vecdot(principal_direction(found[inside]), principal_direction(right[inside]))
    assert np.median(np.abs(cosines)) > np.cos(np.radians(5))
    shells = describe(real_file("dwi/slicer/3x3x3_13_b1000_b3000.nrrd"))["shells"]
    assert [(shell["b"], shell["volumes"]) for shell in shells] == [(0, 1), (1000, 6), (3000, 6)]


def test_a_mif_finds_its_table_beside_it():
    np.savetxt("dwi.b", np.column_stack([VECTORS, B]))
    assert_table(load_dwi(write_mif("dwi.mif", images())))
