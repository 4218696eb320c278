"""The page of one run: what it gained, what was checked, and pictures of before and after."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core.flows import FLOWS
from ..core.notes import Severity
from ..core.parameters import PARAMETERS
from ..core.result import Result
from ..dwi.result import DwiResult
from ..files import TensorVolume
from ..files.record import Record
from ..measures import fractional_anisotropy, mean_diffusivity
from ..run.pipeline import Outcome
from ..run.summary import broken_voxels, displacement
from ..run.verdict import Verdict
from ..run.wording import DIFFUSIVITY_UNIT
from .figures import figures
from .glyphs import full_size
from .markup import Markup, columns, document, element, heading, table, verdict_box
from .methods import REFERENCE, methods_paragraph
from .planes import Plane, fa_scale_of, planes_of
from .plots import Axis, Dot, histogram, scatter
from .slices import (
    GREY,
    HEAT,
    SIGNED,
    as_pixels,
    colour_scale,
    direction_colours,
    glyph_figure,
    locator,
    map_figure,
    richest_window,
    row,
    shade,
)

# The colours for one broken voxel up to many.
_BROKEN = ((150, 60, 50), (248, 140, 20), (252, 250, 170))
# The grey of tissue with none, from 0 to 1.
_SILHOUETTE = 0.2
_FEWEST_FOR_FULL_COLOUR = 5


def run_page(title: str, outcome: Outcome, facts: Sequence[tuple[str, Any]], command: str) -> bytes:
    """`facts` are rows about the run that only the caller knows, and `command` repeats it."""
    volume, result, summary = outcome.before, outcome.result, outcome.summary
    record, lines = outcome.record, figures(outcome)
    planes, tissue = planes_of(volume, result), result.tissue
    return document(
        title,
        columns(element("div", table(lines[:3]), _verdict(outcome.verdict)), table(lines[3:])),
        *_comparison(planes, has_air=summary.tissue < summary.voxels),
        *_diffusivity(planes, volume.unit),
        *_glyphs(planes),
        *_motion(record),
        *_raw_maps(planes, result),
        *_change(planes, displacement(volume.tensors, result), tissue),
        *_repairs(planes, broken_voxels(volume.tensors, result), tissue),
        *_histograms(volume, result, tissue),
        element("h2", "How it was made"),
        columns(table(facts), table(_parameters(result))),
        element("h3", "To repeat the run on this input"),
        element("pre", element("code", command)),
        *heading("Methods", "A paragraph to paste into a paper, and its reference."),
        element("blockquote", element("p", methods_paragraph(record)), element("p", REFERENCE)),
    )


def _verdict(verdict: Verdict) -> Markup:
    passed = (note for note in verdict.notes if note not in verdict.concerns)
    items = (
        *(element("li", note.text, class_="warning") for note in verdict.concerns),
        *(
            element("li", note.text, class_="ok" if note.severity is Severity.INFO else "")
            for note in passed
        ),
    )
    return verdict_box(verdict.sentence, verdict.ok, element("ul", *items))


def _comparison(planes: list[Plane], has_air: bool) -> Iterator[Markup]:
    yield from heading(
        "Before, after and difference",
        "Red is left-right, green is front-back and blue is up-down; brighter is more "
        "anisotropic. The difference is the change in FA. Noise raises FA most where it is low, "
        "so blue speckle between dark tracts is as it should be. A tract that is blue throughout "
        "has lost anatomy. The patient's right is on the left, and slices count "
        "from 0 along the volume's axes i, j and k." + " Air is dimmed." * has_air,
    )
    scale = fa_scale_of(planes)
    for plane in planes:
        pictures = plane.comparison(scale)
        yield element("h3", plane.view.title)
        yield row(*(map_figure(plane.view, pixels, name) for name, pixels in pictures))
    yield colour_scale(SIGNED, f"Difference in FA: −{scale:.1f}", f"+{scale:.1f}")


def _diffusivity(planes: list[Plane], unit: float) -> Iterator[Markup]:
    yield from heading(
        "Mean diffusivity",
        "Fluid is bright, and an acute stroke is dark. A lesion should look the same before and "
        "after, and the difference should show speckle but no outline.",
    )
    for plane in planes[:2]:
        before, after = (1e3 * unit * mean_diffusivity(t) for t in (plane.before, plane.after))
        # Three times the tissue's median is about free water, whatever the organ or the unit.
        most = 3 * float(np.median(after[plane.tissue]))
        pictures = {
            "MD before": shade(before / most, GREY),
            "MD after": shade(after / most, GREY),
            "MD difference": shade(0.5 + 5 * (after - before) / most, SIGNED),
        }
        yield element("h3", plane.view.title)
        yield row(
            *(map_figure(plane.view, plane.paint(rgb), name) for name, rgb in pictures.items())
        )
        yield columns(
            colour_scale(GREY, "MD: 0", f"{most:.2g} × {DIFFUSIVITY_UNIT}"),
            colour_scale(SIGNED, f"Difference: −{most / 10:.2g}", f"+{most / 10:.2g}"),
        )


def _glyphs(planes: list[Plane]) -> Iterator[Markup]:
    yield from heading(
        "Glyphs",
        "The part of the slice with the most white matter, or other fibrous tissue. Each "
        "voxel is an ellipsoid with axes in proportion to its eigenvalues, drawn to one scale.",
    )
    for plane in planes[:2]:
        window = richest_window(plane.view, plane.white_matter())
        view, full = plane.view.part(window), full_size(plane.after[window])
        yield row(
            locator(plane.view, plane.paint(direction_colours(plane.after)), window),
            glyph_figure(view, plane.before[window], full, "Glyphs before"),
            glyph_figure(view, plane.after[window], full, "Glyphs after"),
        )


def _motion(record: Record) -> Iterator[Markup]:
    if record.motion:
        yield from heading(
            "Motion",
            "How far the tissue lay from its place in the first unweighted image. A drift or a "
            "step is the head moving. Scatter from image to image is mostly eddy currents.",
        )
        dots = [Dot(image, mm, f"Image {image}", None, False) for image, mm in record.motion]
        plot = scatter(dots, Axis("image, counted from 0", whole_numbers=True), Axis("RMS mm"))
        yield element("div", plot, style="max-width: 40rem")


def _raw_maps(planes: list[Plane], result: Result) -> Iterator[Markup]:
    if not isinstance(result, DwiResult) or result.noise_map is None or result.residual_map is None:
        return
    yield from heading(
        "Noise and residual",
        "Noise should vary slowly across the head. The residual is how far the images lie from "
        "the fitted tensor. It is high where a tensor does not describe them: in crossing fibres "
        "at a high b-value, and at edges that moved or pulsed.",
    )
    most = float(np.quantile(result.residual_map[result.tissue], 0.98)) or 1
    for label, values in ("Noise", result.noise_map), ("Residual", result.residual_map):
        yield _map_row(planes, values / most, label)
    yield colour_scale(HEAT, "0", f"{most:.3g} or more, in the images' unit")


def _map_row(planes: list[Plane], shares: np.ndarray, label: str) -> Markup:
    def figure(plane: Plane) -> Markup:
        pixels = plane.paint(shade(plane.view.cut(shares), HEAT))
        return map_figure(plane.view, pixels, label, f"{label}: {plane.view.title}")

    return row(*map(figure, planes))


def _change(planes: list[Plane], moved: np.ndarray, tissue: np.ndarray) -> Iterator[Markup]:
    yield from heading(
        "Size of the change",
        "How far each tensor moved, as a share of the new tensor. It is largest where the signal "
        "was weak.",
    )
    most = max(float(np.quantile(moved[tissue], 0.98)), 0.01)
    yield _map_row(planes, moved / most, "Change")
    yield colour_scale(HEAT, "0%", f"{most:.0%} or more")


def _repairs(planes: list[Plane], broken: np.ndarray, tissue: np.ndarray) -> Iterator[Markup]:
    if not broken.any():
        yield from heading("Repaired voxels", "No voxel of the tissue needed repair.")
        return
    yield from heading(
        "Repaired voxels",
        f"The {np.count_nonzero(broken):,} voxels of tissue that had no valid tensor, counted "
        "through all slices. A few along the rim and in the densest tracts are usual. A cluster "
        "elsewhere, or a whole slice, is a failed fit, and its repair is a guess.",
    )
    counts = [plane.view.project(broken) for plane in planes]
    most = max(_FEWEST_FOR_FULL_COLOUR, *(int(np.quantile(count, 0.995)) for count in counts))
    pictures = []
    for plane, count in zip(planes, counts, strict=True):
        colours = shade((count - 1) / (most - 1), _BROKEN)
        colours[count == 0] = _SILHOUETTE
        pixels = as_pixels(colours, plane.view.project(tissue | broken) > 0)
        pictures.append(map_figure(plane.view, pixels, "Repaired", plane.view.name))
    yield row(*pictures)
    yield colour_scale(_BROKEN, "1 voxel", f"{most} or more")


def _histograms(volume: TensorVolume, result: Result, tissue: np.ndarray) -> Iterator[Markup]:
    yield from heading(
        "Histograms",
        "Of the tissue; values off the scale count in the outer bins. Noise inflates FA most "
        "where it is low, so that end moves left. Mean diffusivity should stay where it was.",
    )
    pair = volume.tensors[tissue], result.tensors[tissue]
    fa_before, fa_after = map(fractional_anisotropy, pair)
    md_before, md_after = (1e3 * volume.unit * mean_diffusivity(tensors) for tensors in pair)
    upper = _rounded_up(np.quantile(md_after, 0.99))
    yield columns(
        histogram(fa_before, fa_after, 1, "FA"),
        histogram(md_before, md_after, upper, f"mean diffusivity ({DIFFUSIVITY_UNIT})"),
    )


def _rounded_up(value: float) -> float:
    """The next number above a positive `value` that has one significant digit."""
    step = 10 ** np.floor(np.log10(value))
    return float(step * (value // step + 1))


def _parameters(result: Result) -> Iterator[tuple[str, str]]:
    flow = FLOWS[result.parameters["flow"]]
    yield "Flow", flow.label
    for name in flow.reads:
        value = result.parameters[name]
        if isinstance(value, bool):
            value = "yes" if value else "no"
        yield PARAMETERS[name].label, f"{value:.4g}" if isinstance(value, float) else value
