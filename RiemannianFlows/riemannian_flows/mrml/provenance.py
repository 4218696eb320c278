"""How a node was made. It is kept on the node, and so saved with the scene."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..core.result import Result
from ..errors import InputError
from ..files.containers import naming
from ..files.finding import lenient_header
from ..files.record import Pass, recorded_history
from ..run.summary import Summary
from ..run.verdict import Verdict, judge
from ..version import __version__
from .volumes import Node, has_tensors

# Scenes hold these names, so they never change. Their JSON may gain keys.
RECORD_ATTRIBUTE = "RiemannianFlows.Record"
ORIGIN_ATTRIBUTE = "RiemannianFlows.Origin"
INPUT_REFERENCE = "RiemannianFlows.input"
MASK_REFERENCE = "RiemannianFlows.mask"
FORMAT_VERSION = 1

# Slicer's NRRD reader keeps a header's keys as attributes, and so the record of our commands.
_HEADER_ATTRIBUTE = "riemannian_flows"


@dataclass(frozen=True)
class Origin:
    """What import learnt of a file. Export needs it to give the volume back to the same tool."""

    layout: str
    slices_reversed: bool
    doubts: Sequence[str] = ()
    history: Sequence[Pass] = ()


def make_record(
    result: Result, summary: Summary, doubts: Sequence[str] = (), earlier: Sequence[Pass] = ()
) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "parameters": result.parameters,
        "automatic": result.automatic,
        "noise": result.noise,
        "engine": result.engine,
        "summary": asdict(summary),
        "doubts": list(doubts),
        "warnings": [],
        **({"earlier": list(earlier)} if earlier else {}),
    }


def write_record(node: Node, record: dict[str, Any]) -> None:
    node.RemoveAttribute(_HEADER_ATTRIBUTE)  # It told of the tensors that were replaced.
    write_json(node, RECORD_ATTRIBUTE, record)


def read_record(node: Node) -> dict[str, Any] | None:
    """How a volume node was denoised.

    `node` is any MRML node. The result is None unless it was made by `denoise_node`, the panel
    or the CLI module, and otherwise a dictionary:

    - `parameters`: `denoise_node(input_node, **parameters)` gives the same tensors again.
    - `summary`: counts of voxels, and the tissue's mean FA and diffusivity before and after.
    - `noise`: the estimated noise as a share of mean diffusivity, or None.
    - `doubts` and `warnings`: texts about the input and the run. Version 1.0.0 wrote neither.
    - `earlier`: the passes that the input had been through, oldest first, if there were any.
    - `version`, `automatic`, `engine` and `format_version`.

    >>> import slicer
    >>> read_record(slicer.vtkMRMLDiffusionTensorVolumeNode()) is None
    True
    """
    return read_json(node, RECORD_ATTRIBUTE)


def summary_in(record: dict[str, Any]) -> Summary | None:
    """None for a record of version 1.0.0, which lacks some figures and counts air in the rest."""
    figures, names = record["summary"], [field.name for field in fields(Summary)]
    return Summary(**{n: figures[n] for n in names}) if figures.keys() >= set(names) else None


def verdict_of(record: dict[str, Any]) -> Verdict | None:
    if (summary := summary_in(record)) is None:
        return None
    return judge(summary, record.get("doubts", ()), record.get("warnings", ()))


def history_of(node: Node) -> tuple[Pass, ...]:
    """Every pass that the node's tensors have been through, oldest first."""
    if record := read_record(node):
        return _passes(record)
    if origin := read_origin(node):
        return tuple(origin.history)
    if history := recorded_history(node.GetAttribute(_HEADER_ATTRIBUTE)):
        return history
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
            header = lenient_header(path)
    except InputError:  # An opened scene's files are gone, for one.
        return ()
    record = _parsed(header.scene_record)
    return _passes(record) if record else recorded_history(header.record)


def _passes(record: dict[str, Any]) -> tuple[Pass, ...]:
    last = {"version": record["version"], "parameters": record["parameters"]}
    return (*record.get("earlier", ()), last)


def is_ours(node: Node) -> bool:
    """Whether the node was denoised or imported here."""
    return bool(read_record(node) or read_origin(node))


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
    values = {"format_version": FORMAT_VERSION, **values}
    text = json.dumps(values, separators=(",", ":"), default=lambda scalar: scalar.item())
    # Slicer copies attributes into NRRD headers, where a space after a colon marks a field.
    node.SetAttribute(attribute, text.replace(": ", ":\\u0020"))


def read_json(node: Node, attribute: str) -> dict[str, Any] | None:
    return _parsed(node.GetAttribute(attribute))


def _parsed(text: str | None) -> dict[str, Any] | None:
    try:
        values = json.loads(text or "null")
    except ValueError:
        return None
    if isinstance(values, dict) and values.get("format_version") == FORMAT_VERSION:
        return values
    return None
