"""The job from file to file: read, make sure that the outputs can be written, run, and write."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .. import files
from ..core.allocation import affordable_threads
from ..core.notes import Note, Severity, collected, layout_doubt, tell
from ..dwi.memory import require_memory
from ..errors import InputError
from ..files.atomic import protect
from ..files.labels import names_file
from ..files.names import listed, shown
from ..files.writing import write_volume
from .maps import RAW_MAPS
from .pipeline import Outcome, Progress, Request, Scan, run

TABLES = ("bvals", "bvecs", "grad")
COMPANIONS = ("mask", "regions", *TABLES)


@dataclass(frozen=True)
class FileJob:
    source: Path
    companions: dict[str, Path] = field(default_factory=dict)
    """The other files that were named, by their names in `COMPANIONS`."""
    reading: dict[str, str] = field(default_factory=dict)
    """The keywords of `load` that were given."""
    parameters: dict[str, Any] = field(default_factory=dict)
    engine: str | None = None
    threads: int | None = None
    maps: tuple[str, ...] = ()
    """Names in `files.MAPS` and in `RAW_MAPS`."""
    layout: str | None = None
    """The output's, if it is not to follow the input's."""
    align: bool = True

    @property
    def tables(self) -> dict[str, Path]:
        return {name: path for name, path in self.companions.items() if name in TABLES}

    @property
    def tensor_maps(self) -> tuple[str, ...]:
        return tuple(name for name in self.maps if name in files.MAPS)

    def raw_maps(self, is_raw: bool) -> tuple[str, ...]:
        """Whoever asks for all the maps of tensors gets those of raw images too."""
        is_all = is_raw and len(self.tensor_maps) == len(files.MAPS)
        return tuple(name for name in RAW_MAPS if is_all or name in self.maps)

    def inputs(self) -> dict[str, list[Path]]:
        """Every file that the job reads, by its role. The gradient table is part of the input."""
        others = {role: path for role, path in self.companions.items() if role not in TABLES}
        found = {role: files_of(path) for role, path in others.items()}
        if "regions" in found:
            found["regions"] += filter(None, [names_file(others["regions"])])
        return {"input": files_of(self.source, **self.tables), **found}

    def takes_raw_images(self) -> bool:
        if self.tables:
            return True
        if {"order", "unit"} & set(self.reading) or not files.is_raw(self.source):
            return False
        # Six or nine volumes may be either, and whoever names a layout for those means tensors.
        return "layout" not in self.reading or files.outline(self.source).volumes not in (6, 9)

    def read(self) -> Request:
        mask, regions = self.companions.get("mask"), self.companions.get("regions")
        with collected() as heard:
            scan = self._raw_images() if self.takes_raw_images() else self._tensors()
            inside = files.load_mask(mask, scan) if mask else None
            labels = files.load_labels(regions, scan) if regions else None
        return Request(
            scan,
            inside,
            self.parameters,
            self.engine,
            self.threads,
            maps=self.raw_maps(isinstance(scan, files.DwiVolume)),
            notes=(*map(layout_doubt, scan.doubts), *map(self._without_folders, heard)),
            align=self.align,
            labels=labels,
        )

    def _tensors(self) -> files.TensorVolume:
        if not self.align:
            finding = "Tensors are never aligned, so --no-align changes nothing."
            tell(Note("ignored-settings", Severity.NOTICE, finding))
        return files.load(self.source, **self.reading)

    def _raw_images(self) -> files.DwiVolume:
        if unusable := [f"--{name}" for name in ("order", "unit") if name in self.reading]:
            raise InputError(f"Raw images take no {listed(unusable)}, which describe tensors.")
        shape, volumes, dtype = files.outline(self.source)
        # The header is enough to refuse a series that is too large, before any of it is read.
        require_memory(np.broadcast_to(np.zeros((), dtype), (*shape, volumes)), None, self.align)
        # Imported here, so that a run on tensors starts sooner.
        from ..dwi.denoising import start_loading_scipy

        start_loading_scipy()
        return files.load_dwi(self.source, frame=self.reading.get("frame"), **self.tables)

    def output_layout(self, scan: Scan) -> str | None:
        """Raw images have no layout of their own, so one given for them is the output's."""
        is_raw = isinstance(scan, files.DwiVolume)
        return self.layout or (self.reading.get("layout") if is_raw else None)

    def _without_folders(self, note: Note) -> Note:
        """Notes are stored in the output's header, and a folder may be named after a patient."""
        for path in self.source, *self.companions.values():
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
    scan, layout, maps = request.scan, job.output_layout(request.scan), job.tensor_maps

    def list_files(extra_maps: tuple[str, ...]) -> list[Path]:
        return [*files.output_files(to.path, scan, layout, maps, extra_maps=extra_maps), *to.beside]

    to.files = list_files(request.maps)
    protect(chain(scan.sources, *job.inputs().values()), to.files)
    to.claim()
    files.check_output(to.path, scan, layout, to.force, maps=maps, extra_maps=request.maps)
    for path in to.beside:
        files.check_writable(path, force=to.force)

    outcome = run(request, progress)

    beside = {path: make(outcome) for path, make in to.beside.items()}
    # A series with no image to spare gives no map of its noise.
    to.files = list_files(tuple(outcome.maps))
    to.begin_writing()
    write_volume(
        outcome.after,
        to.path,
        outcome.record,
        layout=layout,
        force=to.force,
        threads=job.threads and affordable_threads(job.threads),
        maps=maps,
        extra_maps=outcome.maps,
        beside=beside,
    )
    return outcome


def files_of(path: Path, **tables: Path) -> list[Path]:
    """Every file that an input or a mask is read from. A bad one fails later, when read."""
    with suppress(InputError):
        return list(files.source_files(path, **tables))
    return [path, *tables.values()]
