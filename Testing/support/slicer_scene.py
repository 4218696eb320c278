"""A real MRML scene with the logics and slice views that the application would give it."""

import sys
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest
import slicer
from scipy import ndimage
from scipy.spatial.transform import Rotation
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkCollection
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkRenderingCore import (
    vtkActor2D,
    vtkImageMapper,
    vtkRenderer,
    vtkRenderWindow,
    vtkWindowToImageFilter,
)
from vtkmodules.vtkRenderingUI import vtkGenericRenderWindowInteractor

from riemannian_flows.mrml.glyph_nodes import add_glyphs, show_glyphs, size_glyphs
from riemannian_flows.mrml.quick_look import tissue_diffusivity
from riemannian_flows.phantom import make_phantom, simulate_scan

ORIENTATIONS = {"Red": "Axial", "Yellow": "Sagittal", "Green": "Coronal"}
LACKS_EGL = sys.platform == "linux" and not find_library("EGL")
# Windows are used again, since each new one sets up OpenGL and compiles its shaders.
_SPARE_WINDOWS = []


class Session:
    """Owns the scene and the logics, which stop working once nothing refers to them."""

    def __init__(self, views=(), size=(320, 320)):
        self.scene = slicer.vtkMRMLScene()
        self.logic = slicer.vtkSlicerApplicationLogic()
        self.logic.SetMRMLScene(self.scene)
        self._attached = [self.logic]
        self.logic.SetHomeDirectory(str(Path(__file__).parent))  # It has no colour files to add.
        self.logic.SetShareDirectory("share")
        self.colours = self.attach(slicer.vtkSlicerColorLogic())
        self.logic.SetModuleLogic("Colors", self.colours)
        self.logic.SetColorLogic(self.colours)
        self.volumes = self.attach(slicer.vtkSlicerVolumesLogic())
        self.segmentations = self.attach(slicer.vtkSlicerSegmentationsModuleLogic())
        self.cache = slicer.vtkCacheManager()
        self.io = slicer.vtkDataIOManager()
        self.io.SetCacheManager(self.cache)
        self.scene.SetCacheManager(self.cache)
        self.scene.SetDataIOManager(self.io)
        slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(self.scene)
        self.views = {name: SliceView(self, name, size) for name in views}
        self.logic.SetSliceLogics(vtkCollection())
        for view in self.views.values():
            self.logic.GetSliceLogics().AddItem(view.logic)
        if views:
            self.layout = self.attach(slicer.vtkMRMLLayoutLogic())

    def attach(self, logic):
        logic.SetMRMLApplicationLogic(self.logic)
        logic.SetMRMLScene(self.scene)
        self._attached.append(logic)
        return logic

    def __enter__(self):
        return self

    def __exit__(self, *error):
        # A logic that outlives its scene crashes, and Python frees them in any order.
        for view in self.views.values():
            view.close()
        self.logic.SetSliceLogics(None)
        for logic in reversed(self._attached):
            logic.SetMRMLScene(None)
            logic.SetMRMLApplicationLogic(None)

    def load(self, path):
        """As Slicer's Add Data does."""
        return self.volumes.AddArchetypeVolume(str(path), path.name.split(".")[0], 0)

    def node_ids(self):
        return [node.GetID() for node in self.scene.GetNodes()]

    def save(self, path):
        assert self.scene.WriteToMRB(str(path))

    def open(self, path, folder):
        self.cache.SetRemoteCacheDirectory(str(folder))
        assert self.scene.ReadFromMRB(str(path), True)


