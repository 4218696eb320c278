"""Finds the subjects: their inputs and their masks."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Self

from ...errors import InputError
from ...files import output_name, read_record, split_name
from ...files.atomic import location
from ...files.record import denoising_passes
from ...run.file_job import files_of
from .ledger import Entry

_FIELD = re.compile(r"(\{dir\}|\{folder\}|\{name\})")


@dataclass(frozen=True)
class Inputs:
    """What each argument of the command names or matches, as absolute paths."""

    groups: list[list[Path]]
    denoised: set[Path]
    """Matches that this package has denoised, of a pattern that matches other volumes too."""

    @classmethod
    def find(cls, arguments: Iterable[Path]) -> Self:
        """Patterns are expanded here because Windows' shells do not."""
        groups, denoised, named = [], set(), set()
        for argument in arguments:
            literal = os.path.lexists(argument) or not _is_pattern(str(argument))
            matches = [argument] if literal else _without_companions(_matches(str(argument)))
            if not matches:
                raise InputError(f"No file matches {argument}.")
            group = [_subject_of(absolute(path)) for path in matches]
            outputs = set() if literal else set(filter(_is_denoised, group))
            if outputs and outputs != set(group):
                denoised |= outputs
            else:
                named |= set(group)
            groups.append(group)
        return cls(groups, denoised - named)

    def without_outputs(self, known: Sequence[Entry], folder: Path) -> tuple[list[Path], list[str]]:
        """Each subject once, and warnings of what was left out.

        A pattern such as `**/dti.nii.gz` also finds what earlier runs wrote, in `folder` or not.
        """
        own = {
            location(path)
            for entry in known
            for path in (folder / entry.output, *entry.written(folder))
        }
        subjects = {location(Path(entry.input)) for entry in known}
        found: dict[str, Path] = {}
        for path in chain(*self.groups):
            found.setdefault(location(path), path)
        left_out = {
            path: place in own
            for place, path in found.items()
            if place in own or (path in self.denoised and place not in subjects)
        }
        kept = _without_companions([path for path in found.values() if path not in left_out])
        if not kept:
            raise InputError(
                f"The inputs are the outputs in {folder}. Choose another --output-dir."
            )
        warnings = []
        if ours := [path for path, is_ours in left_out.items() if is_ours]:
            warnings.append(
                f"Left out as this folder's own outputs, already denoised: {_some(ours)}."
            )
        if others := [path for path, is_ours in left_out.items() if not is_ours]:
            warnings.append(
                f"Left out as already denoised: {_some(others)}. Narrow the pattern, or name such "
                "files outright to denoise them again."
            )
        return kept, warnings


def _subject_of(path: Path) -> Path:
    """One path for all the members of a set, and for a name with or without its extension."""
    return path if output_name(path) == path.name else absolute(files_of(path)[0])


def _is_denoised(path: Path) -> bool:
    with suppress(InputError):
        record = read_record(path)
        return bool(record and denoising_passes([*record.get("earlier", ()), record]))
    return False


def _some(paths: Sequence[Path]) -> str:
    return f"{paths[0]} and {len(paths) - 1} more" if len(paths) > 1 else str(paths[0])


def mask_for(pattern: Path | None, source: Path) -> Path | None:
    if pattern is None or os.path.lexists(pattern):
        return pattern and absolute(pattern)
    fields = {
        "{dir}": str(source.parent),
        "{folder}": source.parent.name,
        "{name}": split_name(output_name(source))[0],
    }
    pieces = _FIELD.split(str(pattern))
    filled = Path("".join(fields.get(piece, piece) for piece in pieces))
    # `files_of` finds a file whose extension was left out.
    if os.path.lexists(filled) or os.path.lexists(filled := files_of(filled)[0]):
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
