"""Passes the library's warnings to the command or the subject that caused them."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import EngineNote, InputWarning
from .console import write

Listener = Callable[[str], None]


class _WarningRouter(threading.local):
    """Stands in for `warnings.showwarning`.

    `warnings.catch_warnings` would mix up the subjects that a Dask worker runs in its threads.
    """

    warn: Listener | None = None
    note: Listener | None = None
    # Reading and saving may give the same warning.
    heard: set[str]

    def __call__(self, message: Warning, category: type[Warning], *place: Any) -> None:
        listener = self.note if issubclass(category, EngineNote) else None
        listener = self.warn if issubclass(category, InputWarning) else listener
        if listener is None:
            write(sys.stderr, warnings.formatwarning(message, category, *place[:2]))
        elif str(message) not in self.heard:
            self.heard.add(str(message))
            listener(str(message))


_router = _WarningRouter()


@contextmanager
def warnings_to(warn: Listener, note: Listener) -> Iterator[None]:
    """Pass the text of this thread's `InputWarning`s to `warn`, and `EngineNote`s to `note`."""
    for category in InputWarning, EngineNote:
        warnings.simplefilter("always", category)
    warnings.showwarning = _router  # type: ignore[assignment]
    previous = vars(_router).copy()
    _router.warn, _router.note, _router.heard = warn, note, set()
    try:
        yield
    finally:
        vars(_router).clear()
        vars(_router).update(previous)
