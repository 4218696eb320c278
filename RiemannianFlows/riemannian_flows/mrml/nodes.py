"""Adding nodes to a scene, and taking them out again without a trace."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .glyph_nodes import glyph_properties
from .lineage import own_product, products, set_product
from .style import Style, apply_style
from .volumes import (
    SCALAR_NODE,
    TENSOR_NODE,
    GridTensors,
    Node,
    Scene,
    affine_of,
    have_same_voxels,
    vtk_matrix,
    write_scalars,
    write_tensors,
)


def add_node(scene: Scene, node_class: str, name: str, *, temporary: bool = False) -> Node:
    """A temporary node is not listed in any selector and not saved with the scene."""
    node = scene.CreateNodeByClass(node_class)
    node.UnRegister(None)  # The scene handed its reference to us.
    node.SetName(scene.GenerateUniqueName(name) if scene.GetFirstNodeByName(name) else name)
    node.SetHideFromEditors(temporary)
    node.SetSaveWithScene(not temporary)
    return scene.AddNode(node)


def add_tensor_node(
    scene: Scene,
    volume: GridTensors,
    name: str,
    *,
    style: Style | None = None,
    temporary: bool = False,
) -> Node:
    node = add_node(scene, TENSOR_NODE, name, temporary=temporary)
    write_tensors(node, volume)
    apply_style(node, style)
    node.GetDisplayNode().SetSaveWithScene(not temporary)
    return node


def write_map(owner: Node, name: str, title: str, values: np.ndarray) -> Node:
    """Give the tensors `owner` a scalar volume on their grid, in place of any of that `name`."""
    node = own_product(owner, name) or add_node(
        owner.GetScene(), SCALAR_NODE, f"{owner.GetName()} {title}"
    )
    set_product(owner, name, node)
    write_scalars(node, values.astype(np.float32), affine_of(owner))
    node.SetAndObserveTransformNodeID(owner.GetTransformNodeID())
    node.CreateDefaultDisplayNodes()
    return node


def move_maps(owner: Node) -> None:
    """Put the scalar volumes of `owner` where it now lies."""
    for node in products(owner).values():
        if node.IsA(SCALAR_NODE) and have_same_voxels(node, owner):
            node.SetIJKToRASMatrix(vtk_matrix(affine_of(owner)))
            node.SetAndObserveTransformNodeID(owner.GetTransformNodeID())


def remove_volume(node: Node) -> None:
    """Remove a volume with its display nodes, which a bare scene would leave behind."""
    scene = node.GetScene()
    if scene is not None:
        for doomed in node, *_helpers(node):
            if scene.IsNodePresent(doomed):
                scene.RemoveNode(doomed)


def _helpers(node: Node) -> list[Node]:
    displays = [node.GetNthDisplayNode(n) for n in range(node.GetNumberOfDisplayNodes())]
    return [*filter(None, [*displays, node.GetStorageNode()]), *glyph_properties(node)]


@contextmanager
def undone_on_failure(scene: Scene) -> Iterator[None]:
    """If the block raises, remove the nodes that it added."""
    before = set(scene.GetNodes())
    try:
        yield
    except BaseException:
        for node in list(scene.GetNodes()):
            if node not in before and scene.IsNodePresent(node):
                scene.RemoveNode(node)
        raise
