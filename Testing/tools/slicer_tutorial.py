"""Follows the tutorial inside the desktop application, and photographs it.

    Slicer --no-splash --disable-settings --additional-module-paths RiemannianFlows \
        --python-script Testing/tools/slicer_tutorial.py FOLDER [SCAN [CREDIT]]

FOLDER receives the pictures and `result.json`. SCAN is a tensor file to drop after the phantom,
and CREDIT is printed under its pictures. The window fills the screen.
"""

import json
import sys
import time
import traceback
from pathlib import Path

import numpy as np
import qt
import slicer

VIEWS = ("Red", "Yellow", "Green")
FOUR_UP = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView


class Tutorial:
    """Each step is a generator that yields to the event loop, as a user's pauses would."""

    def __init__(self, folder, scan=None, credit=""):
        self.folder, self.scan, self.credit = Path(folder), scan, credit
        self.layouts = slicer.app.layoutManager()
        self.gaps, self.step = {}, "start"

    def run(self):
        slicer.util.mainWindow().showMaximized()
        for layout in slicer.vtkMRMLLayoutNode.SlicerLayoutConventionalView, FOUR_UP:
            self.layouts.setLayout(layout)
            yield from self.rest()
        self.step = "open the module"
        slicer.util.selectModule("RiemannianFlows")
        yield from self.rest()
        yield from self.click("phantom")
        yield from self.denoise_and_compare("Phantom")
        if self.scan:
            self.step = "drop"
            assert slicer.app.ioManager().fileType(self.scan) == "DiffusionTensorFile"
            assert slicer.app.ioManager().loadFile(self.scan)
            yield from self.rest()
            assert not self.find("summary").visible, "the phantom's summary is still there"
            yield from self.denoise_and_compare(Path(self.scan).name.split(".")[0])
        yield from self.save_and_reopen()

    def denoise_and_compare(self, name):
        assert self.find("input").currentNode().GetName() == name
        assert self.backgrounds() == [name] * 3
        # Above the middle, an axial slice of a whole head crosses the large tracts.
        red = self.layouts.sliceWidget("Red").sliceLogic()
        self.step = "scroll"
        red.SetSliceOffset(red.GetSliceOffset() + (2 if name == "Phantom" else 22))
        yield from self.rest()
        poses = self.poses()
        yield from self.click("preview")
        yield from self.wait(lambda: self.find("summary").visible)
        assert self.backgrounds()[0] == f"{name} preview"
        yield from self.click("apply")
        assert self.backgrounds() == [f"{name} denoised"] * 3
        assert np.array_equal(self.poses(), poses), "Apply moved a view"
        assert self.find("summary").text.startswith(f"{name} denoised, from {name}")
        for control in "input", "strength", "apply", "verdict", "summary":
            self.assert_in_sight(control)
        assert self.coloured_share("Red") > 0.01, "Red has no glyphs"
        self.photograph("result")

        yield from self.click("compare")
        assert self.backgrounds()[:2] == [name, f"{name} denoised"]
        self.assert_sides_agree()
        self.photograph("comparison")
        yield from self.choose("picture", "Colour FA")
        self.photograph("colour-fa")
        yield from self.click("removed")
        self.photograph("removed")
        yield from self.click("removed")
        yield from self.choose("picture", "Glyphs")
        assert self.backgrounds()[:2] == [name, f"{name} denoised"]
        yield from self.click("preview")
        yield from self.wait(lambda: self.find("summary").visible)
        assert self.backgrounds()[:2] == [name, f"{name} preview"]
        yield from self.click("preview")
        assert self.backgrounds()[:2] == [name, f"{name} denoised"]

        self.step = "zoom"
        right = self.layouts.sliceWidget("Yellow")
        zoom = right.mrmlSliceNode().GetFieldOfView()
        slicer.util.clickAndDrag(right, button="Right", start=(200, 240), end=(200, 200), steps=2)
        yield from self.rest()
        assert right.mrmlSliceNode().GetFieldOfView() != zoom
        self.assert_sides_agree()
        self.step = "leave"
        self.layouts.setLayout(FOUR_UP)
        yield from self.rest()
        assert not self.find("compare").checked
        assert np.allclose(self.poses(), poses, rtol=0.01, atol=0.01), (
            "the views were not given back"
        )

    def save_and_reopen(self):
        yield from self.click("compare")
        sides, path = self.backgrounds()[:2], str(self.folder / "scene.mrb")
        self.step = "save, close and open the scene"
        assert slicer.util.saveScene(path)
        slicer.util.selectModule("Data")
        yield from self.rest()
        assert self.layouts.layout == FOUR_UP, "the comparison outlived the module"
        slicer.mrmlScene.Clear()
        slicer.util.loadScene(path)
        yield from self.rest()
        assert self.backgrounds()[:2] == sides
        self.assert_sides_agree()
        for name in VIEWS[:2]:
            assert self.coloured_share(name) > 0.01, f"{name} has no glyphs"
        self.layouts.setLayout(FOUR_UP)
        yield from self.rest()
        assert self.layouts.sliceWidget("Yellow").mrmlSliceNode().GetOrientation() == "Sagittal"

    def find(self, name):
        return slicer.util.findChild(slicer.modules.riemannianflows.widgetRepresentation(), name)

    def assert_in_sight(self, name):
        widget = self.find(name)
        seen = widget.visibleRegion().boundingRect()
        assert seen.height() == widget.height >= widget.heightForWidth(widget.width), name

    def click(self, name):
        self.assert_in_sight(name)
        widget, self.step = self.find(name), name
        assert widget.enabled, name
        for kind in qt.QEvent.MouseButtonPress, qt.QEvent.MouseButtonRelease:
            place, left = qt.QPointF(8, widget.height / 2), qt.Qt.LeftButton
            slicer.app.sendEvent(widget, qt.QMouseEvent(kind, place, left, left, qt.Qt.NoModifier))
        progress = self.find("progress")
        yield from self.wait(lambda: not progress.visible)

    def choose(self, name, text):
        self.step = name
        self.find(name).currentText = text
        yield from self.rest()

    def wait(self, condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < deadline, f"stuck at: {self.step}"
            yield
        yield from self.rest()

    def rest(self):
        """Counted in turns of the event loop, so that a slow computer gets longer."""
        for _ in range(30):
            yield

    def backgrounds(self):
        logics = (self.layouts.sliceWidget(name).sliceLogic() for name in VIEWS)
        nodes = (logic.GetBackgroundLayer().GetVolumeNode() for logic in logics)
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
        image = self.layouts.sliceWidget(name).sliceView().grab().toImage()
        places = [(x, y) for x in range(0, image.width(), 7) for y in range(0, image.height(), 7)]
        pixels = np.array([image.pixel(x, y) for x, y in places], np.uint32)
        return np.mean(np.ptp(pixels.view(np.uint8).reshape(-1, 4)[:, :3], axis=1) > 60)

    def photograph(self, name):
        self.step = "photograph"
        window = slicer.util.mainWindow()
        window.statusBar().showMessage(self.credit)
        assert window.grab().save(str(self.folder / f"{name}.png"))


def main(tutorial):
    steps, timer = tutorial.run(), qt.QTimer()
    last = {"wall": time.monotonic(), "cpu": time.thread_time()}

    def note_gap():
        """How long the event loop was away: by the clock, and by this thread's own work."""
        now = {"wall": time.monotonic(), "cpu": time.thread_time()}
        longest = tutorial.gaps.setdefault(tutorial.step, dict.fromkeys(now, 0))
        for clock, value in now.items():
            longest[clock] = round(max(longest[clock], value - last[clock]), 3)
        last.update(now)

    def advance():
        try:
            next(steps)
        except Exception as error:
            timer.stop()
            failure = None if isinstance(error, StopIteration) else traceback.format_exc()
            result = {"failure": failure, "gaps": tutorial.gaps}
            (tutorial.folder / "result.json").write_text(json.dumps(result, indent=1))
            slicer.util.exit(1 if failure else 0)

    # Qt does not run a timer's slot again while it is running, so a second timer notes the gaps.
    watch = qt.QTimer(timer)
    watch.connect("timeout()", note_gap)
    watch.start(20)
    timer.connect("timeout()", advance)
    timer.start(20)
    return timer


if __name__ == "__main__":
    running = main(Tutorial(*sys.argv[1:]))
