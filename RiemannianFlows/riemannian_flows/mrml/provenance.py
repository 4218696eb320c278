"""How a node was made. It is kept on the node, and so saved with the scene."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..core.notes import Severity
from ..errors import InputError
from ..files.containers import naming
from ..files.finding import lenient_header
from ..files.record import FORMAT, Pass, Record, as_line
from ..files.storage import record_in
from .volumes import Node, has_tensors

# Scenes hold these names, so they never change. Their JSON may gain keys.
RECORD_ATTRIBUTE = "RiemannianFlows.Record"
ORIGIN_ATTRIBUTE = "RiemannianFlows.Origin"
INPUT_REFERENCE = "RiemannianFlows.input"
MASK_REFERENCE = "RiemannianFlows.mask"

# Slicer's NRRD reader keeps a header's keys as attributes, and so the record of our commands.
_HEADER_ATTRIBUTE = "riemannian_flows"


@dataclass(frozen=True)
class Origin:
    """What import learnt of a file. Export needs it to give the volume back to the same tool."""

    layout: str
    slices_reversed: bool
    doubts: Sequence[str] = ()
    history: Sequence[Pass] = ()


def write_record(node: Node, record: Record) -> None:
    node.RemoveAttribute(_HEADER_ATTRIBUTE)  # It told of the tensors that were replaced.
    write_json(node, RECORD_ATTRIBUTE, record.entries())


def record_of(node: Node) -> Record | None:
    """None unless the node was denoised in Slicer."""
    return Record.read(node.GetAttribute(RECORD_ATTRIBUTE))


def read_record(node: Node) -> dict[str, Any] | None:
    """How a volume node was denoised.

    `node` is any MRML node. The result is None unless it was made by `denoise_node`, the panel
    or the CLI module, and otherwise a dictionary:

    - `parameters`: `denoise_node(input_node, **parameters)` gives the same tensors again.
    - `summary`: counts of voxels, and the tissue's mean FA and diffusivity before and after.
    - `noise`: the estimated noise as a share of mean diffusivity, or None.
    - `notes`: what was found, each a `kind`, `severity`, `finding`, `remedy` and `figures`.
    - `doubts` and `warnings`: the texts of those that warn, about the layout and about the rest.
    - `earlier`: the passes that the input had been through, oldest first, if there were any.
    - `version`, `automatic`, `engine` and `format_version`.

    >>> import slicer
    >>> read_record(slicer.vtkMRMLDiffusionTensorVolumeNode()) is None
    True
    """
    if (record := record_of(node)) is None:
        return None
    told = [note for note in record.notes if note.severity is not Severity.INFO]
    return {
        "format_version": FORMAT,
        **json.loads(as_line(record.entries())),
        "doubts": [note.text for note in told if note.kind == "layout"],
        "warnings": [note.text for note in told if note.kind != "layout"],
    }


def history_of(node: Node) -> tuple[Pass, ...]:
    """Every pass that the node's tensors have been through, oldest first."""
    if record := record_of(node):
        return record.passes
    if origin := read_origin(node):
        return tuple(origin.history)
    if record := Record.read(node.GetAttribute(_HEADER_ATTRIBUTE)):
        return record.passes
    # Add Data keeps none of a header's keys.
    storage = node.GetStorageNode()
    name = storage.GetFileName() if storage and has_tensors(node) else None
    return _history_when_loaded(Path(name), node.GetImageData().GetMTime()) if name else ()


@lru_cache(16)
def _history_when_loaded(path: Path, time: int) -> tuple[Pass, ...]:
    """The image's `time` of modification is only a key: a file loaded again is read again."""
    return history_in_file(path)


def history_in_file(path: Path) -> tuple[Pass, ...]:
    try:
        with naming(path):
            return (record_in(lenient_header(path)) or Record()).passes
    except InputError:  # The files of a scene that was opened from a bundle are gone, for one.
        return ()


def is_ours(node: Node) -> bool:
    """Whether the node was denoised or imported here."""
    return bool(record_of(node) or read_origin(node))


def write_origin(node: Node, origin: Origin | None) -> None:
    if origin is None:
        node.RemoveAttribute(ORIGIN_ATTRIBUTE)
    else:
        write_json(node, ORIGIN_ATTRIBUTE, asdict(origin))


def read_origin(node: Node) -> Origin | None:
    if not (stored := read_json(node, ORIGIN_ATTRIBUTE)):
        return None
    layout, slices_reversed = str(stored.get("layout")), bool(stored.get("slices_reversed"))
    return Origin(layout, slices_reversed, stored.get("doubts", ()), stored.get("history", ()))


def write_json(node: Node, attribute: str, values: dict[str, Any]) -> None:
    node.SetAttribute(attribute, as_line({"format_version": FORMAT, **values}))


def read_json(node: Node, attribute: str) -> dict[str, Any] | None:
    try:
        values = json.loads(node.GetAttribute(attribute) or "null")
    except ValueError:
        return None
    if isinstance(values, dict) and values.get("format_version") == FORMAT:
        return values
    return None
