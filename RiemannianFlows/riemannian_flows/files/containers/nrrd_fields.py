"""The text of a NRRD header.

pynrrd confuses `space:=` keys with `space:` fields, drops accents from file names, knows only one
spelling of some fields, and is not bundled with Slicer.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..names import shown
from .streams import BadFile, damaged

_FIELDS = (
    *("type", "dimension", "sizes", "encoding", "endian", "content", "number", "min", "max"),
    *("block size", "old min", "old max", "data file", "line skip", "byte skip", "sample units"),
    *("spacings", "thicknesses", "axis mins", "axis maxs", "centerings", "labels", "units"),
    *("kinds", "space", "space dimension", "space units", "space origin", "space directions"),
    "measurement frame",
)
_SPELLINGS = {name.replace(" ", ""): name for name in _FIELDS} | {"centers": "centerings"}
_MAX_VALUE_LENGTH = 4096
_VERSIONS = ("NRRD00.01", *(f"NRRD000{version}" for version in range(1, 7)))
_LIST = re.compile(r"(SKIP)?LIST(\s|$)")


def number(word: str | bytes) -> float:
    """Also as C libraries print the special values, such as "-nan(ind)" or "1.#INF"."""
    try:
        return float(word)
    except ValueError:
        special = re.search(r"nan|#ind|#inf", str(word).lower())
        if not special:
            raise
        return (-np.inf if "-" in str(word) else np.inf) if special[0] == "#inf" else np.nan


def _first(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """Teem reads the one number of such a field, and ignores any words after it."""
    return lambda text: parse(text.partition(" ")[0])


def _vector(text: str) -> np.ndarray:
    if not (text.startswith("(") and text.endswith(")")):
        raise ValueError
    return np.array([number(word) for word in text[1:-1].split(",")])


def _vectors(text: str) -> np.ndarray:
    """One row for each vector, and a row of NaN for each `none`."""
    words = text.replace(" ", "").replace(")", ") ").replace("none", "none ").split()
    rows = [None if word == "none" else _vector(word) for word in words]
    (width,) = {len(row) for row in rows if row is not None}
    return np.array([np.full(width, np.nan) if row is None else row for row in rows])


_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("dimension", "line skip", "byte skip"), _first(int)),
    **dict.fromkeys(("old min", "old max"), _first(number)),
    **dict.fromkeys(("space directions", "measurement frame"), _vectors),
    "space origin": _vector,
    "sizes": lambda text: np.array([int(word) for word in text.split()], np.int64),
    **dict.fromkeys(
        ("spacings", "axis mins", "axis maxs"),
        lambda text: np.array([number(word) for word in text.split()]),
    ),
    "centerings": str.split,
    "kinds": str.split,
    "space units": lambda text: [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', text)],
}


def format_vectors(rows: Iterable[Iterable[float]]) -> str:
    return " ".join(f"({','.join(f'{entry + 0.0:.17g}' for entry in row)})" for row in rows)


@dataclass
class NrrdText:
    """A header's entries, unparsed, so that an output can repeat them to the letter."""

    fields: dict[str, str] = field(default_factory=dict)
    keys: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    listed_files: list[str] = field(default_factory=list)

    @classmethod
    def parse(cls, lines: Iterator[str]) -> "NrrdText":
        magic = next(lines).strip()
        if " " in magic and ": " in magic:
            raise damaged("it mixes kinds of line end")
        if magic not in _VERSIONS:
            raise BadFile(f"starts with '{shown(magic, 20)}', not NRRD0001 to 6. Export it again.")
        text = cls()
        for line in lines:
            if not line.strip():
                break
            if text.lists_files:
                text.listed_files.append(line)
            elif line.startswith("#"):
                text.comments.append(line)
            else:
                text._add(line)
        return text

    @property
    def lists_files(self) -> bool:
        """Whether the lines after `data file` name the files."""
        return bool(_LIST.match(self.fields.get("data file", "")))

    def _add(self, line: str) -> None:
        name, is_field, value = line.partition(":")
        name, value = _SPELLINGS.get("".join(name.lower().split()), ""), value.strip()
        key, is_key, key_value = line.partition(":=")
        # A key may have a field's name, and a field's value may contain ":=".
        if is_key and not (name and ": " in key):
            self.keys[key] = key_value
            return
        # As Teem does, refuse an unknown field: it may be a mistyped measurement frame.
        if not (name and is_field):
            raise damaged(f"the line '{shown(line, 60)}' is no NRRD field")
        if self.fields.setdefault(name, value) != value:
            raise damaged(f"it gives '{name}' twice")

    def lines(self) -> list[str]:
        # Teem wants the dimension and the space before whatever depends on them.
        first = ("type", "dimension", "space", "space dimension")
        names = sorted(self.fields, key=lambda name: name not in first)
        return [
            "NRRD0005",
            *self.comments,
            *(f"{name}: {self.fields[name]}" for name in names),
            *(f"{key}:={value}" for key, value in self.keys.items()),
        ]

    def word(self, name: str, default: str | None = None) -> str:
        """A field whose letter case means nothing."""
        word = self.fields.get(name, default)
        if word is None:
            raise damaged(f"the field '{name}' is missing")
        return word.lower()

    def value(self, name: str, default: Any = None) -> Any:
        """A field's numbers or words. Without a default, the field is required."""
        if default is not None and name not in self.fields:
            return default
        value = " ".join(self.word(name).split())
        try:
            if len(value) > _MAX_VALUE_LENGTH:
                raise ValueError
            return _PARSERS[name](value)
        except (ValueError, OverflowError):
            raise self.unusable(name) from None

    def unusable(self, name: str) -> BadFile:
        return damaged(f"'{name}: {shown(self.fields.get(name, ''), 80)}' is not valid here")
