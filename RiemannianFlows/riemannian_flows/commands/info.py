"""`riemannian-flows info`."""

import json
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from ..files import describe
from ..files.record import Record, as_line
from ..report.figures import grid
from ..run.file_job import TABLES
from ..run.wording import DIFFUSIVITY_UNIT, lines_of
from .console import Console, aligned
from .failures import Exit
from .flags import as_flags, used
from .layout_flags import layout_keywords


def run(options: Namespace, console: Console) -> Exit:
    tables = {name: getattr(options, name) for name in TABLES}
    facts = describe(options.input, **layout_keywords(options), **tables)
    if options.json:
        # ASCII, so that no console's encoding can change it.
        warnings = [note.text for note in console.heard]
        console.answer(json.dumps(facts | {"warnings": warnings}, indent=2))
    else:
        console.answer(aligned(_rows(facts)))
    return Exit.DONE


def _rows(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "File", facts["path"]
    for index, source in enumerate(facts["sources"] if facts["sources"][1:] else ()):
        yield "" if index else "Read from", source
    yield "Format", f"{facts['format']}, {facts['data_type']}"
    yield from _of_raw_images(facts) if facts["content"] == "raw images" else _of_tensors(facts)


def _of_raw_images(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    shells = ", ".join(f"{shell['volumes']} at b = {shell['b']:g}" for shell in facts["shells"])
    yield "Raw images", f"{facts['volumes']}: {shells} s/mm²"
    yield "Gradient table", facts["table"]
    yield "Frame", facts["frame"]
    yield "Anatomy", f"{facts['anatomy']['verdict']}: {facts['anatomy']['phrase']}"
    for index, phrase in enumerate(facts["doubts"]):
        yield "" if index else "Doubts", phrase
    yield "Grid", f"{grid(facts['shape'], facts['spacing'])}, {facts['orientation']}"
    yield "Output's layout", f"{facts['layout']}, unless --to names another"


def _of_tensors(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Layout", f"{facts['layout']} ({facts['tools']})"
    for title, phrases in ("Because", facts["reasons"]), ("Doubts", facts["doubts"]):
        for index, phrase in enumerate(phrases):
            yield "" if index else title, phrase
    yield "Component order", facts["order"]
    yield "Frame", facts["frame"]
    yield "Anatomy", f"{facts['anatomy']['verdict']}: {facts['anatomy']['phrase']}"
    yield "Grid", f"{grid(facts['shape'], facts['spacing'])}, {facts['orientation']}"
    yield "Unit", facts["unit_name"]
    if (median := facts["median_diffusivity"]) is not None:
        yield "Diffusivity", f"median {1e3 * median:#.3g} × {DIFFUSIVITY_UNIT}"
    voxels = facts["voxels"]
    yield "Voxels", f"{voxels['valid']:,} valid, {voxels['background']:,} background"
    if fill := facts["fill"]:
        size = 1e3 * facts["unit"] * sum(fill[axis][axis] for axis in range(3)) / 3
        yield "Fill", f"one tensor of {size:.3g} × {DIFFUSIVITY_UNIT}, counted as background"
    yield (
        "Broken voxels",
        f"{voxels['not_positive_definite']:,} not positive definite, "
        f"{voxels['non_finite']:,} NaN or infinite",
    )
    if record := facts["record"]:
        for title, one in (
            *(("Earlier", one) for one in record.get("earlier", ())),
            ("Written by", record),
        ):
            flags = as_flags(used(one["parameters"]))
            yield title, f"riemannian-flows {one['version']} {flags}".rstrip()
        if (whole := Record.read(as_line(record))) and whole.summary:
            yield lines_of(whole)[0]
