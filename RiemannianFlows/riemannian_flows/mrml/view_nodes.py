"""The nodes behind Slicer's slice views, found by the views' names."""

from .volumes import Node, Scene

# Slicer draws glyphs in these views only, through one display node named after each.
GLYPH_VIEWS = ("Red", "Yellow", "Green")


def slice_view(scene: Scene, name: str) -> Node:
    """The node that holds the plane and the zoom of the view `name`, if there is such a view."""
    return scene.GetSingletonNode(name, "vtkMRMLSliceNode")


def composite_of(scene: Scene, name: str) -> Node:
    """The node that says which volumes the view `name` shows, if there is such a view."""
    return scene.GetSingletonNode(name, "vtkMRMLSliceCompositeNode")


def shown_view(scene: Scene) -> Node | None:
    """The first glyph view on the screen, or failing that the first that exists."""
    views = [view for name in GLYPH_VIEWS if (view := slice_view(scene, name))]
    return max(views, key=lambda view: view.IsMappedInLayout(), default=None)


def pixel_size(view: Node) -> float:
    """In millimetres."""
    return view.GetFieldOfView()[0] / view.GetDimensions()[0]
