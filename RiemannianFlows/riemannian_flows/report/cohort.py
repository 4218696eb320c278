"""The cohort's page: whom to look at, how the subjects compare, and a link to each one's page."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..run.wording import DIFFUSIVITY_UNIT
from . import outliers
from .markup import Markup, columns, document, element, encoded_image, heading, table, verdict_box
from .outliers import DONE, FA, FAILED, FEWEST_SUBJECTS, MD, Measure, Row
from .plots import Axis, Dot, scatter

# What must be the same for every subject, if their results are to be compared.
_METHOD = ("flow", "strength", "weights")


def cohort_page(title: str, rows: Sequence[Row]) -> bytes:
    """The HTML page for the rows of a batch's table.

    Each row has `output`, `status` and `message`. One that is done also has the figures of its
    summary with diffusivity in mm²/s, `estimated_noise`, the `reasons` of its verdict, and
    `link`, the address of its own page or None.
    """
    concerns = outliers.concerns(rows)
    return document(
        title,
        _verdict(rows, concerns),
        *_to_look_at(rows, concerns),
        *_plots(rows, concerns),
        *_everyone(rows, concerns),
    )


def _verdict(rows: Sequence[Row], concerns: list[list[str]]) -> Markup:
    statuses = Counter(row["status"] for row in rows)
    done, failed, flagged = statuses[DONE], statuses[FAILED], sum(map(bool, concerns))
    waiting = len(rows) - done - failed
    cautions = [
        *(
            f"{count:,} of {done:,}: {text}"
            for text, count in outliers.shared_reasons(rows).items()
        ),
        *_mixed_methods(rows),
        *outliers.unevenness(rows),
    ]
    if flagged:
        sentence = f"Look at {flagged:,} of {_subjects(done)}."
    elif not done:
        sentence = "No subject is done."
    elif cautions:
        sentence = f"None of {_subjects(done)} stands out, but the cohort needs a look."
    else:
        sentence = f"{_subjects(done)} done, and no check found a fault."
    if failed:
        sentence += f" {failed:,} failed."
    if waiting:
        sentence += f" {waiting:,} not yet done."
    details = [element("ul", *(element("li", text, class_="warning") for text in cautions))]
    if 0 < done < FEWEST_SUBJECTS:
        few = f"Subjects are compared with each other once {FEWEST_SUBJECTS} are done."
        details.append(element("p", few))
    return verdict_box(sentence, done == len(rows) and not (flagged or cautions), *details)


def _subjects(count: int) -> str:
    return f"{count:,} subject{'s' * (count != 1)}"


def _mixed_methods(rows: Sequence[Row]) -> Iterator[str]:
    for key in _METHOD:
        # From raw images each subject's strength is chosen for it. `unevenness` judges the result.
        set_alike = (
            r for r in rows if not (key == "strength" and r.get("images") and r["automatic"])
        )
        counts = Counter(row[key] for row in set_alike if row.get(key) is not None)
        if len(counts) > 1:
            listed = ", ".join(f"{value} for {count:,}" for value, count in counts.most_common())
            yield f"The subjects differ in their {key} ({listed}), which can pass for an effect."


def _name(row: Row) -> Markup | str:
    return element("a", row["output"], href=row["link"]) if row.get("link") else row["output"]


def _scrolling(rows: Sequence[Sequence[object]], header: Sequence[str]) -> Markup:
    return element("div", table(rows, header), class_="subjects", tabindex=0)


def _to_look_at(rows: Sequence[Row], concerns: list[list[str]]) -> Iterator[Markup]:
    flagged = sorted(zip(rows, concerns, strict=True), key=lambda pair: -len(pair[1]))
    lines = [
        (_name(row), element("div", *(element("div", text) for text in texts)))
        for row, texts in flagged
        if texts
    ]
    if lines:
        yield from heading("To look at", "Those with the most reasons come first.")
        yield _scrolling(lines, ("Subject", "Why"))
    if failed := [(row["output"], row["message"]) for row in rows if row["status"] == FAILED]:
        yield from heading("Failed", "Mend the cause and run the batch again.")
        yield _scrolling(failed, ("Subject", "Why"))


def _plots(rows: Sequence[Row], concerns: list[list[str]]) -> Iterator[Markup]:
    noise = outliers.noise_measure(rows)
    order, fa = np.arange(1.0, len(rows) + 1), outliers.values_of(rows, FA)
    percent = 100 * outliers.values_of(rows, noise)
    in_order = Axis("subjects, in the order of the table", whole_numbers=True)
    noise_axis, fa_axis = Axis(f"{noise.label}, %"), Axis(FA.label)

    def dots(xs: np.ndarray, ys: np.ndarray) -> list[Dot]:
        return [
            Dot(xs[i], ys[i], rows[i]["output"], rows[i].get("link"), bool(concerns[i]))
            for i in np.flatnonzero(np.isfinite(xs + ys)).tolist()
        ]

    def across_subjects(measure: Measure, axis: Axis, factor: float) -> Iterator[Markup]:
        values = outliers.values_of(rows, measure)
        usual = outliers.usual_range(values, measure)
        band = (factor * usual.low, factor * usual.high) if usual else None
        if points := dots(order, factor * values):
            yield scatter(points, in_order, axis, usual=band)

    plots = [
        *across_subjects(noise, noise_axis, 100),
        *across_subjects(FA, fa_axis, 1),
        *across_subjects(MD, Axis(f"{MD.label}, {DIFFUSIVITY_UNIT}"), 1e3),
        *across_subjects(outliers.APPLIED, Axis("Smoothing applied, % of mean diffusivity"), 100),
        *across_subjects(outliers.GAIN, Axis("As clean as a scan so many times as long"), 1),
        *across_subjects(outliers.SNR, Axis(outliers.SNR.label), 1),
        *across_subjects(outliers.MOTION, Axis("Motion, mm"), 1),
    ]
    if points := dots(percent, fa):
        raw = outliers.values_of(rows, FA._replace(key="fa_before"))
        before = [(dot.x, dot.y) for dot in dots(percent, raw)]
        plots.append(scatter(points, noise_axis, fa_axis, before=before))
    if plots:
        yield from heading(
            "Across subjects",
            "Each dot is a subject: point at it for its name, and click for its page. Yellow "
            "ones are listed above, and the band is the cohort's usual range. Noise raises FA, so "
            "if your groups differ in noise, make it a covariate.",
        )
        yield from (columns(*plots[start : start + 2]) for start in range(0, len(plots), 2))


def _everyone(rows: Sequence[Row], concerns: list[list[str]]) -> Iterator[Markup]:
    noise = outliers.noise_measure(rows)

    # Each column's title and cell. One that no subject fills is left out.
    shown: dict[str, Callable[[Row], object]] = {
        "After": lambda row: row.get("thumbnail") and encoded_image(row["thumbnail"], "Colour FA"),
        "Gain": _cell(outliers.GAIN, "{:.1f}× as long".format),
        "SNR": _cell(outliers.SNR),
        "Motion": _cell(outliers.MOTION),
        "Slices out": _cell(outliers.DROPPED),
        "Tissue": lambda row: f"{row.get('tissue', row['voxels']):,}",
        "Broken": lambda row: f"{row.get('broken', row['repaired'] / row['voxels']):.1%}",
        noise.label: _cell(noise),
        "Smoothing": _cell(outliers.APPLIED),
        "FA": lambda row: f"{row['fa_before']:.3f} → {row['fa_after']:.3f}",
        f"MD ({DIFFUSIVITY_UNIT})": lambda row: (
            f"{1e3 * row['md_before']:#.4g} → {1e3 * row['md_after']:#.4g}"
        ),
    }
    done = [row for row in rows if row["status"] == DONE]
    shown = {title: cell for title, cell in shown.items() if any(map(cell, done))}

    def cells(number: int, row: Row, texts: list[str]) -> list[object]:
        if row["status"] != DONE:
            why = ": ".join(filter(None, (row["status"], row["message"])))
            return [_name(row), number, *[""] * len(shown), element("span", why, class_="warning")]
        status = element("span", " ".join(texts), class_="warning") if texts else DONE
        return [_name(row), number, *(cell(row) or "" for cell in shown.values()), status]

    lines = [cells(i + 1, row, concerns[i]) for i, row in enumerate(rows)]
    yield from heading("All subjects", "Means are over the tissue, before and after denoising.")
    yield _scrolling(lines, ("Subject", "No.", *shown, "Status"))


def _cell(measure: Measure, shown: Callable[[float], str] | None = None) -> Callable[[Row], str]:
    words = shown or measure.shown
    return lambda row: "" if row.get(measure.key) is None else words(row[measure.key])
