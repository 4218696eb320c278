"""Several results and several patients: the panel and the views tell of the same one."""

import numpy as np
import pytest
import slicer

from riemannian_flows import files
from riemannian_flows.mrml import denoise_node
from support.slicer_cli import cli_logic, run_cli
from support.slicer_scene import anatomy_node, noisy_phantom, stored, tensor_node


@pytest.fixture
def two_results(panel):
    panel.apply("Self-snakes", 2)
    panel.apply("Total variation", 1)
    return panel


@pytest.fixture
def two_patients(panel):
    """The panel is on "scan", and "other" has a result too."""
    panel.apply()
    tensor_node(panel.scene, 1.5 * noisy_phantom(), name="other")
    panel.settle()
    panel.apply()
    panel.choose("input", "scan")
    return panel


def sides(desktop):
    views = desktop.views["Red"], desktop.views["Yellow"]
    return [(view.background.GetName(), view.node.GetLayoutLabel()) for view in views]


def test_results_are_named_and_listed_by_flow(panel):
    panel.click("apply")
    assert panel.entries("result") == [], "with one result there is nothing to choose"
    panel.type("strength", 0.5)
    panel.click("apply")
    panel.apply("Self-snakes", 2)
    denoise_node(panel.node("scan"), "mean-curvature", iterations=1)
    panel.settle()
    assert panel.entries("result") == [
        "scan denoised (Automatic)",
        "scan denoised_1 (Automatic, Strength 0.5)",
        "scan self-snakes (Iterations 2)",
        "scan denoised_2 (Mean curvature, Iterations 1)",
    ]


@pytest.mark.parametrize("how", ["in the panel", "in the views"])
def test_an_earlier_result_is_summed_up_compared_and_exported(two_results, tmp_path, how):
    panel, snakes = two_results, two_results.node("scan self-snakes")
    if how == "in the panel":
        panel.choose("result", "scan self-snakes")
    else:
        panel.show(snakes)
    assert all(view.background is snakes for view in panel.views.values())
    assert panel.text("title") == "scan self-snakes, from scan" and not panel.text("mismatch")
    assert "Flow: Self-snakes" in panel.text("details")
    panel.file = tmp_path / "out.nrrd"
    panel.click("export_file")
    assert files.read_record(panel.file)["parameters"]["flow"] == "self-snakes"
    panel.click("compare")
    assert sides(panel) == [("scan", "Before: scan"), ("scan self-snakes", "After: scan")]
    panel.click("adopt")
    assert panel.find("flow").currentText() == "Self-snakes" and panel.number("iterations") == 2


def test_any_two_results_are_compared(two_results):
    panel, names = two_results, ("scan self-snakes", "scan total-variation")
    assert not panel.entries("versus")
    panel.click("compare")
    assert panel.entries("versus") == ["Before the flow", "scan self-snakes (Iterations 2)"]
    panel.choose("versus", names[0])
    assert sides(panel) == [(name, name) for name in names]
    panel.click("removed")
    difference = np.linalg.norm(np.subtract(*(stored(panel.node(n)) for n in names)), axis=(3, 4))
    ratio = stored(panel.views["Yellow"].background) / difference
    np.testing.assert_allclose(ratio, np.median(ratio), rtol=1e-3)
    assert sides(panel)[1][1].startswith("Minus scan")
    panel.click("removed")

    panel.choose("result", names[0])  # It cannot be on both sides.
    assert sides(panel) == [("scan", "Before: scan"), (names[0], "After: scan")]
    panel.choose("result", names[1])
    panel.scene.RemoveNode(panel.node(names[0]))
    panel.settle()
    assert all(view.background.GetName() in ("scan", names[1]) for view in panel.views.values())


def test_two_patients_side_by_side_are_labelled_by_name(two_patients):
    two_patients.click("compare")
    two_patients.choose("versus", "other total-variation")
    names = "other total-variation", "scan total-variation"
    assert sides(two_patients) == [(name, name) for name in names]
    assert two_patients.find("input").currentText() == "scan"


