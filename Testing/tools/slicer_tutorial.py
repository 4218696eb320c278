"""Follows the tutorial and a planner's work inside the desktop application, and photographs them.

    Slicer --no-splash --disable-settings --additional-module-paths RiemannianFlows \
        --python-script Testing/tools/slicer_tutorial.py FOLDER SCAN [raw=FILE] [credit=TEXT] \
        [only=CHAPTER,...]

SCAN is a tensor file, and `raw` a series of raw images. `credit` is printed under the pictures.
FOLDER receives those and `result.json`, which has the failures, what Slicer logged and the panel
said, and the longest freeze of the window at each step. The window fills the screen.

The manual's pictures are those of `only=tutorial` at 1366×768, on the scan that it credits.
"""

import sys
from pathlib import Path

import numpy as np
import slicer
import vtk
from slicer_user import FOUR_UP, VIEWS, User, drive

CHAPTERS = ("tutorial", "paper", "overlay", "regions", "patients", "transforms", "module", "raw")
PAPER_FLOWS = ("Total variation", "Mean curvature", "Modified mean curvature", "Self-snakes")


class Tutorial(User):
    def __init__(self, folder, scan, raw=None, credit=""):
        super().__init__(Path(folder))
        self.scan, self.series, self.credit = scan, raw, credit

    def tutorial(self):
        yield from self.click("phantom")
        yield from self.click("apply")
        assert self.layer() == ["Phantom denoised"] * 3
        yield from self.photograph("phantom")
        yield from self.click("compare")
        yield from self.drop(self.scan, "brain")
        assert not self.says("summary"), "the phantom's summary is still there"
        assert self.layer() == ["brain"] * 3
        for name in "Phantom denoised", "Phantom":
            slicer.mrmlScene.RemoveNode(slicer.util.getNode(name))
        yield from self.find_tracts()
        poses = self.poses()
        yield from self.click("preview")
        yield from self.wait(lambda: self.says("summary"))
        assert self.layer()[0] == "brain preview"
        yield from self.click("apply")
        assert self.layer() == ["brain denoised"] * 3
        assert np.array_equal(self.poses(), poses), "Apply moved a view"
        assert self.says("title").startswith("brain denoised, from brain")
        assert self.coloured_share("Red") > 0.01, "Red has no glyphs"
        yield from self.photograph("result")
        self.assert_in_sight("input", "strength", "apply", "gain", "verdict", "summary")
        yield from self.compare()
        self.step = "leave"
        self.layouts.setLayout(FOUR_UP)
        yield from self.rest()
        assert not self.find("compare").checked
        assert np.allclose(self.poses(), poses, rtol=0.01, atol=0.01), "the views have moved"
        yield from self.save_and_reopen()

    def compare(self):
        yield from self.click("compare")
        assert self.layer()[:2] == ["brain", "brain denoised"]
        self.assert_sides_agree()
        yield from self.photograph("comparison")
        yield from self.turn_wheel("scroll glyphs", 5)
        yield from self.choose("picture", "Colour FA")
        yield from self.turn_wheel("scroll colour FA", -5)
        self.assert_sides_agree()
        yield from self.photograph("colour-fa")
        yield from self.click("removed")
        yield from self.photograph("removed")
        yield from self.click("removed")
        yield from self.choose("picture", "Glyphs")
        yield from self.click("preview")
        yield from self.wait(lambda: self.says("summary"))
        assert self.layer()[:2] == ["brain", "brain preview"]
        yield from self.click("preview")
        assert self.layer()[:2] == ["brain", "brain denoised"]

        self.step = "zoom"
        right = self.layouts.sliceWidget("Yellow")
        zoom = right.mrmlSliceNode().GetFieldOfView()
        slicer.util.clickAndDrag(right, button="Right", start=(200, 240), end=(200, 200), steps=2)
        yield from self.rest()
        assert right.mrmlSliceNode().GetFieldOfView() != zoom
        self.assert_sides_agree()

    def save_and_reopen(self):
        plane = self.layouts.sliceWidget("Yellow").mrmlSliceNode().GetOrientation()
        yield from self.click("compare")
        sides, path = self.layer()[:2], str(self.folder / "scene.mrb")
        self.step = "save, close and open the scene"
        assert slicer.util.saveScene(path)
        slicer.util.selectModule("Data")
        yield from self.rest()
        assert self.layouts.layout == FOUR_UP, "the comparison outlived the module"
        slicer.mrmlScene.Clear()
        slicer.util.loadScene(path)
        yield from self.rest()
        assert self.layer()[:2] == sides
        self.assert_sides_agree()
        for name in VIEWS[:2]:
            assert self.coloured_share(name) > 0.01, f"{name} has no glyphs"
        self.layouts.setLayout(FOUR_UP)
        yield from self.rest()
        assert self.layouts.sliceWidget("Yellow").mrmlSliceNode().GetOrientation() == plane

    def paper(self):
        """The paper's five controls, and one of its flows beside the default."""
        yield from self.denoised_brain()
        yield from self.click("paper")
        for flow in PAPER_FLOWS:
            yield from self.choose("flow", flow)
            self.assert_in_sight("flow", "k", "sigma", "time_step", "iterations", "apply")
            if flow == "Mean curvature":
                yield from self.photograph("paper-controls")
        yield from self.click("apply")
        assert self.layer() == ["brain self-snakes"] * 3
        yield from self.click("compare")
        yield from self.choose("versus", "brain denoised")
        assert self.layer()[:2] == ["brain denoised", "brain self-snakes"]
        yield from self.photograph("two-results")
        yield from self.click("compare")
        yield from self.choose("result", "brain denoised")
        assert self.layer() == ["brain denoised"] * 3
        assert self.says("title").startswith("brain denoised")

    def overlay(self):
        scan = yield from self.drop(self.scan, "brain")
        yield from self.find_tracts()
        # Mean diffusivity looks much like a T2 image.
        values = np.einsum("...ii", slicer.util.arrayFromVolume(scan))
        anatomy = slicer.util.addVolumeFromArray(values.clip(0, 0.01), affine_of(scan), "anatomy")
        slicer.util.setSliceViewerLayers(anatomy, scan, foregroundOpacity=0.5)
        yield from self.rest()
        for control, shown in (
            ("preview", ["brain preview", "brain"]),
            ("apply", ["brain denoised"] * 2),
            ("compare", ["brain", "brain denoised"]),
        ):
            yield from self.click(control)
            yield from self.wait(lambda: self.says("summary"))
            assert self.layer()[:2] == ["anatomy"] * 2, f"{control} took the anatomy away"
            assert self.layer("Foreground")[:2] == shown
        assert self.coloured_share("Yellow") > 0.01, "the result has no glyphs"
        yield from self.photograph("overlay")

    def regions(self):
        """The table, which must agree with Slicer's Segment Statistics on our FA volume."""
        result = yield from self.denoised_brain()
        segments = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "regions")
        segments.CreateDefaultDisplayNodes()
        self.add_ball(segments, result, "Right", 22)
        self.find("measure").collapsed = False
        yield from self.select("regions", segments)
        yield from self.click("table")
        yield from self.wait(lambda: "The table is" in self.says("measure_status"))
        table = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLTableNode")
        yield from self.click("follow_edits")
        self.add_ball(segments, result, "Left", -22)
        yield from self.wait(lambda: table.GetNumberOfRows() == 2)
        yield from self.click("add_fa")
        yield from self.photograph("regions")

        from SegmentStatistics import SegmentStatisticsLogic

        logic, fa = SegmentStatisticsLogic(), slicer.util.getNode("brain denoised FA")
        logic.getParameterNode().SetParameter("Segmentation", segments.GetID())
        logic.getParameterNode().SetParameter("ScalarVolume", fa.GetID())
        logic.computeStatistics()
        theirs = logic.getStatistics()
        for row, segment in enumerate(theirs["SegmentIDs"]):
            ours = float(table.GetCellText(row, table.GetColumnIndex("fa_after")))
            assert abs(ours - theirs[segment, "ScalarVolumeSegmentStatisticsPlugin.mean"]) < 0.002

    def patients(self):
        first = yield from self.denoised_brain()
        yield from self.click("compare")
        yield from self.drop(self.scan, "other")
        assert self.layer() == ["other"] * 3 and not self.says("title")
        yield from self.click("apply")
        self.step = "show another volume"
        self.layouts.sliceWidget("Green").mrmlSliceCompositeNode().SetBackgroundVolumeID(
            first.GetID()
        )
        yield from self.rest()
        assert "brain denoised" in self.says("mismatch")
        yield from self.photograph("two-patients")
        slicer.util.setSliceViewerLayers(first)
        yield from self.rest()
        assert self.input().GetName() == "brain" and not self.says("mismatch")
        assert self.says("title").startswith("brain denoised")

    def transforms(self):
        """Tensors from another module are registered, and Slicer hardens the registration."""
        ours = yield from self.drop(self.scan, "brain")
        scan = slicer.mrmlScene.AddNewNodeByClass(ours.GetClassName(), "registered")
        scan.CopyContent(ours)
        for name in scan.GetAttributeNames():
            scan.RemoveAttribute(name)
        slicer.mrmlScene.RemoveNode(ours)
        turn = vtk.vtkTransform()
        turn.RotateZ(25)
        put_under(scan, turn, "registration")
        yield from self.rest()
        yield from self.find_tracts()
        yield from self.photograph("under-transform")
        scan.HardenTransform()
        yield from self.rest()
        assert "25° off" in self.says("warning")
        yield from self.click("apply")
        yield from self.click("compare")
        yield from self.photograph("hardened")
        yield from self.click("compare")
        yield from self.click("mend_frame")
        assert not self.says("warning")

        result = slicer.util.getNode("registered denoised")
        put_under(result, bulge(result), "warp")
        yield from self.rest()
        assert "non-linear" in self.says("warning")
        yield from self.photograph("under-warp")
        yield from self.click("apply_transform")
        assert self.layer() == ["registered denoised transformed"] * 3
        yield from self.photograph("warped")
        yield from self.choose("result", "registered denoised")
        self.step = "harden a warp"
        result.HardenTransform()
        yield from self.turn_wheel("harden a warp", 1)
        yield from self.photograph("lost-tensors")
        assert "Slicer loses them" in self.says("warning")

    def module(self):
        """The CLI module's result is a result of the Input, and no new scan."""
        scan = yield from self.drop(self.scan, "brain")
        output = slicer.mrmlScene.AddNewNodeByClass(scan.GetClassName(), "from the CLI")
        self.step = "run the CLI module"
        parameters = {"input": scan, "output": output}
        run = slicer.cli.run(slicer.modules.riemannianflowscli, None, parameters)
        yield from self.wait(lambda: not run.IsBusy())
        assert run.GetStatus() == run.Completed, run.GetErrorText()
        assert self.input() is scan and not self.says("warning")
        assert self.says("title").startswith("from the CLI, from brain")
        yield from self.photograph("cli-result")
        slicer.util.selectModule("RiemannianFlowsCLI")
        slicer.modules.riemannianflowscli.widgetRepresentation().setCurrentCommandLineModuleNode(
            run
        )
        yield from self.rest()
        yield from self.photograph("cli-panel")

    def raw(self):
        series = yield from self.drop(self.series, "brain")
        assert series.IsA("vtkMRMLDiffusionWeightedVolumeNode")
        yield from self.find_tracts()
        yield from self.photograph("raw-input")
        yield from self.click("apply")
        assert self.layer() == ["brain denoised"] * 3
        assert self.coloured_share("Red") > 0.01, "Red has no glyphs"
        yield from self.photograph("raw-result")
        self.assert_in_sight("gain", "verdict")
        yield from self.click("compare")
        assert self.layer()[1] == "brain denoised" and self.layer()[0] != "brain"
        yield from self.photograph("raw-comparison")
        yield from self.choose("picture", "Colour FA")
        yield from self.photograph("raw-colour-fa")
        yield from self.choose("picture", "Glyphs")
        yield from self.click("compare")
        yield from self.save_and_reopen()

    def denoised_brain(self):
        yield from self.drop(self.scan, "brain")
        yield from self.find_tracts()
        yield from self.click("apply")
        return slicer.util.getNode("brain denoised")

    def find_tracts(self):
        """An axial slice a little above the middle of a head crosses the large tracts."""
        self.step, bounds = "scroll", [0.0] * 6
        self.input().GetRASBounds(bounds)
        height = bounds[4] + 0.65 * (bounds[5] - bounds[4])
        self.layouts.sliceWidget("Red").sliceLogic().SetSliceOffset(height)
        yield from self.rest()

    def add_ball(self, segments, volume, name, rightwards):
        self.step = "edit a segment"
        shape = slicer.util.arrayFromVolume(volume).shape[:3]
        affine = slicer.util.arrayFromVTKMatrix(affine_of(volume))
        places = np.stack(np.indices(shape)[::-1], -1) @ affine[:3, :3].T + affine[:3, 3]
        centre = self.poses()[0, 2] + (rightwards, 0, 0)
        ball = np.linalg.norm(places - centre, axis=-1) < 9
        labels = slicer.util.addVolumeFromArray(
            ball.astype(np.uint8), affine, name, "vtkMRMLLabelMapVolumeNode"
        )
        slicer.modules.segmentations.logic().ImportLabelmapToSegmentationNode(labels, segments)
        slicer.mrmlScene.RemoveNode(labels)
        added = segments.GetSegmentation()
        added.GetNthSegment(added.GetNumberOfSegments() - 1).SetName(name)


