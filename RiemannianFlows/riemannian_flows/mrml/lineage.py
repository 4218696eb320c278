"""Which scan a volume was made from, as the references between nodes tell."""

from collections.abc import Container

from .provenance import INPUT_REFERENCE, MASK_REFERENCE
from .volumes import DWI_NODE, TENSOR_NODE, Node, has_tensors, is_a, nodes_of_class

_PREFIX = "RiemannianFlows."
# From a result of raw images to their tensors before the flow. Scenes hold this name.
FIT_REFERENCE = f"{_PREFIX}fit"


def source_of(node: Node) -> Node | None:
    """The input of the run that made `node`."""
    return node.GetNodeReference(INPUT_REFERENCE)


def before_of(node: Node) -> Node | None:
    """The tensors that the flow started from: the input, or the plain fit of raw images."""
    before = node.GetNodeReference(FIT_REFERENCE) or source_of(node)
    return before if before and has_tensors(before) else None


def is_diffusion(node: Node | None) -> bool:
    return is_a(node, TENSOR_NODE) or is_a(node, DWI_NODE)


def link(result: Node, source: Node | None, mask: Node | None, kept: Container[str] = ()) -> None:
    """`result` gets new tensors from `source`, so all that told of its old ones is let go.

    The caller will fill the products that are `kept` anew.
    """
    scene = result.GetScene()
    for role, node in (INPUT_REFERENCE, source), (MASK_REFERENCE, mask), (FIT_REFERENCE, None):
        result.SetNodeReferenceID(role, node.GetID() if node and node.GetScene() is scene else None)
    for name, product in products(result).items():
        if name not in kept:
            if own_product(result, name):
                product.SetName(f"{product.GetName()} (outdated)")
            set_product(result, name, None)
    for volume in nodes_of_class(scene, TENSOR_NODE):
        for role in INPUT_REFERENCE, FIT_REFERENCE:
            if volume.GetNodeReference(role) is result:
                volume.SetNodeReferenceID(role, None)


def products(node: Node) -> dict[str, Node]:
    """The maps and the table that were made from the tensors of `node`, by name."""
    roles = map(node.GetNthNodeReferenceRole, range(node.GetNumberOfNodeReferenceRoles()))
    return {
        role.removeprefix(_PREFIX): product
        for role in roles
        if role.startswith(_PREFIX) and role not in (INPUT_REFERENCE, MASK_REFERENCE, FIT_REFERENCE)
        if (product := node.GetNodeReference(role))
    }


def set_product(node: Node, name: str, product: Node | None) -> None:
    node.SetNodeReferenceID(_PREFIX + name, product.GetID() if product else None)


def owners_of(product: Node) -> list[Node]:
    """The tensor volumes that list `product`. A clone lists those of its original."""
    volumes = nodes_of_class(product.GetScene(), TENSOR_NODE)
    return [volume for volume in volumes if product in products(volume).values()]


def own_product(node: Node, name: str) -> Node | None:
    """The map or table that may be written over, because no other volume lists it."""
    product = products(node).get(name)
    return product if product and owners_of(product) == [node] else None


def diffusion_behind(node: Node | None) -> Node | None:
    """`node` if it holds tensors or raw images, or else the volume that it is a picture of."""
    if node is None or is_diffusion(node):
        return node
    return source_of(node) or next(iter(owners_of(node)), None)


def belongs_to(node: Node | None, scan: Node) -> bool:
    """Whether `node` is `scan`, a result of it, or a map of either."""
    volume = diffusion_behind(node)
    return volume is not None and scan in (volume, source_of(volume))
