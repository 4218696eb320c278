"""Gives each input an output name of its own, and the same one in every later run."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path, PurePath

from ...errors import InputError
from ...files import output_name, split_name
from ...files.atomic import location
from ...run.file_job import files_of
from .ledger import Entry, Ledger, key_of, stem_of
from .stamps import fits
from .table import NAME


def assign(sources: Sequence[Path], known: Sequence[Entry], folder: Path) -> list[Entry]:
    """An entry for each source, in order. Nothing is written."""
    by_input = {location(Path(entry.input)): entry for entry in known}
    holders = {key_of(entry.output): entry for entry in known}
    entries = [by_input.get(location(source)) for source in sources]
    in_use = {key_of(entry.output) for entry in entries if entry} | {NAME}

    def new_entry(source: Path, depth: int) -> Entry:
        relative = _relative(source, folder)
        for name in _names(source, depth, holders):
            if key_of(name) in in_use:
                continue
            holder = holders.get(key_of(name))
            if holder is None or _gives_way(holder, source, relative):
                entry = Entry(name, str(source), relative)
                if holder and holder.made:
                    entry = replace(holder, input=str(source), relative_input=relative)
                in_use.add(key_of(name))
                holders[key_of(name)] = entry
                return entry
        raise AssertionError("the names never run out")

    depth = _shared_depth(sources)
    return [
        entry or new_entry(source, depth) for source, entry in zip(sources, entries, strict=True)
    ]


def claim(entry: Entry, known: Entry | None, ledger: Ledger) -> None:
    """Store `entry` in place of `known`, unless a run that could not lock has taken its name."""
    try:
        if entry != known:
            ledger.write(entry, force=known is not None)
    except InputError:
        if known is None and ledger.read(entry.output):
            raise InputError(
                f"Another batch has just taken the name {entry.output}. Run this one again."
            ) from None
        raise


def _shared_depth(sources: Sequence[Path]) -> int:
    """How many parts of their paths the outputs leave out: the folders that all share.

    A folder named `sub-*` is kept even so, which makes a trial with one subject look like the
    whole study.
    """
    levels = zip(*(source.parent.parts for source in sources), strict=False)
    shared = [parts[0] for parts in takewhile(lambda parts: len(set(parts)) == 1, levels)]
    subject_folders = [depth for depth, part in enumerate(shared) if part.startswith("sub-")]
    # Windows drives have no folder in common, and their names cannot be part of a path.
    return max(subject_folders[-1] if subject_folders else len(shared), 1)


def _names(source: Path, depth: int, holders: dict[str, Entry]) -> Iterator[str]:
    """The plainest name, then ones with more of the input's folders, then numbered ones."""
    source = source.with_name(output_name(source)) if source.name else source
    names = [PurePath(*source.parts[start:]).as_posix() for start in range(depth, 0, -1)]
    rival = holders.get(key_of(names[0]))
    # More folders would not tell two files of one folder apart.
    yield from names[:1] if rival and Path(rival.input).parent == source.parent else names
    for number in count(2):
        yield f"{stem_of(names[0])}-{number}{split_name(source)[1]}"


def _gives_way(holder: Entry, source: Path, relative: str) -> bool:
    """Whether `source` may take the holder's name.

    The holder's input must have moved or gone, or be the same file, as in a tree of links. Then
    either nothing was written for it, or `source` is that input in its new place.
    """
    is_elsewhere = holder.relative_input != relative and os.path.lexists(holder.input)
    if is_elsewhere and not _is_same_file(holder.input, source):
        return False
    if holder.made is None:
        return not holder.writing
    return fits(holder.made.stamps.get("input"), source, files_of(source))


def _is_same_file(first: str, second: Path) -> bool:
    with suppress(OSError):
        return os.path.samefile(first, second)
    return False


def _relative(source: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(source, folder)).as_posix()
    except ValueError:  # Another Windows drive.
        return source.as_posix()
