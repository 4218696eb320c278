"""The HTML report of a result in the scene."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from .. import files
from ..core.notes import layout_doubt
from ..errors import InputError
from ..mrml.doubts import known_doubts
from ..mrml.lineage import before_of, source_of
from ..mrml.measuring import volume_of
from ..mrml.provenance import MASK_REFERENCE, record_of
from ..mrml.reading import read_tensors
from ..mrml.volumes import Node, have_one_grid
from ..run.rebuilt import outcome_of


def prepare_report(node: Node) -> Callable[[Path, bool], None]:
    """Copy what the report of `node` needs, and return `write(path, force)` for any thread."""
    record = record_of(node)
    source, before = source_of(node), before_of(node)
    if not (record and source and before and have_one_grid(before, node)):
        raise InputError(f"The input of {node.GetName()!r} is gone or has changed. Apply again.")
    volume, after, mask = (
        volume_of(before),
        read_tensors(node),
        node.GetNodeReference(MASK_REFERENCE),
    )
    # A record of version 1.0.0 holds no doubts.
    record = replace(record, notes=(*record.notes, *map(layout_doubt, known_doubts(source))))
    names = {"Input": source.GetName(), "Output": node.GetName()}
    arguments = [f"getNode({names['Input']!r})"]
    arguments += [f"{name}={value!r}" for name, value in record.parameters.items()]
    if mask:
        names["Mask"] = mask.GetName()
        arguments.append(f"mask=getNode({names['Mask']!r})")
    call = f"RiemannianFlowsLogic().process({', '.join(arguments)})"

    def write(path: Path, force: bool) -> None:
        from ..report.page import run_page

        outcome = outcome_of(volume, after.tensors, record)
        page = run_page(names["Output"], outcome, list(names.items()), call)
        with files.atomic_write(path, force=force) as file:
            file.write(page)

    return write
