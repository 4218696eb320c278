"""Stands in for the desktop application around a real scene, and clicks in the module's panel."""

import fnmatch
import importlib.util
import sys
import time
import types
import unittest
from contextlib import contextmanager
from pathlib import Path

import pytest
import slicer
from PySide6.QtCore import Property, QEvent, QObject, QPoint, Qt, Signal
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QCheckBox, QDoubleSpinBox, QMessageBox, QVBoxLayout, QWidget
from vtkmodules.util.misc import calldata_type
from vtkmodules.vtkCommonCore import VTK_OBJECT

from . import slicer_qt
from .data import ROOT
from .slicer_qt import Class, Wrapper, application
from .slicer_scene import ORIENTATIONS, Session

MODULE_FOLDER = ROOT / "RiemannianFlows"


class _Base:
    def __init__(self, parent=None):
        self.parent = parent

    def resourcePath(self, name):
        return str(MODULE_FOLDER / "Resources" / name)


class _Widget(_Base):
    def setup(self):
        self.layout = self.parent.layout()


class _Logic:
    def getParameterNode(self):
        scene, kind = slicer.mrmlScene, "vtkMRMLScriptedModuleNode"
        if not scene.GetSingletonNode("RiemannianFlows", kind):
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag("RiemannianFlows")
            node.SetName("RiemannianFlows")
            node.SetAttribute("ModuleName", "RiemannianFlows")
            scene.AddNode(node)
        return scene.GetSingletonNode("RiemannianFlows", kind)


class _Test(unittest.TestCase):
    def delayDisplay(self, message):
        application.processEvents()


class _Application(QObject):
    startupCompleted = Signal()
    aboutToQuit = Signal()

    def processEvents(self, flags):
        application.processEvents(flags)


class _ModuleWidget(QWidget):
    entered = True
    isEntered = Property(bool, lambda self: self.entered)


class _ReaderHost:
    """What Slicer hands to a scripted file reader."""

    def __init__(self):
        self.messages, self.loadedNodes = slicer.vtkMRMLMessageCollection(), []

    def userMessages(self):
        return self.messages

    def supportedNameFilters(self, path):
        (line,) = self.reader.extensions()
        patterns = line[line.index("(") + 1 : -1].split()
        return [line] * any(fnmatch.fnmatch(path.lower(), pattern) for pattern in patterns)


def _module(name, **members):
    sys.modules[name] = module = types.ModuleType(name)
    vars(module).update(members)
    return module


translations = {}
sys.modules.update(qt=slicer_qt.qt, ctk=slicer_qt.ctk)
_module(
    "slicer.i18n",
    tr=lambda text: translations.get(text, text),
    translate=lambda context, text: translations.get(text, text),
)
_module(
    "slicer.ScriptedLoadableModule",
    ScriptedLoadableModule=_Base,
    ScriptedLoadableModuleWidget=_Widget,
    ScriptedLoadableModuleLogic=_Logic,
    ScriptedLoadableModuleTest=_Test,
)


