"""Labelled figures of a volume's slices: colour FA, glyphs and scalar maps."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..measures import colour_fa
from .glyphs import BACKGROUND, draw_glyphs
from .markup import Markup, element, image
from .views import View

# Colours at equal steps from a map's least value to its greatest.
GREY = ((0, 0, 0), (255, 255, 255))
HEAT = ((0, 0, 0), (70, 20, 110), (190, 55, 80), (248, 140, 20), (252, 250, 170))
SIGNED = ((130, 215, 255), (30, 100, 200), (0, 0, 0), (205, 80, 25), (255, 215, 130))

# Linear brightness leaves all but the largest tracts too dark to judge.
_GAMMA = 0.75
_GLYPHS_ACROSS = 20
_GLYPH_PIXELS = 24


def direction_colours(tensors: np.ndarray) -> np.ndarray:
    """Colour FA of RAS tensors, brightened for a screen."""
    return colour_fa(tensors) ** _GAMMA


def shade(shares: np.ndarray, palette: Sequence[tuple[int, int, int]]) -> np.ndarray:
    """RGB from 0 to 1 for values from 0 to 1."""
    steps = np.linspace(0, 1, len(palette))
    channels = [np.interp(shares, steps, channel) for channel in np.transpose(palette)]
    return np.stack(channels, -1) / 255


def colour_scale(palette: Sequence[tuple[int, int, int]], least: str, greatest: str) -> Markup:
    ramp = as_pixels(shade(np.linspace(0, 1, 128)[None], palette))
    return element("p", least, image(ramp, "Colour scale"), greatest, class_="scale")


def as_pixels(colours: np.ndarray, shown: np.ndarray | None = None) -> np.ndarray:
    """Bytes for RGB from 0 to 1, with the page's background wherever `shown` is false."""
    pixels = (colours.clip(0, 1) * 255).round().astype(np.uint8)
    if shown is not None:
        pixels[~shown] = BACKGROUND
    return pixels


def row(*figures: Markup) -> Markup:
    """Figures side by side, at one scale."""
    return element("div", *figures, class_="row")


def map_figure(view: View, pixels: np.ndarray, label: str, caption: str | None = None) -> Markup:
    """`pixels` has one pixel for each voxel of the view."""
    width = len(view.columns) * view.voxel[1] / min(view.voxel)
    return _figure(view, pixels, label, caption or label, "voxels", width)


def richest_window(view: View, worth: np.ndarray) -> tuple[slice, slice]:
    """The part of the view, small enough for glyphs, in which `worth` has the greatest sum."""
    side = _GLYPHS_ACROSS * min(view.voxel)
    height, width = (
        min(max(round(side / voxel), 1), length)
        for voxel, length in zip(view.voxel, worth.shape, strict=True)
    )
    sums = sliding_window_view(worth, (height, width)).sum((-2, -1))
    top, left = np.unravel_index(sums.argmax(), sums.shape)
    return slice(top, top + height), slice(left, left + width)


def locator(view: View, pixels: np.ndarray, window: tuple[slice, slice]) -> Markup:
    """A small picture of the whole view, with a frame around the window."""
    top, height, left, width = (
        f"{count / length:.2%}"
        for span, length in zip(window, pixels.shape, strict=False)
        for count in (span.start, span.stop - span.start)
    )
    frame = element("div", style=f"top: {top}; left: {left}; height: {height}; width: {width}")
    return _figure(view, pixels, "Locator", view.title, "voxels", 1, frame)


def glyph_figure(view: View, tensors: np.ndarray, full: float, label: str) -> Markup:
    """`tensors` is the view's slice, in RAS."""
    height, width = (
        round(_GLYPH_PIXELS * min(side / min(view.voxel), _GLYPHS_ACROSS)) for side in view.voxel
    )
    pixels = draw_glyphs(tensors, view.screen, (height, width), full)
    return _figure(view, pixels, label, label, "glyphs", 2)


def _figure(
    view: View, pixels: np.ndarray, label: str, caption: str, kind: str, share: float, *over: Markup
) -> Markup:
    """`share` is the figure's width beside the others of its row."""
    height, width = len(view.rows) * view.voxel[0], len(view.columns) * view.voxel[1]
    letters = (
        element("span", letter, class_=side)
        for letter, side in zip(view.letters, ("left", "right", "top", "bottom"), strict=True)
    )
    description = f"{label}, {view.name.lower()}"
    picture = image(pixels, description, class_=kind, style=f"aspect-ratio: {width / height:.4f}")
    return element(
        "figure",
        element("div", element("div", picture, *over, class_="frame"), *letters, class_="slice"),
        element("figcaption", caption),
        style=f"flex-grow: {100 * share:.0f}; max-width: {36 * width / max(width, height):.1f}rem",
    )
