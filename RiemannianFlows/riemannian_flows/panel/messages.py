"""The sentences that the panel builds from errors, volumes and a run's figures."""

import logging
from collections.abc import Iterable

from slicer.i18n import tr as _
from slicer.i18n import translate

from ..core.flows import FLOWS
from ..core.notes import Note, layout_doubt
from ..core.parameters import PARAMETERS
from ..errors import InputError
from ..files.record import Record
from ..mrml.doubts import known_doubts
from ..mrml.volumes import Node
from ..run.summary import Summary

TABLE_CONTEXT = "RiemannianFlows.parameters"


def from_table(text: str) -> str:
    """Translate a label or help text of `PARAMETERS` or `FLOWS`, which know nothing of Slicer."""
    return translate(TABLE_CONTEXT, text)


def explain(error: Exception) -> str:
    if isinstance(error, InputError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return _("There is not enough memory. Close other volumes, or crop or mask this one.")
    logging.error("RiemannianFlows failed", exc_info=error)
    return _("Unexpected error: {error}. The error log has the details.").format(
        error=f"{type(error).__name__}: {error}"
    )


def with_hints(message: str) -> str:
    """The messages about files name the flags of the command line."""
    notes = [message]
    if any(f"--{name}" in message for name in ("layout", "order", "frame", "unit")):
        notes.append(_("In Slicer, give these under Riemannian Flows > Import and export."))
    if "--force" in message:
        notes.append(_("In this panel, replace a file by giving its whole name."))
    return "\n".join(notes)


def warnings_about(node: Node, found: Iterable[Note] = ()) -> list[str]:
    """The doubts that are known of `node` or were `found` in its values, as sentences."""
    return [note.text for note in dict.fromkeys([*map(layout_doubt, known_doubts(node)), *found])]


def summary_of(record: Record, source: Node, result: Node | None) -> str:
    """The figures of the run from `source` that gave `result`, or else the preview."""
    figures = dict(record.summary)
    for measure in "fa", "md":
        before = figures[f"{measure}_before"]
        figures[f"{measure}_change"] = figures[f"{measure}_after"] / before - 1 if before else 0
    has_tissue = Summary.of_figures(record.summary) is not None
    lines = [
        _("{result}, from {source}") if result else _("Preview of {source}, as Apply will give it"),
        _("Tissue FA: {fa_before:.3f} → {fa_after:.3f} ({fa_change:+z.1%})"),
        _("Tissue diffusivity: {md_before:.2e} → {md_after:.2e} ({md_change:+z.1%})"),
        "" if has_tissue else _("An earlier version made these means, and counted air as tissue."),
        _("Denoised {voxels:,} voxels in {seconds:.1f} s, and repaired {repaired:,}."),
        _("Set {non_finite:,} with NaN or infinity to zero.") if figures["non_finite"] else "",
    ]
    names = {"source": source.GetName(), "result": result and result.GetName()}
    return "\n".join(line.format(**figures, **names) for line in lines if line)


def choice_of(record: Record) -> str:
    """The noise, and the values that the run used, under the names that the controls have."""
    values = record.parameters
    flow = FLOWS.get(values["flow"])  # A later version's scene may name one that this one lacks.
    parts = [from_table(flow.label) if flow else values["flow"]]
    for name in (name for name in (flow.reads if flow else ()) if name in values):
        value = values[name]
        if isinstance(value, bool):
            value = _("on") if value else _("off")
        label = from_table(PARAMETERS[name].label)
        parts.append(f"{label} {value:.3g}" if isinstance(value, float) else f"{label} {value}")
    text = _("Ran {values}.").format(values=", ".join(parts))
    if record.noise is not None:
        noise = _("The noise is about {noise:.1%} of the mean diffusivity.")
        text = f"{noise.format(noise=record.noise)} {text}"
    return text
