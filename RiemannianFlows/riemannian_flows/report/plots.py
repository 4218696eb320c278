"""Histograms and scatter plots, as inline SVG."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .markup import Markup, element

_BINS = 50
# A histogram's margin, width, baseline and height.
_LEFT, _WIDTH, _BASE, _HEIGHT = 20, 480, 200, 170
_BEFORE, _AFTER, _FLAGGED, _GRID = "#8790a1", "#4db2ff", "#ffd666", "#2b303c"
# A scatter plot's whole width, three edges of its frame, and the margin to the right of that.
_PLOT_WIDTH = 560
_PLOT_LEFT, _PLOT_TOP, _PLOT_BOTTOM, _PLOT_MARGIN = 58, 28, 238, 20
_TICKS = 5


class Dot(NamedTuple):
    x: float
    y: float
    # Shown under the pointer.
    name: str
    link: str | None
    flagged: bool


class Axis(NamedTuple):
    label: str
    whole_numbers: bool = False


def histogram(before: np.ndarray, after: np.ndarray, upper: float, label: str) -> Markup:
    """From 0 to `upper`. Values beyond either end count in the bin at that end."""
    counts = [np.histogram(side.clip(0, upper), _BINS, (0, upper))[0] for side in (before, after)]
    tallest = max(side.max() for side in counts)
    return element(
        "svg",
        element("polygon", points=_outline(counts[0] / tallest), fill=_BEFORE, opacity=0.55),
        element(
            "polyline",
            points=_outline(counts[1] / tallest),
            fill="none",
            stroke=_AFTER,
            stroke_width=2,
        ),
        *(
            _text(f"{share * upper:.3g}", _LEFT + share * _WIDTH, _BASE + 18)
            for share in np.linspace(0, 1, 6)
        ),
        _text(label, _LEFT + _WIDTH / 2, _BASE + 40),
        _text(f"Tallest bin: {tallest:,} voxels", _LEFT, 14, text_anchor="start"),
        _text("■ before", _LEFT + _WIDTH - 90, 14, style=f"fill: {_BEFORE}"),
        _text("■ after", _LEFT + _WIDTH - 22, 14, style=f"fill: {_AFTER}"),
        viewBox=f"0 0 {2 * _LEFT + _WIDTH} {_BASE + 50}",
        role="img",
        aria_label=f"Histogram of {label}",
    )


def scatter(
    dots: Sequence[Dot],
    across: Axis,
    up: Axis,
    *,
    usual: tuple[float, float] | None = None,
    before: Sequence[tuple[float, float]] = (),
) -> Markup:
    """`usual` is a band of y to shade, and `before` holds grey points to draw behind the dots."""
    xs, ys = np.transpose([*((dot.x, dot.y) for dot in dots), *before])
    x_ticks, y_ticks = _ticks(xs, across), _ticks(ys, up)
    right = _PLOT_WIDTH - _PLOT_MARGIN
    radius = 3.5 if len(dots) <= 200 else 2.2

    def x_of(x: float) -> float:
        return round(float(np.interp(x, x_ticks[[0, -1]], (_PLOT_LEFT, right))), 1)

    def y_of(y: float) -> float:
        return round(float(np.interp(y, y_ticks[[0, -1]], (_PLOT_BOTTOM, _PLOT_TOP))), 1)

    def mark(dot: Dot) -> Markup:
        look = {"fill": _FLAGGED, "r": 4.5} if dot.flagged else {"fill": _AFTER, "r": radius}
        circle = element(
            "circle", element("title", dot.name), cx=x_of(dot.x), cy=y_of(dot.y), **look
        )
        # The tables hold the same links, so the Tab key need not visit a thousand dots.
        return element("a", circle, href=dot.link, tabindex=-1) if dot.link else circle

    parts = []
    if usual:
        bottom, top = map(y_of, usual)
        size = {"width": right - _PLOT_LEFT, "height": round(bottom - top, 1)}
        parts.append(element("rect", x=_PLOT_LEFT, y=top, fill="#171b24", **size))
    for y in y_ticks:
        parts.append(element("path", d=f"M{_PLOT_LEFT},{y_of(y)}H{right}", stroke=_GRID))
        parts.append(_text(f"{y:g}", _PLOT_LEFT - 8, y_of(y) + 4, text_anchor="end"))
    if before:
        parts.append(_text("● before", right - 90, 14, style=f"fill: {_BEFORE}"))
        parts.append(_text("● after", right - 22, 14, style=f"fill: {_AFTER}"))
    return element(
        "svg",
        *parts,
        *(_text(f"{x:g}", x_of(x), _PLOT_BOTTOM + 18) for x in x_ticks),
        _text(across.label, (_PLOT_LEFT + right) / 2, _PLOT_BOTTOM + 38),
        _text(up.label, _PLOT_LEFT, 14, text_anchor="start"),
        *(element("circle", cx=x_of(x), cy=y_of(y), r=radius, fill=_BEFORE) for x, y in before),
        *map(mark, sorted(dots, key=lambda dot: dot.flagged)),
        viewBox=f"0 0 {_PLOT_WIDTH} {_PLOT_BOTTOM + 48}",
        role="img",
        aria_label=f"{up.label} against {across.label}",
    )


def _ticks(values: np.ndarray, axis: Axis) -> np.ndarray:
    """Round numbers at equal steps, from below the values to above them."""
    low, high = values.min(), values.max()
    # The axis spans a tenth of the values' size at least, or a trifle would look like a spread.
    margin = max(0.1 * max(abs(low), abs(high)) - (high - low), 0) / 2 if low or high else 1
    low, high = low - margin, high + margin
    rough = max((high - low) / _TICKS, axis.whole_numbers)
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[steps >= rough][0]
    return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)


def _outline(heights: np.ndarray) -> str:
    xs = np.linspace(_LEFT, _LEFT + _WIDTH, len(heights) + 1).repeat(2)
    ys = _BASE - _HEIGHT * np.pad(heights.repeat(2), 1)
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))


def _text(text: str, x: float, y: float, **attributes: object) -> Markup:
    return element("text", text, x=f"{x:.1f}", y=y, **({"text_anchor": "middle"} | attributes))
