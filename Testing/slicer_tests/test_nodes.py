"""`denoise_node` on a real scene."""

import numpy as np
import pytest
import slicer

import riemannian_flows as rf
from riemannian_flows.core.flows import FLOWS
from riemannian_flows.measures import fractional_anisotropy
from riemannian_flows.mrml import denoise_node, read_record, stages
from support.slicer_scene import (
    affine_of,
    centred_affine,
    noisy_phantom,
    ras_tensors,
    rotation,
    stored,
    tensor_node,
    transform_node,
)

QUICK = {"flow": "self-snakes", "iterations": 3, "time_step": 0.1}
NOISY = noisy_phantom()
SPACING = (1.5, 2, 3)


@pytest.mark.parametrize(
    "frame",
    [np.eye(3), np.diag([-1.0, -1, 1]), rotation(70, -20, 15), rotation(5, 40, 80) * [1, -1, 1]],
    ids=["RAS", "LPS", "turned", "mirrored"],
)
@pytest.mark.parametrize("handedness", [1, -1])
def test_any_measurement_frame_gives_the_library_s_tensors_in_ras(session, frame, handedness):
    axes = rotation(20, 30, 40) * [1, 1, handedness]
    affine, ras = centred_affine(NOISY.shape, axes, SPACING), axes @ NOISY @ axes.T
    node = tensor_node(session.scene, ras, affine, frame)
    transform = transform_node(session.scene, centred_affine((9, 9, 9), rotation(0, 0, 30), 1))
    node.SetAndObserveTransformNodeID(transform.GetID())
    before = stored(node)

    output = denoise_node(node, **QUICK)

    expected = rf.denoise(ras, spacing=SPACING, **QUICK).tensors
    np.testing.assert_allclose(ras_tensors(output), expected, atol=1e-7)
    np.testing.assert_allclose(affine_of(output), affine, atol=1e-12)
    assert output.GetParentTransformNode() is transform
    assert output.GetClassName() == "vtkMRMLDiffusionTensorVolumeNode"
    assert output.GetName() == "scan denoised"
    assert np.array_equal(stored(node), before)
    assert np.allclose(ras_tensors(node), ras, atol=1e-9)


def test_a_sheared_grid_changes_no_eigenvalue(session):
    affine = centred_affine(NOISY.shape, np.array([[1, 0, 0], [0, 1, 0.4], [0, 0, 1]]))
    output = denoise_node(tensor_node(session.scene, NOISY, affine), **QUICK)
    expected = rf.denoise(NOISY, spacing=np.linalg.norm(affine[:3, :3], axis=0), **QUICK).tensors
    np.testing.assert_allclose(ras_tensors(output), expected, atol=1e-7)
    np.testing.assert_allclose(
        np.linalg.eigvalsh(stored(output)), np.linalg.eigvalsh(expected), atol=1e-7
    )


@pytest.mark.parametrize("flow", FLOWS)
def test_the_record_repeats_the_run(session, flow):
    node = tensor_node(session.scene, NOISY, dtype=np.float64)
    first = denoise_node(node, flow)
    record = read_record(first)
    assert record["automatic"] == (flow == "auto")
    assert record["version"] == rf.__version__
    assert first.GetNodeReference("RiemannianFlows.input") is node
    assert read_record(node) is None
    again = denoise_node(node, **record["parameters"])
    np.testing.assert_allclose(stored(again), stored(first), atol=1e-8)
    assert again.GetName() != first.GetName()


def test_broken_voxels_are_counted_and_stay_where_they_are(session):
    tensors = noisy_phantom().copy()
    baseline = rf.denoise(tensors, **QUICK).repaired
    tensors[0], tensors[5, 5, 5, 0, 0], tensors[9, 9, 2] = 0, np.nan, -tensors[9, 9, 2]
    node = tensor_node(session.scene, tensors)
    output = denoise_node(node, **QUICK)
    summary = read_record(output)["summary"]
    assert summary["non_finite"] == 1 and 1 <= summary["repaired"] <= baseline + 1
    values = stored(output)
    assert not values[0].any() and not values[5, 5, 5].any()
    assert (np.linalg.eigvalsh(values[values.any((3, 4))]) > 0).all()


