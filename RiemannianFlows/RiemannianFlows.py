"""Registers the module with 3D Slicer. The work is done in the package beside this file."""

from typing import Any

import qt
import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleLogic,
    ScriptedLoadableModuleTest,
    ScriptedLoadableModuleWidget,
)

# Slicer runs this file at every start, so the library is imported only where it is used.

_ICON = "Icons/RiemannianFlows.png"
_SAMPLE = "RiemannianFlowsPhantom"
# The library's `files.EXTENSIONS`. A test holds the two together.
_EXTENSIONS = ".nii.gz .nii .hdr .hdr.gz .img .img.gz .nrrd .nhdr .dti .mif .mif.gz .mih"


class RiemannianFlows(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("Riemannian Flows")
        parent.categories = [translate("qSlicerAbstractCoreModule", "Diffusion")]
        parent.contributors = []
        parent.helpText = _(
            "Removes noise from a diffusion scan, as tensors (DTI) or raw images (DWI), and keeps "
            "every tensor positive definite. Choose the volume and click Apply: the automatic mode "
            "needs no tuning."
        )
        parent.acknowledgementText = _(
            "The curvature flows are those of M. Zéraï and M. Moakher, Riemannian Level-set "
            "Methods for Tensor-Valued Data (2007)."
        )
        slicer.app.connect("startupCompleted()", lambda: _register_sample(self.resourcePath(_ICON)))
        scene = slicer.mrmlScene
        scene.AddObserver(scene.EndImportEvent, lambda *event: qt.QTimer.singleShot(0, _take_up))


def _take_up() -> None:
    """A scene that was just opened gets its glyphs and its comparison back, in any module."""
    if slicer.mrmlScene.IsBatchProcessing():  # Slicer handles timers while it opens a scene.
        qt.QTimer.singleShot(50, _take_up)
    elif slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLDiffusionTensorVolumeNode"):
        from riemannian_flows.panel.workspace import take_up

        take_up(slicer.mrmlScene)


def _register_sample(thumbnail: str) -> None:
    try:
        from SampleData import SampleDataLogic
    except ImportError:  # Slicer was started without that module.
        return
    # Sample Data tells sources apart by their functions, which a reload replaces.
    if "RiemannianFlows" not in getattr(slicer.modules, "sampleDataSources", {}):
        SampleDataLogic.registerCustomSampleDataSource(
            category="RiemannianFlows",
            sampleName=_SAMPLE,
            uris=[],
            fileNames=[],
            nodeNames=[],
            thumbnailFileName=thumbnail,
            customDownloader=_load_sample,
        )


def _load_sample(source: Any) -> Any:
    from riemannian_flows.panel.reader import show_everywhere
    from riemannian_flows.panel.redrawing import drawn_once
    from riemannian_flows.panel.sample import add_phantom

    with drawn_once():
        node = add_phantom(slicer.mrmlScene, source.sampleName)
    show_everywhere(node)
    return node


class RiemannianFlowsFileReader:
    """Slicer finds this class by its name, and asks it about every file that is to be loaded."""

    def __init__(self, parent: Any) -> None:
        self.parent = parent

    def description(self) -> str:
        return _("Diffusion tensors or DWI")

    def fileType(self) -> str:
        return "DiffusionTensorFile"

    def extensions(self) -> list[str]:
        patterns = " ".join(f"*{extension}" for extension in _EXTENSIONS.split())
        return [f"{self.description()} ({patterns})"]

    def canLoadFileConfidence(self, filePath: str) -> float:
        if not self.parent.supportedNameFilters(filePath):
            return 0.0
        from riemannian_flows.panel.reader import confidence

        return confidence(filePath)

    def load(self, properties: dict[str, Any]) -> bool:
        from riemannian_flows.panel.reader import read

        node = read(properties, self.parent.userMessages())
        self.parent.loadedNodes = [node.GetID()] if node else []
        return node is not None


class RiemannianFlowsWidget(ScriptedLoadableModuleWidget):
    panel: Any = None

    def setup(self) -> None:
        from riemannian_flows.panel.controller import Panel

        ScriptedLoadableModuleWidget.setup(self)
        _register_sample(self.resourcePath(_ICON))  # A module added after the start missed it.
        self.logic = RiemannianFlowsLogic()
        self.panel = Panel()
        self.layout.addWidget(self.panel.widget)
        if self.parent.isEntered:  # After a reload Slicer does not enter the module again.
            self.enter()

    def enter(self) -> None:
        if self.panel:
            self.panel.enter()

    def exit(self) -> None:
        if self.panel:
            self.panel.exit()

    def cleanup(self) -> None:
        if self.panel:
            self.panel.close()


class RiemannianFlowsLogic(ScriptedLoadableModuleLogic):
    def process(self, inputNode: Any, flow: str = "auto", **options: Any) -> Any:
        """Denoise the tensor or DWI node `inputNode`, wait, and return the result's node.

        No widget is needed. `flow` and the `options` are those of
        `riemannian_flows.mrml.denoise_node`: `strength` or the flow's parameters, `output`,
        `mask`, `maps`, `align`, `engine`, `threads` and `progress`.

        >>> from riemannian_flows.panel.sample import add_phantom
        >>> scan = add_phantom(slicer.mrmlScene)
        >>> RiemannianFlowsLogic().process(scan, "total-variation", iterations=2).GetName()
        'Phantom denoised'
        """
        from riemannian_flows.mrml import denoise_node

        return denoise_node(inputNode, flow, **options)


class RiemannianFlowsTest(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        slicer.mrmlScene.Clear()

    def runTest(self) -> None:
        self.setUp()
        self.test_everyFlowLowersTheErrorOfThePhantom()

    def test_everyFlowLowersTheErrorOfThePhantom(self) -> None:
        from riemannian_flows.core.flows import FLOWS
        from riemannian_flows.panel.sample import check_on_phantom

        for flow in FLOWS:
            ratio = check_on_phantom(slicer.mrmlScene, RiemannianFlowsLogic().process, flow)
            self.assertLess(ratio, 1, flow)
            self.delayDisplay(f"{flow}: {ratio:.2f} of the error is left")
