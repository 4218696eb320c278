"""What the code has to tell the user while the work goes on.

Code anywhere may `tell` a note. A front end listens, and shows or stores what it hears. A note that
nobody listens for has reached the caller of the library, and becomes a Python warning there.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self

from ..errors import EngineNote, InputWarning


class Severity(StrEnum):
    INFO = "info"
    """What was done or found. It is shown with the result, and is never a Python warning."""
    NOTICE = "notice"
    """The user should know of it, but it casts no doubt on the result."""
    WARNING = "warning"
    """The result may be wrong, so the verdict asks the user to look at it."""


@dataclass(frozen=True)
class Note:
    """Code decides by `kind` and `severity`, never by the wording."""

    kind: str
    """What it is about, such as "layout" or "already-denoised". Records hold these names."""
    severity: Severity
    finding: str
    """What was found, in whole sentences."""
    remedy: str = ""
    """What the user can do about it, in whole sentences."""
    figures: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The numbers or names behind the finding, as JSON can hold them."""

    @property
    def text(self) -> str:
        return f"{self.finding} {self.remedy}".rstrip()

    @classmethod
    def of_entries(cls, entries: object) -> Self | None:
        """The note that JSON holds, or None. An unknown severity counts as a warning."""
        if not isinstance(entries, dict):
            return None
        severity = next((s for s in Severity if s == entries.get("severity")), Severity.WARNING)
        kind, finding, remedy = (str(entries.get(k, "")) for k in ("kind", "finding", "remedy"))
        figures = entries.get("figures")
        return cls(kind, severity, finding, remedy, figures if isinstance(figures, dict) else {})


def layout_doubt(doubt: str) -> Note:
    """A doubt about the order, the frame or the unit. A volume's `doubts` are only clauses."""
    finding = doubt if doubt.endswith(".") else f"Directions or units may be wrong: {doubt}."
    return Note("layout", Severity.WARNING, finding)


Listener = Callable[[Note], None]

# Each thread has its own value, so runs that go on side by side do not hear each other.
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def tell(note: Note) -> None:
    """Pass the note to this thread's listener, or else warn the library's caller."""
    if listener := _listener.get():
        listener(note)
    elif note.severity is not Severity.INFO:
        category = EngineNote if note.kind == "engine" else InputWarning
        warnings.warn(note.text, category, stacklevel=_depth_of_caller())


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send this thread's notes to `listener`, and to nobody else."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def collected(*, pass_on: bool = True) -> Iterator[list[Note]]:
    """A list that gains each new note of this thread. With `pass_on` each is also told further."""
    notes: list[Note] = []
    outer = _listener.get()

    def hear(note: Note) -> None:
        if note in notes:
            return
        notes.append(note)
        if pass_on:
            token = _listener.set(outer)
            try:
                tell(note)
            finally:
                _listener.reset(token)

    with listening(hear):
        yield notes


def _depth_of_caller() -> int:
    """The `stacklevel` at which a warning names the first line outside this package."""
    package, frame, depth = __name__.partition(".")[0], sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame, depth = frame.f_back, depth + 1
    return depth
