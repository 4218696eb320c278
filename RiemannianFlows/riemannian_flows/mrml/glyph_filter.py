"""Two corrections to Slicer's glyph filter, made by observers each time that it runs.

The filter turns glyphs with the grid and not with the measurement frame, and it colours them by
direction or by anisotropy but never by both. A scene does not store observers, so `style.revive`
adds them again. Without them Slicer draws the same glyphs, in full colour.
"""

from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkWeakReference
from vtkmodules.vtkCommonTransforms import vtkGeneralTransform

from .corner_text import under_corner_text
from .lineage import before_of
from .quick_look import is_air
from .stale_frames import true_frame
from .volumes import Node, has_tensors, have_one_grid, matrix_from, transformed, vtk_matrix

# Between these two FAs a glyph grows from a small, dark grey dot to its full size and colour.
_FA_RAMP = (0.1, 0.5)
_DARKEST = 0.22
_SMALLEST = 0.55
# Fluid's glyphs are drawn no larger than at this multiple of the tissue's diffusivity.
_LARGEST_DIFFUSIVITY = 1.3


def correct_glyphs(display: Node, diffusivity: float) -> None:
    """Correct the glyphs of one view's `display` node, for tissue of the given `diffusivity`."""
    glyph_filter = display.GetOutputMeshConnection().GetProducer()
    if not hasattr(glyph_filter, "riemannian_flows"):
        glyph_filter.riemannian_flows = correction = _Correction(display)
        glyph_filter.AddObserver("StartEvent", correction.turn)
        glyph_filter.AddObserver("EndEvent", correction.fade)
    if glyph_filter.riemannian_flows.diffusivity != diffusivity:
        glyph_filter.riemannian_flows.diffusivity = diffusivity
        glyph_filter.Modified()


class _Correction:
    def __init__(self, display: Node) -> None:
        # The display node owns the filter, which owns this. A strong reference would never die.
        self._display: Any = vtkWeakReference()
        self._display.Set(display)
        self.diffusivity = 0.0

    def turn(self, glyph_filter: Any, event: str) -> None:
        display, rotation = self._display.Get(), glyph_filter.GetTensorRotationMatrix()
        if display and rotation and (volume := display.GetDisplayableNode()):
            rotation.DeepCopy(vtk_matrix(true_frame(volume)))

    def fade(self, glyph_filter: Any, event: str) -> None:
        display, output = self._display.Get(), glyph_filter.GetOutput()
        volume = display and display.GetDisplayableNode()
        if not volume:
            return
        if not has_tensors(volume):
            output.Initialize()  # The filter would go on drawing the last slice that it was given.
            return
        properties = display.GetDiffusionTensorDisplayPropertiesNode()
        if not properties or not output.GetNumberOfPoints() or not glyph_filter.GetScaleFactor():
            return
        is_by_direction = properties.GetColorGlyphBy() == properties.ColorOrientation
        if not is_by_direction or properties.GetGlyphGeometry() != properties.Ellipsoids:
            return  # The user chose these in the Volumes module.

        # Each glyph is the unit shape, mapped by a square root of its tensor and moved into place.
        shape = vtk_to_numpy(glyph_filter.GetSource().GetPoints().GetData()).astype(np.float64)
        points = vtk_to_numpy(output.GetPoints().GetData()).reshape(-1, len(shape), 3)
        maps = np.linalg.pinv(np.column_stack([shape, np.ones(len(shape))])) @ points
        roots, centres = np.nan_to_num(maps[:, :3], posinf=0, neginf=0), maps[:, 3:]
        # The rows are the glyph's axes, and the first is the longest.
        lengths = np.linalg.norm(roots, axis=2) + 1e-30
        eigenvalues = (lengths / glyph_filter.GetScaleFactor()) ** 2 / self.diffusivity
        mean = eigenvalues.mean(1)
        fa = np.sqrt(1.5 * eigenvalues.var(1) / (eigenvalues**2).mean(1))

        weight = np.interp(fa, _FA_RAMP, (0, 1))[:, None]
        to_world, to_volume = _placement(volume)
        direction = np.abs(roots[:, 0] @ to_world.T)
        hue = direction / (direction.max(1, keepdims=True) + 1e-30)
        colours = (1 - weight) * _DARKEST + weight * hue
        scalars = np.repeat(np.rint(255 * colours).astype(np.uint8), len(shape), axis=0)
        output.GetPointData().SetScalars(numpy_to_vtk(scalars, deep=True))

        size = np.sqrt(np.minimum(1, _LARGEST_DIFFUSIVITY / mean))
        size[under_corner_text(display, glyph_filter, centres[:, 0])] = 0
        size *= np.interp(fa, _FA_RAMP, (_SMALLEST, 1))
        # Noise in the air looks as anisotropic as a tract, so air gets no glyphs. A result uses
        # its input's air, or the two would differ in outline when they are compared.
        source = before_of(volume)
        is_alike = source and have_one_grid(source, volume)
        places = transformed(to_volume, np.nan_to_num(centres[:, 0]))
        size[is_air(source if is_alike else volume, places)] = 0
        points[:] = centres + size[:, None, None] * (points - centres)


def _placement(volume: Node) -> tuple[np.ndarray, vtkGeneralTransform]:
    """From the glyphs' directions to the world's, and from their places to the volume's.

    Under a linear transform Slicer makes the glyphs in the volume's own space and moves them
    afterwards. Under any other it makes them in the world, and does not turn them.
    """
    parent, to_volume = volume.GetParentTransformNode(), vtkGeneralTransform()
    if parent and parent.IsTransformToWorldLinear():
        return matrix_from(parent.GetMatrixTransformToWorld)[:3, :3], to_volume
    if parent:
        parent.GetTransformFromWorld(to_volume)
    return np.eye(3), to_volume
