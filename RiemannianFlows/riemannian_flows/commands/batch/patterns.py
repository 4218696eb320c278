"""Wildcards, and the patterns that name a subject's own mask, labels or gradient table."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...errors import InputError
from ...files import is_raw, output_name, split_name
from ...run.file_job import files_of

_FIELD = re.compile(r"(\{dir\}|\{folder\}|\{name\})")
# What the file of each option is called, as one and as several.
_NOUNS = {"mask": ("mask", "masks"), "regions": ("label map", "label maps")}


def is_pattern(text: str) -> bool:
    return any(mark in text for mark in "*?[")


def matches(pattern: str) -> list[Path]:
    """In order, and less the data files and sidecars of the volumes among them."""
    return without_companions([Path(match) for match in sorted(glob.glob(pattern, recursive=True))])


def closed_folders(pattern: str) -> Iterator[Path]:
    """The folders on a pattern's way that cannot be read, which `glob` passes over in silence."""
    parts = Path(pattern).parts
    for depth in range(1, len(parts)):
        for match in glob.glob(str(Path(*parts[:depth])), recursive=True):
            # A link that leads nowhere may be to a subject on a drive that is not mounted.
            is_lost = os.path.islink(match) and not os.path.exists(match)
            needs = os.R_OK | os.X_OK if is_pattern(parts[depth]) else os.X_OK
            if is_lost or (os.path.isdir(match) and not os.access(match, needs)):
                yield Path(match)


def own_file(option: str, pattern: Path, source: Path) -> Path:
    """The one file that the `pattern` of this option names for the subject `source`."""
    if os.path.lexists(pattern):
        return absolute(pattern)
    # The members of a set of files are all known by one name.
    name = source.name if is_raw(source) else output_name(source)
    fields = {
        "{dir}": str(source.parent),
        "{folder}": source.parent.name,
        "{name}": split_name(name)[0],
    }
    pieces = _FIELD.split(str(pattern))
    filled = Path("".join(fields.get(piece, piece) for piece in pieces))
    # `files_of` finds a file whose extension was left out.
    if os.path.lexists(filled) or os.path.lexists(filled := files_of(filled)[0]):
        return absolute(filled)
    # A bracket in a subject's own path is no wildcard.
    found = matches("".join(glob.escape(fields[p]) if p in fields else p for p in pieces))
    if len(found) != 1:
        one, several = _NOUNS.get(option, ("table", "tables"))
        finding = f"{len(found)} {several} match" if found else f"There is no {one}"
        raise InputError(f"{finding} {filled}. Check --{option}.")
    return absolute(found[0])


def check_pattern(option: str, pattern: Path) -> None:
    """Refuse at once a pattern that would fail for every subject."""
    if os.path.lexists(pattern):
        return
    if unknown := re.search(r"\{.*?\}", _FIELD.sub("", str(pattern))):
        raise InputError(f"--{option} knows {{dir}}, {{folder}} and {{name}}, not {unknown[0]}.")
    if not _FIELD.search(str(pattern)):
        own_file(option, pattern, pattern)


def without_companions(paths: Sequence[Path]) -> list[Path]:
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


def absolute(path: Path) -> Path:
    # Links keep their names, except that `link/..` is not the folder that the link is in.
    if ".." in path.parts:
        return Path(os.path.realpath(path.parent), path.name)
    return Path(os.path.abspath(path))
