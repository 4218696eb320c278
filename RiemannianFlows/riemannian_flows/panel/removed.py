"""The volume that shows what a run removed. Noise looks like snow, and anatomy like anatomy."""

import numpy as np

from ..mrml.nodes import add_node
from ..mrml.provenance import INPUT_REFERENCE
from ..mrml.quick_look import is_air, tissue_diffusivity
from ..mrml.reading import read_tensors
from ..mrml.volumes import SCALAR_NODE, Node, write_scalars

# White in the picture, as a multiple of the tissue's median change.
_BRIGHTEST = 3
# About this many voxels give that median.
_SAMPLES = 20_000
# Turning the input into its grid's frame leaves up to this change where there was none.
_ROUNDING = 1e-5


def add_removed(before: Node, after: Node) -> Node:
    """The norm of each tensor's change, over the tissue's diffusivity."""
    old, new = read_tensors(before), read_tensors(after)
    with np.errstate(invalid="ignore", over="ignore"):
        change = (old.tensors - new.tensors) / np.float32(tissue_diffusivity(before))
        size = np.sqrt(np.einsum("...ij,...ij->...", change, change))
    size[~np.isfinite(size)] = 0
    is_saved = after.GetSaveWithScene()
    name = f"removed from {before.GetName()}"
    node = add_node(after.GetScene(), SCALAR_NODE, name, temporary=not is_saved)
    node.SetName(name)  # The one that it replaces is still in the scene.
    node.SetNodeReferenceID(INPUT_REFERENCE, after.GetID())
    write_scalars(node, size, new.affine)
    node.SetAndObserveTransformNodeID(after.GetTransformNodeID())
    node.CreateDefaultDisplayNodes()
    display = node.GetDisplayNode()
    display.SetSaveWithScene(is_saved)
    display.SetAutoWindowLevel(False)
    voxels = np.argwhere(size > _ROUNDING)
    voxels = voxels[:: len(voxels) // _SAMPLES + 1]
    voxels = voxels[~is_air(before, voxels @ new.affine[:3, :3].T + new.affine[:3, 3])]
    moved = size[*voxels.T]
    display.SetWindowLevelMinMax(0, _BRIGHTEST * float(np.median(moved)) if moved.size else 1)
    return node
