"""The one job that the panel runs at a time, and the line that tells how it went."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import qt
import slicer

from ..core.notes import Note
from ..errors import InputError
from .messages import explain, with_hints
from .redrawing import drawn_once
from .runner import Progress, Runner, Work


class Activity:
    def __init__(self, on_change: Callable[[], None], on_tick: Callable[[], None]) -> None:
        self._on_change = on_change
        self._runner = Runner(on_tick)
        self.job: Work | None = None
        self.can_cancel = False
        self.status, self.is_warning = "", False

    def start(
        self,
        status: str,
        work: Callable[[Progress], Any],
        done: Callable[[Any, list[Note]], None],
        *,
        can_cancel: bool = True,
    ) -> None:
        """Lock the panel and run `work` in the background. `done` gets its value and notes."""

        def finish(value: Any) -> None:
            self._end("")
            with drawn_once():
                done(value, job.notes)
            self._on_change()

        def failed(error: Exception) -> None:
            self._end("")
            self.fail(error)

        self.job = job = Work(work, finish, failed)
        self.can_cancel = can_cancel
        self._runner.start(job)
        self.say(status)

    def abandon(self, status: str) -> None:
        if self.job is not None:
            self._runner.cancel()
            self._end(status)

    def say(self, status: str, *, is_warning: bool = False) -> None:
        self.status, self.is_warning = with_hints(status), is_warning
        self._on_change()

    def fail(self, error: Exception) -> None:
        self.say(explain(error), is_warning=True)
        slicer.util.errorDisplay(self.status, textFormat=qt.Qt.PlainText)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Bad input or a lack of memory ends the block, and the user is told why."""
        try:
            yield
        except (InputError, MemoryError) as error:
            self.fail(error)

    def close(self) -> None:
        self.job = None
        self._runner.close()

    def _end(self, status: str) -> None:
        self.job = None
        self.say(status)
