"""The threads of one run, with its progress."""

from collections.abc import Callable, Iterable
from typing import Any

from ..engine.backends.workers import Workers


class Work:
    def __init__(self, threads: int, report: Callable[[float], None]) -> None:
        """`report` is given the fraction done, on the calling thread, and cancels by raising."""
        self._report, self._done = report, 0.0
        self._workers = Workers(threads, lambda: report(self._done))

    def reach(self, fraction: float) -> None:
        self._done = max(self._done, fraction)
        self._report(self._done)

    def call(self, function: Callable, *arguments: Any) -> Any:
        """Run one long call on another thread, so that this one stays free to cancel."""
        return self._workers.call(function, *arguments)

    def map(self, function: Callable, *arguments: Iterable, until: float = 0) -> list:
        """As the built-in `map`. The fraction done rises to `until` as the calls end."""
        rows = list(zip(*arguments, strict=True))
        step = max(until - self._done, 0) / max(len(rows), 1)

        def counted(row: tuple) -> Any:
            result = function(*row)
            self._done += step
            return result

        return self._workers.map(counted, rows)

    def close(self) -> None:
        self._workers.close()
