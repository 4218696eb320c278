"""What the panel says of transforms, and its one-click remedies."""

import numpy as np
import pytest
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonTransforms import vtkThinPlateSplineTransform

from riemannian_flows.measures import fractional_anisotropy
from riemannian_flows.mrml.nodes import add_tensor_node
from riemannian_flows.mrml.volumes import GridTensors
from support.slicer_scene import (
    FIBRE,
    affine_of,
    centred_affine,
    fibres,
    label_node,
    ras_tensors,
    rotation,
    transform_node,
)

TURN = rotation(0, 0, 40)


def scan_under(desktop, transform):
    volume = GridTensors(fibres().astype(np.float32), centred_affine((16, 16, 16)))
    scan = add_tensor_node(desktop.scene, volume, "scan")
    scan.SetAndObserveTransformNodeID(transform.GetID())
    desktop.open_panel()
    return scan


def turn(scene):
    return transform_node(scene, centred_affine((1, 1, 1), TURN, 1))


def warp(scene):
    """The same turn, as a transform that Slicer cannot know to be linear."""
    spline, corners = vtkThinPlateSplineTransform(), 40 * np.argwhere(np.ones((2, 2, 2))) - 20
    for setter, matrix in (spline.SetSourceLandmarks, np.eye(3)), (spline.SetTargetLandmarks, TURN):
        points = vtkPoints()
        for corner in corners:
            points.InsertNextPoint(matrix @ corner)
        setter(points)
    spline.SetBasisToR()
    node = scene.AddNewNodeByClass("vtkMRMLTransformNode", "warp")
    node.SetAndObserveTransformToParent(spline)
    return node


def test_one_click_applies_a_linear_transform_to_a_scan_and_its_results(desktop):
    scan = scan_under(desktop, turn(desktop.scene))
    result = desktop.apply()
    assert not desktop.text("warning"), "the glyphs follow it"
    desktop.choose("picture", "Colour FA")
    assert "do not turn with its transform" in desktop.text("warning")
    desktop.click("apply_transform")
    for node in scan, result:
        assert node.GetParentTransformNode() is None
        np.testing.assert_allclose(ras_tensors(node), fibres(TURN @ FIBRE), atol=1e-8)
    np.testing.assert_allclose(affine_of(scan), affine_of(result))
    assert not desktop.text("warning") and not desktop.text("apply_transform")
    assert desktop.text("title") == "scan total-variation, from scan"


def test_one_click_mends_what_hardening_left_behind(desktop):
    scan = scan_under(desktop, turn(desktop.scene))
    scan.HardenTransform()
    desktop.settle()
    assert "40° off its anatomy" in desktop.text("warning")
    desktop.click("mend_frame")
    np.testing.assert_allclose(ras_tensors(scan), fibres(TURN @ FIBRE), atol=1e-8)
    assert not desktop.text("warning") and not desktop.text("mend_frame")


def test_a_warp_is_warned_of_and_applied_to_the_result(desktop):
    scan_under(desktop, warp(desktop.scene))
    assert "point the wrong way" in desktop.text("warning")
    desktop.apply()
    desktop.click("apply_transform")
    warped = desktop.node("scan total-variation transformed")
    assert all(view.background is warped for view in desktop.views.values())
    assert desktop.views["Red"].glyph_error(TURN @ FIBRE) < 4
    assert not desktop.text("warning") and not desktop.errors


def test_tensors_that_slicer_lost_are_explained(desktop):
    scan = scan_under(desktop, warp(desktop.scene))
    for node in desktop.apply(), scan:
        node.HardenTransform()
        desktop.settle()
        assert f"{node.GetName()} holds no tensors. Slicer loses them" in desktop.text("warning")
    desktop.click("apply")
    assert "Slicer loses them" in desktop.errors[0]


def test_a_result_that_is_moved_alone_keeps_its_maps_and_its_figures_from_before(panel):
    result, scan = panel.apply(), panel.node("scan")
    panel.click("add_fa")
    panel.click("compare")
    result.SetAndObserveTransformNodeID(turn(panel.scene).GetID())
    panel.settle()
    assert "different cuts" in panel.text("warning")
    panel.click("apply_transform")
    assert "different cuts" in panel.text("warning")
    np.testing.assert_allclose(affine_of(panel.node(f"{result.GetName()} FA")), affine_of(result))

    labels = np.zeros((20, 18, 8))
    labels[12:] = 1
    label_node(panel.scene, labels, affine_of(result), "drawn on the T1")
    panel.choose("regions", "drawn on the T1")
    panel.click("table")
    table = panel.node(f"{result.GetName()} regions").GetTable()
    expected = fractional_anisotropy(ras_tensors(scan)[12:]).mean()
    assert table.GetValueByName(0, "fa_before").ToDouble() == pytest.approx(expected, rel=5e-4)
