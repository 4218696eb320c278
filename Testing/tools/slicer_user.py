"""Works the desktop application as a user would, for `slicer_tutorial.py`.

Whatever takes time is a generator that yields to the event loop, as a user's pauses would.
"""

import json
import time
import traceback
from collections import defaultdict

import ctk
import numpy as np
import qt
import slicer

VIEWS = ("Red", "Yellow", "Green")
FOUR_UP = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView


class User:
    def __init__(self, folder):
        self.folder, self.layouts = folder, slicer.app.layoutManager()
        self.step, self.credit = "start", ""
        self.texts = {}
        """What the panel said in each photograph."""

    # Doing

    def start_afresh(self):
        self.step = "close the scene"
        slicer.mrmlScene.Clear()
        self.layouts.setLayout(FOUR_UP)
        slicer.util.selectModule("RiemannianFlows")
        self.find("measure").collapsed = True
        self.scroll_area().verticalScrollBar().value = 0
        yield from self.rest()

    def drop(self, path, name):
        self.step = "drop"
        manager = slicer.app.ioManager()
        node = slicer.util.loadNodeFromFile(str(path), manager.fileType(str(path)), {"name": name})
        yield from self.rest()
        assert self.input() is node
        return node

    def click(self, name):
        widget, self.step = self.find(name), name
        self.scroll_area().ensureWidgetVisible(widget, 0, 0)
        self.assert_in_sight(name)
        assert widget.enabled, f"{name} is disabled"
        for kind in qt.QEvent.MouseButtonPress, qt.QEvent.MouseButtonRelease:
            place, left = qt.QPointF(8, widget.height / 2), qt.Qt.LeftButton
            slicer.app.sendEvent(widget, qt.QMouseEvent(kind, place, left, left, qt.Qt.NoModifier))
        progress = self.find("progress")
        yield from self.wait(lambda: not progress.visible)

    def choose(self, name, text):
        """Pick the first entry of a list that starts with `text`."""
        box, self.step = self.find(name), name
        index = box.findText(text, qt.Qt.MatchStartsWith)
        assert box.visible and index >= 0, f"{name} does not offer {text}"
        box.currentIndex = index
        box.activated(index)
        yield from self.rest()

    def select(self, name, node):
        self.step = name
        self.find(name).setCurrentNode(node)
        yield from self.rest()

    def turn_wheel(self, step, notches):
        """In the Red view, with time for each slice to be drawn."""
        widget, self.step = self.layouts.sliceWidget("Red"), step
        view, start = widget.sliceView(), widget.sliceLogic().GetSliceOffset()
        interactor = view.interactorStyle().GetInteractor()
        interactor.SetEventPosition(view.width // 2, view.height // 2)
        turn = interactor.MouseWheelForwardEvent
        for _ in range(abs(notches)):
            (turn if notches > 0 else interactor.MouseWheelBackwardEvent)()
            yield from self.rest(4)
        yield from self.rest()
        assert widget.sliceLogic().GetSliceOffset() != start, "the wheel moved nothing"

    def wait(self, condition):
        deadline = time.monotonic() + 600
        while not condition():
            assert time.monotonic() < deadline, f"stuck at: {self.step}"
            yield
        yield from self.rest()

    def rest(self, turns=30):
        """Counted in turns of the event loop, so that a slow computer gets longer."""
        for _ in range(turns):
            yield

    # Looking

    def find(self, name):
        return slicer.util.findChild(slicer.modules.riemannianflows.widgetRepresentation(), name)

    def scroll_area(self):
        widget = self.find("apply")
        while not widget.inherits("QScrollArea"):
            widget = widget.parent()
        return widget

    def input(self):
        return self.find("input").currentNode()

    def says(self, name):
        return self.find(name).text if self.find(name).visible else ""

    def assert_in_sight(self, *names):
        for name in names:
            widget = self.find(name)
            seen = widget.visibleRegion().boundingRect().height()
            is_whole = seen == widget.height >= widget.heightForWidth(widget.width)
            assert is_whole, f"{name} is not wholly in sight"

    def layer(self, which="Background"):
        """The name of what each view shows in that layer."""
        logics = (self.layouts.sliceWidget(name).sliceLogic() for name in VIEWS)
        nodes = (getattr(logic, f"Get{which}Layer")().GetVolumeNode() for logic in logics)
        return [node and node.GetName() for node in nodes]

    def poses(self):
        """Each view's axes in millimetres a pixel, and the point in its middle."""
        poses = []
        for name in VIEWS:
            view = self.layouts.sliceWidget(name).mrmlSliceNode()
            to_ras = slicer.util.arrayFromVTKMatrix(view.GetXYToRAS())[:3]
            width, height, _ = view.GetDimensions()
            poses.append([to_ras[:, 0], to_ras[:, 1], to_ras @ [width / 2, height / 2, 0, 1]])
        return np.array(poses)

    def assert_sides_agree(self):
        left, right = self.poses()[:2]
        assert np.allclose(left, right, atol=1e-4), f"the two sides differ: {left}, {right}"

    def coloured_share(self, name):
        self.step = "photograph"
        image = self.layouts.sliceWidget(name).sliceView().grab().toImage()
        places = [(x, y) for x in range(0, image.width(), 7) for y in range(0, image.height(), 7)]
        pixels = np.array([image.pixel(x, y) for x, y in places], np.uint32)
        return np.mean(np.ptp(pixels.view(np.uint8).reshape(-1, 4)[:, :3], axis=1) > 60)

    def photograph(self, name):
        self.step = "photograph"
        window = slicer.util.mainWindow()
        window.statusBar().showMessage(self.credit)
        assert window.grab().save(str(self.folder / f"{name}.png"))
        labels = self.find("apply").parent().parent().findChildren("QLabel")
        self.texts[name] = {e.objectName: e.text for e in labels if e.visible and e.objectName}
        cut = [e.text for e in labels if e.visible and e.height < e.heightForWidth(e.width)]
        assert name.startswith("failed") or not cut, f"these texts are cut off: {cut}"
        yield from self.rest(2)


def drive(user, chapters):
    """Run each chapter, write `result.json` and leave Slicer. Keep the timer that is returned."""
    failures, logged, gaps = {}, [], defaultdict(lambda: {"wall": 0, "cpu": 0})
    last = {"wall": time.monotonic(), "cpu": time.thread_time()}

    def story():
        slicer.util.mainWindow().showMaximized()
        user.layouts.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutConventionalView)
        yield from user.rest()
        # Slicer may log an empty line as an error while it starts. Opening the log greys its icon.
        slicer.util.mainWindow().onErrorLogToggled(True)
        slicer.util.mainWindow().errorLogDockWidget().hide()
        slicer.app.errorLogModel().connect("entryAdded(ctkErrorLogLevel::LogLevel)", note_entry)
        for name, chapter in chapters.items():
            try:
                yield from user.start_afresh()
                yield from chapter()
            except Exception:
                failures[name] = traceback.format_exc()
                yield from user.photograph(f"failed-{name}")
            write_result()

    def write_result():
        result = {"failures": failures, "logged": logged, "gaps": gaps, "texts": user.texts}
        (user.folder / "result.json").write_text(json.dumps(result, indent=1))

    def note_entry(level):
        log = slicer.app.errorLogModel()
        if level > ctk.ctkErrorLogLevel.Info:
            logged.append(f"{user.step}: {log.logEntryDescription(log.logEntryCount() - 1)}")

    def note_gap():
        """How long the event loop was away: by the clock, and by this thread's own work."""
        now = {"wall": time.monotonic(), "cpu": time.thread_time()}
        for clock, value in now.items():
            gaps[user.step][clock] = round(max(gaps[user.step][clock], value - last[clock]), 3)
        last.update(now)

    def advance():
        try:
            next(steps)
        except Exception as error:
            timer.stop()
            if not isinstance(error, StopIteration):
                failures["driver"] = traceback.format_exc()
            write_result()
            slicer.util.exit(1 if failures else 0)

    steps, timer = story(), qt.QTimer()
    # Qt does not run a timer's slot again while it is running, so a second timer notes the gaps.
    watch = qt.QTimer(timer)
    watch.connect("timeout()", note_gap)
    watch.start(20)
    timer.connect("timeout()", advance)
    timer.start(20)
    return timer
