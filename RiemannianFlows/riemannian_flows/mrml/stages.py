"""One run in three stages: read the scene, compute, write the scene.

Only the first and the last touch MRML, so the panel can give the second to another thread.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.notes import Note, layout_doubt, tell
from ..core.parameters import AUTO
from ..dwi.result import DwiResult
from ..errors import InputError
from ..files import DwiVolume, TensorVolume
from ..files.record import Pass
from ..run.maps import MAPS
from ..run.pipeline import Outcome, Progress, Request, run
from .doubts import doubts_from_values, frame_notes, known_doubts, order_in_doubt
from .label_maps import sample_mask
from .lineage import FIT_REFERENCE, link, source_of
from .nodes import add_node, add_tensor_node, undone_on_failure, write_map
from .provenance import (
    Origin,
    history_of,
    is_ours,
    read_origin,
    record_of,
    write_origin,
    write_record,
)
from .quick_look import unit_of
from .reading import read_tensors
from .series import read_series
from .style import apply_style
from .volumes import (
    DWI_NODE,
    TENSOR_NODE,
    GridTensors,
    Node,
    affine_of,
    describe,
    has_tensors,
    is_a,
    nodes_of_class,
    reverse_slices,
    tensor_array,
    write_tensors,
)

# For a volume that Slicer read itself. Export then goes by the name of the file.
_NO_ORIGIN = Origin("", slices_reversed=False)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The input and its mask, as they were when the run started."""

    volume: GridTensors | DwiVolume
    mask: np.ndarray | None
    history: tuple[Pass, ...] = ()
    known_doubts: tuple[str, ...] = ()
    is_checked: bool = False
    """Whether import or an earlier run has looked at the order and the frame."""
    order_in_doubt: str | None = None
    frame_notes: tuple[Note, ...] = ()
    unit: float = 1.0
    """Of tensors, in mm²/s."""

    def doubts(self) -> list[Note]:
        """Why the directions may be wrong. This may take as long as a look at the anatomy."""
        found = [] if self.is_checked else doubts_from_values(self.scan(), self.order_in_doubt)
        return list(dict.fromkeys(map(layout_doubt, [*self.known_doubts, *found])))

    def scan(self) -> TensorVolume | DwiVolume:
        if isinstance(volume := self.volume, DwiVolume):
            return volume
        return TensorVolume(
            volume.tensors, volume.affine, volume.frame, self.unit, history=self.history
        )