@pytest.mark.parametrize("how", ["result", "result in the views", "input in the views", "map"])
def test_the_panel_turns_to_the_patient_that_is_chosen_or_shown(two_patients, how):
    panel = two_patients
    if how == "result":
        panel.choose("result", "other total-variation")
    elif how == "map":
        result = denoise_node(panel.node("other"), "total-variation", iterations=1, maps=["fa"])
        panel.show(result.GetNodeReference("RiemannianFlows.fa"))
    else:
        panel.show(panel.node("other" if how.startswith("input") else "other total-variation"))
    assert panel.find("input").currentText() == "other" and not panel.text("mismatch")
    assert panel.text("title").endswith("from other")
    assert panel.find("export").currentText().startswith("other ")
    assert all(view.background.GetName().startswith("other") for view in panel.views.values())


@pytest.mark.parametrize("stranger", ["other", "scan self-snakes", "T1"])
def test_the_panel_says_when_a_view_shows_something_else(two_patients, stranger):
    panel = two_patients
    panel.apply("Self-snakes")
    panel.choose("result", "scan total-variation")
    anatomy_node(panel.scene)
    panel.show(panel.node(stranger), None if stranger == "T1" else ["Red"])
    assert panel.is_warning("mismatch") and panel.find("input").currentText() == "scan"
    assert f"about scan total-variation, but a view shows {stranger}." in panel.text("mismatch")
    panel.click("show_subject")
    assert {view.background.GetName() for view in panel.views.values()} == {"scan total-variation"}
    assert not panel.text("mismatch")


def test_a_patient_shown_in_another_module_is_the_one_described_on_return(two_patients):
    two_patients.leave_module()
    two_patients.show(two_patients.node("other total-variation"))
    two_patients.widget.enter()
    two_patients.settle()
    assert two_patients.text("title") == "other total-variation, from other"


def test_a_result_outlives_its_input(two_patients):
    panel = two_patients
    panel.scene.RemoveNode(panel.node("other"))
    panel.settle()
    panel.choose("result", "other total-variation")
    assert panel.text("title").endswith("other total-variation") and panel.text("summary")
    assert not panel.text("report") and not panel.find("compare").isEnabled()
    panel.choose("versus", "scan total-variation")
    assert [name for name, label in sides(panel)] == [
        "scan total-variation",
        "other total-variation",
    ]


def test_a_result_of_the_cli_module_is_a_result_of_its_input(two_patients, tmp_path):
    """Also where it is written over another patient's."""
    panel, output = two_patients, two_patients.node("other total-variation")
    fresh = panel.scene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode", "fresh")
    logic = cli_logic(panel, tmp_path)
    for node in fresh, output:
        run_cli(
            panel,
            logic,
            input=panel.node("scan"),
            output=node,
            flow="total-variation",
            iterations="1",
        )
        node.AddDefaultStorageNode()  # The application leaves one, with no file name.
        panel.show(node)
        assert panel.find("input").currentText() == "scan" and not panel.text("notice")
        assert panel.text("title") == f"{node.GetName()}, from scan"
    panel.choose("input", "other")
    assert not panel.text("title")


def test_a_result_of_the_cli_module_from_before_the_panel_opened_is_no_input(desktop, tmp_path):
    scan = tensor_node(desktop.scene, noisy_phantom())
    output = desktop.scene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode", "smooth")
    run_cli(
        desktop,
        cli_logic(desktop, tmp_path),
        input=scan,
        output=output,
        flow="total-variation",
        iterations="1",
    )
    desktop.show(output)
    desktop.open_panel()
    assert desktop.find("input").currentText() == "scan" and "smooth" in desktop.text("mismatch")
    desktop.choose("result", "smooth")
    assert desktop.text("summary") and not desktop.text("mismatch")


def test_a_fourth_view_counts_too(two_patients):
    panel = two_patients
    logic = panel.attach(slicer.vtkMRMLSliceLogic())
    logic.AddSliceNode("Red+").SetMappedInLayout(True)
    logic.GetSliceCompositeNode().SetBackgroundVolumeID(panel.node("other").GetID())
    panel.settle()
    assert "a view shows other." in panel.text("mismatch")
    panel.click("show_subject")
    assert logic.GetBackgroundLayer().GetVolumeNode() is panel.node("scan total-variation")
