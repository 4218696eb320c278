"""Crops of real scans, as tools and people have stored them."""

import warnings

import numpy as np
import pytest

from riemannian_flows import denoise, load, load_mask
from riemannian_flows.files import TensorVolume, check_frame, convert, describe
from riemannian_flows.files.frames import MENDS, mended
from support.data import real_file


@pytest.mark.parametrize(
    ("name", "is_doubted"),
    [
        ("dipy-right-handed.nii.gz", True),
        ("ants.nrrd", True),
        ("subject_DT.nii.gz", True),
        ("sub-01_model-tensor_param-diffusivity_dwimap.nii.gz", False),
        ("xy-yz-xz.nii.gz", False),
        ("dipy-lower.nii.gz", False),
        ("fsl-eigen/dti_V2.nii.gz", False),
        ("components/dt_yz.nii.gz", False),
        ("dipy-eigen/evals.nii.gz", False),
        ("nine-volumes.nii.gz", False),
        ("matrix-3x3.nii.gz", False),
        ("mitk.dti", False),
        ("mrtrix.mih", False),
    ],
)
def test_each_is_converted_rightly_with_no_option(name, is_doubted):
    with warnings.catch_warnings(record=True, action="always") as caught:
        convert(real_file(f"faults/{name}"), "out.mif")
    assert len(caught) == is_doubted
    found, right = load("out.mif"), load(real_file("faults/right.mif"))
    step = int(np.sign(np.linalg.det(found.affine) * np.linalg.det(right.affine)))
    np.testing.assert_allclose(found.tensors[::step], right.tensors, atol=1e-8)


@pytest.mark.parametrize("mend", MENDS[6:])
def test_a_real_crop_shows_each_flip_and_swap(mend):
    right = load(real_file("faults/right.mif"))
    grid = right.affine[:3, :3] / right.spacing
    faulty = TensorVolume(right.tensors_in(mended(np.eye(3), (mend,), grid)), right.affine)
    assert check_frame(faulty).mend == mend


def test_muscle_needs_no_flag_and_draws_no_alarm():
    facts = describe(real_file("faults/muscle-mrtrix.nii.gz"))
    assert (facts["layout"], facts["doubts"]) == ("mrtrix", [])


@pytest.mark.parametrize("name", ["dipy-unmasked", "ants-filled"])
def test_a_fill_is_as_good_as_masked_and_info_agrees(name):
    path = real_file(f"faults/{name}.nii.gz")
    volume = load(path)
    brain = load_mask(real_file("faults/edge-mask.nii.gz"), volume)
    result = denoise(volume.tensors, spacing=volume.spacing)
    masked = denoise(volume.tensors, spacing=volume.spacing, mask=brain)
    np.testing.assert_array_equal(result.tensors, masked.tensors)
    np.testing.assert_array_equal(result.tensors[~brain], volume.tensors[~brain])
    voxels = describe(path)["voxels"]
    assert (voxels["background"], voxels["not_positive_definite"]) == (749, result.repaired)
