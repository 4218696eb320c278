"""Volumes under transforms, and after Slicer or we have hardened them."""

import sys

import numpy as np
import pytest
import slicer
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonTransforms import vtkThinPlateSplineTransform

from riemannian_flows import InputError, InputWarning, files
from riemannian_flows.mrml import apply_transform, denoise_node, mend_frame, read_record
from riemannian_flows.mrml.doubts import transform_notes
from riemannian_flows.mrml.nodes import add_tensor_node
from riemannian_flows.mrml.provenance import Origin, history_of, write_origin
from riemannian_flows.mrml.reading import read_tensors
from riemannian_flows.mrml.stale_frames import (
    stale_frame,
    stored_frame,
    true_frame,
    turn_in_degrees,
)
from riemannian_flows.mrml.style import COLOUR_FA, Style, apply_style
from riemannian_flows.mrml.volumes import GridTensors, grid_frame
from riemannian_flows.phantom import make_phantom, protocol, simulate_dwi, simulate_scan
from support.data import real_file
from support.slicer_scene import (
    FIBRE,
    OBLIQUE,
    affine_of,
    centred_affine,
    fibres,
    is_glyph,
    ras_tensors,
    rotation,
    stored,
    tensor_node,
    transform_node,
)

ONE_STEP = {"flow": "total-variation", "iterations": 1, "engine": "numpy"}
TURN = rotation(12, -9, 20)
MIRROR = np.diag([-1.0, 1, 1])
SHAPE = (16, 16, 16)


def placed(node, turn):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = turn, (3, -2, 1)
    transform = transform_node(node.GetScene(), matrix)
    node.SetAndObserveTransformNodeID(transform.GetID())
    return transform


def harden(node, turn, *, keep_transform=False):
    transform = placed(node, turn)
    node.HardenTransform()
    if not keep_transform:
        node.GetScene().RemoveNode(transform)


def bend(node, move, reach=24):
    """Put the node under a spline that follows the function `move` from the world to the node."""
    world = np.stack(np.meshgrid(*[np.linspace(-reach, reach, 7)] * 3), -1).reshape(-1, 3)
    spline = vtkThinPlateSplineTransform()
    spline.SetBasisToR()
    for points, give in (
        (world, spline.SetSourceLandmarks),
        (move(world), spline.SetTargetLandmarks),
    ):
        landmarks = vtkPoints()
        landmarks.SetData(numpy_to_vtk(points, deep=True))
        give(landmarks)
    transform = node.GetScene().AddNewNodeByClass("vtkMRMLTransformNode")
    transform.SetAndObserveTransformFromParent(spline)
    node.SetAndObserveTransformNodeID(transform.GetID())


def kinds(node):
    return [note.kind for note in transform_notes(node)]


def dwi_node(scene, ras, affine, frame):
    gradients = protocol()
    node = scene.AddNewNodeByClass("vtkMRMLDiffusionWeightedVolumeNode", "raw")
    signal = simulate_dwi(ras, gradients, snr=30)
    slicer.util.updateVolumeFromArray(node, np.ascontiguousarray(signal.swapaxes(0, 2)))
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(affine))
    node.SetMeasurementFrameMatrix(frame.tolist())
    node.SetDiffusionGradients(numpy_to_vtk(gradients @ frame / 1000**0.5, deep=True))
    node.SetBValues(numpy_to_vtk((gradients**2).sum(1), deep=True))
    return node


def ras_gradients(node):
    return vtk_to_numpy(node.GetDiffusionGradients()) @ stored_frame(node).T


def turned(tensors, turn):
    return turn @ tensors @ turn.T


@pytest.fixture(scope="module")
def brain():
    """A real scan on a tilted grid: its tensors in RAS, and its affine."""
    volume = files.load(real_file("formats/oblique_mrtrix.mif.gz"))
    values, axes = np.linalg.eigh(np.nan_to_num(volume.tensors_in()))
    values = np.where(values.any(-1, keepdims=True), values.clip(1e-4, 3e-3), 0)
    return (axes * values[..., None, :]) @ axes.mT, volume.affine


