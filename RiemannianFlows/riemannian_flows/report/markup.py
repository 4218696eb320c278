"""HTML pieces. Every plain string is escaped, so a file's name or header stays text."""

import base64
import html
import io
from collections.abc import Iterable, Sequence

import numpy as np
from PIL import Image

from ..version import __version__
from . import SIGNATURE

_STYLE = """
:root { color-scheme: dark; print-color-adjust: exact }
body { margin: 0 auto; padding: 1.5rem; max-width: 76rem; background: #0e1016; color: #e8eaf0;
  font: 15px/1.5 system-ui, sans-serif }
h1 { font-size: 1.6rem; margin: 0; overflow-wrap: anywhere }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .2rem; padding-top: 1rem; border-top: 1px solid #2b303c }
h3 { font-size: 1rem; font-weight: 500; margin: 1.2rem 0 0 }
p { margin: .3rem 0 1rem; color: #a0a8b6 }
a { color: #7cc0ff }
code { color: #e8eaf0; overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .25rem 1rem .25rem 0; text-align: left; vertical-align: top;
  border-bottom: 1px solid #1d212b }
th { color: #a0a8b6; font-weight: 500; white-space: nowrap }
td { overflow-wrap: anywhere }
.subjects img { height: 4.5rem; display: block }
figure { margin: 0 }
figcaption { color: #a0a8b6; font-size: .85rem; text-align: center; margin-bottom: .6rem }
svg { width: 100% }
svg text { fill: #a0a8b6; font-size: 13px }
.columns { display: grid; gap: 1rem 2.5rem; align-items: start;
  grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr)) }
.row { display: flex; gap: 1rem; justify-content: center; align-items: center }
.row figure { flex-basis: 0; min-width: 0 }
.slice { position: relative; padding: 1.3rem }
.slice img { display: block; width: 100% }
.voxels { image-rendering: pixelated }
.slice span { position: absolute; color: #ffd666; font-size: .8rem }
.left, .right { top: 50%; transform: translateY(-50%) }
.top, .bottom { left: 50%; transform: translateX(-50%) }
.left { left: .3rem } .right { right: .3rem } .top { top: 0 } .bottom { bottom: 0 }
.scale { display: flex; gap: .6rem; justify-content: center; align-items: center }
.scale img { width: 14rem; height: .8rem; outline: 1px solid #2b303c }
.frame { position: relative }
.frame div { position: absolute; outline: 2px solid #ffd666 }
.verdict { margin: 0; padding: .8rem 1.2rem; border-left: 5px solid #ffd666;
  background: #171b24; overflow-wrap: anywhere }
table + .verdict { margin-top: 1rem }
.verdict.ok { border-color: #5fd39a }
.verdict strong { font-size: 1.1rem }
.verdict p { margin: .4rem 0 0 }
ul { margin: .4rem 0 0; padding-left: 1.3rem; color: #a0a8b6 }
li.ok { list-style: "✓  " }
li.warning { list-style: "⚠  " }
.warning { color: #ffd666; overflow-wrap: anywhere }
blockquote { margin: 0; padding: .4rem 1.2rem; background: #171b24 }
blockquote p { color: #e8eaf0; margin: .6rem 0 }
pre { margin: 0; padding: .6rem 1rem; background: #171b24; white-space: pre-wrap }
.subjects { overflow: auto; max-height: 75vh }
.subjects tr:first-child th { position: sticky; top: 0; background: #0e1016 }
.subjects td:not(:last-child) { white-space: nowrap }
.subjects td:last-child { width: 100%; min-width: 12rem }
@media print { .subjects { max-height: none } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_VOID = ("img", "meta")


class Markup(str):
    """Text that is HTML already."""


def element(tag: str, *children: object, **attributes: object) -> Markup:
    """`class_` gives the attribute `class`, and `text_anchor` gives `text-anchor`."""
    listed = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for name, value in attributes.items()
    )
    inside = "".join(
        child if isinstance(child, Markup) else html.escape(str(child)) for child in children
    )
    return Markup(f"<{tag}{listed}>" if tag in _VOID else f"<{tag}{listed}>{inside}</{tag}>")


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> Markup:
    """A table whose rows each begin with their name."""
    top = [element("tr", *(element("th", title) for title in header))] if header else []
    body = [
        element("tr", element("th", name), *(element("td", cell) for cell in cells))
        for name, *cells in rows
    ]
    return element("table", *top, *body)


def columns(*parts: Markup) -> Markup:
    """Side by side, or one under another in a narrow window."""
    return element("div", *parts, class_="columns")


def heading(title: str, explanation: str) -> tuple[Markup, Markup]:
    return element("h2", title), element("p", explanation)


def verdict_box(sentence: str, ok: bool, *details: Markup) -> Markup:
    return element("div", element("strong", sentence), *details, class_="verdict" + " ok" * ok)


def image(pixels: np.ndarray, description: str, **attributes: object) -> Markup:
    return encoded_image(encoded(pixels), description, **attributes)


def encoded(pixels: np.ndarray) -> str:
    """A PNG file in base 64."""
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "PNG")
    return base64.b64encode(stream.getvalue()).decode()


def encoded_image(png: str, description: str, **attributes: object) -> Markup:
    return element("img", src=f"data:image/png;base64,{png}", alt=description, **attributes)


def document(title: str, *body: Markup) -> bytes:
    """A page that needs no other file and runs no script."""
    head = element(
        "head",
        element("meta", charset="utf-8"),
        Markup(SIGNATURE),
        element("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        element("style", Markup(_STYLE)),
    )
    origin = f"RiemannianFlows {__version__}. Research software, not a medical device."
    content = element("body", element("h1", title), element("p", origin), *body)
    # A file's name need not be valid Unicode.
    page = "<!DOCTYPE html>\n" + element("html", head, content, lang="en") + "\n"
    return page.encode("utf-8", "backslashreplace")
