"""What the user sees: results on standard output; progress, warnings and errors on the other."""

import errno
import os
import re
import sys
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from ..core.notes import Note, Severity
from . import signals

PROGRAM = "riemannian-flows"

_SPELT_OUT = {
    "σ": "sigma",
    "β": "beta",
    "λ": "lambda",
    "µ": "u",
    "×": "x",
    "−": "-",
    "²": "^2",
    "³": "^3",
    "⁻³": "^-3",
    "°": " degrees",
    "→": "->",
}
_NOT_ASCII = re.compile(r"⁻³|[^\x00-\x7f]")
_REDRAW_SECONDS = 0.1


def write(stream: TextIO | None, text: str) -> None:
    """Write `text` in a form that the stream can encode. A reader may leave, as `head` does."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(_NOT_ASCII.sub(lambda sign: _encodable(sign[0], encoding), text))
        stream.flush()
    except OSError as error:
        # Python flushes again as it exits, and would complain again.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        # A closed pipe is EINVAL on Windows.
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise


def _encodable(sign: str, encoding: str) -> str:
    try:
        sign.encode(encoding)
    except UnicodeError:
        return _SPELT_OUT.get(sign, ascii(sign)[1:-1])
    return sign


def printable(text: str) -> str:
    """Spell out control characters, with which a name or a header could drive the terminal."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) == "Cc" and character != "\n"
        else character
        for character in text
    )


def aligned(rows: Iterable[tuple[str, object]]) -> str:
    return "\n".join(f"{name:<18}{value}".rstrip().replace("\n", "\\n") for name, value in rows)


class Console:
    def __init__(self, quiet: bool = False) -> None:
        self.heard: list[Note] = []
        self.quiet = quiet
        self._bar = ""

    def answer(self, text: str) -> None:
        """Print what the command was asked for. Not to be able to is an error."""
        write(sys.stdout, printable(text) + "\n")

    def say(self, text: str) -> None:
        if not self.quiet:
            self._log(sys.stdout, text)

    def hear(self, note: Note) -> None:
        """Show a note of the library's once. Those that only inform are left to the summary."""
        if note.severity is not Severity.INFO and note not in self.heard:
            self.heard.append(note)
            (self.note if note.kind == "engine" else self.warn)(note.text)

    def warn(self, text: str) -> None:
        self._log(sys.stderr, f"{PROGRAM}: warning: {text}")

    def note(self, text: str) -> None:
        """Tell of something that has no bearing on the result."""
        self._log(sys.stderr, f"{PROGRAM}: note: {text}")

    def error(self, text: str) -> None:
        self._log(sys.stderr, f"{PROGRAM}: error: {text}")

    @contextmanager
    def progress(self, label: str) -> Iterator[Callable[[float], None]]:
        """A callback that moves a bar, if there is a terminal to draw it on."""
        visible = not self.quiet and sys.stderr is not None and sys.stderr.isatty()
        started = time.monotonic()
        drawn = started - 2 * _REDRAW_SECONDS

        def advance(fraction: float) -> None:
            nonlocal drawn
            signals.check()
            now = time.monotonic()
            if visible and (now - drawn > _REDRAW_SECONDS or fraction >= 1):
                drawn = now
                self._draw(_bar(label, fraction, now - started))

        try:
            advance(0)
            yield advance
        finally:
            self._draw("")

    def _log(self, stream: TextIO | None, text: str) -> None:
        bar = self._bar
        self._draw("")
        # A log that cannot be written is no reason to lose the work.
        with suppress(OSError):
            write(stream, printable(text) + "\n")
        self._draw(bar)

    def _draw(self, bar: str) -> None:
        """Only spaces and carriage returns, which every Windows console understands too."""
        if bar or self._bar:
            with suppress(OSError):
                write(sys.stderr, f"\r{bar.ljust(len(self._bar))}\r")
        self._bar = bar


def _bar(label: str, fraction: float, seconds: float) -> str:
    try:
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except OSError:
        columns = 80
    minutes, rest = divmod(int(seconds), 60)
    figures = f"{fraction:4.0%} {minutes}:{rest:02}"
    width = min(40, columns - len(label) - len(figures) - 5)
    bar = f"{label} [{'#' * int(fraction * width):-<{max(width, 1)}}] {figures}"
    # A line that wraps cannot be drawn over.
    return (bar if width > 0 else figures)[: columns - 1]
