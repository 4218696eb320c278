"""Runs work on other threads while the calling thread stays free to cancel it."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np

from ...core.allocation import MEGABYTE, require_address_space, spare_address_space

Poll = Callable[[], None]

_POLL_SECONDS = 0.05
_BLAS_BUFFER = 40 * MEGABYTE


class Workers:
    def __init__(self, threads: int, poll: Poll) -> None:
        """`poll` is called while waiting, on the calling thread, and cancels by raising."""
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads)
        self._poll = poll

    def call(self, function: Callable, *arguments: Any) -> Any:
        return self._finish([self._pool.submit(function, *arguments)])[0]

    def map(self, function: Callable, *arguments: Iterable) -> list:
        rows = zip(*arguments, strict=True)
        return self._finish([self._pool.submit(function, *row) for row in rows])

    def share(self, function: Callable, *arguments: Iterable) -> None:
        """Like `map`, for calls of about a millisecond.

        Waking a thread takes as long as such a call. So the calling thread does not wait but works
        too, and polls between its calls.
        """
        rows = deque(zip(*arguments, strict=True))

        def work(between: Callable[[], object]) -> None:
            while True:
                try:
                    row = rows.popleft()
                except IndexError:
                    return
                function(*row)
                between()

        helpers = [self._pool.submit(work, list) for _ in range(min(self.threads, len(rows)) - 1)]
        try:
            work(self._poll)
        finally:
            rows.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()

    def close(self) -> None:
        # A cancelled run does not wait for a compilation, which cannot be interrupted.
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _finish(self, futures: list[Future]) -> list:
        self._poll()
        while wait(futures, _POLL_SECONDS).not_done:
            self._poll()
        return [future.result() for future in futures]


@cache
def claim_blas_buffer() -> None:
    """Under `ulimit -v`, have OpenBLAS map its working memory while there is room.

    It does so at the first matrix product, and where that fails it ends the process or spins.
    """
    if spare_address_space() < math.inf:
        require_address_space(_BLAS_BUFFER)
        matrix = np.ones((256, 256))
        matrix @ matrix
