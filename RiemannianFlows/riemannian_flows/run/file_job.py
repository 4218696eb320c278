"""The job from file to file: read, make sure that the outputs can be written, run, and write."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from ..core.allocation import affordable_threads
from ..core.notes import Note, collected, layout_doubt
from ..errors import InputError
from ..files import check_output, check_writable, load, load_mask, output_files, source_files
from ..files.atomic import protect
from ..files.names import shown
from ..files.writing import write_volume
from .pipeline import Outcome, Progress, Request, run


@dataclass(frozen=True)
class FileJob:
    source: Path
    mask: Path | None = None
    reading: dict[str, str] = field(default_factory=dict)
    """The keywords of `load` that were given."""
    parameters: dict[str, Any] = field(default_factory=dict)
    engine: str | None = None
    threads: int | None = None
    maps: tuple[str, ...] = ()
    """Names in `files.MAPS`."""

    def inputs(self) -> dict[str, list[Path]]:
        """Every file that the job reads, by its role."""
        named = {"input": self.source, "mask": self.mask}
        return {role: files_of(path) for role, path in named.items() if path}

    def read(self) -> Request:
        with collected() as heard:
            scan = load(self.source, **self.reading)
            mask = None if self.mask is None else load_mask(self.mask, scan)
        notes = [*map(layout_doubt, scan.doubts), *map(self._without_folders, heard)]
        return Request(scan, mask, self.parameters, self.engine, self.threads, notes=tuple(notes))

    def _without_folders(self, note: Note) -> Note:
        """Notes are stored in the output's header, and a folder may be named after a patient."""
        for path in filter(None, (self.source, self.mask)):
            folder = os.path.join(shown(path.parent), "")
            note = replace(note, finding=note.finding.removeprefix(folder))
        return note


@dataclass
class Destination:
    """Where a job's results go. A batch overrides the two methods, to keep its own accounts."""

    path: Path
    force: bool = False
    beside: Mapping[Path, Callable[[Outcome], bytes]] = field(default_factory=dict)
    """More files, such as a report, and how to make each. All are written together, or none."""
    files: list[Path] = field(default_factory=list, init=False)
    """Every file that is written. It is known once the input has been read."""

    def claim(self) -> None:
        """Called before the work, when `files` is known. It may refuse them, or set `force`."""

    def begin_writing(self) -> None:
        """Called after the work, before any file is touched."""


def run_on_files(job: FileJob, to: Destination, progress: Progress | None = None) -> Outcome:
    request = job.read()
    to.files = [*output_files(to.path, request.scan, maps=job.maps), *to.beside]
    protect(chain(request.scan.sources, *job.inputs().values()), to.files)
    to.claim()
    check_output(to.path, request.scan, force=to.force, maps=job.maps)
    for path in to.beside:
        check_writable(path, force=to.force)

    outcome = run(request, progress)

    beside = {path: make(outcome) for path, make in to.beside.items()}
    to.begin_writing()
    write_volume(
        outcome.after,
        to.path,
        outcome.record,
        force=to.force,
        threads=job.threads and affordable_threads(job.threads),
        maps=job.maps,
        beside=beside,
    )
    return outcome


def files_of(path: Path | None) -> list[Path]:
    """Every file that an input or a mask is read from. A bad one fails later, when read."""
    if path is None:
        return []
    with suppress(InputError):
        return list(source_files(path))
    return [path]
