"""The sentences that the panel builds from errors, volumes and a run's figures."""

import logging
from collections.abc import Iterable
from typing import Any

from slicer.i18n import tr as _
from slicer.i18n import translate

from ..core.flows import FLOWS, Flow
from ..core.notes import Note, layout_doubt
from ..core.parameters import AUTO, PARAMETERS
from ..errors import InputError
from ..files.record import Record
from ..mrml.doubts import known_doubts
from ..mrml.provenance import record_of
from ..mrml.volumes import Node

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
    if "--bv" in message or "--grad" in message:
        notes.append(_("In Slicer, put the table beside the images, under the same name."))
    if "--mask" in message:
        notes.append(_("In this panel, choose the mask under Mask."))
    if "--force" in message:
        notes.append(_("In this panel, replace a file by giving its whole name."))
    return "\n".join(notes)


def warnings_about(node: Node, found: Iterable[Note] = ()) -> list[str]:
    """The doubts that are known of `node` or were `found` in its values, as sentences."""
    return [note.text for note in dict.fromkeys([*map(layout_doubt, known_doubts(node)), *found])]


def result_name(scan: Node, flow: str) -> str:
    return f"{scan.GetName()} {'denoised' if flow == AUTO else flow}"


def listed_name(node: Node) -> str:
    """The name of a result, with its flow and whatever else sets it apart from the others."""
    name, record = node.GetName() or "", record_of(node)
    if record is None or (flow := _flow_of(record)) is None:
        return name
    parts = [] if flow is not FLOWS[AUTO] and flow.name in name else [from_table(flow.label)]
    parts += [
        _setting(key, value)
        for key, value in record.parameters.items()
        if key in flow.reads and key != "weights" and value != flow.default(key)
    ]
    return f"{name} ({', '.join(parts)})" if parts else name


def _setting(name: str, value: Any) -> str:
    if isinstance(value, bool):
        value = _("on") if value else _("off")
    label = from_table(PARAMETERS[name].label)
    return f"{label} {value:.3g}" if isinstance(value, float) else f"{label} {value}"


def title_of(source: Node | None, result: Node | None) -> str:
    """Whose figures follow: those of `result`, or else of the preview."""
    if result is None:
        text = _("Preview of {source}, as Apply will give it")
    else:
        text = _("{result}, from {source}") if source else "{result}"
    return text.format(source=source and source.GetName(), result=result and result.GetName())


def settings_of(record: Record) -> str:
    """The values that the run used, under the names that the controls have."""
    flow = _flow_of(record)
    parts = [from_table(flow.label) if flow else str(record.parameters.get("flow"))]
    names = (name for name in (flow.reads if flow else ()) if name in record.parameters)
    parts += [_setting(name, record.parameters[name]) for name in names]
    return _("Flow: {settings}").format(settings=", ".join(parts))


def _flow_of(record: Record) -> Flow | None:
    """None if a later version's scene names a flow that this one lacks."""
    flow = FLOWS.get(record.parameters.get("flow", ""))
    # The automatic mode records the learned flow, which is what it runs.
    return FLOWS[AUTO] if flow and record.automatic and "weights" in flow.reads else flow