def denoise_node(
    input_node: Node,
    flow: str = AUTO,
    *,
    output: Node | None = None,
    mask: Node | None = None,
    maps: Iterable[str] = (),
    **options: Any,
) -> Node:
    """Denoise a tensor or DWI volume node, and return the tensors with their glyphs on.

    `input_node` is in a scene, and is never changed. It holds tensors in any unit, or raw images.
    `flow` and the `options` are those of `riemannian_flows.denoise`: `strength` or the flow's
    parameters, `engine`, `threads` and `progress`. `align=False` leaves raw images where they are.

    `mask` is a label map or a segmentation node, on any grid. `maps` may hold "fa", "displacement"
    and "edge_stopping", and for raw images "noise" and "residual". Each is added as a scalar
    volume, which `result.GetNodeReference("RiemannianFlows." + name)` finds. The name "fit" finds
    the tensors of raw images before the flow.

    The result is `output`, or else a new node. It has the input's grid, unit and parent transform,
    and its measurement frame is the grid's own. Raw images on a left-handed grid give tensors with
    the slices reversed, as Slicer loads all tensors. Bad input raises `InputError`, and a run that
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
    is_raw = is_a(input_node, DWI_NODE)
    volume = read_series(input_node) if is_raw else read_tensors(input_node)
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
        1.0 if is_raw else unit_of(input_node),
    )


def compute(
    source: Snapshot,
    flow: str,
    *,
    maps: Iterable[str] = (),
    align: bool = True,
    engine: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> Outcome:
    """The arguments are those of `denoise_node`. Touches no node, so any thread may run it."""
    if "spacing" in parameters:
        raise InputError("The spacing is taken from the input node and cannot be given.")
    request = Request(
        source.scan(),
        source.mask,
        {"flow": flow, **parameters},
        engine,
        threads,
        maps=(maps,) if isinstance(maps, str) else tuple(maps),
        notes=(*source.doubts(), *source.frame_notes),
        align=align,
    )
    return run(request, progress)


def tensors_of(outcome: Outcome) -> GridTensors:
    """The result of `compute`, as nodes take it."""
    if isinstance(outcome.result, DwiResult):
        return _on_node_grid(outcome.result.tensors, outcome)
    return GridTensors(outcome.result.tensors, outcome.before.affine)


def fit_of(outcome: Outcome) -> GridTensors | None:
    """The same for the plain fit, if the input held raw images."""
    is_raw = isinstance(outcome.result, DwiResult)
    return _on_node_grid(outcome.before.tensors, outcome) if is_raw else None


def store(outcome: Outcome, input_node: Node, mask: Node | None, output: Node | str) -> Node:
    """Write the outcome into the node `output`, or a new one of that name, and return the node."""
    scene, origin = input_node.GetScene(), read_origin(input_node)
    if _is_reversed(outcome):
        origin = replace(origin or _NO_ORIGIN, slices_reversed=True)
    with undone_on_failure(scene):
        fit_node = _fit_node(outcome, input_node, output, origin)
        if isinstance(output, str):
            output = add_node(scene, TENSOR_NODE, output)
        # First, so that the panel never takes it for a new scan.
        link(output, input_node, mask, outcome.maps)
        output.SetNodeReferenceID(FIT_REFERENCE, fit_node.GetID() if fit_node else None)
        write_tensors(output, tensors_of(outcome))
        output.SetAndObserveTransformNodeID(input_node.GetTransformNodeID())
        write_record(output, outcome.record)
        apply_style(output)
        write_origin(output, origin)
        for name, values in outcome.maps.items():
            write_map(output, name, MAPS[name], _in_node_order(values, outcome)[0])
    return output


def _fit_node(outcome: Outcome, series: Node, output: Node, origin: Origin | None) -> Node | None:
    """The node of the plain fit. Runs that differ only in their flow share one."""
    if (fit := fit_of(outcome)) is None:
        return None
    scene = series.GetScene()
    for node in nodes_of_class(scene, TENSOR_NODE):
        is_fit = source_of(node) is series and not (record_of(node) or node.GetHideFromEditors())
        if is_fit and node is not output and _holds(node, fit):
            break
    else:
        node = add_tensor_node(scene, fit, f"{series.GetName()} plain fit")
        link(node, series, None)
        doubts = [note.text for note in outcome.record.notes if note.kind == "layout"]
        write_origin(node, replace(origin or _NO_ORIGIN, doubts=doubts))
    node.SetAndObserveTransformNodeID(series.GetTransformNodeID())
    return node


def _holds(node: Node, volume: GridTensors) -> bool:
    is_placed = has_tensors(node) and np.allclose(affine_of(node), volume.affine)
    return is_placed and np.array_equal(tensor_array(node), volume.tensors)


def _is_reversed(outcome: Outcome) -> bool:
    """Slicer reverses the slices of left-handed tensors when it loads them, but not their frame.

    Its glyphs and its tracker ignore the frame, and would then be mirrored. Raw images are often
    left-handed, so their tensors are reversed here, frame and all.
    """
    return isinstance(outcome.result, DwiResult) and np.linalg.det(outcome.before.affine) < 0


def _in_node_order(values: np.ndarray, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    affine = outcome.before.affine
    return reverse_slices(values, affine) if _is_reversed(outcome) else (values, affine)


def _on_node_grid(tensors: np.ndarray, outcome: Outcome) -> GridTensors:
    return GridTensors.from_frame(*_in_node_order(tensors, outcome), outcome.before.frame)
