"""Tensors in several files or other shapes, and names that are not quite a file's."""

import gzip
import os
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pytest
from files.samples import (
    GRIDS,
    TILT,
    affine,
    as_stored,
    assert_same_field,
    bundles,
    field,
    in_axes,
    refusal,
    write_as,
    write_mif,
    write_nifti,
)

from riemannian_flows.files import load, load_mask, output_name, probe, save, source_files

VOXEL = TILT @ GRIDS["left-handed"]
COMPONENTS = ("xx", "xy", "xz", "yy", "yz", "zz")


def eigen(ras, grid="left-handed"):
    """Largest first, with the vectors as columns in FSL's frame, and zero in the background."""
    values, vectors = np.linalg.eigh(in_axes(ras, as_stored(ras, "fsl", grid)[1]))
    return values[..., ::-1], vectors[..., ::-1] * ras.any((3, 4), keepdims=True)


def write_fsl_set(grid="left-handed"):
    values, vectors = eigen(field(), grid)
    return [
        write_nifti(f"dti_{letter}{rank + 1}.nii.gz", part[..., rank], affine(grid))
        for letter, part in (("V", vectors), ("L", values))
        for rank in range(3)
    ]


def write_components(pattern, ras=None, spell=str):
    tensors = in_axes(field() if ras is None else ras, VOXEL)
    return [
        write_nifti(pattern.format(spell(name)), tensors[..., *map("xyz".index, name)])
        for name in COMPONENTS
    ]


@pytest.mark.parametrize("grid", ["left-handed", "right-handed"])
def test_any_file_or_the_prefix_opens_fsls_set(grid):
    files = write_fsl_set(grid)
    for name in *files, "dti", "dti_", "dti_L2":
        volume = load(name)
        assert_same_field(volume, field(), affine(grid))
        assert volume.doubts == []
        assert list(volume.sources) == source_files(name) == [file.absolute() for file in files]
        assert output_name(name) == "dti_tensor.nii.gz"
    save(volume, "dti_tensor.nii.gz")
    expected = as_stored(field(), "fsl", grid)[0]
    np.testing.assert_allclose(nibabel.load("dti_tensor.nii.gz").get_fdata(), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("pattern", "spell", "output"),
    [
        ("dt_{}.nii.gz", str, "dt_tensor.nii.gz"),
        ("D{}.nii", str, "tensor.nii"),
        ("fit-D{}.hdr", str.upper, "fit-tensor.hdr"),
        ("xy_study_d{}_reg.nii", lambda name: name[::-1], "xy_study_tensor_reg.nii"),
        ("sub-1_param-t{}_dwimap.nii.gz", str, "sub-1_param-diffusivity_dwimap.nii.gz"),
    ],
)
def test_six_component_files(pattern, spell, output):
    if ".hdr" in pattern:
        tensors = in_axes(bundles(), VOXEL)
        files = [Path(pattern.format(spell(name))) for name in COMPONENTS]
        for file, name in zip(files, COMPONENTS, strict=True):
            write_nifti(file, tensors[..., *map("xyz".index, name)], None, nibabel.Nifti1Pair)
    else:
        files = write_components(pattern, bundles(), spell)
    for name in files[0], files[4]:
        assert_same_field(load(name), bundles())
    assert load(name).doubts == []
    assert output_name(name) == output


def test_components_in_the_scanners_axes_are_told_by_their_anatomy():
    assert_same_field(
        load(write_components("dt_{}.nii", VOXEL @ bundles() @ VOXEL.T)[0]), bundles()
    )


@pytest.mark.parametrize("shape", ["3×3", "columns", "rows"])
def test_dipys_pair(shape):
    values, vectors = eigen(bundles())
    if shape != "3×3":
        vectors = (vectors.mT if shape == "columns" else vectors).reshape(*values.shape[:3], 9)
    write_nifti("s1_evals.nii.gz", values)
    write_nifti("s1_evecs.nii", vectors)
    for name in "s1_evals.nii.gz", "s1_evecs.nii", "s1":
        assert_same_field(load(name), bundles())


def test_nine_volumes_that_could_be_rows_or_columns_are_refused():
    values, vectors = eigen(field())
    write_nifti("evals.nii", values)
    write_nifti("evecs.nii", vectors.reshape(*values.shape[:3], 9))
    assert "rows or the columns" in refusal(load, "evals.nii")


def test_two_subjects_in_one_folder_stay_apart():
    write_components("sub1_{}.nii")
    write_components("sub11_{}.nii", 2 * field())
    assert_same_field(load("sub1"), field())
    assert_same_field(load("sub11_yz.nii"), 2 * field())
    os.remove("sub1_zz.nii")
    assert "lacks sub1_zz.nii." in refusal(load, "sub1")


