"""What a user should know about the Input before applying anything to it."""

from collections.abc import Callable

from slicer.i18n import tr as _

from ..core.notes import Note
from ..errors import InputError
from ..files.record import denoising_passes
from ..mrml.provenance import history_of, is_ours
from ..mrml.stages import take_snapshot
from ..mrml.volumes import Node, has_tensors
from .messages import warnings_about
from .runner import Runner, Work


class InputCheck:
    """A volume that Slicer read or made itself has its anatomy checked on another thread."""

    def __init__(self, on_found: Callable[[], None]) -> None:
        self._on_found = on_found
        self._runner = Runner()
        self._checked: tuple[Node, int] | None = None
        self._found: list[Note] = []

    def update(self, node: Node | None) -> None:
        contents = (node, node.GetImageData().GetMTime()) if node and has_tensors(node) else None
        if contents == self._checked:
            return
        self._checked, self._found = contents, []
        self._runner.cancel()
        if contents is None or is_ours(node):
            return
        try:
            source = take_snapshot(node, None)
        except (InputError, MemoryError):
            return  # Apply explains these.
        self._runner.start(Work(lambda progress: source.doubts(), self._done, lambda error: None))

    def warnings(self, node: Node) -> list[str]:
        found = self._found if self._checked and self._checked[0] is node else []
        texts = warnings_about(node, found)
        if denoising_passes(history_of(node)):
            text = _("{name} was already denoised. A second pass mostly blurs.")
            texts.append(text.format(name=node.GetName()))
        return texts

    def close(self) -> None:
        self._runner.close()

    def _done(self, found: list[Note]) -> None:
        self._found = found
        self._on_found()