def affine_of(volume):
    matrix = vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(matrix)
    return matrix


def put_under(volume, transform, name):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTransformNode", name)
    node.SetAndObserveTransformFromParent(transform)
    volume.SetAndObserveTransformNodeID(node.GetID())


def bulge(volume):
    """A warp that holds the volume's corners, and moves its middle 15 mm to one side."""
    bounds = [0.0] * 6
    volume.GetRASBounds(bounds)
    corners = np.stack(np.meshgrid(*np.reshape(bounds, (3, 2))), -1).reshape(-1, 3)
    spline = vtk.vtkThinPlateSplineTransform()
    spline.SetBasisToR()
    for give, shift in (spline.SetSourceLandmarks, 0), (spline.SetTargetLandmarks, 15):
        points = vtk.vtkPoints()
        for point in *corners, corners.mean(0) + np.array([shift, 0, 0]):
            points.InsertNextPoint(point)
        give(points)
    return spline


if __name__ == "__main__":
    options = dict(word.split("=", 1) for word in sys.argv[3:])
    possible = [name for name in CHAPTERS if name != "raw" or name in options]
    names = options.pop("only", ",".join(possible)).split(",")
    tutorial = Tutorial(*sys.argv[1:3], **options)
    running = drive(tutorial, {name: getattr(tutorial, name) for name in names})
