import pytest

pytest.importorskip("slicer_core", reason="slicer-core is not installed")

from support.deadline import deadline  # noqa: F401
from support.slicer_scene import ORIENTATIONS, Session, noisy_phantom, tensor_node


@pytest.fixture
def session():
    with Session(ORIENTATIONS) as opened:
        yield opened


@pytest.fixture
def desktop():
    """The application with an empty scene, and the panel not yet open."""
    from support.slicer_app import desktop_application

    with desktop_application() as application:
        yield application


@pytest.fixture
def panel(desktop):
    """The open panel, with a noisy volume named "scan" on the screen."""
    scan = tensor_node(desktop.scene, noisy_phantom())
    scan.CreateDefaultDisplayNodes()
    for view in desktop.views.values():
        view.show(scan)
    desktop.open_panel()
    return desktop
