"""The layers of a slice view. Tensors are its background, or its foreground over an anatomy."""

from ..mrml.events import one_change, write_fields
from ..mrml.lineage import diffusion_behind
from ..mrml.volumes import TENSOR_NODE, Node, Scene, is_a, nodes_of_class

VOLUME_FIELDS = ("BackgroundVolumeID", "ForegroundVolumeID", "LabelVolumeID")
LAYER_FIELDS = (*VOLUME_FIELDS, "ForegroundOpacity", "LabelOpacity")

_OPACITY = 0.5


def anatomy_in(composite: Node) -> Node | None:
    """The volume that the view's tensors lie over, if they do."""
    background, foreground = _volumes(composite)
    is_overlay = diffusion_behind(foreground) and not is_a(background, TENSOR_NODE)
    return background if is_overlay else None


def shown_in(composite: Node) -> Node | None:
    """The volume in the layer that tensors go to."""
    background, foreground = _volumes(composite)
    return foreground if anatomy_in(composite) else background


def replace_shown(composite: Node, node: Node | None) -> None:
    """Put `node` in place of the view's tensors, and keep the anatomy under or over them."""
    node_id = node.GetID() if node else None
    if anatomy_in(composite):
        composite.SetForegroundVolumeID(node_id)
        return
    with one_change(composite):
        if diffusion_behind(_volumes(composite)[1]):  # It would hide `node`, or pass for it.
            composite.SetForegroundVolumeID(None)
        composite.SetBackgroundVolumeID(node_id)


def show_over(composite: Node, node: Node | None, anatomy: Node | None) -> None:
    """Show `node` over `anatomy`, or alone."""
    volumes = (anatomy, node) if anatomy and node else (node, None)
    background, foreground = (volume.GetID() if volume else None for volume in volumes)
    with one_change(composite):
        composite.SetBackgroundVolumeID(background)
        composite.SetForegroundVolumeID(foreground)
        if foreground and not composite.GetForegroundOpacity():
            composite.SetForegroundOpacity(_OPACITY)


def let_go_of_tensors(scene: Scene) -> None:
    """Take them out of every view, or Slicer may crash as it closes the scene.

    A view's glyph manager holds bare pointers to the display nodes of the tensors that it shows,
    until the view's layers change. Closing can free those nodes before it resets the layers.
    """
    for composite in nodes_of_class(scene, "vtkMRMLSliceCompositeNode"):
        layers = zip(VOLUME_FIELDS, _volumes(composite), strict=False)
        write_fields(composite, {field: None for field, node in layers if is_a(node, TENSOR_NODE)})


def _volumes(composite: Node) -> list[Node | None]:
    ids = composite.GetBackgroundVolumeID(), composite.GetForegroundVolumeID()
    return [composite.GetScene().GetNodeByID(each) if each else None for each in ids]
