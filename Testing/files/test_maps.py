"""Maps are those that the input's own tool would make."""

import os

import nibabel
import nrrd
import numpy as np
import pytest
from files.samples import (
    LPS,
    affine,
    assert_same_field,
    bundles,
    field,
    refusal,
    run,
    write_as,
    write_nifti,
)

from riemannian_flows import InputWarning
from riemannian_flows.files import LAYOUTS, TensorVolume, check_output, load, output_files, save
from riemannian_flows.measures import colour_fa, principal_direction
from support.data import real_file


def values(path):
    return nibabel.load(path).get_fdata()


def assert_parallel(one, other, where):
    assert np.abs((one * other).sum(-1))[where].min() > 0.9999


def test_fsls_own_maps():
    save(load(real_file("formats/oblique_fsl.nii.gz")), "dti.nii", maps=["fa", "eigenvectors"])
    for name in "FA", "V1":
        ours = nibabel.load(f"dti_{name}.nii")
        theirs = nibabel.load(real_file(f"formats/oblique_fsl_{name}.nii.gz"))
        for key in "dim", "intent_code", "sform_code", "qform_code", "srow_x", "datatype":
            np.testing.assert_array_equal(ours.header[key], theirs.header[key])
    fa = values(real_file("formats/oblique_fsl_FA.nii.gz"))
    np.testing.assert_allclose(values("dti_FA.nii"), fa, atol=1e-5)
    assert_parallel(values("dti_V1.nii"), theirs.get_fdata(), fa > 0.1)


@pytest.mark.parametrize("extension", [".nii", ".mif"])
def test_tensor2metrics_maps(extension):
    source = write_as("mrtrix", field(), "sagittal")
    save(load(source), f"out{extension}", maps="all")
    run(f"tensor2metric {source} -fa FA.nii -adc MD.nii -ad AD.nii -rd RD.nii -vector colourFA.nii")
    for rank in 1, 2, 3:
        maps = f"-value L{rank}.nii -vector V{rank}.nii"
        run(f"tensor2metric {source} -num {rank} -modulate none {maps}")
    tissue = field().any((3, 4))
    for name in ["FA", "MD", "AD", "RD", "colourFA", "L1", "L2", "L3", "V1", "V2", "V3"]:
        run(f"mrconvert out_{name}{extension} ours.nii -strides {name}.nii -force")
        ours, theirs = values("ours.nii"), values(f"{name}.nii")
        assert not ours[~tissue].any()
        if name.startswith("V"):
            assert_parallel(ours, theirs, tissue)
        else:
            np.testing.assert_allclose(
                ours[tissue], np.abs(theirs[tissue]), rtol=1e-4, atol=1e-6 * ours.max()
            )


def test_tckgen_follows_the_first_eigenvector():
    direction = np.array([0.6, 0, 0.8])
    tensor = 3e-4 * np.eye(3) + 1.4e-3 * np.outer(direction, direction)
    save(
        TensorVolume(np.tile(tensor, (12, 12, 12, 1, 1)), affine()),
        "dt.mif",
        maps="fa,eigenvectors",
    )
    run("tckgen dt_V1.mif -algorithm FACT -seed_image dt_FA.mif -select 3 -nthreads 0 a.tck")
    for line in nibabel.streamlines.load("a.tck").streamlines:
        assert np.linalg.norm(np.cross(line[-1] - line[0], direction)) < 0.01


def test_ants_reads_the_vectors_of_its_own_layout():
    save(load(source := write_as("ants", field())), "out.nii", maps="fa,eigenvectors")
    run(f"ImageMath 3 FA.nii TensorFA {source}")
    run(f"ImageMath 3 V1.nii TensorToVector {source} 2")
    np.testing.assert_allclose(values("out_FA.nii"), values("FA.nii"), atol=1e-4)
    assert values("out_V1.nii").shape == values("V1.nii").shape
    assert_parallel(values("out_V1.nii"), values("V1.nii"), field().any((3, 4)))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_our_eigen_maps_are_a_set_that_gives_the_tensors_back(layout):
    source = write_as(layout, field(), "right-handed")
    frame = LAYOUTS[layout].frame_name
    save(load(source, frame=frame), f"out-{source}", maps="evals,evecs")
    (member,) = (name for name in os.listdir() if "_L1." in name and "json" not in name)
    assert_same_field(load(member), field(), affine("right-handed"))


def test_a_nrrds_vectors_carry_their_frame_and_its_colours_are_the_bodys():
    save(load(write_as("itk", field())), "out.nhdr", maps=["colour-fa", "eigenvectors"])
    vectors, header = nrrd.read("out_V1.nhdr")
    in_ras = np.moveaxis(vectors, 0, -1) @ header["measurement frame"] @ LPS
    assert_parallel(in_ras, principal_direction(field()), field().any((3, 4)))
    colours = np.moveaxis(nrrd.read("out_colourFA.nhdr")[0], 0, -1)
    np.testing.assert_allclose(colours, colour_fa(field()), atol=1e-5)


def test_a_fill_and_broken_numbers_are_zero_in_every_map():
    tensors = np.tile(np.eye(3, dtype=np.float32), (30, 26, 18, 1, 1))
    tensors[2:27, 2:24] = bundles()[1:]
    tensors[5, 5, 5, 0, 1] = tensors[5, 5, 5, 1, 0] = np.nan
    volume = TensorVolume(tensors, affine())
    save(volume, "out.nii", layout="fsl", maps="all")
    for path in output_files("out.nii", volume, maps="all")[1:]:
        present = values(path).reshape(30, 26, 18, -1).any(-1)
        assert np.isfinite(values(path)).all() and present.sum() == 25 * 22 * 18 - 1


def test_directions_are_warned_of_when_the_frame_is_in_doubt():
    volume = load(write_nifti("in.nii", field()))
    save(volume, "scalars.nii", maps="fa,md")
    with pytest.warns(InputWarning, match="directions in the maps"):
        save(volume, "vectors.nii", maps="eigenvectors")


def test_maps_are_written_all_or_none():
    volume = TensorVolume(field(), affine())
    write_nifti("out_MD.nii", np.ones((2, 2, 2)))
    assert "out_MD.nii exists" in refusal(check_output, "out.nii", volume, maps="all")
    assert "out_MD.nii exists" in refusal(save, volume, "out.nii", maps="all")
    assert "Unknown map 'adc'" in refusal(save, volume, "out.nii", maps=["adc"])
    assert "its own maps" in refusal(save, volume, "s-1_param-fa_dwimap.nii", maps="fa")
    assert os.listdir() == ["out_MD.nii"]