class SliceView:
    """Slicer's slice logic and glyph renderer, drawing off screen."""

    def __init__(self, session, name, size):
        self.size = size
        self.logic = slicer.vtkMRMLSliceLogic()
        session.attach(self.logic)
        self.node = self.logic.AddSliceNode(name)
        self.node.SetOrientation(ORIENTATIONS[name])
        self.node.SetLayoutLabel(name[0])
        self.node.SetMappedInLayout(True)
        self.logic.ResizeSliceNode(*size)

        self._window = _SPARE_WINDOWS.pop() if _SPARE_WINDOWS else vtkRenderWindow()
        self._renderer = renderer = vtkRenderer()
        self._window.SetOffScreenRendering(True)
        self._window.SetSize(*size)
        self._window.SetMultiSamples(0)
        self._window.AddRenderer(renderer)
        self._interactor = vtkGenericRenderWindowInteractor()
        self._window.SetInteractor(self._interactor)

        self._mapper, actor = vtkImageMapper(), vtkActor2D()
        self._mapper.SetColorWindow(255)
        self._mapper.SetColorLevel(127.5)
        actor.SetMapper(self._mapper)
        renderer.AddViewProp(actor)

        # As in the application, the glyph manager lives through every change of the scene.
        self._managers = slicer.vtkMRMLDisplayableManagerGroup()
        self._managers.SetRenderer(renderer)
        glyphs = slicer.vtkMRMLVolumeGlyphSliceDisplayableManager()
        glyphs.SetMRMLApplicationLogic(session.logic)
        self._managers.AddDisplayableManager(glyphs)
        self._managers.SetMRMLDisplayableNode(self.node)

    def close(self):
        self._managers.SetMRMLDisplayableNode(None)
        self._window.RemoveRenderer(self._renderer)
        self._window.SetInteractor(None)
        _SPARE_WINDOWS.append(self._window)

    def resize(self, size):
        self.size = size
        self._window.SetSize(*size)
        self.logic.ResizeSliceNode(*size)

    def pose(self):
        """The plane, and the place and size of each pixel in it."""
        return slicer.util.arrayFromVTKMatrix(self.node.GetXYToRAS())

    @property
    def background(self):
        return self.logic.GetBackgroundLayer().GetVolumeNode()

    @property
    def foreground(self):
        return self.logic.GetForegroundLayer().GetVolumeNode()

    @property
    def composite(self):
        return self.logic.GetSliceCompositeNode()

    def show(self, volume):
        self.logic.GetSliceCompositeNode().SetBackgroundVolumeID(volume.GetID())
        self.logic.FitSliceToAll()

    def picture(self):
        """RGB pixels `(rows, columns, 3)`, top row first."""
        if LACKS_EGL:
            pytest.skip("EGL is absent (Debian: libegl1 libegl-mesa0 libgl1-mesa-dri)")
        window = self._window
        self._mapper.SetInputConnection(self.logic.GetImageDataConnection())
        window.Render()
        grab = vtkWindowToImageFilter()
        grab.SetInput(window)
        grab.ReadFrontBufferOff()
        grab.Update()
        pixels = vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars())
        return pixels.reshape(*self.size[::-1], 3)[::-1].copy()

    def glyph_direction(self):
        """The glyphs' mean long axis in the picture, as a unit vector in RAS."""
        labels, count = ndimage.label(is_glyph(self.picture()[::-1]))
        assert count > 20, "too few separate glyphs were drawn"
        moments = sum(
            np.cov(np.nonzero(labels[box] == n + 1)[::-1], bias=True)
            for n, box in enumerate(ndimage.find_objects(labels))
        )
        lengths, axes = np.linalg.eigh(moments)
        assert lengths[1] > 2 * lengths[0], "the glyphs are round"
        direction = slicer.util.arrayFromVTKMatrix(self.node.GetXYToRAS())[:3, :2] @ axes[:, 1]
        return direction / np.linalg.norm(direction)

    def glyph_error(self, direction):
        """Degrees between the glyphs in the picture and RAS `direction` seen in this view."""
        size_glyphs(self.background, tissue_diffusivity(self.background), 0.6, 24)  # Set apart.
        plane = slicer.util.arrayFromVTKMatrix(self.node.GetSliceToRAS())[:3, :2]
        seen = plane @ plane.T @ direction
        cosine = abs(seen @ self.glyph_direction()) / np.linalg.norm(seen)
        return np.degrees(np.arccos(min(cosine, 1)))


def draw_as_slicer_does(node):
    """Turn glyphs on, without the corrections that need the extension."""
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetScalarInvariantToFractionalAnisotropy()
    node.GetDisplayNode().SetAndObserveColorNodeID("vtkMRMLColorTableNodeGrey")
    add_glyphs(node)
    show_glyphs(node, True)


def is_glyph(pixels):
    """Glyphs are coloured, and the FA behind them is grey."""
    return np.ptp(pixels, axis=-1) > 60


def rotation(*degrees):
    return Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()


def centred_affine(shape, directions=None, spacing=(2, 2, 2)):
    affine = np.eye(4)
    affine[:3, :3] = (np.eye(3) if directions is None else directions) * spacing
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape[:3]) - 1) / 2
    return affine


OBLIQUE = rotation(20, 30, 40)
FIBRE = np.array([2, -3, 2.5])  # In no plane of the views or of the grid.


def fibres(direction=FIBRE, shape=(16, 16, 16)):
    """The same long tensor in every voxel."""
    unit = np.asarray(direction) / np.linalg.norm(direction)
    return np.broadcast_to(0.2e-3 * np.eye(3) + 1.8e-3 * np.outer(unit, unit), (*shape, 3, 3))


def noisy_phantom(shape=(20, 18, 8)):
    return simulate_scan(make_phantom(shape))


def tensor_node(scene, ras, affine=None, frame=None, name="scan", dtype=np.float32):
    """A node whose RAS tensors are `ras`, indexed `[i, j, k]` and stored in `frame`."""
    frame = np.eye(3) if frame is None else frame
    stored = np.linalg.inv(frame) @ ras @ np.linalg.inv(frame).T
    image = vtkImageData()
    image.SetDimensions(ras.shape[:3])
    rows = stored.swapaxes(0, 2).reshape(-1, 9).astype(dtype)
    image.GetPointData().SetTensors(numpy_to_vtk(rows, deep=True))
    node = scene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode", name)
    affine = centred_affine(ras.shape) if affine is None else affine
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(affine))
    node.SetMeasurementFrameMatrix(frame.tolist())
    node.SetAndObserveImageData(image)
    return node


def label_node(scene, labels, affine, name="mask", kind="vtkMRMLLabelMapVolumeNode"):
    node = scene.AddNewNodeByClass(kind, name)
    slicer.util.updateVolumeFromArray(node, np.ascontiguousarray(labels.T, np.int16))
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(affine))
    return node


def anatomy_node(scene, name="T1"):
    values = 100 + np.indices((40, 40, 40)).sum(0)
    affine = centred_affine(values.shape, spacing=1.5)
    node = label_node(scene, values, affine, name, "vtkMRMLScalarVolumeNode")
    node.CreateDefaultDisplayNodes()
    return node


def transform_node(scene, matrix):
    node = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    node.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(matrix))
    return node


def _matrix(getter):
    matrix = slicer.util.vtkMatrixFromArray(np.eye(4))
    getter(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def affine_of(node):
    return _matrix(node.GetIJKToRASMatrix)


def stored(node):
    """A copy of a volume's values, indexed `[i, j, k]`."""
    return slicer.util.arrayFromVolume(node).swapaxes(0, 2).copy()


def ras_tensors(node):
    frame = _matrix(node.GetMeasurementFrameMatrix)[:3, :3]
    return frame @ stored(node) @ frame.T
