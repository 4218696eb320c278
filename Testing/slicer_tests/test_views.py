"""The preview, the display controls, and the views following the Input."""

import numpy as np
import pytest
from scipy import ndimage
from vtkmodules.util.numpy_support import vtk_to_numpy

from riemannian_flows.mrml.glyph_nodes import glyph_displays, glyph_properties
from riemannian_flows.mrml.stages import compute, take_snapshot
from riemannian_flows.panel.slab import denoise_slab, plane_of, select_slab
from support.data import real_file
from support.slicer_scene import (
    OBLIQUE,
    affine_of,
    centred_affine,
    fibres,
    is_glyph,
    label_node,
    noisy_phantom,
    stored,
    tensor_node,
)


def test_the_preview_follows_the_settings_and_is_what_apply_gives(panel):
    red, nodes = panel.views["Red"], panel.node_ids()
    panel.click("preview")
    automatic = stored(red.background)
    assert red.background.GetName() == "scan preview" and is_glyph(red.picture()).any()
    assert panel.text("title").startswith("Preview of scan")
    assert panel.find("input").count() == 1, "the preview is not offered as an input"

    panel.choose("flow", "Mean curvature")
    panel.type("iterations", 7)
    previewed = stored(red.background)
    assert not np.allclose(previewed, automatic, atol=1e-6)
    panel.click("preview")
    assert red.background is panel.node("scan") and panel.node_ids() == nodes

    panel.click("preview")
    panel.click("apply")
    np.testing.assert_allclose(stored(panel.node("scan mean-curvature")), previewed, atol=1e-7)
    assert panel.scene.GetFirstNodeByName("scan preview") is None
    assert not panel.find("preview").isChecked()


@pytest.mark.parametrize(
    ("name", "flow"), [("clinical.nii.gz", "auto"), ("cases/prisma/noisy.nii.gz", "self-snakes")]
)
def test_the_slab_resembles_the_whole_result_on_a_real_brain(session, name, flow):
    scan = session.load(real_file(name))
    source, view = take_snapshot(scan, None), session.views["Red"]
    middle = source.volume.tensors.shape[2] // 2
    view.node.JumpSlice(*(source.volume.affine @ [0, 0, middle, 1])[:3])
    slab = select_slab(source.volume, None, plane_of(view.node, scan), flow == "auto")
    assert slab.sum() < 0.6 * source.volume.tensors.any((3, 4)).sum()
    quick = denoise_slab(source.volume, slab, flow=flow, engine="numpy").tensors[:, :, middle]
    whole = compute(source, flow, engine="numpy").result.tensors[:, :, middle]
    effect = np.linalg.norm(whole - source.volume.tensors[:, :, middle])
    assert np.linalg.norm(quick - whole) < 0.25 * effect


def test_the_slab_follows_an_oblique_slice_and_misses_a_distant_one(session):
    affine = centred_affine((60, 60, 60), OBLIQUE)
    scan, view = tensor_node(session.scene, fibres(shape=(60,) * 3), affine), session.views["Green"]
    source = take_snapshot(scan, None)
    view.node.JumpSlice(0, 12, 0)
    slab = select_slab(source.volume, None, plane_of(view.node, scan), True)
    forward = np.moveaxis(np.indices(slab.shape), 0, -1) @ affine[1, :3] + affine[1, 3]
    assert slab[np.abs(forward - 12) < 3].all() and not slab[np.abs(forward - 12) > 8].any()
    view.node.JumpSlice(0, 400, 0)
    assert select_slab(source.volume, None, plane_of(view.node, scan), True) is None


def test_a_small_brain_is_not_guessed_at_from_a_slab(session):
    scan = tensor_node(session.scene, fibres(shape=(35, 35, 35)))
    source, plane = take_snapshot(scan, None), plane_of(session.views["Red"].node, scan)
    assert (
        select_slab(source.volume, None, plane, True) is None
        and select_slab(source.volume, None, plane, False).any()
    )


@pytest.mark.parametrize("event", ["leave", "close scene", "delete input", "reload"])
def test_the_preview_leaves_nothing_behind(panel, event):
    panel.click("preview")
    panel.click("compare")
    {
        "leave": panel.widget.exit,
        "close scene": lambda: panel.scene.Clear(False),
        "delete input": lambda: panel.scene.RemoveNode(panel.node("scan")),
        "reload": panel.reload,
    }[event]()
    panel.settle()
    volumes = [node.GetName() for node in panel.scene.GetNodesByClass("vtkMRMLVolumeNode")]
    assert volumes == (["scan"] if event in ("leave", "reload") else [])
    assert not panel.find("preview").isChecked()
    assert panel.arrangement != panel.layout.GetLayoutNode().SlicerLayoutSideBySideView
    if volumes:
        assert all(view.background is panel.node("scan") for view in panel.views.values())


