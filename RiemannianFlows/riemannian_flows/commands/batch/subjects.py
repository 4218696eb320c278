"""Finds the subjects of a batch, each of them once."""

import glob
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ...errors import InputError
from ...files import output_name, read_record
from ...files.atomic import location
from ...files.record import denoising_passes
from ...run.file_job import files_of
from .ledger import Entry
from .patterns import absolute, closed_folders, is_pattern, matches, without_companions

# Where a BIDS tree keeps its raw images, with sessions or without.
_BIDS_IMAGES = os.path.join("sub-*", "**", "*_dwi.nii*")


@dataclass(frozen=True)
class Inputs:
    """What the command's arguments name or match, as absolute paths."""

    paths: list[Path]
    denoised: set[Path]
    """Matches that this package has denoised, of a pattern that matches other volumes too."""
    closed: list[Path]
    """Folders that a pattern leads through, and that cannot be read."""

    @classmethod
    def find(cls, arguments: Iterable[Path]) -> Self:
        """Patterns are expanded here because Windows' shells do not."""
        paths, denoised, named = [], set(), set()
        closed: list[Path] = []
        for argument in arguments:
            pattern = _pattern_of(argument)
            found = matches(pattern) if pattern else [argument]
            closed += closed_folders(pattern) if pattern else []
            if not found:
                reason = f" The folder {closed[-1]} cannot be read." if closed else ""
                raise InputError(f"No file matches {pattern}.{reason}")
            group = [_subject_of(absolute(path)) for path in found]
            outputs = set(filter(_is_denoised, group)) if pattern else set()
            if outputs and outputs != set(group):
                denoised |= outputs
            else:
                named |= set(group)
            paths += group
        return cls(paths, denoised - named, list(dict.fromkeys(closed)))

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
        for path in self.paths:
            found.setdefault(location(path), path)
        ours = [path for place, path in found.items() if place in own]
        others = [
            path
            for place, path in found.items()
            if path in self.denoised and place not in subjects and place not in own
        ]
        left_out = {*ours, *others}
        kept = without_companions([path for path in found.values() if path not in left_out])
        if not kept:
            raise InputError(
                f"The inputs are the outputs in {folder}. Choose another --output-dir."
            )
        warnings = [
            f"The folder {path} cannot be read, so any subject in it is left out."
            for path in self.closed
        ]
        if ours:
            warnings.append(
                f"Left out as this folder's own outputs, already denoised: {_some(ours)}."
            )
        if others:
            warnings.append(
                f"Left out as already denoised: {_some(others)}. Narrow the pattern, or name such "
                "files outright to denoise them again."
            )
        return kept, warnings


def _pattern_of(argument: Path) -> str | None:
    """None for an argument that names one subject."""
    if not os.path.lexists(argument):
        return str(argument) if is_pattern(str(argument)) else None
    start = glob.escape(str(argument))
    is_bids_tree = any(map(os.path.isdir, glob.iglob(os.path.join(start, "sub-*"))))
    return os.path.join(start, _BIDS_IMAGES) if is_bids_tree else None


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
