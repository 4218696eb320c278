"""Turns Ctrl-C and its kin into an exception, so that half-written files are removed."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Windows has no SIGHUP, and only Windows has SIGBREAK.
_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]

_received: list[int] = []


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.signal = signal.Signals(number)

    def pass_on(self) -> int:
        """Give the signal to the handler that is now in place. Returns the shell's code for it."""
        signal.raise_signal(self.signal)
        return 128 + self.signal

    def end_process(self) -> int:
        """End by the signal itself: a shell's loop stops for that, and not for an exit code."""
        if os.name != "posix":
            return 128 + self.signal
        signal.signal(self.signal, signal.SIG_DFL)
        return self.pass_on()


def check() -> None:
    """Raise again a stop that was swallowed, as it is in a callback from compiled code."""
    if _received:
        raise Stopped(_received[0])


def _stop(number: int, _frame: object) -> None:
    # `timeout` sends its signal twice, and the second must not cut the clean-up short.
    if not _received or number == signal.SIGINT:
        _received.append(number)
        check()


@contextmanager
def raising() -> Iterator[None]:
    """Signals that are ignored, as under `nohup`, stay ignored."""
    may_handle = threading.current_thread() is threading.main_thread()
    previous = {
        number: signal.signal(number, _stop)
        for number in _SIGNALS
        if may_handle and signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield
    except Exception:
        # An extension module that is interrupted while it loads raises an error of its own.
        check()
        raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        _received.clear()


@contextmanager
def ctrl_c_ignored() -> Iterator[None]:
    """A process started meanwhile inherits this, and prints no traceback while it starts up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
