"""The display nodes that draw a tensor volume as ellipsoids, sized for each view's own zoom."""

import math

import numpy as np
import slicer

from .events import observe_once, one_change, read_fields, write_fields
from .view_nodes import GLYPH_VIEWS, pixel_size, shown_view, slice_view
from .volumes import TENSOR_NODE, Node, is_a, nodes_of_class

# What the Volumes module lets a user choose for all views at once, besides scale and spacing.
_SHARED_PROPERTIES = (
    "GlyphGeometry",
    "ColorGlyphBy",
    "GlyphEigenvector",
    "TubeGlyphRadius",
    "TubeGlyphNumberOfSides",
)

# The scale for a gap of 1 mm between glyphs, and the scale that was last set from it. A third
# number is the spacing that was last set, if that follows the zoom too.
_SCALE_ATTRIBUTE = "RiemannianFlows.Scale"

# Left to the zoom, glyphs are this many voxels apart, within these limits in pixels. A smaller
# glyph shows no direction, and larger ones leave out detail that the screen has room for.
_VOXELS_APART = 1.7
_PIXELS_APART = (6, 10)

# A ball of the tissue's diffusivity spans this share of the gap between glyphs. White matter's
# long axis, about twice as diffusive, then reaches the next glyph.
_TISSUE_DIAMETER = 0.95
# Points around and along an ellipsoid. More are slower, and look the same at a dozen pixels.
_FACETS = (8, 5)


def glyph_displays(node: Node) -> dict[str, Node]:
    """By the name of the view that each draws in."""
    displays = (node.GetNthDisplayNode(n) for n in range(node.GetNumberOfDisplayNodes()))
    return {
        display.GetName(): display
        for display in displays
        if is_a(display, "vtkMRMLDiffusionTensorVolumeSliceDisplayNode")
    }


def glyph_properties(node: Node) -> list[Node]:
    displays = glyph_displays(node).values()
    found = (display.GetDiffusionTensorDisplayPropertiesNode() for display in displays)
    return [properties for properties in dict.fromkeys(found) if properties]


def add_glyphs(node: Node) -> None:
    """Give `node` ellipsoids coloured by direction.

    Slicer gives the three views one properties node, and so one size in millimetres. Here each
    gets its own, so that the size can follow that view's zoom.
    """
    node.GetDisplayNode().AddSliceGlyphDisplayNodes(node)
    taken: list[Node] = []
    for display in glyph_displays(node).values():
        properties = display.GetDiffusionTensorDisplayPropertiesNode()
        if properties is None or properties in taken:
            properties = slicer.vtkMRMLDiffusionTensorDisplayPropertiesNode()
            node.GetScene().AddNode(properties)
            display.SetAndObserveDiffusionTensorDisplayPropertiesNodeID(properties.GetID())
        taken.append(properties)
        properties.SetEllipsoidGlyphThetaResolution(_FACETS[0])
        properties.SetEllipsoidGlyphPhiResolution(_FACETS[1])
        properties.SetGlyphGeometryToEllipsoids()
        properties.SetColorGlyphBy(properties.ColorOrientation)


def shows_glyphs(node: Node) -> bool:
    return any(display.GetVisibility() for display in glyph_displays(node).values())


def show_glyphs(node: Node, visible: bool) -> None:
    scene = node.GetScene()
    has_views = shown_view(scene) is not None
    for name, display in glyph_displays(node).items():
        # A display node without its view has no input, and logs errors once visible.
        shown = visible and (not has_views or slice_view(scene, name) is not None)
        display.SetVisibility2D(shown)
        display.SetVisibility(shown)


def size_glyphs(node: Node, diffusivity: float, size: float, spacing: int | None) -> None:
    """At `size` 1, glyphs `spacing` pixels apart fill the gaps between them, at any zoom.

    Slicer spaces glyphs in pixels and sizes them in millimetres: scale × √eigenvalue.
    """
    unit_scale = size * _TISSUE_DIAMETER / math.sqrt(diffusivity)
    for name, display in glyph_displays(node).items():
        properties = display.GetDiffusionTensorDisplayPropertiesNode()
        _fit(properties, unit_scale, spacing, node, slice_view(node.GetScene(), name))


def keep_sized(node: Node) -> None:
    """From now on the glyphs follow each view's zoom, unless the user gives them a scale."""
    for name in GLYPH_VIEWS:
        observe_once(slice_view(node.GetScene(), name), _follow_zoom)
    observe_once(next(iter(glyph_properties(node)), None), _share_properties)


def scale_set_by_user(properties: Node) -> float | None:
    """The scale, unless it is the one that was last set here."""
    scale, fitted = properties.GetGlyphScaleFactor(), _fitted(properties)
    # A scene rounds the scale to six digits.
    return None if fitted and math.isclose(scale, fitted[1], rel_tol=1e-4) else scale


def _spacing_set_by_user(properties: Node) -> int | None:
    spacing = properties.GetLineGlyphResolution()
    return None if _fitted(properties)[2:] == [spacing] else spacing


def _fitted(properties: Node) -> list[float]:
    words = (properties.GetAttribute(_SCALE_ATTRIBUTE) or "").split()
    try:
        return list(map(float, words)) if len(words) > 1 else []
    except ValueError:
        return []


def _fit(
    properties: Node, unit_scale: float, spacing: int | None, node: Node, view: Node | None
) -> None:
    voxel = min(node.GetSpacing())
    pixel = pixel_size(view) if view else voxel / _PIXELS_APART[1]
    pixels = spacing or round(np.clip(_VOXELS_APART * voxel / pixel, *_PIXELS_APART))
    scale = unit_scale * pixels * pixel
    with one_change(properties):
        properties.SetLineGlyphResolution(pixels)
        properties.SetGlyphScaleFactor(scale)
        fitted = unit_scale, scale, *([] if spacing else [pixels])
        properties.SetAttribute(_SCALE_ATTRIBUTE, " ".join(map(str, fitted)))


def _follow_zoom(view: Node, event: str) -> None:
    if (scene := view.GetScene()) is None:
        return
    for node in nodes_of_class(scene, TENSOR_NODE):
        display = glyph_displays(node).get(view.GetLayoutName())
        properties = display and display.GetDiffusionTensorDisplayPropertiesNode()
        if properties and (fitted := _fitted(properties)) and not scale_set_by_user(properties):
            _fit(properties, fitted[0], _spacing_set_by_user(properties), node, view)


def _share_properties(first: Node, event: str) -> None:
    """The Volumes module edits only the first view's properties, so copy them to the others."""
    if (scene := first.GetScene()) is None or scene.IsBatchProcessing():
        return
    for node in nodes_of_class(scene, TENSOR_NODE):
        if first in (family := glyph_properties(node)):
            for other in family[1:]:
                write_fields(other, read_fields(first, _SHARED_PROPERTIES))
                if spacing := _spacing_set_by_user(first):
                    other.SetLineGlyphResolution(spacing)
                if scale := scale_set_by_user(first):
                    other.SetGlyphScaleFactor(scale)