@pytest.mark.parametrize("turn", [TURN, rotation(0, 0, 1), rotation(90, 0, 0), MIRROR @ TURN])
def test_our_own_volume_is_read_right_after_any_hardening(session, turn):
    node = denoise_node(tensor_node(session.scene, fibres()), **ONE_STEP)
    harden(node, turn)
    assert stale_frame(node).evidence == "record" and kinds(node) == ["stale-frame"]
    volume = read_tensors(node)
    assert np.allclose(turned(volume.tensors, volume.frame), fibres(turn @ FIBRE), atol=1e-7)


@pytest.mark.parametrize("frame", [OBLIQUE, OBLIQUE * [1, -1, 1]])
def test_the_transform_left_in_the_scene_gives_the_turn(session, frame):
    node = tensor_node(session.scene, fibres(), centred_affine(SHAPE, OBLIQUE), frame)
    harden(node, turn := rotation(2, 1, -3), keep_transform=True)
    with pytest.warns(InputWarning, match="left 4° off its anatomy.*turned back"):
        result = denoise_node(node, **ONE_STEP)
    assert np.allclose(ras_tensors(result), fibres(turn @ FIBRE), atol=1e-7)
    assert kinds(result) == [] and read_record(result)["doubts"] == []
    assert np.allclose(ras_tensors(node), fibres(), atol=1e-9), "the input was changed"


@pytest.mark.parametrize("directions", [OBLIQUE, OBLIQUE @ MIRROR])
def test_the_file_gives_the_turn_whatever_its_frame(session, tmp_path, directions):
    volume = files.TensorVolume(fibres(), centred_affine(SHAPE, directions), np.eye(3))
    files.save(volume, tmp_path / "scan.nrrd", layout="teem")
    node = session.load(tmp_path / "scan.nrrd")
    assert kinds(node) == []
    harden(node, TURN)
    assert stale_frame(node).evidence == "file"
    assert mend_frame(node) and not mend_frame(node)
    assert np.allclose(ras_tensors(node), fibres(TURN @ FIBRE), atol=1e-7)


def test_a_shift_or_an_unused_transform_leaves_no_doubt(session):
    node = tensor_node(session.scene, fibres(), centred_affine(SHAPE, OBLIQUE))
    transform_node(session.scene, centred_affine(SHAPE, TURN, 1))
    harden(node, np.eye(3), keep_transform=True)
    assert kinds(node) == [] and not mend_frame(node)


def test_straight_fibres_in_a_frame_that_follows_nothing_are_doubted(session):
    node = tensor_node(session.scene, fibres(), centred_affine(SHAPE, OBLIQUE), OBLIQUE)
    harden(node, TURN)
    with pytest.warns(InputWarning, match="may be 26° off"):
        denoise_node(node, **ONE_STEP)
    assert mend_frame(node)
    assert np.allclose(ras_tensors(node), fibres(TURN @ FIBRE), atol=1e-8)


def test_the_anatomy_of_the_phantom_gives_the_turn(session):
    node = tensor_node(session.scene, simulate_scan(make_phantom()))
    before = stored(node)
    harden(node, rotation(0, 0, 30))
    assert stale_frame(node).evidence == "anatomy"
    assert np.allclose(read_tensors(node).tensors, before)


@pytest.mark.parametrize("flips", [(1, 1, 1), (1, 1, -1)])
def test_the_anatomy_of_a_brain_gives_the_turn(session, brain, flips):
    ras, affine = brain
    node = tensor_node(session.scene, ras, affine, grid_frame(affine) * flips)
    harden(node, TURN)
    with pytest.warns(InputWarning, match="left 26° off"):
        denoise_node(node, **ONE_STEP)
    assert mend_frame(node)
    assert np.allclose(ras_tensors(node), turned(ras, TURN), atol=1e-8)
    # SlicerDMRI's tracker reads the stored values along the grid.
    assert np.allclose(stored_frame(node), grid_frame(affine_of(node)))


