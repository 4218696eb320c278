"""Runs subjects in processes on this machine.

When a worker is killed, `concurrent.futures` gives up every pending task and `multiprocessing.Pool`
waits for ever. Here each worker has its own pipe, so a death costs one subject.
"""

import math
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from types import ModuleType
from typing import Any

from ...core.allocation import MOST_THREADS, usable_memory, usable_processors
from ...dwi.memory import peak_bytes
from ...errors import InputError
from ...files import outline
from ...run.file_job import FileJob
from ...run.memory import runs_that_fit
from .. import process, signals
from ..failures import explain
from .task import Ending, Task, perform

# Windows waits on at most 63 handles at once.
_MOST_JOBS = 61 if sys.platform == "win32" else sys.maxsize
_SECONDS_TO_CLEAN_UP = 5


def share_out(tasks: Sequence[Task], jobs: int | None, threads: int | None) -> tuple[int, int]:
    """How many subjects to run at a time, and with how many threads each, where not given."""
    processors = usable_processors()
    if jobs is None:
        jobs = min(processors // (threads or 1), len(tasks))
        if jobs > 1:
            jobs = int(min(jobs, *(_runs_that_fit(task.job) for task in tasks)))
    jobs = max(min(jobs, len(tasks), _MOST_JOBS), 1)
    return jobs, threads or min(max(processors // jobs, 1), MOST_THREADS)


def _runs_that_fit(job: FileJob) -> float:
    try:
        shape, volumes, dtype = outline(job.source)
    except InputError:  # The subject will fail by itself.
        return math.inf
    fitting = runs_that_fit(math.prod(shape), job.parameters)
    # Tensors have at most ten volumes, and so short a series needs no more memory than they do.
    if volumes <= 10:
        return fitting
    return min(fitting, usable_memory() / peak_bytes((*shape, volumes), dtype, align=job.align))


def run_locally(tasks: Sequence[Task], jobs: int) -> Generator[tuple[Task, Ending], None, None]:
    """Yield each task as it ends. Closing the generator stops the workers."""
    waiting = deque(tasks)
    workers: dict[Any, _Worker] = {}
    try:
        while waiting or workers:
            while waiting and len(workers) < jobs:
                worker = _Worker()
                workers[worker.pipe] = worker
                worker.begin(waiting.popleft())
            # Without a timeout, Windows would not notice Ctrl-C.
            for pipe in wait(list(workers), timeout=0.25):
                worker = workers[pipe]
                task, ending = worker.task, worker.collect()
                if waiting and worker.process.is_alive():
                    worker.begin(waiting.popleft())
                else:
                    workers.pop(pipe).dismiss()
                yield task, ending
    finally:
        for worker in workers.values():
            worker.ask_to_stop()
        for worker in workers.values():
            worker.dismiss()


class _Worker:
    task: Task

    def __init__(self) -> None:
        # Windows and macOS spawn. Doing so everywhere gives one behaviour to test.
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        # A worker loads NumPy before any of its code runs.
        unset = {
            name: one for name, one in process.ONE_BLAS_THREAD.items() if name not in os.environ
        }
        os.environ.update(unset)
        # A new process would run the main module again, which may be a script that called us.
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            with signals.ctrl_c_ignored():
                self.process.start()
        finally:
            sys.modules["__main__"] = main
            for name in unset:
                del os.environ[name]
            far_end.close()

    def begin(self, task: Task) -> None:
        self.task = task
        # If the worker is dead, `collect` will say so.
        with suppress(OSError):
            self.pipe.send(task)

    def collect(self) -> Ending:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.process.join(_SECONDS_TO_CLEAN_UP)
        code = self.process.exitcode or 0
        how = f"was killed by signal {-code}" if code < 0 else f"ended with code {code}"
        return Ending(f"Its worker {how}. If memory ran out, run again with fewer --jobs.")

    def ask_to_stop(self) -> None:
        # On Windows `terminate` allows no clean-up, and would leave half-written files. There the
        # closed pipe alone tells the worker to stop.
        self.pipe.close()
        if sys.platform != "win32":
            self.process.terminate()

    def dismiss(self) -> None:
        self.pipe.close()
        self.process.join(_SECONDS_TO_CLEAN_UP)
        self.process.kill()
        self.process.join()


def _serve(pipe: Any) -> None:
    # Ctrl-C reaches every process of the terminal, and the parent answers it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def carry_on(_fraction: float) -> bool:
        signals.check()
        # Nothing is sent during a task, so any news is that the parent closed the pipe or died.
        with suppress(OSError):
            return not pipe.poll()
        return False

    try:
        with signals.raising(), suppress(EOFError, OSError):
            while True:
                task = pipe.recv()
                try:
                    process.prepare()
                except MemoryError as error:
                    pipe.send(Ending(explain(error)[1], out_of_memory=True))
                else:
                    pipe.send(perform(task, carry_on))
    except signals.Stopped as stop:
        sys.exit(stop.end_process())
