"""Finds the subjects: their inputs and their masks."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...errors import InputError
from ...files import split_name
from ...files.atomic import location

_FIELD = re.compile(r"(\{dir\}|\{folder\}|\{name\})")


def find_inputs(arguments: Iterable[Path]) -> list[Path]:
    """Absolute paths, each once. Patterns are expanded here because Windows' shells do not."""
    found: dict[str, Path] = {}
    for argument in arguments:
        literal = os.path.lexists(argument) or not _is_pattern(str(argument))
        matches = [argument] if literal else _matches(str(argument))
        if not matches:
            raise InputError(f"No file matches {argument}.")
        for path in matches:
            found.setdefault(location(path), absolute(path))
    return _without_companions(list(found.values()))


def mask_for(pattern: Path | None, source: Path) -> Path | None:
    if pattern is None or os.path.lexists(pattern):
        return pattern and absolute(pattern)
    fields = {
        "{dir}": str(source.parent),
        "{folder}": source.parent.name,
        "{name}": split_name(source.name)[0],
    }
    pieces = _FIELD.split(str(pattern))
    filled = Path("".join(fields.get(piece, piece) for piece in pieces))
    if os.path.lexists(filled):
        return absolute(filled)
    # A bracket in a subject's own path is no wildcard.
    escaped = "".join(glob.escape(fields[p]) if p in fields else p for p in pieces)
    matches = _without_companions(_matches(escaped))
    if len(matches) != 1:
        found = f"{len(matches)} masks match" if matches else "There is no mask"
        raise InputError(f"{found} {filled}. Check --mask.")
    return absolute(matches[0])


def check_mask_pattern(pattern: Path | None) -> None:
    """Refuse at once a pattern that would fail for every subject."""
    if pattern is None or os.path.lexists(pattern):
        return
    if unknown := re.search(r"\{.*?\}", _FIELD.sub("", str(pattern))):
        raise InputError(f"--mask knows {{dir}}, {{folder}} and {{name}}, not {unknown[0]}.")
    if not _FIELD.search(str(pattern)):
        mask_for(pattern, pattern)


def _without_companions(paths: Sequence[Path]) -> list[Path]:
    """A wildcard that finds a volume also finds its data file and sidecars, such as BIDS's JSON."""
    extensions = defaultdict(set)
    for path in paths:
        stem, extension = split_name(path)
        if extension:
            extensions[path.parent, stem].add(extension[:4].lower())

    def is_companion(path: Path) -> bool:
        stem, extension = split_name(path)
        if extension:
            return extension[:4].lower() == ".img" and ".hdr" in extensions[path.parent, stem]
        stems = (stem[:end] for end, letter in enumerate(stem) if letter == ".")
        return any((path.parent, start) in extensions for start in stems) and os.path.isfile(path)

    return [path for path in paths if not is_companion(path)]


def _is_pattern(text: str) -> bool:
    return any(mark in text for mark in "*?[")


def _matches(pattern: str) -> list[Path]:
    return [Path(match) for match in sorted(glob.glob(pattern, recursive=True))]


def absolute(path: Path) -> Path:
    # Links keep their names, except that `link/..` is not the folder that the link is in.
    if ".." in path.parts:
        return Path(os.path.realpath(path.parent), path.name)
    return Path(os.path.abspath(path))
