"""The demo's picture: the glyphs of several fields side by side, each with a close-up."""

import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .glyphs import BACKGROUND, draw_glyphs, full_size

_PANEL = 560
_MARGIN = 28
_HEADING = 92
_FOOTER = 58
_INK, _FAINT, _FRAME = (240, 242, 246), (160, 168, 182), (255, 214, 102)
_LEGEND = (
    ("left-right", (235, 60, 60)),
    ("front-back", (60, 220, 60)),
    ("up-down", (80, 100, 255)),
    ("no direction", (158, 158, 158)),
)


class Panel(NamedTuple):
    title: str
    caption: str
    # (X, Y, 3, 3). X is drawn to the right and Y upwards.
    tensors: np.ndarray


def comparison_png(panels: Sequence[Panel], close_up: tuple[slice, slice]) -> bytes:
    """The panels at the first one's glyph scale. `close_up` is a range of X and one of Y."""
    full = full_size(panels[0].tensors)
    wholes = [_picture(panel.tensors, full) for panel in panels]
    details = [_picture(panel.tensors[close_up], full) for panel in panels]
    detail_top = _HEADING + wholes[0].height + _MARGIN // 2
    size = (len(panels) * (_PANEL + _MARGIN) + _MARGIN, detail_top + details[0].height + _FOOTER)
    sheet = Image.new("RGB", size, BACKGROUND)
    pen = ImageDraw.Draw(sheet)
    large, small = ImageFont.load_default(32), ImageFont.load_default(21)

    cell = wholes[0].width // panels[0].tensors.shape[0]
    xs, ys = close_up
    for index, (panel, whole, detail) in enumerate(zip(panels, wholes, details, strict=True)):
        left = _MARGIN + index * (_PANEL + _MARGIN)
        pen.text((left, 16), panel.title, _INK, large)
        pen.text((left, 57), panel.caption, _FAINT, small)
        sheet.paste(whole, (left, _HEADING))
        sheet.paste(detail, (left, detail_top))
        bottom = _HEADING + whole.height
        for box in (
            (
                left + xs.start * cell,
                bottom - ys.stop * cell,
                left + xs.stop * cell,
                bottom - ys.start * cell,
            ),
            (left - 2, detail_top - 2, left + detail.width + 1, detail_top + detail.height + 1),
        ):
            pen.rectangle(box, outline=_FRAME, width=2)

    x, y = float(_MARGIN), sheet.height - _FOOTER + 18
    for label, colour in _LEGEND:
        pen.ellipse((x, y + 4, x + 18, y + 22), colour)
        pen.text((x + 26, y), label, _FAINT, small)
        x += pen.textlength(label, small) + 58

    stream = io.BytesIO()
    sheet.save(stream, "PNG")
    return stream.getvalue()


def _picture(tensors: np.ndarray, full: float) -> Image.Image:
    cell = _PANEL // tensors.shape[0]
    return Image.fromarray(draw_glyphs(tensors.swapaxes(0, 1)[::-1], np.eye(3), (cell, cell), full))