class Desktop(Session):
    """Dialogs are recorded in `errors` and `questions`, and answered from `consent` and `file`."""

    def __init__(self, patch, views, size):
        super().__init__(views, size)
        self.size, self.main_window, self.pauses = size, QWidget(), 0
        self._arranged = None
        self.layout.GetLayoutNode().AddObserver("ModifiedEvent", self._on_layout)
        self.scene.AddObserver(self.scene.NodeAboutToBeRemovedEvent, self._on_removing)
        for event, step in (self.logic.PauseRenderEvent, 1), (self.logic.ResumeRenderEvent, -1):
            self.logic.AddObserver(event, lambda *_, step=step: self._count_pause(step))
        self.errors, self.questions, self.installs = [], [], []
        self.consent, self.file, self.suggested_file = True, "", None
        self.widget = self.window = None
        self.app = _Application()
        self.app.applicationLogic = lambda: self.logic
        self.samples = {}
        for owner, members in (
            (
                slicer,
                {
                    "app": Wrapper(self.app),
                    "mrmlScene": self.scene,
                    "modules": types.SimpleNamespace(sampleDataSources=self.samples),
                    "qMRMLNodeComboBox": Class(slicer_qt.qMRMLNodeComboBox),
                },
            ),
            (
                slicer.util,
                {
                    "mainWindow": lambda: Wrapper(self.main_window),
                    "errorDisplay": lambda text, textFormat: self.errors.append(text),
                    "confirmOkCancelDisplay": self._confirm,
                    "pip_install": self.installs.append,
                },
            ),
        ):
            for name, value in members.items():
                patch.setattr(owner, name, value, raising=False)
        dialog = types.SimpleNamespace(getOpenFileName=self._browse, getSaveFileName=self._browse)
        patch.setitem(vars(slicer_qt.qt), "QFileDialog", dialog)
        logic = types.SimpleNamespace(registerCustomSampleDataSource=self._register)
        patch.setitem(sys.modules, "SampleData", types.SimpleNamespace(SampleDataLogic=logic))
        # Real pauses between the steps would take most of the tests' time.
        patch.setattr("riemannian_flows.panel.workspace._SETTLE_MILLISECONDS", 10)
        self._load_module()
        self.description = types.SimpleNamespace()
        self.module.RiemannianFlows(self.description)

    @calldata_type(VTK_OBJECT)
    def _on_removing(self, scene, event, node):
        """The selector of a view whose volume is removed jumps to another that it lists."""
        if scene.IsBatchProcessing() or node.GetHideFromEditors():
            return
        volumes = scene.GetNodesByClass("vtkMRMLVolumeNode")
        others = [each for each in volumes if each is not node and not each.GetHideFromEditors()]
        for view in self.views.values():
            if view.background is node and others:
                view.logic.GetSliceCompositeNode().SetBackgroundVolumeID(others[0].GetID())

    def _count_pause(self, step):
        self.pauses += step

    @property
    def arrangement(self):
        return self.layout.GetLayoutNode().GetViewArrangement()

    @arrangement.setter
    def arrangement(self, layout):
        self.layout.GetLayoutNode().SetViewArrangement(layout)
        self.settle()

    def _on_layout(self, node, event):
        if self._arranged != self.arrangement:
            self._arranged = self.arrangement
            slicer_qt.qt.QTimer.singleShot(0, self.resize_views)

    def resize_views(self):
        """As the layout manager does: late, one view at a time, and through a passing size."""
        layout, (width, height) = self.layout.GetLayoutNode(), self.size
        sizes = {
            layout.SlicerLayoutSideBySideView: {
                "Red": (width + 1, 2 * height),
                "Yellow": (width, 2 * height),
            },
            layout.SlicerLayoutOneUpGreenSliceView: {"Green": (2 * width, 2 * height)},
        }.get(self.arrangement, dict.fromkeys(self.views, self.size))
        for name, view in self.views.items():
            view.node.SetMappedInLayout(name in sizes)
            if sizes.get(name, view.size) != view.size:
                view.resize((100, 70))
                view.resize(sizes[name])

    def drop(self, path):
        """The more confident of our reader and Slicer's own gets the file."""
        host = _ReaderHost()
        host.reader = reader = self.module.RiemannianFlowsFileReader(host)
        slicers = 0.55 if str(path).lower().endswith((".nii", ".nii.gz", ".nrrd", ".nhdr")) else 0
        # Slicer's progress dialog runs the event loop whenever a node is added.
        tag = self.scene.AddObserver(self.scene.NodeAddedEvent, self._run_timers, -10)
        if reader.canLoadFileConfidence(str(path)) <= slicers:
            node = self.load(Path(path))
            for view in self.views.values() if node else ():
                view.show(node)
        elif reader.load({"fileName": str(path)}):
            node = self.scene.GetNodeByID(*host.loadedNodes)
        else:
            node = self.errors.append(host.messages.GetAllMessagesAsString())
        self.scene.RemoveObserver(tag)
        self.settle()
        return node

    def _run_timers(self, *event):
        for timer in [timer for timer in slicer_qt.timers if timer.isActive()]:
            if timer.isSingleShot():
                timer.start(0)
        application.processEvents()

    def warnings(self):
        """The texts of the message boxes that are open."""
        boxes = self.main_window.findChildren(QMessageBox)
        return [box.text() for box in boxes if box.isVisible()]

    def leave_module(self):
        self.window.entered = False
        self.widget.exit()
        self.settle()

    def _confirm(self, text):
        self.questions.append(text)
        return self.consent

    def _browse(self, parent, title, start, name_filter):
        self.suggested_file = start
        return str(self.file)

    def _register(self, category, **source):
        self.samples.setdefault(category, []).append(types.SimpleNamespace(**source))

    def _load_module(self):
        path = MODULE_FOLDER / "RiemannianFlows.py"
        specification = importlib.util.spec_from_file_location(path.stem, path)
        self.module = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(self.module)

    def open_panel(self):
        self.window = _ModuleWidget()
        QVBoxLayout(self.window)
        self.widget = self.module.RiemannianFlowsWidget(Wrapper(self.window))
        self.widget.setup()
        self.window.resize(480, 1200)
        self.window.show()
        self.settle()

    def reload(self):
        self.widget.cleanup()
        self.window.hide()
        self._old_window = self.window  # Slicer hides the old widgets and keeps them.
        self._load_module()
        self.open_panel()

    def wait_until(self, condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "the panel never got there"
            assert not slicer_qt.faults
            application.processEvents()
            time.sleep(0.001)

    def settle(self):
        """Let the event loop run until the panel has nothing left to do."""
        application.processEvents()
        self.wait_until(lambda: not any(timer.isActive() for timer in slicer_qt.timers))
        assert self.pauses == 0, "the views are no longer drawn"

    def find(self, name):
        widget = self.window.findChild(QWidget, name)
        assert widget is not None, f"the panel has no {name}"
        return widget

    def text(self, name):
        return self.find(name).text() if self.find(name).isVisible() else ""

    def is_warning(self, name):
        return self.text(name).startswith("⚠") and "background" in self.find(name).styleSheet()

    def write(self, name, text):
        editor = self._reach(self.find(name)).lineEdit()
        editor.setText(text)
        QTest.keyClick(editor, Qt.Key_Return)
        self.settle()

    def number(self, name):
        return self.find(name).findChild(QDoubleSpinBox).value()

    def _reach(self, widget):
        """Open the section that holds `widget`, and make sure that a user could use it."""
        for section in self.window.findChildren(slicer_qt.ctkCollapsibleButton):
            if section.isAncestorOf(widget) and section.collapsed:
                section.setChecked(True)
                application.processEvents()
        assert widget.isVisible() and widget.isEnabled(), f"{widget.objectName()} is out of reach"
        return widget

    def click(self, name, *, wait=True):
        """A button, a check box, or the Auto box of a number."""
        widget = self.find(name)
        widget = self._reach(widget.findChild(QCheckBox) or widget)
        QTest.mouseClick(widget, Qt.LeftButton, pos=QPoint(8, widget.height() // 2))
        if wait:
            self.settle()

    def choose(self, name, text):
        box = self._reach(self.find(name))
        row = box.findText(text)
        row = box.findText(text, Qt.MatchStartsWith) if row < 0 else row
        assert row >= 0, f"{name} does not list {text}"
        box.showPopup()
        box.view().setCurrentIndex(box.model().index(row, 0))
        QTest.keyClick(box.view(), Qt.Key_Return)
        self.settle()

    def type(self, name, value):
        if (auto := self.find(name).findChild(QCheckBox)) and auto.isChecked():
            self.click(name)
        box = self._reach(self.find(name).findChild(QDoubleSpinBox))
        box.selectAll()
        QTest.keyClicks(box, str(value))
        QTest.keyClick(box, Qt.Key_Return)
        self.settle()

    def entries(self, name):
        box = self.find(name)
        return [box.itemText(n) for n in range(box.count())] if box.isVisible() else []

    def apply(self, flow="Total variation", iterations=1):
        """A quick run, and its result."""
        self.choose("flow", flow)
        self.type("iterations", iterations)
        self.click("apply")
        assert not self.errors
        return self.widget.panel.settings.reference("result")

    def show(self, node, views=None):
        """As a user does with the views' own selectors."""
        for name in views or self.views:
            self.views[name].composite.SetBackgroundVolumeID(node.GetID())
        self.settle()

    def node(self, name):
        node = self.scene.GetFirstNodeByName(name)
        assert node is not None, f"the scene has no {name}"
        return node


@contextmanager
def desktop_application(views=tuple(ORIENTATIONS), size=(320, 320)):
    """Fails if a slot or an observer raised, which Slicer would only have printed."""
    with pytest.MonkeyPatch.context() as patch, Desktop(patch, views, size) as desktop:
        # VTK reports an observer's exception through this hook.
        patch.setattr(sys, "excepthook", lambda kind, error, trace: slicer_qt.faults.append(error))
        try:
            yield desktop
        finally:
            if desktop.widget:
                desktop.widget.cleanup()
                desktop.window.deleteLater()
            desktop.app.aboutToQuit.emit()
            desktop.main_window.deleteLater()
            for timer in list(slicer_qt.timers):
                timer.stop()
            application.sendPostedEvents(None, QEvent.DeferredDelete)
            faults, slicer_qt.faults[:] = list(slicer_qt.faults), []
            if faults:
                raise faults[0]
