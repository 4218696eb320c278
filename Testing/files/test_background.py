"""A fill is background, and a phantom is no fill."""

import numpy as np
import pytest

from riemannian_flows import load, load_mask
from riemannian_flows.core.background import find_fill, foreground
from riemannian_flows.phantom import make_phantom, simulate_scan
from support.data import real_file

BRAIN = np.pad(np.ones((16, 14, 6), bool), [(5, 3), (4, 6), (0, 2)])
FIBRE = np.diag([1.7e-3, 0.3e-3, 0.3e-3])
FILLS = {
    "tiny": 1e-10 * np.eye(3),
    "like tissue": 7e-4 * np.eye(3),
    "identity": np.eye(3),
    "every entry": np.full((3, 3), -1.0),
    "anisotropic": FIBRE,
}


def surrounded(fill, inside=None):
    tensors = np.tile(fill, (*BRAIN.shape, 1, 1)).astype(np.float32)
    inside = simulate_scan(make_phantom((16, 14, 6))) if inside is None else inside
    tensors[BRAIN] = inside.reshape(-1, 3, 3)
    return tensors


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("fill", FILLS)
def test_a_fill_of_any_size_is_background(fill, scale):
    tensors = surrounded(FILLS[fill]) * np.float32(scale)
    np.testing.assert_array_equal(foreground(tensors), BRAIN)
    np.testing.assert_allclose(find_fill(tensors), FILLS[fill] * scale, rtol=1e-6)
    np.testing.assert_array_equal(foreground(tensors.transpose(2, 1, 0, 3, 4)), BRAIN.T)
    np.testing.assert_array_equal(foreground(tensors[:, :, 2:3]), BRAIN[:, :, 2:3])
    np.testing.assert_array_equal(foreground(tensors[:, :, 2]), BRAIN[:, :, 2])


def test_a_fill_may_be_rounded_and_the_anatomy_enlarged():
    tensors = surrounded(FILLS["like tissue"]).repeat(3, 0).repeat(3, 1)
    tensors *= 1 + np.random.default_rng(0).normal(0, 1e-6, (*tensors.shape[:3], 1, 1))
    np.testing.assert_array_equal(foreground(tensors), BRAIN.repeat(3, 0).repeat(3, 1))


@pytest.mark.parametrize("outer", [0, 7e-4, np.nan])
def test_a_fill_may_lie_within_other_background(outer):
    tensors = np.tile(outer * np.eye(3), (30, 30, 14, 1, 1))
    tensors[3:-3, 3:-3, 3:-3] = surrounded(FILLS["tiny"])
    found = foreground(tensors) & np.isfinite(tensors[..., 0, 0])
    np.testing.assert_array_equal(found, np.pad(BRAIN, 3))


@pytest.mark.parametrize("nearly", [1 - 9e-5, 1 + 9e-5])
def test_a_tensor_of_the_fills_size_does_not_hide_the_fill(nearly):
    tensors = surrounded(FILLS["like tissue"])
    # On the brain's one open face, where the fill is looked for, and ahead of it in every order.
    tensors = tensors[5:].copy()
    size = nearly * np.linalg.norm(FILLS["like tissue"]) / np.linalg.norm(FIBRE)
    tensors[0, 0, 0], tensors[0, 0, 1] = size * FIBRE, size * nearly * FIBRE
    assert (foreground(tensors) != BRAIN[5:]).sum() == 2


def test_marks_are_background_even_where_they_leave_mostly_lone_voxels():
    generator = np.random.default_rng(0)
    tensors = simulate_scan(make_phantom((40, 40, 12)))
    unmarked = generator.random(tensors.shape[:3]) < 0.1
    unmarked[16:24, 16:24, 2:10] = True
    tensors[~unmarked] = 1e-3 * np.eye(3)
    np.testing.assert_array_equal(foreground(tensors), unmarked)


def test_one_slice_across_the_longest_axis_can_have_a_fill():
    tensors, inside = surrounded(FILLS["like tissue"]), BRAIN.copy()
    inside[:10] = inside[11:] = False
    tensors[~inside] = FILLS["like tissue"]
    np.testing.assert_array_equal(foreground(tensors), inside)


def test_a_mask_narrows_the_foreground():
    mask = np.zeros_like(BRAIN)
    mask[:10] = True
    np.testing.assert_array_equal(foreground(surrounded(np.eye(3)), mask), BRAIN & mask)


def test_a_phantom_is_no_fill():
    uniform = np.tile(FIBRE, (12, 12, 12, 1, 1))
    spike, speckled, halves = uniform.copy(), uniform.copy(), uniform.copy()
    spike[5, 5, 5] *= 1000
    generator = np.random.default_rng(0)
    outliers = generator.random(uniform.shape[:3]) < 0.1
    speckled[outliers] *= generator.uniform(0.5, 3, (outliers.sum(), 1, 1))
    halves[6:] = FIBRE[::-1, ::-1]
    for tensors in uniform, spike, speckled, halves, make_phantom(), uniform[:1, :1, :1]:
        assert foreground(tensors).all()
        padded = np.pad(tensors, [(2, 2)] * 3 + [(0, 0)] * 2)
        assert foreground(padded).sum() == tensors.size // 9


def test_a_phantom_can_have_a_fill():
    for inside in make_phantom((16, 14, 6)), np.tile(FIBRE, (16, 14, 6, 1, 1)):
        np.testing.assert_array_equal(foreground(surrounded(np.eye(3), inside)), BRAIN)


def test_a_constant_lesion_is_no_fill():
    tensors = surrounded(np.zeros((3, 3)))
    tensors[8:18, 7:15, 1:5] = FILLS["like tissue"]
    np.testing.assert_array_equal(foreground(tensors), BRAIN)


@pytest.mark.parametrize("name", ["dipy-unmasked", "ants-filled"])
def test_the_fills_of_dipy_and_ants(name):
    volume = load(real_file(f"faults/{name}.nii.gz"))
    brain = load_mask(real_file("faults/edge-mask.nii.gz"), volume)
    np.testing.assert_array_equal(foreground(volume.tensors), brain)


def test_the_equal_corners_of_slicers_helix_are_no_fill():
    assert find_fill(load(real_file("formats/helix-DTI.nhdr")).tensors) is None
