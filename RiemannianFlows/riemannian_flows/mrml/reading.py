"""A node's tensors as an array, in their true frame."""

from ..errors import InputError
from .doubts import lost_tensors
from .stale_frames import true_frame
from .volumes import (
    TENSOR_NODE,
    GridTensors,
    Node,
    affine_of,
    describe,
    has_tensors,
    is_a,
    tensor_array,
)


def read_tensors(node: Node) -> GridTensors:
    """A copy of the node's tensors, which is safe to hand to another thread."""
    if not is_a(node, TENSOR_NODE):
        raise InputError(
            f"The input must be a diffusion tensor or DWI volume, not {describe(node)}."
        )
    if not has_tensors(node):
        note = lost_tensors(node)
        raise InputError(note.text if note else f"{node.GetName()!r} holds no tensors.")
    return GridTensors.from_frame(tensor_array(node), affine_of(node), true_frame(node))
