"""Runs one piece of work at a time on another thread, and reports back on the main one."""

import logging
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import qt
import slicer

from ..core.notes import Note, collected
from ..errors import Cancelled

Progress = Callable[[float], bool]

# How long the main thread waits for the other at a time, between two turns of the event loop.
_TURN_SECONDS = 0.01
_SECONDS_TO_STOP = 2


@dataclass(eq=False)
class Work:
    """`function` runs on the other thread and must not touch Qt or MRML."""

    function: Callable[[Progress], Any]
    done: Callable[[Any], None]
    failed: Callable[[Exception], None]
    fraction: float = 0
    cancelled: bool = False
    value: Any = None
    error: Exception | None = None
    notes: list[Note] = field(default_factory=list)


class _Worker(threading.Thread):
    def __init__(self, task: Work) -> None:
        super().__init__(name="RiemannianFlows", daemon=True)
        self.task = task

    def run(self) -> None:
        try:
            with collected(pass_on=False) as self.task.notes:
                self.task.value = self.task.function(self._report)
        except Cancelled:
            self.task.cancelled = True
        except Exception as error:
            self.task.error = error

    def _report(self, fraction: float) -> bool:
        self.task.fraction = fraction
        return not self.task.cancelled


class _WarningTrap:
    """Keeps other threads from printing: Slicer's console is a widget of the main thread.

    Python's warning state belongs to the process, so all runners share one trap.
    """

    def __init__(self) -> None:
        self._users = 0
        self._stack = ExitStack()
        self._unlogged: list[str] = []

    def open(self) -> None:
        self._users += 1
        if self._users == 1:
            self._stack.enter_context(warnings.catch_warnings())
            self._show = warnings.showwarning
            warnings.showwarning = self._catch

    def close(self) -> None:
        self._users -= 1
        if self._users == 0:
            self._stack.close()
        while self._unlogged:
            logging.debug("%s", self._unlogged.pop(0))

    def _catch(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            self._show(message, category, *where, **more)
        else:
            self._unlogged.append(f"{category.__name__}: {message}")


_TRAP = _WarningTrap()


def wait_for(work: Callable[[Progress], Any]) -> tuple[Any, list[Note]]:
    """What `work` returns, and its notes. Meanwhile the window is drawn but takes no clicks."""
    worker = _Worker(task := Work(work, lambda value: None, lambda error: None))
    _TRAP.open()
    try:
        worker.start()
        while worker.is_alive():
            worker.join(_TURN_SECONDS)
            slicer.app.processEvents(qt.QEventLoop.ExcludeUserInputEvents)
    finally:
        _TRAP.close()
    if task.error:
        raise task.error
    return task.value, task.notes


class Runner:
    def __init__(self, tick: Callable[[], None] = lambda: None) -> None:
        """`tick` is called on the main thread many times a second while there is work."""
        self._tick = tick
        self._worker: _Worker | None = None
        self._waiting: Work | None = None
        # PythonQt's idle event loop holds the GIL, which would starve the other thread. This
        # timer fires whenever the loop is idle, and its slot lets go of the GIL.
        self._timer = qt.QTimer()
        self._timer.interval = 0
        self._timer.connect("timeout()", self._poll)

    def start(self, task: Work) -> None:
        """Cancel what is running, and run `task` as soon as that has stopped."""
        self.cancel()
        self._waiting = task
        self._timer.start()

    def cancel(self) -> None:
        """A cancelled task never reports back, even if its work has already ended."""
        self._waiting = None
        if self._worker:
            self._worker.task.cancelled = True

    def close(self) -> None:
        self.cancel()
        self._timer.stop()
        if self._worker:
            # Reading or writing a file cannot be interrupted, and is left to end by itself.
            self._worker.join(_SECONDS_TO_STOP)
            self._worker = None
            _TRAP.close()

    def _poll(self) -> None:
        if worker := self._worker:
            worker.join(_TURN_SECONDS)
            # Slicer handles timers while it opens a scene, which must not be changed meanwhile.
            if not worker.is_alive() and not slicer.mrmlScene.IsBatchProcessing():
                self._worker = None
                _TRAP.close()
                if self._waiting is None:
                    self._timer.stop()  # Before the report, which may open a dialog.
                self._deliver(worker.task)
        elif self._waiting:
            self._worker, self._waiting = _Worker(self._waiting), None
            _TRAP.open()
            self._worker.start()
        else:
            self._timer.stop()
        self._tick()

    @staticmethod
    def _deliver(task: Work) -> None:
        if task.cancelled:
            return
        if task.error is None:
            try:
                task.done(task.value)
            except Exception as error:
                task.failed(error)
        else:
            task.failed(task.error)
