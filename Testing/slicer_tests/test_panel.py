"""Real clicks in the panel: choosing, applying and what is reported."""

import html
import re

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QComboBox, QDoubleSpinBox, QGroupBox, QLabel, QSlider

import riemannian_flows as rf
from riemannian_flows.core.flows import FLOWS, resolve
from riemannian_flows.core.parameters import PARAMETERS
from riemannian_flows.mrml import denoise_node, read_record
from riemannian_flows.mrml.provenance import record_of
from riemannian_flows.run.verdict import verdict_of
from riemannian_flows.run.wording import lines_of
from support import slicer_app
from support.slicer_scene import (
    affine_of,
    label_node,
    noisy_phantom,
    ras_tensors,
    stored,
    tensor_node,
)


def used(panel, name="scan denoised"):
    return read_record(panel.node(name))["parameters"]


def test_one_click_gives_the_automatic_result_and_shows_it(panel):
    assert (
        panel.find("flow").currentIndex() == 0 and panel.find("flow").currentText() == "Automatic"
    )
    before = stored(panel.node("scan"))
    panel.click("apply")

    output, expected = panel.node("scan denoised"), rf.denoise(noisy_phantom(), spacing=(2, 2, 2))
    np.testing.assert_allclose(ras_tensors(output), expected.tensors, atol=1e-7)
    assert np.array_equal(stored(panel.node("scan")), before)
    assert all(view.background is output for view in panel.views.values())
    assert panel.find("input").currentText() == "scan"
    lines, record = dict(lines_of(record_of(output))), record_of(output)
    assert panel.text("title") == "scan denoised, from scan"
    gain = f"{panel.text('gain')} {panel.text('caveat')}"
    assert gain == lines["Gain"]
    assert panel.text("verdict").endswith(verdict_of(record).sentence)
    assert "Noise inflates FA" in panel.text("summary") and "mm²/s" in panel.text("summary")
    told = gain + panel.text("summary") + panel.text("details")
    assert all(text in told for text in lines.values()) and "2,880 voxels" in told
    assert "Flow: Automatic, Strength 1" in told and "Weights" not in panel.text("summary")
    assert not panel.errors and not panel.find("progress").isVisible()


def test_strength_and_weights_reach_the_automatic_run(panel, tmp_path):
    panel.type("strength", 0.4)
    panel.click("apply")
    assert used(panel)["strength"] == 0.4 and "Strength 0.4" in panel.text("details")
    assert "Time step" not in panel.text("details"), "the learned flow has none"
    expected = rf.denoise(noisy_phantom(), spacing=(2, 2, 2), strength=0.4).tensors
    np.testing.assert_allclose(stored(panel.node("scan denoised")), expected, atol=1e-7)
    panel.write("weights", str(tmp_path / "absent.npz"))
    panel.click("apply")
    assert "absent.npz" in panel.errors[0]


def test_a_flow_shows_its_defaults_and_says_why_it_has_no_use_for_k_and_sigma(panel):
    panel.find("advanced").setChecked(True)
    for flow in reversed(FLOWS.values()):
        panel.choose("flow", flow.label)
        shown = {name for name in PARAMETERS if panel.find(name).isVisible()}
        idle = {"k", "sigma"} - set(flow.reads) if flow.terms else set()
        assert shown - idle == set(flow.reads) - {"detail"}, "detail needs a noise level"
        for name in shown & {"k", "sigma"}:
            reason = panel.find(name).findChild(QLabel)
            assert reason.isVisible() == ("edge" in reason.text()) == (name in idle)
            assert panel.find(name).findChild(QDoubleSpinBox).isEnabled() == (name not in idle)
        assert idle <= shown
        assert panel.find("engine").isVisible() == ("weights" not in shown)
        for name in shown:
            if PARAMETERS[name].kind in (int, float):
                assert panel.number(name) == flow.default(name)
    panel.choose("flow", "Biharmonic")
    panel.type("noise", 0.1)
    assert panel.find("detail").isVisible()


def test_the_automatic_mode_leads_to_the_paper_s_controls(panel):
    assert all(words in panel.text("paper") for words in ("k", "σ", "time step", "iterations"))
    panel.click("paper")
    assert panel.find("flow").currentText() == "Self-snakes" and not panel.text("paper")
    assert all(panel.find(name).isVisible() for name in ("k", "sigma", "time_step", "iterations"))


@pytest.mark.parametrize("flow", ["Automatic", "Self-snakes"])
def test_everything_from_the_input_to_the_outcome_fits_a_laptop(panel, flow):
    """At 1366×768 Slicer leaves a module about 410 by 380 pixels."""
    panel.choose("flow", flow)
    panel.click("apply")
    panel.find("advanced").setChecked(True)
    panel.find("advanced").setChecked(False)
    panel.window.resize(410, 1200)
    panel.settle()
    assert panel.window.width() == 410
    names = ["strength"] if flow == "Automatic" else ["k", "sigma", "time_step", "iterations"]
    for name in "input", "flow", *names, "apply", "title", "gain", "verdict":
        widget = panel.find(name)
        assert widget.isVisible() and widget.height() >= widget.heightForWidth(widget.width())
        assert widget.mapTo(panel.window, widget.rect().bottomLeft()).y() < 380, name