def test_a_turn_that_only_the_fibres_can_estimate_is_doubted(session, brain):
    """The values were along the scanner's axes, and the tilted grid has been straightened."""
    ras, affine = brain
    node, turn = tensor_node(session.scene, ras, affine), grid_frame(affine).T
    harden(node, turn := turn * np.sign(turn.diagonal())[:, None])
    with pytest.warns(InputWarning, match="seem to be about"):
        assert read_record(denoise_node(node, **ONE_STEP))["doubts"]
    assert np.array_equal(true_frame(node), np.eye(3))
    assert turn_in_degrees(stale_frame(node).frame, turn) < 4
    assert mend_frame(node) and kinds(node) == []


@pytest.mark.parametrize("frame", [np.eye(3), OBLIQUE])
def test_a_right_frame_that_is_not_the_grids_is_believed(session, brain, frame):
    assert kinds(tensor_node(session.scene, *brain, frame)) == []


def test_the_anatomy_overrules_a_history_that_misleads(session, brain):
    """Another module has moved our volume, and has turned its frame as it should."""
    node = tensor_node(session.scene, *brain)
    write_origin(node, Origin("mrtrix", slices_reversed=False))
    assert kinds(node) == []


def test_a_mirrored_table_is_not_taken_for_a_turn(session, brain):
    ras, affine = brain
    node = tensor_node(session.scene, turned(ras, MIRROR), affine)
    assert kinds(node) == []
    with pytest.warns(InputWarning, match="mirrored or swapped"):
        denoise_node(node, **ONE_STEP)


def test_a_hardened_series_is_found_by_its_anatomy(session, brain):
    ras, affine = brain
    node = dwi_node(session.scene, ras, affine, grid_frame(affine))
    assert kinds(node) == []
    harden(node, TURN)
    assert "directions of raw are 26° off" in transform_notes(node)[0].text
    assert mend_frame(node) and kinds(node) == []
    assert np.allclose(ras_gradients(node), protocol() @ TURN.T / 1000**0.5)


@pytest.mark.parametrize("turn", [TURN, MIRROR, 1.3 * TURN])
def test_a_linear_transform_turns_tensors_and_gradients(session, turn):
    affine = centred_affine(SHAPE, OBLIQUE, (1, 2, 3))
    tensors = tensor_node(session.scene, fibres(), affine)
    series = dwi_node(session.scene, fibres(), affine, np.eye(3))
    for node in tensors, series:
        placed(node, turn)
        assert apply_transform(node) is node
        assert node.GetParentTransformNode() is None and kinds(node) == []
        assert np.allclose(affine_of(node)[:3], turn @ affine[:3] + np.outer((3, -2, 1), affine[3]))
    assert np.allclose(ras_tensors(tensors), fibres(turn @ FIBRE), atol=1e-8)
    assert np.allclose(ras_gradients(series), protocol() @ grid_frame(turn).T / 1000**0.5)


def test_a_transform_is_applied_on_top_of_one_that_slicer_hardened(session):
    node = denoise_node(tensor_node(session.scene, fibres()), **ONE_STEP)
    harden(node, TURN)
    placed(node, OBLIQUE)
    assert np.allclose(
        ras_tensors(apply_transform(node)), fibres(OBLIQUE @ TURN @ FIBRE), atol=1e-7
    )


def test_a_warp_takes_fibres_with_it_and_keeps_their_diffusivity(session):
    """Under a shear the long axis follows the tissue, which no rotation of the whole would do."""
    shear = np.array([[1, 0.5, 0], [0, 1, 0], [0.2, 0, 1]])
    scan = tensor_node(session.scene, fibres(), centred_affine(SHAPE, OBLIQUE, (1.5, 2, 2.5)))
    node = denoise_node(scan, **ONE_STEP)
    bend(node, lambda world: world @ np.linalg.inv(shear).T)
    before, moved = stored(node), apply_transform(node)
    assert np.array_equal(stored(node), before) and kinds(node) == ["under-transform"]
    assert moved.GetParentTransformNode() is None and history_of(moved) == history_of(node)
    tensors = ras_tensors(moved)
    filled = tensors[tensors.any((-2, -1))]
    assert len(filled) == pytest.approx(np.prod(SHAPE), rel=0.05)
    assert np.allclose(filled, fibres(shear @ FIBRE)[0, 0, 0], atol=1e-7)


