"""Files that hold more than tensors, or something else, are read or named for what they are."""

import warnings

import numpy as np
import pytest
from files.samples import (
    GRIDS,
    LPS,
    ORDERS,
    D,
    L,
    U,
    affine,
    as_stored,
    assert_same_field,
    bundles,
    field,
    pick,
    refusal,
    write_afni,
    write_mif,
    write_nifti,
    write_nrrd,
)
from files.series import as_bvec

from riemannian_flows import InputWarning, load, load_dwi, save
from riemannian_flows.files import convert, is_raw, probe
from support.data import real_file

RAS = bundles()[:14, :12, :10]
SIX, AXES = as_stored(RAS, "fsl", "left-handed")
INSIDE = RAS[..., 0, :1] != 0
VALUES, VECTORS = (part[..., ::-1] for part in np.linalg.eigh(AXES.T @ RAS @ AXES))
BY_ROW, BY_VECTOR = (v.reshape(*RAS.shape[:3], 9) * INSIDE for v in (VECTORS, VECTORS.mT))
MD = VALUES.mean(-1, keepdims=True)
S0 = np.random.default_rng(0).uniform(500, 900, MD.shape) * INSIDE
KURTOSIS = INSIDE * np.random.default_rng(0).normal(
    [0.9, 0, 0, 0.3, 0, 0.3, 0, 0, 0, 0, 0.9, 0, 0.3, 0, 0.9], 0.05, (*RAS.shape[:3], 15)
)
PACKED = {
    "with kurtosis": [SIX * 1e3, KURTOSIS],
    "with kurtosis, after S0": [S0, SIX, KURTOSIS],
    "after kurtosis": [KURTOSIS, SIX],
    "Camino": [0 * S0, np.log1p(S0), SIX * 1e-6],
    "after S0, diagonal first": [S0, pick(RAS, D)],
    "between maps of its own size": [MD, pick(RAS, D), MD, MD],
    "before S0": [SIX, S0],
    "after a mask": [INSIDE, SIX],
    "eigenvectors by rows": [VALUES, BY_ROW],
    "eigenvectors in turn": [VALUES, BY_VECTOR, MD * 500, MD],
    "eigenvalues last": [BY_VECTOR, VALUES],
    "eigenvectors with kurtosis": [VALUES, BY_ROW, KURTOSIS],
    "each value before its vector": [
        part for n in range(3) for part in (VALUES[..., n : n + 1], VECTORS[..., n] * INSIDE)
    ],
}


def joined(parts):
    return np.concatenate(parts, -1).astype(np.float32)


def write_table(count):
    np.savetxt("bvals", [[0] + [1000] * (count - 1)])
    np.savetxt("bvecs", as_bvec()[[0, *np.arange(count - 1) % 12 + 1]].T)


@pytest.mark.parametrize("has_table", [False, True])
@pytest.mark.parametrize("form", PACKED)
def test_tensors_among_other_volumes_are_read_and_never_taken_for_raw_images(form, has_table):
    path = write_nifti("in.nii", values := joined(PACKED[form]))
    if has_table:
        write_table(values.shape[3])
    assert not is_raw(path) and probe(path) == "tensors"
    assert "not raw images" in refusal(load_dwi, path)
    assert_same_field(load(path), RAS)


@pytest.mark.parametrize("extension", ["nii", "mif", "nrrd"])
def test_only_the_tensors_are_written_and_never_over_the_file(extension):
    values = joined([S0, pick(LPS @ RAS @ LPS, U) if extension == "nrrd" else pick(RAS, D)])
    writers = {"nii": write_nifti, "mif": write_mif, "nrrd": lambda *a: write_nrrd(*a, "list")}
    volume = load(path := writers[extension](f"in.{extension}", values))
    warnings.simplefilter("ignore", InputWarning)
    assert "is an input" in refusal(save, volume, path, force=True)
    save(volume, f"out.{extension}")
    assert_same_field(load(f"out.{extension}"), RAS)


def test_afnis_sub_bricks_keep_its_order_and_frame():
    values = joined([as_stored(field(), "afni", "left-handed")[0], np.ones((8, 7, 5, 14))])
    assert_same_field(load(write_afni(values, affine())), field())


