"""Side by side: one slice, zoom and window on both sides, and everything given back."""

import numpy as np
import pytest

from riemannian_flows import files
from support.slicer_scene import (
    FIBRE,
    OBLIQUE,
    centred_affine,
    fibres,
    noisy_phantom,
    stored,
    tensor_node,
)

RESULT = "scan total-variation"


@pytest.fixture
def applied(panel):
    """A result, in views that the user has scrolled, panned and zoomed."""
    panel.choose("flow", "Total variation")
    panel.type("iterations", 3)
    panel.click("apply")
    for index, view in enumerate(panel.views.values()):
        view.logic.SetSliceOffset(index + 1)
        view.node.SetXYZOrigin(index, 2, 0)
        view.node.SetFieldOfView(30 + 5 * index, 30 + 5 * index, 2)
    panel.settle()
    return panel


def state(desktop):
    return [
        (
            view.pose().round(6).tolist(),
            view.node.GetLayoutLabel(),
            view.node.GetViewGroup(),
            view.logic.GetSliceCompositeNode().GetLinkedControl(),
        )
        for view in desktop.views.values()
    ]


def assert_sides_agree(desktop):
    """The same pixel size and axes, and the same point in the middle."""
    desktop.settle()
    views = desktop.views["Red"], desktop.views["Yellow"]
    left, right = (view.pose() for view in views)
    np.testing.assert_allclose(left[:3, :2], right[:3, :2], atol=1e-9)
    centres = [view.pose() @ [view.size[0] / 2, view.size[1] / 2, 0, 1] for view in views]
    np.testing.assert_allclose(*centres, atol=1e-6)


def test_the_sides_are_labelled_and_their_glyphs_are_true(desktop):
    scan = tensor_node(desktop.scene, fibres(), centred_affine((16, 16, 16), OBLIQUE))
    desktop.open_panel()
    assert not desktop.find("compare").isEnabled()
    desktop.choose("flow", "Total variation")
    desktop.click("apply")
    before = stored(scan)
    desktop.click("compare")
    left, right = desktop.views["Red"], desktop.views["Yellow"]
    assert (left.background, right.background) == (scan, desktop.node(RESULT))
    labels = [view.node.GetLayoutLabel() for view in (left, right)]
    assert labels == ["Before: scan", "After: scan"]
    assert left.glyph_error(FIBRE) < 4 and right.glyph_error(FIBRE) < 4
    assert np.array_equal(stored(scan), before)


@pytest.mark.parametrize("side", ["Red", "Yellow"])
def test_whatever_moves_one_side_moves_the_other_and_no_third_view(applied, side):
    green, view = applied.views["Green"].pose(), applied.views[side]
    applied.click("compare")
    assert_sides_agree(applied)

    view.logic.StartSliceNodeInteraction(view.node.OrientationFlag)  # As the pointer does.
    view.node.SetOrientation("Sagittal")
    view.logic.EndSliceNodeInteraction()
    assert_sides_agree(applied)
    view.logic.SetSliceOffset(7)  # As a script does, which Slicer's link ignores.
    view.node.SetFieldOfView(12, 12 * view.size[1] / view.size[0], 2)
    assert_sides_agree(applied)
    assert (view.node.GetOrientation(), view.logic.GetSliceOffset()) == ("Sagittal", 7)
    assert view.node.GetFieldOfView()[0] == 12

    applied.size = 250, 140
    applied.resize_views()
    assert_sides_agree(applied)
    pose = view.pose()
    applied.click("preview")
    applied.click("apply")
    assert_sides_agree(applied)
    np.testing.assert_allclose(view.pose(), pose, atol=1e-9)
    assert applied.views["Yellow"].background is applied.node("scan total-variation_1")
    np.testing.assert_array_equal(applied.views["Green"].pose(), green)


def test_both_sides_share_one_window_and_the_input_gets_its_own_back(applied):
    nodes = applied.node("scan"), applied.node(RESULT)
    before, after = (node.GetDisplayNode() for node in nodes)
    before.SetWindowLevel(2, 1)
    after.SetWindowLevel(0.5, 0.25)
    applied.click("compare")
    assert before.GetWindow() == 0.5
    before.SetWindowLevel(0.8, 0.4)
    assert (after.GetWindow(), after.GetLevel()) == (0.8, 0.4)
    applied.click("compare")
    assert (before.GetWindow(), after.GetWindow()) == (2, 0.8)