def test_maps_are_added_and_reused(session):
    node = tensor_node(session.scene, NOISY, centred_affine(NOISY.shape, rotation(9, 8, 7)))
    names = ["fa", "displacement", "edge_stopping"]
    output = denoise_node(node, maps=names, **QUICK)
    fa, moved, stop = (output.GetNodeReference(f"RiemannianFlows.{name}") for name in names)
    after = ras_tensors(output)
    np.testing.assert_allclose(stored(fa), fractional_anisotropy(after), atol=1e-5)
    change = np.linalg.norm(after - NOISY, axis=(3, 4)) / np.linalg.norm(after, axis=(3, 4))
    np.testing.assert_allclose(stored(moved), change, atol=1e-5)
    assert 0 < stored(stop).min() < stored(stop).max() <= 1
    assert np.allclose(affine_of(stop), affine_of(node))

    nodes = session.node_ids()
    assert denoise_node(node, output=output, maps=["fa"], **QUICK) is output
    assert session.node_ids() == nodes
    assert output.GetNodeReference("RiemannianFlows.displacement") is None


def test_writing_over_a_clone_leaves_its_original_s_maps(session):
    node = tensor_node(session.scene, NOISY)
    first = denoise_node(node, maps=["fa"], **QUICK)
    fa = first.GetNodeReference("RiemannianFlows.fa")
    before = stored(fa)
    clone = session.volumes.CloneVolume(session.scene, first, "clone")
    denoise_node(node, "total-variation", output=clone, maps=["fa"])
    assert np.array_equal(stored(fa), before)
    assert clone.GetNodeReference("RiemannianFlows.fa").GetName() == "clone FA"


def test_a_cancelled_or_failed_run_leaves_the_scene_as_it_was(session, monkeypatch):
    node = tensor_node(session.scene, NOISY)
    nodes = session.node_ids()
    with pytest.raises(rf.Cancelled):
        denoise_node(node, progress=lambda fraction: False, **QUICK)
    assert session.node_ids() == nodes

    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr(stages, "write_map", exhausted)
    with pytest.raises(MemoryError):
        denoise_node(node, maps=["fa"], **QUICK)
    assert session.node_ids() == nodes


def test_wrong_arguments_are_named(session):
    add = session.scene.AddNewNodeByClass
    node = tensor_node(session.scene, NOISY)
    flat = tensor_node(session.scene, NOISY)
    flat.SetMeasurementFrameMatrix(np.zeros((3, 3)).tolist())
    scalar = add("vtkMRMLScalarVolumeNode", "T1")
    for source, options, cause in (
        (None, {}, "must be a diffusion tensor or DWI volume, not None"),
        ("scan", {}, "not 'scan'"),
        (scalar, {}, "'T1' .a vtkMRMLScalarVolumeNode"),
        (add("vtkMRMLDiffusionWeightedVolumeNode"), {}, "holds no images"),
        (add("vtkMRMLDiffusionTensorVolumeNode"), {}, "holds no tensors"),
        (flat, {}, "measurement frame is singular"),
        (node, {"output": node}, "must not be the input"),
        (node, {"output": scalar}, "output must be a diffusion tensor volume"),
        (node, {"mask": flat}, "label map or a segmentation"),
        (node, {"maps": ["md"]}, "no map named 'md'"),
        (node, {"spacing": (1, 1, 1)}, "taken from the input"),
        (node, {"flow": "self-snakes", "k": -1}, "k must be"),
    ):
        with pytest.raises(rf.InputError, match=cause):
            denoise_node(source, **options)


def test_a_scene_without_any_logic_or_view_is_enough():
    scene = slicer.vtkMRMLScene()
    output = denoise_node(tensor_node(scene, NOISY), **QUICK)
    assert output.GetScene() is scene and output.GetNumberOfDisplayNodes() == 4
