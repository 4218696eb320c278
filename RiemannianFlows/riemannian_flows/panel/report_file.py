"""The HTML report of a result in the scene."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import files
from ..core.background import foreground
from ..core.notes import layout_doubt
from ..core.result import Result
from ..engine.volume.tissue import find_tissue
from ..errors import InputError
from ..mrml.provenance import INPUT_REFERENCE, MASK_REFERENCE, record_of
from ..mrml.reading import read_tensors
from ..mrml.stages import take_snapshot
from ..mrml.volumes import Node, have_one_grid
from ..run.pipeline import Outcome
from ..run.summary import Summary, summarise


def prepare_report(node: Node) -> Callable[[Path, bool], None]:
    """Copy what the report of `node` needs, and return `write(path, force)` for any thread."""
    record = record_of(node)
    source_node, mask = map(node.GetNodeReference, (INPUT_REFERENCE, MASK_REFERENCE))
    if record is None or source_node is None or not have_one_grid(source_node, node):
        raise InputError(f"The input of {node.GetName()!r} is gone or has changed. Apply again.")
    source, after = take_snapshot(source_node, None), read_tensors(node)
    names = {"Input": source_node.GetName(), "Output": node.GetName()}
    arguments = [f"getNode({names['Input']!r})"]
    arguments += [f"{name}={value!r}" for name, value in record.parameters.items()]
    if mask:
        names["Mask"] = mask.GetName()
        arguments.append(f"mask=getNode({names['Mask']!r})")
    call = f"RiemannianFlowsLogic().process({', '.join(arguments)})"

    def write(path: Path, force: bool) -> None:
        from ..report.page import run_page

        before = source.volume
        brain = foreground(before.tensors) & after.tensors.any((3, 4))
        if record.summary["voxels"] < np.count_nonzero(brain):
            # A mask was used, and may have been edited since. Outside it the input was copied.
            brain &= ~np.isclose(before.tensors, after.tensors, rtol=1e-6, atol=0).all((3, 4))
        result = Result(
            tensors=after.tensors,
            brain=brain,
            tissue=find_tissue(before.tensors, brain),
            **{key: getattr(record, key) for key in ("parameters", "automatic", "noise", "engine")},
            **{key: record.summary[key] for key in ("repaired", "non_finite", "seconds")},
        )
        summary = Summary.of_figures(record.summary) or summarise(before.tensors, result)
        volume = files.TensorVolume(before.tensors, before.affine, before.frame)
        # A record of version 1.0.0 holds no doubts.
        noted = replace(record, notes=(*record.notes, *map(layout_doubt, source.known_doubts)))
        outcome = Outcome(volume, result, summary, noted)
        page = run_page(names["Output"], outcome, list(names.items()), call)
        with files.atomic_write(path, force=force) as file:
            file.write(page)

    return write