def test_a_preview_that_fails_opens_no_dialog(desktop):
    tensor_node(desktop.scene, np.zeros((8, 8, 8, 3, 3)))
    desktop.open_panel()
    desktop.click("preview")
    assert "No preview" in desktop.text("status") and not desktop.errors


def test_apply_after_a_preview_moves_no_view(panel):
    red = panel.views["Red"]
    red.logic.SetSliceOffset(3)
    red.node.SetFieldOfView(17, 17, 2)
    poses = [view.pose() for view in panel.views.values()]
    panel.click("preview")
    panel.click("apply")
    assert red.background is panel.node("scan denoised")
    np.testing.assert_array_equal([view.pose() for view in panel.views.values()], poses)


def test_nothing_of_the_last_patient_stays_when_the_input_changes(panel):
    first = panel.node("scan")
    label_node(panel.scene, np.ones((20, 18, 8)), affine_of(first), "brain")
    panel.choose("mask", "brain")
    panel.click("apply")
    panel.choose("output", "scan denoised")
    panel.click("compare")
    affine = centred_affine((16, 16, 16))
    affine[:3, 3] += 500
    second = tensor_node(panel.scene, fibres(), affine, name="second")
    panel.settle()
    chosen = [panel.find(role).currentText() for role in ("input", "mask", "output", "export")]
    assert chosen == ["second", "None", "New volume", "second"]
    assert not any(map(panel.text, ("title", "gain", "verdict", "summary", "concerns", "status")))
    assert not panel.find("compare").isChecked()
    for view in panel.views.values():
        assert view.background is second and is_glyph(view.picture()).any()

    panel.choose("input", "scan")
    assert panel.text("title").startswith("scan denoised, from scan")
    assert panel.find("mask").currentText() == "brain"
    for view in panel.views.values():
        assert view.background is panel.node("scan denoised") and is_glyph(view.picture()).any()


def test_deleting_the_result_shows_its_input_and_not_a_neighbour(panel):
    other = tensor_node(panel.scene, noisy_phantom(), name="other")
    panel.settle()
    panel.click("apply")
    panel.scene.RemoveNode(panel.node("other denoised"))
    panel.settle()
    assert all(view.background is other for view in panel.views.values())
    assert not panel.text("summary")


def test_a_result_that_was_overwritten_with_another_scan_s_loses_its_summary(panel):
    panel.click("apply")
    other = tensor_node(panel.scene, noisy_phantom(), name="other")
    panel.settle()
    panel.choose("output", "scan denoised")
    panel.click("apply")
    panel.choose("input", "scan")
    assert not panel.text("summary") and panel.views["Red"].background is panel.node("scan")
    panel.scene.RemoveNode(panel.node("scan"))
    panel.settle()
    assert panel.find("input").currentText() == other.GetName()
    assert panel.text("title").startswith("scan denoised, from other")


def test_each_picture_is_given_to_input_preview_and_result_alike(desktop):
    scan = tensor_node(desktop.scene, fibres([0, 1, 0]), centred_affine((16, 16, 16), OBLIQUE))
    desktop.open_panel()
    desktop.choose("flow", "Total variation")
    desktop.type("iterations", 1)
    desktop.click("apply")
    desktop.click("preview")
    views = list(desktop.views.values())
    for view, node in zip(views[1:], (scan, desktop.node("scan total-variation")), strict=True):
        view.show(node)
    assert views[0].background.GetName() == "scan preview"
    # FA is 0.89, and diffusivity a quarter of the window.
    for name, colour in ("Colour FA", (0, 255, 0)), ("FA", [227] * 3), ("Mean diff", [64] * 3):
        desktop.choose("picture", name)
        for view in views:
            middle = view.picture()[150:170, 150:170].reshape(-1, 3)
            assert np.abs(middle - np.array(colour)).max() < 6, (name, view.background.GetName())
    assert not desktop.find("glyph_size").isVisible()
    desktop.choose("picture", "Glyphs")
    desktop.click("glyphs_3d")
    for name, view in desktop.views.items():
        assert 0.04 < is_glyph(view.picture()).mean() < 0.7
        assert glyph_displays(view.background)[name].GetVisibility3D()


def test_a_display_that_the_user_changed_is_left_alone_until_it_is_chosen_here(desktop):
    scan = tensor_node(desktop.scene, noisy_phantom())
    scan.CreateDefaultDisplayNodes()
    display = scan.GetDisplayNode()
    display.SetScalarInvariantToTrace()
    trace = display.GetScalarInvariant()
    desktop.open_panel()
    desktop.click("apply")
    result = desktop.node("scan denoised").GetDisplayNode()
    result.SetWindowLevel(0.7, 0.3)
    desktop.type("glyph_spacing", 20)
    assert display.GetScalarInvariant() == trace and result.GetWindow() == 0.7
    assert not any(each.GetVisibility() for each in glyph_displays(scan).values())
    desktop.choose("picture", "FA")
    assert display.GetScalarInvariant() == result.GetScalarInvariant() != trace


