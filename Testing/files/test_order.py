"""The component order is found in ordinary files, and never guessed in silence."""

import itertools
import warnings
from contextlib import nullcontext

import nibabel
import numpy as np
import pytest
from files.samples import (
    ORDERS,
    D,
    L,
    U,
    affine,
    bundles,
    field,
    pick,
    refusal,
    write_mif,
    write_nifti,
    write_nrrd,
)
from scipy import ndimage
from scipy.spatial.transform import Rotation

from riemannian_flows import InputWarning
from riemannian_flows.files import LAYOUTS, TensorVolume, describe, likely_order, load, save
from riemannian_flows.phantom import make_phantom, simulate_scan


def uniform(direction, noise=0.0):
    """Fibres that all run one way, or free water if the direction is zero."""
    unit = np.divide(direction, max(np.linalg.norm(direction), 1))
    errors = np.random.default_rng(0).normal(0, noise, (8, 8, 4, 3, 3))
    return 1e-3 * (0.3 * np.eye(3) + 1.4 * np.outer(unit, unit) + (errors + errors.mT) / 2)


def unmasked(directions, snr, blur=1):
    """Fits to every voxel of a scan that is nine tenths air."""
    generator = np.random.default_rng(0)
    tensors = np.pad(make_phantom((20, 20, 6)), [(12, 12), (12, 12), (2, 2), (0, 0), (0, 0)])
    gradients = generator.normal(size=(3, directions))
    gradients /= np.linalg.norm(gradients, axis=0)
    design = 1000 * np.einsum("in,jn->nij", gradients, gradients).reshape(-1, 9)
    weighting = np.insert(tensors.reshape(*tensors.shape[:3], 9) @ design.T, 0, 0, axis=-1)
    signal = tensors.any((3, 4))[..., None] * np.exp(-weighting)
    real, imaginary = generator.normal(0, 1 / snr, (2, *signal.shape))
    dwi = ndimage.uniform_filter(np.hypot(signal + real, imaginary), (blur, blur, 1, 1))
    fit = (np.log(dwi[..., :1] / dwi[..., 1:]) @ np.linalg.pinv(design).T).reshape(tensors.shape)
    return (fit + fit.mT) / 2


def filled(fill):
    tensors = np.broadcast_to(fill * np.eye(3), (30, 30, 5, 3, 3)).copy()
    tensors[:8, :7] = field()
    return tensors


