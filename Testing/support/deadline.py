"""Fails a test that waits for ever on a process or a thread, and shows where it waited."""

import faulthandler
import signal
import sys

import pytest

# Half of what the whole suite may take.
SECONDS = 300


@pytest.fixture(autouse=True)
def deadline(request):
    """A test's module may set its own `DEADLINE_SECONDS`. Windows has no alarm, and no deadline."""
    if not hasattr(signal, "SIGALRM"):
        yield
        return
    seconds = getattr(request.module, "DEADLINE_SECONDS", SECONDS)

    def give_up(_number, _frame):
        faulthandler.dump_traceback(sys.__stderr__)
        pytest.fail(f"still running after {seconds} s")

    previous = signal.signal(signal.SIGALRM, give_up)
    # It repeats, since the clean-up may hang too.
    signal.setitimer(signal.ITIMER_REAL, seconds, seconds)
    yield
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, previous)