def test_two_tensors_in_a_voxel_are_not_chosen_between():
    path = write_nifti("in.nii", joined([S0, SIX, INSIDE / 2, SIX / 2]))
    assert "volumes 1 to 6 and 8 to 13" in refusal(load, path) and not is_raw(path)


@pytest.mark.parametrize(
    "parts", [[VALUES, BY_VECTOR[..., :3]], [VALUES, BY_VECTOR[..., :6]], [BY_VECTOR, S0]], ids=len
)
def test_eigenvectors_that_give_no_tensor_are_named(parts):
    path = write_nifti("in.nii", joined(parts))
    assert "eigenvectors" in refusal(load, path) and not is_raw(path)


def test_harmonics_are_neither_tensors_nor_raw_images():
    path = write_nifti(
        "in.nii", joined([S0, np.random.default_rng(0).normal(0, 99, (14, 12, 10, 44))])
    )
    assert "not raw images" in refusal(load, path) and not is_raw(path)


def logarithms(scale):
    matrices = VECTORS * np.log(np.where(INSIDE, VALUES * scale, 1))[..., None, :] @ VECTORS.mT
    return matrices.astype(np.float32)


@pytest.mark.parametrize("order", [*ORDERS.values(), np.divmod(np.arange(9), 3)])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e3])
def test_logarithms_are_refused_by_name(scale, order):
    path = write_nifti("in.nii", pick(logarithms(scale), order))
    assert "logarithms" in refusal(load, path) and not is_raw(path)


@pytest.mark.parametrize("scale", [1.3e3, 1e6], ids=["fast diffusion in µm²/ms", "µm²/s"])
def test_logarithms_that_could_be_tensors_draw_a_warning(scale):
    path = write_nifti("in.nii", pick(logarithms(scale), L)[:, :, :, None], intent_code=1005)
    with warnings.catch_warnings(record=True, action="always") as caught:
        load(path)
    assert "logarithms" in str(caught[0].message)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("order", [L, U, D])
def test_nifti_in_lps_is_found_like_any_other_frame(order, grid):
    volume = load(write_nifti("in.nii", pick(LPS @ bundles(grid) @ LPS, order), affine(grid)))
    assert "--frame lps, which is used" in volume.doubts[0]
    assert_same_field(volume, bundles(grid), affine(grid))


@pytest.mark.parametrize("share", [0.001, 0.1, 0.4])
@pytest.mark.parametrize(
    ("scale", "wild", "doubt"),
    [(1e-2, 100, "no known unit"), (1e3, 1e-3, "fit µm²/ms"), (1, 1e3, "")],
)
def test_no_minority_of_wild_voxels_decides_the_unit(scale, wild, doubt, share):
    factors = np.where(np.random.default_rng(1).random(MD.shape) < share, wild, 1)
    doubts = load(write_nifti("in.nii", SIX * factors * scale), frame="fsl").doubts
    assert len(doubts) == bool(doubt) and doubt in "".join(doubts)


@pytest.mark.parametrize(
    "name",
    [
        *("space.nrrd", "version-6.nrrd", "skip-to-end.nrrd", "two-lines.mih", "numbered.mih"),
        *("designer-21.nii.gz", "camino-8.nii.gz", "afni-14.nii.gz", "pyafq-12.nii.gz"),
        *("lps.nii.gz", "sub-01_model-tensor_param-diffusivity_dwimap.nii.gz"),
    ],
)
def test_reported_files_convert_rightly_with_no_option(name):
    warnings.simplefilter("ignore", InputWarning)
    convert(real_file(f"reported/{name}"), "out.mif")
    right = load(real_file(f"reported/{'lps-' * name.startswith('lps')}right.mif.gz"))
    assert_same_field(load("out.mif"), right.tensors, right.affine)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("logarithms.nii.gz", "logarithms of tensors"),
        ("logarithms-um.nii.gz", "logarithms of tensors"),
        ("huge-skip.nrrd", "far deeper"),
    ],
)
def test_reported_files_that_are_refused(name, cause):
    assert cause in refusal(load, real_file(f"reported/{name}"))


def test_the_reported_outlier_hides_no_doubt():
    assert "no known unit" in load(real_file("reported/one-outlier.nii.gz")).doubts[0]
