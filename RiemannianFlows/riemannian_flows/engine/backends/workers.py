"""Runs work on other threads while the calling thread stays free to cancel it."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, wait
from typing import Any

Poll = Callable[[], None]

_POLL_SECONDS = 0.05


class Workers:
    def __init__(self, pool: Executor, poll: Poll) -> None:
        """`poll` is called while waiting, on the calling thread, and cancels by raising."""
        self._pool = pool
        self._poll = poll

    def call(self, function: Callable, *arguments: Any) -> Any:
        return self._finish([self._pool.submit(function, *arguments)])[0]

    def map(self, function: Callable, *arguments: Iterable) -> list:
        rows = zip(*arguments, strict=True)
        return self._finish([self._pool.submit(function, *row) for row in rows])

    def _finish(self, futures: list[Future]) -> list:
        self._poll()
        while wait(futures, _POLL_SECONDS).not_done:
            self._poll()
        return [future.result() for future in futures]