def test_what_is_wrong_with_a_set_is_named():
    files = write_fsl_set()
    write_nifti(files[1], nibabel.load(files[0]).get_fdata())
    assert "not at right angles" in refusal(load, "dti")
    write_nifti(files[4], np.ones((8, 7, 5)), affine("sagittal"))
    assert "dti_L2.nii.gz and dti_V1.nii.gz lie on different grids" in refusal(load, "dti")
    write_nifti(files[4], np.ones((8, 7, 5, 3)))
    assert "in dti_L2.nii.gz, not 3" in refusal(load, "dti")
    files[4].write_bytes(b"")
    assert refusal(load, "dti_V1").startswith("dti_L2.nii.gz is empty")
    for file in files[2], files[4]:
        file.unlink()
    assert "lacks dti_V3.nii.gz and dti_L2.nii.gz" in refusal(load, files[3])
    assert "--save_tensor" in refusal(load, write_nifti("dti_FA.nii.gz", np.ones((8, 7, 5))))


def test_no_output_replaces_a_member_of_its_set():
    volume = load(write_fsl_set()[0])
    assert "is an input" in refusal(save, volume, "dti_V1.nii.gz", force=True)
    assert "is an input" in refusal(save, volume, "dti.nii.gz", force=True, maps="eigenvalues")


def test_tensors_and_masks_may_be_named_like_members():
    volume = load(write_as("fsl", field()).rename("visit_V1.nii.gz"))
    mask = write_nifti("spine_L1.nii", np.ones((8, 7, 5)))
    assert load_mask("spine_L1", volume).all()
    assert source_files(mask) == [mask.absolute()]


@pytest.mark.parametrize("shape", [(9,), (1, 9), (3, 3)])
@pytest.mark.parametrize(("write", "name"), [(write_nifti, "in.nii"), (write_mif, "in.mif")])
def test_whole_matrices(write, name, shape):
    ras = bundles()
    stored = in_axes(ras, VOXEL) if write is write_nifti else ras
    volume = load(write(name, stored.reshape(*ras.shape[:3], *shape)))
    assert_same_field(volume, ras)
    save(volume, f"copy-{name}")
    assert load(f"copy-{name}").tensors.tobytes() == volume.tensors.tobytes()
    assert write is write_mif or nibabel.load(f"copy-{name}").shape[3:] == shape


@pytest.mark.parametrize("axes", [(0, 1, 2, 3, 4), (3, 4, 0, 1, 2)])
def test_an_array_of_matrices_saved_as_nrrd(axes):
    nrrd.write("in.nrrd", field().transpose(axes))
    np.testing.assert_array_equal(load("in.nrrd").tensors, field())


def test_a_name_without_its_extension():
    write_as("fsl", field()).rename("dti_tensor.v2.nii.gz")
    assert_same_field(load("dti_tensor.v2"), field())
    assert output_name("dti_tensor.v2") == "dti_tensor.v2.nii.gz"
    assert "Did you mean dti_tensor.v2.nii.gz?" in refusal(load, "dti_tensor.v2.nii")
    write_as("itk", field()).rename("dti_tensor.v2.nrrd")
    assert "dti_tensor.v2.nii.gz or dti_tensor.v2.nrrd" in refusal(load, "dti_tensor.v2")
    assert "does not exist" in refusal(load, "dti_tensor")


# With no time in it: parameters name a test, and parallel workers must agree on the names.
GZIPPED = gzip.compress(b"1", mtime=0)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("IM0001", bytes(128) + b"DICM", "dcm2niix"),
        ("scan.nii", bytes(128) + b"DICM", "a DICOM file"),
        ("dt.mhd", b"ObjectType = Image", "antsApplyTransforms"),
        ("DT+orig.HEAD", b"type = string", "3dAFNItoNIFTI DT+orig.HEAD"),
        ("DT+orig.BRIK.gz", GZIPPED, "3dAFNItoNIFTI"),
        ("dt.mgz", GZIPPED, "mrconvert"),
        ("dt.Bdouble", b"1", "dt2nii"),
        ("dt.fib.gz", GZIPPED, "DSI Studio"),
        ("{0}.npy", b"1", "TensorVolume"),
        ("dt.xyz", b"1", "Export it"),
        ("dt.bak", b"NRRD0005\n", "End its name in .nrrd"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, content, words):
    Path(name).write_bytes(content)
    assert words in refusal(load, name)
    assert probe(name) is None


def test_a_companion_file_names_its_volume():
    save(load(write_as("itk", field())), "a.nhdr")
    assert "Give its header, a.nhdr" in refusal(load, "a.raw.gz")


def test_the_probe_knows_what_slicer_can_read_itself():
    kinds = {"slicer": "native", "itk": "native", "teem": "tensors", "fsl": "tensors"}
    assert {layout: probe(write_as(layout, field())) for layout in kinds} == kinds
    assert probe(Path("itk.nrrd").rename("itk.dti")) == "tensors"
    assert probe(write_fsl_set()[3]) == "piece"
    signal = np.random.default_rng(0).uniform(200, 600, (8, 7, 5, 9))
    for values in signal, signal[..., :6], signal[..., 0]:
        assert probe(write_nifti("other_L1.nii", values)) is None