def test_the_glyph_controls_change_the_picture(panel):
    def glyphs():
        drawn = is_glyph(panel.views["Red"].picture())
        return drawn.sum(), ndimage.label(drawn)[1]

    panel.click("apply")
    panel.type("glyph_size", 0.6)
    area, count = glyphs()
    panel.type("glyph_size", 0.3)
    assert glyphs()[0] < area / 2
    panel.type("glyph_spacing", 24)
    assert glyphs()[1] == pytest.approx(count * (10 / 24) ** 2, rel=0.25)
    panel.choose("picture", "FA")
    assert glyphs() == (0, 0)


def test_glyphs_follow_the_zoom_but_keep_a_size_set_elsewhere(panel):
    panel.click("apply")
    properties, red = glyph_properties(panel.node("scan denoised"))[0], panel.views["Red"]
    scale = properties.GetGlyphScaleFactor()
    red.node.SetFieldOfView(*(np.array(red.node.GetFieldOfView()) / [2, 2, 1]))
    panel.settle()
    assert properties.GetGlyphScaleFactor() == pytest.approx(scale / 2)
    properties.SetGlyphScaleFactor(5)
    panel.leave_module()
    red.node.SetFieldOfView(30, 30, 2)
    panel.widget.enter()
    panel.settle()
    assert properties.GetGlyphScaleFactor() == 5


def test_a_small_view_gets_finer_glyphs_and_none_in_its_corner_text(desktop):
    scan = tensor_node(desktop.scene, fibres(shape=(64, 64, 4)), name="a name of some length")
    desktop.open_panel()
    red, properties = desktop.views["Red"], glyph_properties(scan)[0]
    red.node.SetFieldOfView(320, 320, 2)  # Two pixels to a voxel, as in Four-Up on a laptop.
    assert properties.GetLineGlyphResolution() == 6
    red.node.SetFieldOfView(80, 80, 2)
    assert properties.GetLineGlyphResolution() == 10
    drawn = is_glyph(red.picture())
    assert not drawn[-34:, :140].any() and drawn[-34:, 220:].any() and drawn[-80:-50, :140].any()
    properties.SetLineGlyphResolution(20)  # As the Volumes module does.
    red.node.SetFieldOfView(320, 320, 2)
    assert {each.GetLineGlyphResolution() for each in glyph_properties(scan)} == {20}


@pytest.mark.parametrize("picture", ["FA", "Colour FA"])
def test_a_large_view_solves_few_of_its_pixels_and_looks_the_same(desktop, monkeypatch, picture):
    tensor_node(desktop.scene, noisy_phantom((40, 40, 4)))
    desktop.open_panel()
    desktop.choose("picture", picture)
    red = desktop.views["Red"]
    red.resize((500, 430))
    red.logic.FitSliceToAll()
    quick = red.picture().astype(int)
    solver = red.logic.GetBackgroundLayer().GetVolumeDisplayNode().GetDTIMathematics()
    solved = vtk_to_numpy(solver.GetScalarMask().GetPointData().GetScalars())
    assert solver.GetMaskWithScalars() and solved.mean() < 0.07

    monkeypatch.setattr("riemannian_flows.panel.quick_slices._WIDEST_STEP", 1)
    for step in 1, -1:
        red.logic.SetSliceOffset(red.logic.GetSliceOffset() + step)
    exact = red.picture()
    assert not solver.GetMaskWithScalars() and exact.std() > 30
    assert np.abs(quick - exact).mean() < 2


def test_glyphs_are_coarser_only_while_the_user_moves_large_linked_views(desktop):
    scan = tensor_node(desktop.scene, fibres(shape=(30, 30, 6)))
    desktop.open_panel()
    red, display = desktop.views["Red"], glyph_displays(scan)["Red"]
    red.resize((500, 430))
    red.composite.SetLinkedControl(True)
    desktop.settle()

    def points():
        glyph_filter = display.GetOutputMeshConnection().GetProducer()
        glyph_filter.Update()
        return glyph_filter.GetOutput().GetNumberOfPoints()

    red.logic.SetSliceOffset(1)  # As a script does.
    full = points()
    red.logic.StartSliceOffsetInteraction()  # As the wheel does.
    red.logic.SetSliceOffset(3)
    red.logic.EndSliceOffsetInteraction()
    assert points() == pytest.approx(full / 4, rel=0.15)
    desktop.settle()
    assert points() == full > 0