def test_the_summary_counts_no_air(desktop):
    tissue = noisy_phantom()
    air = np.random.default_rng(0).normal(0, 3e-4, tissue.shape)
    tensor_node(desktop.scene, np.concatenate([tissue, air + air.swapaxes(-1, -2)]))
    desktop.open_panel()
    desktop.click("apply")
    before = float(re.search("Mean FA: ([0-9.]+)", desktop.text("summary"))[1])
    assert before == pytest.approx(rf.measures.fractional_anisotropy(tissue).mean(), abs=0.03)


def test_one_click_saves_the_report(panel, tmp_path):
    assert not panel.find("report").isVisible()
    panel.node("scan").SetName("<b>Müller")
    labels = np.zeros((20, 18, 8))
    labels[:15] = 1
    label_node(panel.scene, labels, affine_of(panel.node("<b>Müller")), "most")
    panel.choose("mask", "most")
    panel.click("apply")
    panel.file = tmp_path / "report"
    panel.click("report")
    page = html.unescape((tmp_path / "report.html").read_text("utf-8").replace("<b>", "markup"))
    assert not panel.errors and panel.text("status") == "Saved report.html."
    assert panel.text("verdict").removeprefix("⚠ ") in page and "2,160" in page
    assert "process(getNode('<b>Müller'), flow='learned'" in page and "getNode('most')" in page


def test_a_second_pass_is_warned_of_and_both_are_recorded(panel, tmp_path):
    panel.choose("flow", "Total variation")
    panel.click("apply")
    panel.choose("input", "scan total-variation")
    assert "already denoised" in panel.text("notice")
    panel.choose("flow", "Mean curvature")
    panel.click("apply")
    assert panel.is_warning("verdict") and "already denoised" in panel.text("concerns")
    panel.file = tmp_path / "twice.nii"
    panel.click("export_file")
    flows = [each["parameters"]["flow"] for each in rf.load(panel.file).history]
    assert flows == ["total-variation", "mean-curvature"]
    panel.drop(panel.file)
    assert "twice was already denoised" in panel.text("notice")
    rf.save(rf.load(panel.file), tmp_path / "again.nrrd")
    panel.drop(tmp_path / "again.nrrd")  # Slicer reads this one itself.
    assert "again was already denoised" in panel.text("notice")


def test_typed_values_are_used_and_one_button_restores_the_defaults(panel):
    panel.choose("flow", "Self-snakes")
    values = {"k": 0.35, "sigma": 0, "time_step": 0.025, "iterations": 4, "edge_weight": 2.5}
    for name, value in values.items():
        panel.type(name, value)
    panel.click("keep_diffusivity")
    for name in "fa", "displacement", "edge_stopping":
        panel.click(name)
    panel.click("apply")
    assert used(panel, "scan self-snakes") == resolve(
        "self-snakes", keep_diffusivity=True, **values
    )
    for suffix in "FA", "displacement", "edge stopping":
        assert stored(panel.node(f"scan self-snakes {suffix}")).any()

    panel.click("restore_defaults")
    assert panel.find("flow").currentText() == "Automatic" and not panel.find("fa").isChecked()
    panel.choose("flow", "Self-snakes")
    panel.click("apply")
    assert used(panel, "scan self-snakes_1") == resolve("self-snakes")


def test_sliders_and_automatic_iterations(panel):
    panel.choose("flow", "Self-snakes")
    for key, end in (Qt.Key_End, 1), (Qt.Key_Home, 0):
        QTest.keyClick(panel.find("k").findChild(QSlider), key)
        assert panel.number("k") == PARAMETERS["k"].usual[end]
    panel.type("k", 1)
    panel.click("iterations")
    assert not panel.find("iterations").findChild(QSlider).isVisible()
    panel.click("apply")
    iterations = used(panel, "scan self-snakes")["iterations"]
    assert f"Iterations {iterations}" in panel.text("details")
    panel.click("adopt")
    assert panel.number("iterations") == iterations and not panel.text("adopt")


def test_a_small_value_is_shown_as_it_is(panel):
    panel.widget.panel.settings.adopt({"flow": "self-snakes", "time_step": 1.25e-6})
    assert panel.number("time_step") == 1.25e-6


