"""How a tensor volume is drawn. A node remembers the last style, and only a change is passed on.

So what a user sets in another module stays until the same thing is chosen here again.
"""

from dataclasses import asdict, dataclass, fields, replace

import numpy as np
import slicer

from . import glyph_nodes
from .events import observe_once, one_change
from .glyph_filter import correct_glyphs
from .provenance import is_ours, read_json, write_json
from .quick_look import tissue_diffusivity
from .reslicing import guard_reslicing
from .view_nodes import GLYPH_VIEWS, composite_of
from .volumes import TENSOR_NODE, Node, Scene, has_tensors, matrix_from, nodes_of_class

GLYPHS, COLOUR_FA, FA, MD = PICTURES = ("glyphs", "colour-fa", "fa", "md")

_STYLE_ATTRIBUTE = "RiemannianFlows.Style"
# In the picture of diffusivity, white is this multiple of the tissue's, about that of free water.
_BRIGHTEST_DIFFUSIVITY = 4
# Behind glyphs FA is dimmed, so that it shows the anatomy and does not outshine them.
_BRIGHTEST_FA_BEHIND_GLYPHS = 3
# Slicer makes a colour as bright as the tensor's linear anisotropy, on a scale of 0 to 255. Few
# tracts pass 170 on it, so a window up to 255 would leave the picture dark.
_BRIGHTEST_COLOUR = 170


@dataclass(frozen=True)
class Style:
    diffusivity: float
    """The tissue's, in the volume's unit. Volumes that are to be compared share one."""
    picture: str = GLYPHS
    in_3d: bool = False
    size: float = 1
    """At 1, the glyphs of white matter just touch."""
    spacing: int | None = None
    """Between glyphs, in screen pixels. With None each view's zoom decides."""


def apply_style(node: Node, style: Style | None = None) -> None:
    """Draw `node` in `style`, or else in its last one with its present diffusivity."""
    if node.GetDisplayNode() is None:
        node.CreateDefaultDisplayNodes()
    display, last = node.GetDisplayNode(), _last_style(node)
    if style is None:
        style = replace(last or Style(1), diffusivity=tissue_diffusivity(node))
    if style == last:
        return
    if last is None and not is_ours(node) and _is_customised(node):
        last = style  # Nothing counts as changed, so the user's own look stays.
    write_json(display, _STYLE_ATTRIBUTE, asdict(style))
    changed = {n for n, value in asdict(style).items() if not last or getattr(last, n) != value}

    if "picture" in changed or ("diffusivity" in changed and style.picture == MD):
        _set_background(display, style)
    if not _has_own_glyphs(node):
        if "picture" in changed:
            _add_glyphs(node, style)
    else:
        is_rescaled = "diffusivity" in changed and not _is_sized_by_user(node)
        if changed & {"size", "spacing"} or is_rescaled:
            glyph_nodes.size_glyphs(node, style.diffusivity, style.size, style.spacing)
        if "picture" in changed:
            glyph_nodes.show_glyphs(node, style.picture == GLYPHS)
        if "in_3d" in changed:
            _show_in_3d(node, style.in_3d)
    _observe(node, style)


def revive(scene: Scene) -> None:
    """Give the volumes of an opened scene the observers and glyphs that were not saved."""
    for node in nodes_of_class(scene, TENSOR_NODE):
        if not has_tensors(node) or node.GetDisplayNode() is None:
            continue
        if style := _last_style(node):
            if not glyph_nodes.glyph_displays(node):  # They were not saved.
                _add_glyphs(node, style)
            _observe(node, style)
        elif is_ours(node) and glyph_nodes.shows_glyphs(node):
            # Version 1.0.0 gave all views one size, for the window that the scene was saved from.
            spacing = glyph_nodes.glyph_properties(node)[0].GetLineGlyphResolution()
            _add_glyphs(node, style := Style(tissue_diffusivity(node), spacing=spacing))
            _observe(node, style)
    for composite in nodes_of_class(scene, "vtkMRMLSliceCompositeNode"):
        composite.Modified()  # Slicer draws an opened scene's glyphs only after this event.


def is_styled(node: Node) -> bool:
    display = node.GetDisplayNode()
    return bool(display and display.GetAttribute(_STYLE_ATTRIBUTE))


