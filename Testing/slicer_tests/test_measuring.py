"""The table of regions, and the volumes of FA and the diffusivities."""

import numpy as np
import pytest
import slicer
from vtkmodules.util.numpy_support import vtk_to_numpy

from riemannian_flows.mrml import denoise_node
from support.slicer_scene import (
    affine_of,
    centred_affine,
    label_node,
    noisy_phantom,
    rotation,
    stored,
    tensor_node,
    transform_node,
)

LABELS = np.zeros((20, 18, 8), int)
LABELS[2:9, 3:12, 1:6], LABELS[12:18, 4:15, 2:] = 3, 300


def measures(tensors):
    values = np.linalg.eigvalsh(tensors.astype(float))
    fa = np.sqrt(1.5 * values.var(-1) / (values**2).mean(-1))
    return {"fa": fa, "md": values.mean(-1), "ad": values[..., 2], "rd": values[..., :2].mean(-1)}


def to_four_figures(values):
    return pytest.approx(values, rel=5e-4, nan_ok=True)


def column(table, name):
    values = table.GetTable().GetColumnByName(name)
    return [values.GetValue(n) for n in range(values.GetNumberOfValues())]


def segmentation_of(desktop, *insides):
    """Each segment is imported by itself, so they may overlap."""
    node = desktop.scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "drawn")
    for inside in insides:
        add_segment(desktop, node, inside)
    return node


def add_segment(desktop, node, inside):
    labels = label_node(desktop.scene, inside, affine_of(desktop.node("scan")))
    assert desktop.segmentations.ImportLabelmapToSegmentationNode(labels, node)
    desktop.scene.RemoveNode(labels)
    segments = node.GetSegmentation()
    count = segments.GetNumberOfSegments()
    segments.GetNthSegment(count - 1).SetName(f"part {count}")
    desktop.settle()


def test_a_label_map_on_another_grid_gives_each_label_s_figures_without_a_run(panel):
    result = panel.apply()
    finer = LABELS.repeat(2, 0).repeat(2, 1).repeat(2, 2)
    turn = centred_affine((3, 3, 3), rotation(0, 0, 30), 1)
    atlas = label_node(
        panel.scene, finer, np.linalg.inv(turn) @ centred_affine(finer.shape, None, 1), "atlas"
    )
    atlas.SetAndObserveTransformNodeID(transform_node(panel.scene, turn).GetID())
    panel.choose("regions", "atlas")
    panel.click("table")

    table = panel.node("scan total-variation regions")
    assert column(table, "name") == ["3", "300"] and column(table, "voxels") == [315, 396]
    for side, node in ("before", panel.node("scan")), ("after", result):
        for name, values in measures(stored(node)).items():
            parts = [values[label == LABELS] for label in (3, 300)]
            assert column(table, f"{name}_{side}") == to_four_figures([p.mean() for p in parts])
            deviations = [p.std(ddof=1) for p in parts]
            assert column(table, f"{name}_sd_{side}") == to_four_figures(deviations)
            assert table.GetColumnUnitLabel(f"{name}_{side}") == ("" if name == "fa" else "mm²/s")
    assert "scan total-variation" in table.GetColumnTitle("name")
    assert panel.logic.GetSelectionNode().GetActiveTableID() == table.GetID()
    assert panel.arrangement == slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpTableView
    assert panel.entries("result") == [] and panel.find("mask").currentText() == "None"


def test_segments_may_overlap_or_be_empty_and_an_input_is_measured_alone(panel):
    drawn = segmentation_of(panel, LABELS > 0, LABELS == 3)
    drawn.GetSegmentation().AddEmptySegment("", "unpainted")
    panel.choose("regions", "drawn")
    panel.click("table")
    table, fa = panel.node("scan regions"), measures(stored(panel.node("scan")))["fa"]
    assert column(table, "name") == ["part 1", "part 2", "unpainted"]
    assert column(table, "voxels") == [711, 315, 0] and table.GetColumnIndex("fa_after") < 0
    expected = [fa[LABELS > 0].mean(), fa[LABELS == 3].mean(), np.nan]
    assert column(table, "fa") == to_four_figures(expected)


def test_the_table_follows_edits_on_request(panel):
    drawn = segmentation_of(panel, LABELS == 3)
    panel.choose("regions", "drawn")
    panel.click("table")
    table = panel.node("scan regions")
    add_segment(panel, drawn, LABELS == 300)
    assert column(table, "voxels") == [315] and "have changed" in panel.text("measure_status")
    panel.click("table")
    assert column(table, "voxels") == [315, 396] and not panel.is_warning("measure_status")

    panel.click("follow_edits")
    panel.leave_module()
    image = drawn.GetSegmentation().GetNthSegment(0).GetRepresentation("Binary labelmap")
    values = vtk_to_numpy(image.GetPointData().GetScalars())
    values[np.flatnonzero(values == 1)[:15]] = 0  # As the eraser does.
    image.Modified()
    panel.settle()
    assert column(table, "voxels") == [300, 396]
    assert panel.scene.GetNumberOfNodesByClass("vtkMRMLTableNode") == 1


def test_regions_that_miss_the_scan_make_no_table(panel):
    far = centred_affine(LABELS.shape)
    far[:3, 3] += 500
    label_node(panel.scene, LABELS, far, "far")
    panel.scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "blank")
    for name, cause in ("far", "overlaps 'scan'"), ("blank", "has no segment"):
        panel.choose("regions", name)
        panel.click("table")
        assert cause in panel.text("measure_status") and panel.is_warning("measure_status")
    assert panel.scene.GetNumberOfNodesByClass("vtkMRMLTableNode") == 0


@pytest.mark.parametrize("unit", [1, 1e-3, 1e6])
def test_volumes_of_a_result_or_an_input_are_in_square_millimetres_a_second(desktop, unit):
    affine = centred_affine(LABELS.shape, rotation(10, 20, 30))
    scan = tensor_node(desktop.scene, noisy_phantom() / unit, affine)
    desktop.open_panel()
    result = desktop.apply()
    diffusivity = float(desktop.text("summary").split("Mean diffusivity: ")[1].split()[0])
    assert diffusivity == pytest.approx(1e3 * measures(noisy_phantom())["md"].mean(), rel=0.01)
    for node, names in (result, ["fa", "md", "ad", "rd"]), (scan, ["rd"]):
        desktop.choose("measured", node.GetName())
        for name in names:
            desktop.click(f"add_{name}")
            volume = desktop.node(f"{node.GetName()} {name.upper()}")
            expected = measures(unit * stored(node))[name]
            np.testing.assert_allclose(stored(volume), expected, rtol=1e-4, atol=1e-8)
            np.testing.assert_allclose(affine_of(volume), affine)
    assert volume.GetVoxelValueUnits().GetCodeValue() == "mm2/s"
    nodes = desktop.node_ids()
    desktop.click("add_rd")
    assert desktop.node_ids() == nodes


def test_what_was_measured_is_marked_when_its_tensors_are_written_over(panel):
    result = panel.apply()
    label_node(panel.scene, LABELS, affine_of(result), "atlas")
    panel.choose("regions", "atlas")
    for name in "table", "add_md":
        panel.click(name)
    denoise_node(panel.node("scan"), "mean-curvature", iterations=1, output=result)
    for name in "regions", "MD":
        assert panel.node(f"scan total-variation {name} (outdated)")
