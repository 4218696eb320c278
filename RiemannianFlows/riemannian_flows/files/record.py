"""The record of how tensors were made. A file's header and a Slicer node hold the same one.

It is one line of JSON. Readers pass over keys that they do not know, so format 1 may gain keys.
"""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from ..core.notes import Note, Severity, layout_doubt
from ..errors import InputError
from ..version import __version__
from .names import shown

FORMAT = 1
_MAX_LENGTH = 1 << 16

Pass = dict[str, Any]
"""One pass over the tensors: the `version` of this package, and its `parameters`."""


@dataclass(frozen=True)
class Record:
    """The last pass over the tensors in full, and the passes before it in brief."""

    parameters: dict[str, Any] = field(default_factory=dict)
    version: str = __version__
    """The version that made the last pass. A conversion is no pass."""
    earlier: tuple[Pass, ...] = ()
    """Oldest first."""
    automatic: bool | None = None
    noise: float | None = None
    engine: str | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    """The figures of `run.summary.Summary`, with diffusivity in mm²/s. Old files have none."""
    notes: tuple[Note, ...] = ()
    motion: tuple[tuple[int, float], ...] = ()
    """For raw images: each one's place in the series, and how many mm it lay from the first."""

    @property
    def passes(self) -> tuple[Pass, ...]:
        last = {"version": self.version, "parameters": self.parameters}
        return (*self.earlier, last) if self.parameters else self.earlier

    @classmethod
    def of_passes(cls, passes: Sequence[Pass]) -> Self:
        if not passes:
            return cls()
        return cls(passes[-1]["parameters"], passes[-1]["version"], tuple(passes[:-1]))

    @classmethod
    def read(cls, *texts: str | None) -> Self | None:
        """The record in these texts, or None. Of several, the one with most passes is newest."""
        found = [cls._of_entries(entries) for entries in map(parsed, texts) if entries]
        return max(found, key=lambda record: len(record.passes), default=None)

    @classmethod
    def _of_entries(cls, entries: dict[str, Any]) -> Self:
        def entry(key: str, kind: type, default: Any = None) -> Any:
            return entries[key] if isinstance(entries.get(key), kind) else default

        earlier = tuple(
            {"version": str(one.get("version")), "parameters": one["parameters"]}
            for one in entry("earlier", list, ())
            if isinstance(one, dict) and isinstance(one.get("parameters"), dict)
        )
        notes = [
            *filter(None, map(Note.of_entries, entry("notes", list, ()))),
            *_notes_of_1_1_0(entry("doubts", list, ()), entry("warnings", list, ())),
        ]
        return cls(
            entries["parameters"],
            str(entries.get("parameters_version", entries["version"])),
            earlier,
            entry("automatic", bool),
            entry("noise", float),
            entry("engine", str),
            entry("summary", dict, {}),
            tuple(notes),
            _motion(entry("motion", list, ())),
        )

    def entries(self) -> dict[str, Any]:
        """As JSON holds it. What is not known is left out."""
        entries: dict[str, Any] = {"version": self.version, "parameters": self.parameters}
        if len(as_line(self.parameters)) > _MAX_LENGTH:
            raise InputError(f"The parameters cannot be recorded: they exceed {_MAX_LENGTH} bytes.")
        if self.summary:
            entries |= {"automatic": self.automatic, "noise": self.noise}
            entries |= {"summary": self.summary, "notes": [asdict(note) for note in self.notes]}
        if self.motion:
            entries["motion"] = self.motion
        if self.engine:
            entries["engine"] = self.engine
        # Hundreds of passes fit. Beyond that the oldest go, since the record must stay readable.
        earlier = list(self.earlier)
        while earlier and len(as_line(earlier)) > _MAX_LENGTH:
            del earlier[0]
        return entries | {"earlier": earlier} if earlier else entries


def _motion(pairs: Sequence[Any]) -> tuple[tuple[int, float], ...]:
    with suppress(TypeError, ValueError, OverflowError):
        return tuple((int(image), float(distance)) for image, distance in pairs)
    return ()


def _notes_of_1_1_0(doubts: Sequence[object], warnings: Sequence[object]) -> list[Note]:
    """That version stored bare texts on a node, and one of its warnings told of no fault."""
    notes = [layout_doubt(str(doubt)) for doubt in doubts]
    for text in map(str, warnings):
        if text.startswith("Little could be gained"):
            notes.append(Note("little-gain", Severity.NOTICE, text))
        elif not any(str(doubt) in text for doubt in doubts):
            notes.append(Note("warning", Severity.WARNING, text))
    return notes


def denoising_passes(history: Sequence[Pass]) -> list[Pass]:
    """Those that ran a flow. A plain fit has a strength of 0, and programs record other things."""
    given = ((one, one["parameters"]) for one in history)
    return [one for one, values in given if "flow" in values and values.get("strength") != 0]


def already_denoised(history: Sequence[Pass]) -> Note | None:
    if not (passes := denoising_passes(history)):
        return None
    flow, version = shown(passes[-1]["parameters"]["flow"], 40), shown(passes[-1]["version"], 40)
    return Note(
        "already-denoised",
        Severity.WARNING,
        f"The input was already denoised, by the {flow} flow of version {version}.",
        "A second pass mostly blurs: start from the original fit.",
        {"passes": len(passes)},
    )


def parsed(text: str | None) -> dict[str, Any] | None:
    """The entries of a record in a format that this version knows, or None for any other text."""
    if not text or len(text) > 6 * _MAX_LENGTH:
        return None
    try:
        entries = json.loads(text)
    except (ValueError, RecursionError):
        return None
    # A header names its format by the first key, and a node by the second.
    is_record = (
        isinstance(entries, dict)
        and entries.get("format", entries.get("format_version")) == FORMAT
        and isinstance(entries.get("version"), str)
        and isinstance(entries.get("parameters"), dict)
    )
    return entries if is_record else None


def as_line(entries: Mapping[str, Any] | Sequence[Any]) -> str:
    """One line of ASCII, whatever text the entries hold."""
    try:
        text = json.dumps(entries, separators=(",", ":"), default=_plain)
    except (TypeError, ValueError) as error:
        raise InputError(f"The parameters cannot be recorded: {error}.") from None
    # The line ends up in NRRD headers, whose readers take a colon and a space to mark a field.
    return text.replace(": ", ":\\u0020")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"a {type(value).__name__} is not text, a number or a list")