def test_a_mask_and_an_existing_output(panel):
    labels = np.zeros((20, 18, 8))
    labels[:10] = 1
    label_node(panel.scene, labels, affine_of(panel.node("scan")), "left")
    panel.scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "drawn")
    target = tensor_node(panel.scene, noisy_phantom((4, 4, 4)), name="target")
    panel.settle()
    panel.choose("input", "scan")
    masks = panel.find("mask")
    assert [masks.itemText(n) for n in range(masks.count())] == ["None", "left", "drawn"]
    panel.choose("mask", "left")
    panel.choose("output", "target")
    panel.choose("flow", "Total variation")
    panel.click("apply")
    assert np.array_equal((stored(target) != stored(panel.node("scan"))).any((3, 4)), labels)
    assert panel.scene.GetFirstNodeByName("scan total-variation") is None


def test_a_scan_that_is_overwritten_loses_its_result(panel):
    """Or one patient's tensors would stand beside another's result, as before and after."""
    other = tensor_node(panel.scene, 2 * noisy_phantom(), name="other")
    process = panel.module.RiemannianFlowsLogic().process
    process(other, "total-variation", iterations=1)
    process(panel.node("scan"), "total-variation", iterations=1, output=other)
    panel.settle()
    for name in "scan", "other":
        panel.choose("input", name)
    assert not panel.text("summary") and not panel.find("compare").isEnabled()
    assert all(view.background is other for view in panel.views.values())


def test_deleting_the_output_does_not_aim_apply_at_its_neighbour(panel):
    other, target = (tensor_node(panel.scene, noisy_phantom(), name=n) for n in ("other", "target"))
    panel.settle()
    panel.choose("input", "scan")
    panel.choose("output", "target")
    panel.scene.RemoveNode(target)
    panel.settle()
    assert panel.find("output").currentText() == "New volume"
    panel.click("apply")
    assert read_record(other) is None and read_record(panel.node("scan denoised"))


def test_an_error_is_explained_and_changes_nothing(panel):
    label_node(panel.scene, np.zeros((2, 2, 2)), np.eye(4), "<b>blank</b>")
    tensor_node(panel.scene, np.zeros((8, 8, 8, 3, 3)), name="zeros")
    panel.settle()
    panel.choose("input", "scan")
    nodes = panel.node_ids()
    panel.choose("mask", "<b>blank</b>")
    panel.click("apply")
    assert panel.errors == ["The mask '<b>blank</b>' is empty."]
    assert panel.is_warning("status") and panel.errors[0] in panel.text("status")
    assert panel.find("status").textFormat() == Qt.PlainText

    panel.choose("mask", "None")
    panel.choose("input", "zeros")
    panel.click("apply")  # This one fails on the other thread.
    with pytest.raises(rf.InputError) as expected:
        rf.denoise(np.zeros((8, 8, 8, 3, 3), np.float32))
    assert panel.errors[1:] == [str(expected.value)]
    assert panel.node_ids() == nodes and panel.find("apply").isEnabled()


def test_the_panel_says_what_to_load(desktop):
    desktop.open_panel()
    assert "Drop a scan" in desktop.text("notice")
    assert not desktop.find("apply").isEnabled()
    desktop.click("phantom")
    assert desktop.views["Red"].background is desktop.node("Phantom")
    assert not desktop.find("phantom").isVisible()
    assert not desktop.text("notice") and desktop.find("apply").isEnabled()
    texts = [label.text() for label in desktop.window.findChildren(QLabel)]
    assert sum("not a medical device" in text for text in texts) == 1


def test_the_first_input_is_a_scan_and_not_a_result(desktop):
    scan = tensor_node(desktop.scene, noisy_phantom())
    denoise_node(scan, "total-variation", iterations=1)
    desktop.scene.RemoveNode(scan)
    tensor_node(desktop.scene, noisy_phantom(), name="second")
    desktop.open_panel()
    assert desktop.find("input").currentText() == "second"


def test_every_control_has_a_tooltip(panel):
    for kind in QAbstractButton, QComboBox, QSlider:
        for widget in panel.window.findChildren(kind):
            assert widget.toolTip() or widget.parent().toolTip(), widget.objectName()


def test_every_label_is_translated(desktop, monkeypatch):
    class Marked(dict):
        def get(self, text, default):
            return f"»{text}"

    monkeypatch.setattr(slicer_app, "translations", Marked())
    tensor_node(desktop.scene, noisy_phantom())
    desktop.open_panel()
    desktop.click("apply")
    children = desktop.window.findChildren
    texts = [widget.text() for kind in (QLabel, QAbstractButton) for widget in children(kind)]
    # The verdict and the figures are the library's, and in English.
    english = [
        desktop.text(name)
        for name in ("gain", "caveat", "verdict", "concerns", "summary", "details")
    ]
    texts = [text for text in texts if text not in [*english, "FA", "MD", "AD", "RD"]]
    texts += [section.title() for section in children(QGroupBox)]
    texts += [widget.toolTip().removeprefix("<p>") for widget in children(QLabel)]
    texts += [desktop.find("flow").itemText(n) for n in range(len(FLOWS))]
    assert [text for text in texts if text and not text.startswith("»")] == []
