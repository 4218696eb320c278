"""Runs subjects on a Dask cluster whose machines see the same files."""

import json
import logging
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from itertools import islice
from pathlib import Path
from typing import Any

from ...errors import InputError
from .task import Ending, Task, perform

_WORKERS_DIED = Ending("Every worker that tried it died. See their logs and memory limit.")
_LOST = "The scheduler has gone or dropped the work. Run the command again to resume."
_PAUSE_SECONDS = 0.05
_SECONDS_BETWEEN_WORKER_COUNTS = 10


def run_on_cluster(
    tasks: Sequence[Task], scheduler: str, jobs: int | None, say: Callable[[str], None]
) -> Generator[tuple[Task, Ending], None, None]:
    """Yield each task as it ends. Closing the generator withdraws those not yet begun."""
    with _connect(scheduler) as client:
        watch = _WorkerWatch(client, lambda: say(f"Waiting for workers to join {scheduler}."))
        watch.check()
        at_once, suspects = min(jobs or len(tasks), len(tasks)), []
        for task, ending in _submit(client, tasks, at_once, watch):
            if ending is _WORKERS_DIED and at_once > 1:
                suspects.append(task)
            else:
                yield task, ending
        # Dask blames a death on every task that the worker held, running or not. One at a time,
        # only the subject that causes it fails.
        yield from _submit(client, suspects, 1, watch)


class _WorkerWatch:
    """Tells each time that the cluster is left without workers, as Dask then waits in silence."""

    def __init__(self, client: Any, tell: Callable[[], None]) -> None:
        self._client, self._tell = client, tell
        self._next_count = time.monotonic()
        self._had_workers = True

    def check(self) -> None:
        if time.monotonic() < self._next_count or self._client.status != "running":
            return
        try:
            has_workers = bool(self._client.nthreads())
        except OSError as error:
            raise ConnectionError(_LOST) from error
        if self._had_workers and not has_workers:
            self._tell()
        self._had_workers = has_workers
        self._next_count = time.monotonic() + _SECONDS_BETWEEN_WORKER_COUNTS


def _connect(scheduler: str) -> Any:
    from distributed import Client

    # The client logs tracebacks for each failure that is told here in one line.
    for name in "distributed.client", "distributed.batched":
        logging.getLogger(name).setLevel(logging.CRITICAL)
    address = (
        _address_in(Path(scheduler).expanduser()) if scheduler.endswith(".json") else scheduler
    )
    try:
        return Client(address, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"No Dask scheduler answers at {address}.") from error
    except (ValueError, RuntimeError, TypeError, ImportError) as error:
        raise InputError(f"Cannot use the scheduler {address}: {error}") from error


def _address_in(path: Path) -> str:
    """Dask's own reader waits for ever for a file that is not there."""
    try:
        address = json.loads(path.read_bytes())["address"]
    except (OSError, ValueError, KeyError, TypeError):
        address = None
    if not address or not isinstance(address, str):
        raise InputError(f"{path} is missing or names no address. Has the scheduler started?")
    return address


def _submit(
    client: Any, tasks: Sequence[Task], at_once: int, watch: _WorkerWatch
) -> Generator[tuple[Task, Ending], None, None]:
    from distributed import KilledWorker, as_completed

    waiting = iter(tasks)
    running: dict[Any, Task] = {}
    ended = as_completed(loop=client.loop)

    def begin(count: int) -> None:
        for task in islice(waiting, count):
            if client.status != "running":
                raise ConnectionError(_LOST)
            # Not pure: Dask must not answer from an earlier run's result.
            future = client.submit(perform, task, pure=False)
            running[future] = task
            ended.add(future)

    begin(at_once)
    while running:
        while not ended.has_ready():
            watch.check()
            time.sleep(_PAUSE_SECONDS)
        future = next(ended)
        try:
            ending = future.result()
        except KilledWorker:
            ending = _WORKERS_DIED
        except CancelledError as error:
            raise ConnectionError(_LOST) from error
        except Exception as error:
            # `perform` raises nothing, so it was never reached.
            ending = Ending(
                f"The cluster could not start it ({str(error).partition('. ')[0]}). Install the "
                "same Python and riemannian-flows for the scheduler and the workers."
            )
        # Dask would compute again a result that is still wanted when its worker leaves.
        future.release()
        yield running.pop(future), ending
        begin(1)
