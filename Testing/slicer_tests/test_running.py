"""Whatever happens during a run, the scene is left whole and the thread ends."""

import threading
import warnings

import pytest
from PySide6.QtTest import QTest

from riemannian_flows.core.notes import Note, Severity, tell
from riemannian_flows.mrml import read_record
from riemannian_flows.run import pipeline
from support.slicer_scene import noisy_phantom, tensor_node


def is_working():
    return any(thread.name == "RiemannianFlows" for thread in threading.enumerate())


@pytest.fixture
def running(panel):
    """The panel in the midst of a run that would take minutes."""
    panel.choose("flow", "Self-snakes")
    panel.choose("engine", "numpy")
    panel.type("iterations", 100_000)
    panel.nodes = panel.node_ids()
    panel.click("apply", wait=False)
    panel.wait_until(lambda: panel.find("progress").maximum() == 100)
    return panel


@pytest.fixture
def held(monkeypatch):
    """Until this event is set, Apply's work does not answer."""
    release, denoise = threading.Event(), pipeline.denoise

    def wait_first(*arguments, **options):
        if options["engine"] != "numpy":  # The preview names that engine.
            release.wait()
        return denoise(*arguments, **options)

    monkeypatch.setattr(pipeline, "denoise", wait_first)
    yield release
    release.set()


def test_cancel(running):
    assert running.find("progress").isVisible() and is_working()
    assert not running.find("apply").isEnabled() and not running.find("flow").isEnabled()
    running.click("cancel")
    assert not is_working() and running.node_ids() == running.nodes
    assert "Cancelled" in running.text("status") and not running.errors
    running.type("iterations", 2)
    running.click("apply")
    assert read_record(running.node("scan self-snakes"))["parameters"]["iterations"] == 2


def test_closing_the_scene(running):
    running.scene.Clear(False)
    running.settle()
    assert not is_working() and not running.errors
    assert running.scene.GetNumberOfNodesByClass("vtkMRMLVolumeNode") == 0
    assert running.find("flow").currentText() == "Automatic"
    tensor_node(running.scene, noisy_phantom(), name="next")
    running.settle()
    running.click("apply")
    assert read_record(running.node("next denoised"))


def test_deleting_the_input(running):
    running.scene.RemoveNode(running.node("scan"))
    running.settle()
    assert not is_working() and "input was deleted" in running.text("status")
    assert running.scene.GetNumberOfNodesByClass("vtkMRMLVolumeNode") == 0


def test_reloading_the_module(running):
    running.reload()
    # On a busy machine the reload may not wait long enough for the step to end.
    running.wait_until(lambda: not is_working(), 20)
    assert running.node_ids() == running.nodes
    assert running.number("iterations") == 100_000 and running.find("apply").isEnabled()


def test_deleting_the_output_gives_a_new_volume(panel, held):
    target = tensor_node(panel.scene, noisy_phantom(), name="target")
    panel.settle()
    panel.choose("input", "scan")
    panel.choose("output", "target")
    panel.click("apply", wait=False)
    panel.scene.RemoveNode(target)
    held.set()
    panel.settle()
    assert read_record(panel.node("scan denoised")) and read_record(target) is None


def test_a_result_is_not_shown_under_the_name_of_a_scan_loaded_meanwhile(panel, held):
    panel.click("apply", wait=False)
    other = tensor_node(panel.scene, noisy_phantom(), name="other")
    panel.wait_until(lambda: panel.find("input").currentText() == "other")
    held.set()
    panel.settle()
    assert "scan denoised is ready" in panel.text("status") and not panel.text("summary")
    assert all(view.background is other for view in panel.views.values())


def test_a_result_waits_for_a_scene_that_is_being_opened(panel, held):
    nodes = panel.node_ids()
    panel.click("apply", wait=False)
    panel.wait_until(is_working)
    panel.scene.StartState(panel.scene.ImportState)
    held.set()
    panel.wait_until(lambda: not is_working())
    QTest.qWait(30)
    assert panel.node_ids() == nodes
    panel.scene.EndState(panel.scene.ImportState)
    panel.settle()
    assert read_record(panel.node("scan denoised"))


def test_the_preview_does_not_wait_for_a_run_that_cannot_stop_yet(panel, held):
    panel.click("apply", wait=False)
    panel.wait_until(is_working)
    assert panel.find("progress").maximum() == 0, "the bar shows activity alone"
    panel.click("cancel", wait=False)
    panel.click("preview", wait=False)
    panel.wait_until(lambda: "as Apply will give it" in panel.text("title"))
    held.set()
    panel.settle()
    assert panel.scene.GetFirstNodeByName("scan denoised") is None


def test_warnings_are_shown_and_a_bug_is_survived(panel, monkeypatch):
    denoise, hook = pipeline.denoise, warnings.showwarning

    def doubtful(*arguments, **options):
        tell(Note("odd", Severity.WARNING, "Something is odd."))
        return denoise(*arguments, **options)

    monkeypatch.setattr(pipeline, "denoise", doubtful)
    panel.click("apply")
    assert "Something is odd." in panel.text("concerns") and panel.is_warning("verdict")
    assert warnings.showwarning is hook

    monkeypatch.setattr(pipeline, "denoise", lambda *arguments, **options: 1 / 0)
    nodes = panel.node_ids()
    panel.click("apply")
    assert "Unexpected error: ZeroDivisionError" in panel.errors[0]
    assert panel.node_ids() == nodes and panel.find("apply").isEnabled()