def test_a_warp_turns_each_voxel_by_its_own_angle(session):
    along_x = fibres((1, 0, 0)).copy()
    along_x[0, 0, 0], along_x[:, 12:] = np.nan, 0
    node = tensor_node(session.scene, along_x)
    bend(node, lambda world: world - np.outer(world[:, 0] ** 2 / 80, (0, 1, 0)))
    moved = apply_transform(node)
    tensors = ras_tensors(moved)
    voxels = np.argwhere(tensors.any((-2, -1)))
    x, y, _ = (voxels @ affine_of(moved)[:3, :3].T + affine_of(moved)[:3, 3]).T
    assert (y - x**2 / 80).max() == pytest.approx(8, abs=0.6), "the edge is out of place"
    axes = np.linalg.eigh(tensors[*voxels.T]).eigenvectors[..., 2]
    assert np.abs(axes[:, 1] / axes[:, 0] - x / 40).max() < 0.06
    assert np.ptp(axes[:, 1] / axes[:, 0]) > 0.6


def test_what_cannot_be_transformed_is_refused_and_left_alone(session):
    node = tensor_node(session.scene, fibres())
    with pytest.raises(InputError, match="not under a transform"):
        apply_transform(node)
    placed(node, np.diag([1, 1, 0]))
    with pytest.raises(InputError, match="singular"):
        apply_transform(node)
    bend(node, lambda world: world / 20)
    with pytest.raises(InputError, match="Check the registration"):
        apply_transform(node)
    assert np.allclose(ras_tensors(node), fibres())
    series = dwi_node(session.scene, fibres(), centred_affine(SHAPE), np.eye(3))
    bend(series, lambda world: world + 1)
    with pytest.raises(InputError, match="apply the transform to the result"):
        apply_transform(series)
    with pytest.raises(InputError, match="must be a diffusion tensor or DWI volume"):
        apply_transform(session.scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode"))


def test_glyphs_and_their_colours_follow_a_linear_transform_even_when_hardened(session):
    view = session.views["Red"]
    view.show(node := denoise_node(tensor_node(session.scene, fibres((1, 0, 0))), **ONE_STEP))
    placed(node, rotation(0, 0, 90))
    for change in lambda: None, node.HardenTransform:
        change()
        pixels = view.picture()
        red, green, blue = pixels[is_glyph(pixels)].mean(0)
        assert green > 3 * max(red, blue)
        assert view.glyph_error(np.array([0, 1, 0])) < 4


def test_colour_fa_is_said_not_to_follow_a_turn(session):
    node = add_tensor_node(session.scene, GridTensors(fibres(), centred_affine(SHAPE)), "scan")
    placed(node, TURN)
    assert kinds(node) == []
    apply_style(node, Style(1e-3, COLOUR_FA))
    assert kinds(node) == ["under-transform"]
    placed(node, MIRROR)
    assert kinds(node) == []


def test_tensors_that_slicer_has_lost_are_explained_and_not_drawn(session, monkeypatch):
    errors, view = [], session.views["Red"]
    monkeypatch.setattr(sys, "excepthook", lambda *error: errors.append(error))
    view.show(node := denoise_node(tensor_node(session.scene, fibres()), **ONE_STEP))
    bend(node, lambda world: world + np.sin(world / 20))
    assert is_glyph(view.picture()).any()
    node.HardenTransform()
    view.logic.SetSliceOffset(2)
    assert not is_glyph(view.picture()).any() and not errors
    assert kinds(node) == ["lost-tensors"]
    with pytest.raises(InputError, match="hardens a non-linear transform"):
        denoise_node(node)
    assert kinds(session.scene.AddNewNodeByClass(node.GetClassName())) == []
