"""One run in three stages: read the scene, compute, write the scene.

Only the first and the last touch MRML, so the panel can give the second to another thread.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.notes import Note, layout_doubt, tell
from ..core.parameters import AUTO
from ..errors import InputError
from ..files import TensorVolume
from ..files.record import Pass
from ..run.maps import MAPS
from ..run.pipeline import Outcome, Progress, Request, run
from .doubts import doubts_from_values, frame_notes, known_doubts, order_in_doubt
from .label_maps import sample_mask
from .lineage import link
from .nodes import add_node, undone_on_failure, write_map
from .provenance import (
    history_of,
    is_ours,
    read_origin,
    write_origin,
    write_record,
)
from .quick_look import unit_of
from .reading import read_tensors
from .style import apply_style
from .volumes import (
    TENSOR_NODE,
    GridTensors,
    Node,
    describe,
    is_a,
    write_tensors,
)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The input and its mask, as they were when the run started."""

    volume: GridTensors
    mask: np.ndarray | None
    history: tuple[Pass, ...] = ()
    known_doubts: tuple[str, ...] = ()
    is_checked: bool = False
    """Whether import or an earlier run has looked at the order and the frame."""
    order_in_doubt: str | None = None
    frame_notes: tuple[Note, ...] = ()
    unit: float = 1.0

    def doubts(self) -> list[Note]:
        """Why the directions may be wrong. This may take as long as a look at the anatomy."""
        found = [] if self.is_checked else doubts_from_values(self.volume, self.order_in_doubt)
        return list(dict.fromkeys(map(layout_doubt, [*self.known_doubts, *found])))


def denoise_node(
    input_node: Node,
    flow: str = AUTO,
    *,
    output: Node | None = None,
    mask: Node | None = None,
    maps: Iterable[str] = (),
    **options: Any,
) -> Node:
    """Denoise a diffusion tensor volume node, and return the result with its glyphs on.

    `input_node` is a `vtkMRMLDiffusionTensorVolumeNode` in a scene, in any unit, and is never
    changed. `flow` and the `options` are those of `riemannian_flows.denoise`: `strength` or the
    flow's parameters, `engine`, `threads` and `progress`.

    `mask` is a label map or a segmentation node, on any grid. `maps` may hold "fa", "displacement"
    and "edge_stopping"; each is added as a scalar volume, which
    `result.GetNodeReference("RiemannianFlows." + name)` finds.

    The result is `output`, or else a new node. It has the input's grid, unit and parent transform,
    and its measurement frame is the grid's own. Bad input raises `InputError`, and a run that
    fails or is cancelled leaves the scene as it was. Directions that look wrong, or an input that
    was denoised before, give an `InputWarning`.

    >>> import slicer
    >>> from riemannian_flows.mrml import read_record
    >>> from riemannian_flows.panel.sample import add_phantom
    >>> scene = slicer.vtkMRMLScene()
    >>> result = denoise_node(add_phantom(scene), "total-variation", iterations=2)
    >>> result.GetName(), read_record(result)["parameters"]["iterations"]
    ('Phantom denoised', 2)
    """
    outcome = compute(take_snapshot(input_node, mask, output), flow, maps=maps, **options)
    for note in outcome.record.notes:
        if note.kind in ("layout", "stale-frame"):
            tell(note)
    return store(outcome, input_node, mask, output or f"{input_node.GetName()} denoised")


def take_snapshot(input_node: Node, mask: Node | None, output: Node | None = None) -> Snapshot:
    """Copy all that `compute` needs. `output` is only checked, so that it is refused in time."""
    volume = read_tensors(input_node)
    scene = input_node.GetScene()
    if scene is None:
        raise InputError(f"The input {input_node.GetName()!r} is not in a scene.")
    if output is input_node:
        raise InputError("The output must not be the input. Choose another volume, or a new one.")
    if output is not None and not (is_a(output, TENSOR_NODE) and output.GetScene() is scene):
        raise InputError(
            "The output must be a diffusion tensor volume in the input's scene, "
            f"not {describe(output)}."
        )
    return Snapshot(
        volume,
        None if mask is None else sample_mask(mask, input_node),
        history_of(input_node),
        tuple(known_doubts(input_node)),
        is_checked := is_ours(input_node),
        None if is_checked else order_in_doubt(input_node),
        tuple(frame_notes(input_node)),
        unit_of(input_node),
    )


def compute(
    source: Snapshot,
    flow: str,
    *,
    maps: Iterable[str] = (),
    engine: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> Outcome:
    """The arguments are those of `denoise_node`. Touches no node, so any thread may run it."""
    if "spacing" in parameters:
        raise InputError("The spacing is taken from the input node and cannot be given.")
    volume = source.volume
    request = Request(
        TensorVolume(
            volume.tensors, volume.affine, volume.frame, source.unit, history=source.history
        ),
        source.mask,
        {"flow": flow, **parameters},
        engine,
        threads,
        maps=(maps,) if isinstance(maps, str) else tuple(maps),
        notes=(*source.doubts(), *source.frame_notes),
    )
    return run(request, progress)


def tensors_of(outcome: Outcome) -> GridTensors:
    """The result of `compute`, as nodes take it."""
    return GridTensors(outcome.result.tensors, outcome.before.affine)


def store(outcome: Outcome, input_node: Node, mask: Node | None, output: Node | str) -> Node:
    """Write the outcome into the node `output`, or a new one of that name, and return the node."""
    scene = input_node.GetScene()
    with undone_on_failure(scene):
        if isinstance(output, str):
            output = add_node(scene, TENSOR_NODE, output)
        # First, so that the panel never takes it for a new scan.
        link(output, input_node, mask, outcome.maps)
        write_tensors(output, tensors_of(outcome))
        output.SetAndObserveTransformNodeID(input_node.GetTransformNodeID())
        write_record(output, outcome.record)
        apply_style(output)
        write_origin(output, read_origin(input_node))
        for name, values in outcome.maps.items():
            write_map(output, name, MAPS[name], values)
    return output
