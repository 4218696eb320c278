"""Tensors that lie over an anatomy stay over it, and never over another patient's."""

import numpy as np
import pytest

from support.slicer_scene import (
    anatomy_node,
    is_glyph,
    label_node,
    noisy_phantom,
    tensor_node,
)


@pytest.fixture
def overlaid(panel):
    """As a user sets it up in the views' own controls."""
    anatomy = anatomy_node(panel.scene)
    for view in panel.views.values():
        view.composite.SetBackgroundVolumeID(anatomy.GetID())
        view.composite.SetForegroundVolumeID(panel.node("scan").GetID())
        view.composite.SetForegroundOpacity(0.3)
    panel.settle()
    return panel


def layers(desktop, names=("Red", "Yellow", "Green")):
    """The names of each view's foreground and background."""
    views = (desktop.views[name] for name in names)
    return [tuple(n and n.GetName() for n in (view.foreground, view.background)) for view in views]


def test_the_overlay_lasts_through_the_preview_apply_and_a_comparison(overlaid):
    poses = [view.pose().tolist() for view in overlaid.views.values()]
    assert overlaid.find("anatomy").currentText() == "T1" and not overlaid.text("mismatch")
    overlaid.click("preview")
    assert layers(overlaid) == [("scan preview", "T1"), ("scan", "T1"), ("scan", "T1")]
    overlaid.click("preview")
    assert layers(overlaid) == [("scan", "T1")] * 3
    overlaid.click("apply")
    assert layers(overlaid) == [("scan denoised", "T1")] * 3
    assert is_glyph(overlaid.views["Red"].picture()).any()

    sides = "Red", "Yellow"
    overlaid.click("compare")
    assert layers(overlaid, sides) == [("scan", "T1"), ("scan denoised", "T1")]
    overlaid.click("removed")
    assert layers(overlaid, sides)[1] == ("removed from scan", "T1")
    overlaid.click("removed")
    overlaid.apply()
    assert layers(overlaid, sides) == [("scan", "T1"), ("scan total-variation", "T1")]
    overlaid.click("compare")
    assert layers(overlaid) == [("scan total-variation", "T1")] * 3
    assert {view.composite.GetForegroundOpacity() for view in overlaid.views.values()} == {0.3}
    for view, pose in zip(overlaid.views.values(), poses, strict=True):
        assert view.pose() == pytest.approx(np.array(pose))


def test_one_view_s_overlay_is_lent_to_both_sides_and_not_left_behind(panel):
    result = panel.apply().GetName()
    red = panel.views["Red"].composite
    red.SetForegroundVolumeID(red.GetBackgroundVolumeID())
    red.SetBackgroundVolumeID(anatomy_node(panel.scene).GetID())
    before = layers(panel)
    panel.click("compare")
    assert layers(panel)[:2] == [("scan", "T1"), (result, "T1")]
    panel.click("compare")
    assert layers(panel) == before


def test_the_noisy_input_does_not_stay_on_top_of_its_result(panel):
    for view in panel.views.values():
        view.composite.SetForegroundVolumeID(panel.node("scan").GetID())
    result = panel.apply().GetName()
    assert layers(panel) == [(None, result)] * 3


def test_an_anatomy_on_top_stays_on_top(panel):
    panel.views["Red"].composite.SetForegroundVolumeID(anatomy_node(panel.scene).GetID())
    result = panel.apply().GetName()
    assert layers(panel)[0] == ("T1", result)


def test_one_choice_lays_the_tensors_over_an_anatomy_also_side_by_side(panel):
    result = panel.apply().GetName()
    anatomy_node(panel.scene)
    panel.click("compare")
    panel.choose("anatomy", "T1")
    assert layers(panel) == [("scan", "T1"), (result, "T1"), (result, "T1")]
    assert panel.find("compare").isChecked()
    panel.click("compare")
    assert layers(panel) == [(result, "T1")] * 3
    assert panel.views["Red"].composite.GetForegroundOpacity() == 0.5
    panel.choose("anatomy", "Nothing")
    assert layers(panel) == [(None, result)] * 3


def test_each_patient_keeps_their_own_anatomy_and_labels(overlaid):
    labels = label_node(overlaid.scene, np.ones((4, 4, 4)), np.eye(4))
    overlaid.views["Red"].composite.SetLabelVolumeID(labels.GetID())
    tensor_node(overlaid.scene, noisy_phantom(), name="other")
    overlaid.settle()
    assert layers(overlaid) == [(None, "other")] * 3
    assert not overlaid.views["Red"].composite.GetLabelVolumeID()
    overlaid.choose("input", "scan")
    assert layers(overlaid) == [("scan", "T1")] * 3


def test_deleting_the_result_leaves_its_input_over_the_anatomy(overlaid):
    overlaid.scene.RemoveNode(overlaid.apply())
    overlaid.settle()
    assert layers(overlaid) == [("scan", "T1")] * 3


def test_the_views_let_go_of_glyphs_before_a_closing_scene_deletes_them(panel):
    panel.click("apply")
    panel.click("compare")
    scene, scan, shown = panel.scene, panel.node("scan"), set()
    layers = [view.logic.GetSliceCompositeNode() for view in panel.views.values()]

    def note_layers(*event):
        if scan.GetScene() is None:
            shown.update(layer.GetBackgroundVolumeID() for layer in layers)

    tag = scene.AddObserver(scene.NodeRemovedEvent, note_layers)
    scene.Clear()
    scene.RemoveObserver(tag)
    assert shown == {None}