ORDINARY = {
    "one slice": lambda: field((12, 12, 1)),
    "one sagittal slice": lambda: field()[3:4],
    "phantom": make_phantom,
    "isotropic": lambda: uniform((0, 0, 0)),
    "one isotropic voxel": lambda: uniform((0, 0, 0))[:1, :1, :1],
    "noisy isotropic": lambda: uniform((0, 0, 0), 0.05),
    "along x": lambda: uniform((1, 0, 0)),
    "noisy along y": lambda: uniform((0, 1, 0), 0.15),
    "unmasked": lambda: unmasked(30, 20),
    "unmasked and poor": lambda: unmasked(12, 8),
    "unmasked and interpolated": lambda: unmasked(20, 15, blur=3),
    "filled with tiny tensors": lambda: filled(1e-9),
    "filled with the identity": lambda: filled(1),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_an_unmarked_file_is_read_in_any_order_and_unit(kind):
    original = ORDINARY[kind]()
    for order in U, L, D:
        for scale in 1e-6, 1, 1e3, 1e6:
            tensors = (original * scale).astype(np.float32)
            volume = load(write_nifti("in.nii", pick(tensors, order)))
            np.testing.assert_allclose(volume.tensors, tensors, rtol=1e-6, atol=1e-12 * scale)
            assert volume.unit * scale == pytest.approx(1)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_order_is_found_at_any_magnitude(scale):
    tensors = field().astype(np.float64) * scale
    np.testing.assert_array_equal(load(write_nifti("in.nii", pick(tensors, D))).tensors, tensors)


@pytest.mark.parametrize("noise", [0, 0.05, 0.2])
def test_only_noise_settles_an_ambiguous_field(noise):
    """With xz and yy exchanged these tensors are as valid, and under noise more often so."""
    tensors = uniform((1, 0, 1), noise)
    path = write_nifti("in.nii", pick(tensors, U))
    with nullcontext() if noise else pytest.warns(InputWarning, match="--order xx,xy,yy,xz,yz,zz"):
        np.testing.assert_array_equal(load(path).tensors, tensors)
    np.testing.assert_array_equal(load("in.nii", "fsl").tensors, tensors)
    marked = write_nifti("in.nii", pick(tensors, L)[:, :, :, None], intent_code=1005)
    np.testing.assert_array_equal(load(marked).tensors, tensors)


def test_mrtrixs_description_does_not_settle_an_ambiguous_field():
    values = np.broadcast_to(1e-3 * np.array([3, 0.8, 0.8, 0.8, 0.4, 0.5]), (4, 4, 4, 6))
    with pytest.warns(InputWarning, match="fit another order too"):
        volume = load(write_nifti("in.nii", values, descrip="MRtrix version"))
    np.testing.assert_array_equal(pick(volume.tensors, D), values)


def shared_direction(eigenvalues, tilt):
    """A scan of fibres along z, with the grid tilted about x and y."""
    turn = Rotation.from_euler("xy", tilt, degrees=True).as_matrix()
    tensor = turn * eigenvalues @ turn.T * 1e-3
    return simulate_scan(np.tile(tensor, (10, 10, 8, 1, 1)), snr=20, b_value=600)


@pytest.mark.parametrize("tilt", [(0, 0), (0, 15), (0, -15), (15, 0), (20, 30), (0, 90), (90, 10)])
@pytest.mark.parametrize("eigenvalues", [(1.3, 1.4, 2.1), (0.3, 0.4, 1.7)], ids=["muscle", "cord"])
def test_fibres_that_share_a_direction_need_no_flag(eigenvalues, tilt):
    tensors = shared_direction(eigenvalues, tilt)
    for values in pick(tensors, U), pick(tensors, L)[:, :, :, None]:
        np.testing.assert_array_equal(load(write_nifti("in.nii", values)).tensors, tensors)
    path = write_nifti("in.nii", pick(tensors, D), descrip="MRtrix version: 3")
    np.testing.assert_array_equal(load(path).tensors, tensors)
    # These are valid, but with no mark another order may draw a warning.
    with warnings.catch_warnings(action="ignore"):
        for values in pick(tensors, D), pick(tensors, L):
            np.testing.assert_array_equal(load(write_nifti("in.nii", values)).tensors, tensors)


def test_one_flat_tensor_in_noise_keeps_mrtrixs_order():
    """Moving xz to yz would make it more like a fibre."""
    tensors = shared_direction((1.2, 1.6, 2.1), (0, 25))
    np.testing.assert_array_equal(load(write_mif("in.mif", pick(tensors, D))).tensors, tensors)
    with pytest.warns(InputWarning, match="fit another order too"):
        volume = load(write_nifti("in.nii", pick(tensors, D)))
    np.testing.assert_array_equal(volume.tensors, tensors)


def test_muscle_under_the_wrong_intent_is_noticed():
    tensors = shared_direction((1.3, 1.4, 2.1), (0, 25))
    with pytest.warns(InputWarning, match="its values say otherwise"):
        volume = load(write_nifti("in.nii", pick(tensors, U)[:, :, :, None], intent_code=1005))
    np.testing.assert_array_equal(volume.tensors, tensors)


def stored_as(tensors, order):
    return np.stack([tensors[..., *map("xyz".index, name)] for name in order.split()], -1)


@pytest.mark.parametrize("last", list(itertools.permutations(["xy", "xz", "yz"]))[1:], ids=" ".join)
def test_any_order_with_the_diagonal_first_is_found_or_named(last):
    values = stored_as(bundles(), order := " ".join(["xx yy zz", *last]))
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(load(write_nifti("in.nii", values)).tensors, bundles())
    with pytest.warns(InputWarning, match=f"--order {order.replace(' ', ',')}"):
        load(write_mif("in.mif", values))


def test_flat_tensors_keep_mrtrixs_order():
    turns = Rotation.random(1000, 0).as_matrix()
    tensors = (turns * (1.1e-3, 1e-3, 0.3e-3) @ turns.mT).reshape(10, 10, 10, 3, 3)
    np.testing.assert_allclose(load(write_nifti("in.nii", pick(tensors, D))).tensors, tensors)


@pytest.mark.parametrize("order", ["yz xz xy xx yy zz", "zz yy xx yz xz xy", "xy xx zz yz yy xz"])
@pytest.mark.parametrize("write", [write_nifti, write_mif, write_nrrd])
def test_a_given_order_may_be_any_in_any_container(write, order):
    tensors = np.where(np.eye(3), field(), 0) if order.startswith("yz") else field()
    name = {write_nifti: "in.nii", write_mif: "in.mif", write_nrrd: "in.nrrd"}[write]
    write(name, stored_as(tensors, order), *["3D-symmetric-matrix"] * (write is write_nrrd))
    volume = load(name, order=order)
    np.testing.assert_array_equal(volume.tensors, tensors)
    save(volume, f"copy-{name}")
    assert describe(f"copy-{name}")["order"] == order
    np.testing.assert_array_equal(load(f"copy-{name}").tensors, tensors)


def test_likely_order_names_what_an_array_was_misread_from():
    assert likely_order(field()) is None
    misread = pick(field(), L)[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    assert likely_order(misread) == "xx xy yy xz yz zz"


MISLABELLED = {
    "intent": lambda values: write_nifti("in.nii", values[:, :, :, None], intent_code=1005),
    "description": lambda values: write_nifti("in.nii", values, descrip="MRtrix version: 3"),
    "name": lambda values: write_nifti("in_DT.nii", values),
    "mif": lambda values: write_mif("in.mif", values),
    "kind": lambda values: write_nrrd(
        "in.nrrd", values[..., [0, 3, 5, 1, 2, 4]], "3D-symmetric-matrix"
    ),
}


@pytest.mark.parametrize("mark", MISLABELLED)
def test_clear_values_overrule_the_header_with_a_warning(mark):
    path = MISLABELLED[mark](pick(field(), U))
    with pytest.warns(InputWarning, match="its values say otherwise"):
        volume = load(path)
    np.testing.assert_array_equal(volume.tensors, field())
    save(volume, f"copy-{path}")
    np.testing.assert_array_equal(load(f"copy-{path}").tensors, field())


def test_a_given_layout_is_obeyed_with_a_warning():
    with pytest.warns(InputWarning, match="do not confirm"):
        volume = load(write_nifti("in.nii", pick(field(), U)), "MRtrix")
    np.testing.assert_array_equal(pick(volume.tensors, D), pick(field(), U))


@pytest.mark.parametrize("intent", [0, 1005])
@pytest.mark.parametrize("kind", ["noise", "diagonal last"])
def test_other_data_is_refused(kind, intent):
    values = {
        "noise": np.random.default_rng(0).normal(size=(20, 20, 20, 6)),
        "diagonal last": np.roll(pick(field(), D), 3, -1),
    }[kind]
    assert "--layout" in refusal(load, write_nifti("in.nii", values, intent_code=intent))


def test_a_declared_file_of_mostly_broken_tensors_is_read_with_a_warning():
    tensors = field()
    tensors[3:] *= -1
    with pytest.warns(InputWarning, match="do not confirm"):
        volume = load(write_nifti("in.nii", pick(tensors, L), intent_code=1005))
    np.testing.assert_array_equal(volume.tensors, tensors)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_our_output_loads_without_doubt_whatever_it_holds(layout):
    name = "out.nii" if "NIfTI" in LAYOUTS[layout].containers else "out.nrrd"
    for tensors in uniform((1, 0, 1)), 1000 * field(), -field(), np.ones((3, 3, 3, 3, 3)):
        save(TensorVolume(tensors, np.eye(4)), name, layout=layout, force=True)
        volume = load(name)
        assert (volume.layout, volume.doubts) == (layout, [])
        np.testing.assert_allclose(volume.tensors_in(), tensors, rtol=1e-6)


def test_an_unmarked_nrrd_that_needed_a_layout_needs_none_after_us():
    values = np.insert(pick(field(), U), 0, 1, axis=-1)
    save(load(write_nrrd("in.nrrd", values, "list"), "teem"), "out.nrrd")
    assert load("out.nrrd").layout == "teem"
    np.testing.assert_array_equal(load("out.nrrd").tensors, field())


@pytest.mark.parametrize("layout", ORDERS)
def test_a_record_copied_onto_other_values_is_not_believed(layout):
    save(TensorVolume(field(), affine()), "ours.nii", layout="fsl")
    header = nibabel.load("ours.nii").header
    nibabel.Nifti1Image(1000 * pick(field(), ORDERS[layout]), None, header).to_filename("new.nii")
    assert nibabel.load("new.nii").header.extensions
    volume = load("new.nii")
    assert (volume.layout, volume.unit) == (layout, 1e-3)
