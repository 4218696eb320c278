"""Where a slice view prints the names of its volumes. Glyphs there would make them unreadable."""

from typing import Any

import numpy as np

from .view_nodes import composite_of
from .volumes import Node, array_of

# In pixels, for the font that Slicer starts with, and with room for half a glyph.
_LETTER, _LINE, _MARGIN = 6.5, 16, 24


def under_corner_text(display: Node, glyph_filter: Any, centres: np.ndarray) -> np.ndarray:
    """Which of the `(n, 3)` centres of a view's glyphs lie in the text at its bottom left."""
    scene, placement = display.GetScene(), glyph_filter.GetVolumePositionMatrix()
    composite = scene and composite_of(scene, display.GetName())
    if not (composite and placement):
        return np.zeros(len(centres), bool)
    lines = []
    for layer, opacity in ("Background", ""), ("Foreground", " (50%)"), ("Label", " (100%)"):
        if volume := scene.GetNodeByID(getattr(composite, f"Get{layer}VolumeID")() or ""):
            lines.append(f"B: {volume.GetName()}{opacity}")
    to_pixels = np.linalg.pinv(array_of(placement))
    x, y = (centres @ to_pixels[:2, :3].T + to_pixels[:2, 3]).T
    width = _LETTER * max(map(len, lines), default=0)
    return (x < _MARGIN + width) & (y < _MARGIN + _LINE * len(lines))