def _last_style(node: Node) -> Style | None:
    stored = read_json(node.GetDisplayNode(), _STYLE_ATTRIBUTE) or {}
    names = [field.name for field in fields(Style)]
    return Style(*(stored[name] for name in names)) if stored.keys() >= set(names) else None


def _is_customised(node: Node) -> bool:
    """Whether the volume no longer looks as Slicer loads it."""
    display = node.GetDisplayNode()
    default = slicer.vtkMRMLDiffusionTensorDisplayPropertiesNode.ColorOrientation
    is_plain = display.GetScalarInvariant() == default and display.GetAutoWindowLevel()
    return glyph_nodes.shows_glyphs(node) or not is_plain


def _has_own_glyphs(node: Node) -> bool:
    return len(glyph_nodes.glyph_properties(node)) == len(GLYPH_VIEWS)


def _is_sized_by_user(node: Node) -> bool:
    return any(map(glyph_nodes.scale_set_by_user, glyph_nodes.glyph_properties(node)))


def _set_background(display: Node, style: Style) -> None:
    measures = slicer.vtkMRMLDiffusionTensorDisplayPropertiesNode
    invariant, brightest = {
        GLYPHS: (measures.FractionalAnisotropy, _BRIGHTEST_FA_BEHIND_GLYPHS),
        COLOUR_FA: (measures.ColorOrientation, _BRIGHTEST_COLOUR),
        FA: (measures.FractionalAnisotropy, 1),
        # Slicer offers the trace, which is three times the mean diffusivity.
        MD: (measures.Trace, 3 * _BRIGHTEST_DIFFUSIVITY * style.diffusivity),
    }[style.picture]
    with one_change(display):
        # A display node has a second colour table, for glyphs that it never draws. That starts
        # as grey, and Slicer logs a warning if both tables are the same node.
        display.SetAndObserveGlyphColorNodeID("vtkMRMLColorTableNodeRainbow")
        display.SetAndObserveColorNodeID("vtkMRMLColorTableNodeGrey")
        display.SetAutoWindowLevel(False)
        display.SetScalarInvariant(invariant)
        display.SetWindowLevelMinMax(0, brightest)


def _add_glyphs(node: Node, style: Style) -> None:
    glyph_nodes.add_glyphs(node)
    glyph_nodes.size_glyphs(node, style.diffusivity, style.size, style.spacing)
    _show_in_3d(node, style.in_3d)
    glyph_nodes.show_glyphs(node, style.picture == GLYPHS)
    # Slicer's own glyphs point the true way only if the measurement frame is the grid's. The scene
    # may be opened without this extension to correct them, so any other glyphs are not saved.
    frame = matrix_from(node.GetMeasurementFrameMatrix)
    is_true = np.allclose(frame, matrix_from(node.GetIJKToRASDirectionMatrix), atol=0.02)
    for helper in *glyph_nodes.glyph_displays(node).values(), *glyph_nodes.glyph_properties(node):
        helper.SetSaveWithScene(is_true and node.GetSaveWithScene())


def _observe(node: Node, style: Style) -> None:
    for display in glyph_nodes.glyph_displays(node).values():
        correct_glyphs(display, style.diffusivity)
        guard_reslicing(display)
    glyph_nodes.keep_sized(node)
    for name in GLYPH_VIEWS:
        observe_once(composite_of(node.GetScene(), name), _follow_layers)


def _show_in_3d(node: Node, is_wanted: bool) -> None:
    """A volume's 3D glyphs are cut from whatever their slice view shows, even another volume.

    So they are on only for the views that show `node`.
    """
    for name, display in glyph_nodes.glyph_displays(node).items():
        view = composite_of(node.GetScene(), name)
        layers = (view.GetBackgroundVolumeID(), view.GetForegroundVolumeID()) if view else ()
        if is_wanted:  # The 3D view would otherwise take the faded colours for numbers.
            display.SetScalarRangeFlag(display.UseDirectMapping)
        display.SetVisibility3D(is_wanted and node.GetID() in layers)


def _follow_layers(composite: Node, event: str) -> None:
    for node in nodes_of_class(scene, TENSOR_NODE) if (scene := composite.GetScene()) else ():
        if node.GetDisplayNode() and (style := _last_style(node)) and style.in_3d:
            _show_in_3d(node, True)