def test_one_switch_shows_what_was_removed(applied):
    nodes = applied.node_ids()
    applied.click("removed")
    right = applied.views["Yellow"]
    assert applied.find("compare").isChecked() and right.node.GetLayoutLabel() == "Removed: scan"
    change = stored(applied.node("scan")) - stored(applied.node(RESULT))
    ratio = stored(right.background) / np.linalg.norm(change, axis=(3, 4))
    np.testing.assert_allclose(ratio, np.median(ratio), rtol=1e-4)
    window = right.background.GetDisplayNode().GetWindow()
    assert window == pytest.approx(3 * np.median(stored(right.background)), rel=0.01)
    applied.click("preview")
    assert not right.background.GetSaveWithScene()
    applied.click("preview")
    applied.click("removed")
    assert right.background is applied.node(RESULT) and applied.node_ids() == nodes


ROUTES = {
    "untick": lambda desktop: desktop.click("compare"),
    "another layout": lambda desktop: setattr(desktop, "arrangement", desktop.earlier),
    "another module": lambda desktop: desktop.leave_module(),
    "reload": lambda desktop: desktop.reload(),
    "delete the result": lambda desktop: desktop.scene.RemoveNode(desktop.node(RESULT)),
    "another volume on one side": lambda desktop: (
        desktop.views["Red"].logic.GetSliceCompositeNode()
    ).SetBackgroundVolumeID(desktop.node(RESULT).GetID()),
    "another scan": lambda desktop: tensor_node(desktop.scene, noisy_phantom(), name="next"),
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_way_out_gives_back_layout_planes_and_zooms(applied, route):
    applied.earlier, views = applied.arrangement, state(applied)
    applied.click("removed")
    applied.views["Red"].node.SetOrientation("Coronal")
    applied.views["Red"].node.SetFieldOfView(10, 20, 2)
    applied.settle()
    ROUTES[route](applied)
    applied.settle()
    assert (applied.arrangement, state(applied)) == (applied.earlier, views)
    assert not applied.find("compare").isChecked()
    assert len({view.background for view in applied.views.values()}) == 1
    assert applied.scene.GetFirstNodeByName("removed from scan") is None

    applied.size = 250, 140
    applied.resize_views()
    applied.settle()
    assert applied.views["Yellow"].node.GetOrientation() == "Sagittal"


def test_a_saved_comparison_gives_back_what_came_before_it(applied, tmp_path):
    layout, views = applied.arrangement, state(applied)
    applied.click("compare")
    applied.save(tmp_path / "scene.mrb")
    applied.scene.Clear(False)
    applied.settle()
    assert applied.arrangement == layout
    applied.open(tmp_path / "scene.mrb", tmp_path)
    assert_sides_agree(applied)
    applied.click("compare")
    assert (applied.arrangement, state(applied)) == (layout, views)


def test_the_plane_on_the_screen_is_the_one_compared(applied):
    green = applied.layout.GetLayoutNode().SlicerLayoutOneUpGreenSliceView
    applied.arrangement = green
    applied.click("compare")
    red = applied.views["Red"]
    assert (red.node.GetOrientation(), red.logic.GetSliceOffset()) == ("Coronal", 3)
    applied.click("compare")
    assert applied.arrangement == green and red.node.GetOrientation() == "Axial"


@pytest.mark.parametrize("ending", [".nii", ".nrrd"])  # Our reader, and Slicer's.
def test_a_scan_dropped_during_a_comparison_is_shown_whole(applied, tmp_path, ending):
    applied.click("compare")
    tensors = fibres(shape=(30, 40, 20))
    volume = files.TensorVolume(tensors, centred_affine(tensors.shape, spacing=5))
    files.save(volume, tmp_path / f"head{ending}")
    head = applied.drop(tmp_path / f"head{ending}")
    for view, longest in zip(applied.views.values(), (200, 200, 150), strict=True):
        assert view.background is head
        assert view.node.GetFieldOfView()[:2] == pytest.approx([longest] * 2, rel=0.01)
