"""Holds back Slicer's drawing while several things change, so that a view is drawn once.

Slicer draws a view at once when its last request has waited a frame. Two views of tensors keep
each other waiting, and would both be drawn after every small step.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import qt
import slicer

_changes: list[None] = []


def is_changing() -> bool:
    """Whether a `drawn_once` block is under way. Slicer may handle timers inside one."""
    return bool(_changes)


@contextmanager
def drawn_once() -> Iterator[None]:
    logic = slicer.app.applicationLogic()
    logic.PauseRender()
    _changes.append(None)
    try:
        yield
    finally:
        _changes.pop()
        logic.ResumeRender()


class BeforeNextFrame:
    """Runs `action` as soon as the present event is over. Nothing is drawn until it has run.

    If an observer changes the slice node that it was called for, Slicer sends no second event and
    the view keeps its old picture. Such changes are put off with this.
    """

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action
        self._logic = slicer.app.applicationLogic()
        self._is_waiting = False
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.interval = 0
        self._timer.connect("timeout()", self._run)

    def request(self, *event: object) -> None:
        if not self._is_waiting:
            self._is_waiting = True
            self._logic.PauseRender()
            self._timer.start()

    def cancel(self) -> None:
        if self._is_waiting:
            self._is_waiting = False
            self._timer.stop()
            self._logic.ResumeRender()

    def _run(self) -> None:
        try:
            self._action()
        finally:
            self.cancel()
