"""Scenes come back as they were saved, including those of earlier versions."""

from pathlib import Path

import numpy as np
import pytest

from riemannian_flows import __version__, files
from riemannian_flows.mrml import denoise_node, read_record
from riemannian_flows.mrml.glyph_nodes import glyph_displays
from support.slicer_app import desktop_application
from support.slicer_scene import (
    FIBRE,
    OBLIQUE,
    ORIENTATIONS,
    Session,
    centred_affine,
    fibres,
    is_glyph,
    stored,
    tensor_node,
)
from tools.slicer_release_scene import SETTINGS, build_scene

RELEASES = sorted((Path(__file__).parent / "scenes").glob("*.mrb"))
RAW_RELEASES = sorted((Path(__file__).parent / "scenes" / "raw").glob("*.mrb"))


def check_scene(desktop, folder):
    """What `build_scene` made is all there, and still means the same."""
    desktop.settle()
    assert desktop.find("flow").currentText() == "Self-snakes"
    assert {name: desktop.number(name) for name in SETTINGS} == SETTINGS
    assert desktop.find("fa").isChecked() and desktop.find("compare").isChecked()
    assert [desktop.find(role).currentText() for role in ("input", "mask", "output")] == [
        "scan",
        "mask",
        "New volume",
    ]
    assert "900 voxels" in desktop.text("details") or "earlier version" in desktop.text("summary")
    assert "mm²/s" in desktop.text("summary")
    assert not desktop.text("warning") and not desktop.text("mismatch")
    left, right = desktop.views["Red"], desktop.views["Yellow"]
    result = desktop.widget.panel.settings.reference("result")
    assert desktop.text("title") == f"{result.GetName()}, from scan"
    assert result.GetNodeReference("RiemannianFlows.fa") is desktop.node(f"{result.GetName()} FA")
    assert (left.background.GetName(), right.background) == ("scan", result)
    assert left.glyph_error(FIBRE) < 4 and right.glyph_error(FIBRE) < 4

    desktop.click("apply")
    again = right.background
    assert again is not result
    assert read_record(result)["parameters"].items() <= read_record(again)["parameters"].items()
    np.testing.assert_allclose(stored(again), stored(result), atol=1e-8)
    desktop.file = folder / "out.nii"
    desktop.click("export_file")
    exported = files.load(desktop.file)
    assert exported.layout == "fsl" and np.linalg.det(exported.affine) < 0
    assert not desktop.errors


def test_a_scene_saved_closed_and_opened(desktop, tmp_path):
    build_scene(desktop, tmp_path)
    desktop.save(tmp_path / "scene.mrb")
    desktop.scene.Clear(False)
    desktop.settle()
    assert desktop.find("flow").currentText() == "Automatic" and not desktop.text("summary")
    desktop.open(tmp_path / "scene.mrb", tmp_path)
    check_scene(desktop, tmp_path)


def test_there_is_a_released_scene():
    assert __version__ in {path.stem for path in RELEASES} & {path.stem for path in RAW_RELEASES}


@pytest.mark.filterwarnings("ignore:No brain was recognised")
@pytest.mark.parametrize("path", RAW_RELEASES, ids=lambda path: path.stem)
def test_a_released_scene_of_raw_images_opens_and_its_record_repeats(desktop, tmp_path, path):
    desktop.open_panel()
    desktop.open(path, tmp_path)
    desktop.settle()
    assert desktop.text("title") == "dwi denoised, from dwi"
    assert desktop.views["Red"].background is desktop.node("dwi plain fit")
    assert desktop.node("dwi denoised regions").GetNumberOfRows() == 2
    result = desktop.node("dwi denoised")
    again = denoise_node(desktop.node("dwi"), **read_record(result)["parameters"])
    np.testing.assert_allclose(stored(again), stored(result), atol=1e-7)


@pytest.mark.parametrize("panel_first", [False, True])
@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_a_released_scene_opens(desktop, tmp_path, path, panel_first):
    if panel_first:
        desktop.open_panel()
    desktop.open(path, tmp_path)
    if not panel_first:
        desktop.open_panel()
    check_scene(desktop, tmp_path)


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_a_released_comparison_works_and_ends_without_the_module_being_opened(
    desktop, tmp_path, path
):
    desktop.open(path, tmp_path)
    desktop.settle()
    left, right = desktop.views["Red"], desktop.views["Yellow"]
    name = "scan denoised" if path.stem in ("1.0.0", "1.1.0") else "scan self-snakes"
    assert [view.background.GetName() for view in (left, right)] == ["scan", name]
    assert is_glyph(left.picture()).any() and is_glyph(right.picture()).any()
    assert right.node.GetLayoutLabel() == "After: scan"
    desktop.arrangement = desktop.layout.GetLayoutNode().SlicerLayoutFourUpView
    assert (right.node.GetOrientation(), right.node.GetLayoutLabel()) == ("Sagittal", "Y")
    assert all(view.background is right.background for view in desktop.views.values())


@pytest.mark.parametrize("switch", ["compare", "removed"])
def test_a_comparison_reopens_where_the_extension_is_absent(tmp_path, switch):
    with desktop_application() as desktop:
        desktop.open_panel()
        desktop.click("phantom")
        desktop.choose("flow", "Total variation")
        desktop.type("iterations", 1)
        desktop.click("apply")
        desktop.click(switch)
        sides = [desktop.views[name].background.GetName() for name in ("Red", "Yellow")]
        desktop.save(tmp_path / "scene.mrb")
    with Session(ORIENTATIONS) as bare:
        bare.open(tmp_path / "scene.mrb", tmp_path)
        views = bare.views["Red"], bare.views["Yellow"]
        assert [view.background.GetName() for view in views] == sides
        assert all(view.picture().any() for view in views)
        assert views[0].node.GetLayoutLabel() == "Before: Phantom"


def test_glyphs_that_need_the_extension_are_true_with_it_and_absent_without(tmp_path):
    path = tmp_path / "scene.mrb"
    with desktop_application() as desktop:
        tensor_node(desktop.scene, fibres(), centred_affine((16, 16, 16), OBLIQUE))
        desktop.open_panel()
        desktop.save(path)
    with desktop_application() as desktop:
        desktop.open(path, tmp_path)
        desktop.settle()
        assert desktop.views["Red"].glyph_error(FIBRE) < 4
    with Session(ORIENTATIONS) as bare:
        bare.open(path, tmp_path)
        assert not glyph_displays(bare.views["Red"].background)


def test_a_preview_is_not_saved(panel, tmp_path):
    panel.click("preview")
    panel.save(tmp_path / "scene.mrb")
    panel.open(tmp_path / "scene.mrb", tmp_path)
    panel.settle()
    volumes = [node.GetName() for node in panel.scene.GetNodesByClass("vtkMRMLVolumeNode")]
    assert volumes == ["scan"] and panel.views["Red"].background is panel.node("scan")


def test_settings_from_a_later_version_are_kept_and_flagged(panel):
    node = panel.widget.logic.getParameterNode()
    later = {"format_version": "2", "flow": '"unheard-of"', "k": "[1, 2]", "novelty": "7"}
    for name, value in later.items():
        node.SetParameter(name, value)
    assert "newer" in panel.text("warning") and panel.find("flow").currentText() == "Automatic"
    panel.click("glyphs_3d")
    assert {name: node.GetParameter(name) for name in later} == later
