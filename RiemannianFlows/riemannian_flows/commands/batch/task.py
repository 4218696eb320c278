"""One subject's work, as a worker on this or another machine does it."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from ...core.flows import resolve
from ...core.result import Result
from ...errors import Cancelled, InputError
from ...files import TensorVolume, output_files
from ...files.atomic import protect
from ...report import is_our_page
from ...run.summary import Summary, summarise
from ...run.verdict import judge
from ...version import __version__
from ..failures import explain, is_out_of_memory
from ..flags import used
from ..job import Job, check_report, files_of, write_page
from ..paths import make_folder
from ..warning_router import warnings_to
from .ledger import DONE, Entry, Ledger, Made, stem_of
from .stamps import Stamp, fits

Progress = Callable[[float], Any]


@dataclass(frozen=True)
class Task:
    job: Job
    ledger: Ledger
    output: str
    report: bool
    force: bool
    version: str = __version__

    @property
    def path(self) -> Path:
        return self.ledger.folder / self.output

    def is_done(self, entry: Entry) -> bool:
        """Whether the folder holds what this task would write."""
        made = entry.made
        if self.force or entry.writing or made is None or not self.asks_for(made):
            return False
        if not {*self.job.maps} <= {*made.maps} or (self.report and "report" not in made.stamps):
            return False
        # Only the files that are asked for must be intact, with the data files and sidecars that
        # share their stems.
        asked = output_files(self.path, maps=self.job.maps)
        stems = tuple(f"{stem_of(path.name)}." for path in asked)
        wanted = {path for path in entry.written(self.ledger.folder) if path.name.startswith(stems)}
        if not self.report:
            wanted.discard(self.ledger.folder / entry.report)
        return (
            self.has_inputs_of(made) and bool(wanted) and wanted <= self.ledger.intact_files(entry)
        )

    def has_inputs_of(self, made: Made) -> bool:
        return all(
            fits(made.stamps.get(role), path, files_of(path))
            for role, path in self.inputs().items()
        )

    def inputs(self) -> dict[str, Path | None]:
        return {"input": self.job.source, "mask": self.job.mask}

    def asks_for(self, made: Made) -> bool:
        """Whether the same command would have made it, in the version that did."""
        try:
            # A parameter that did not exist then, or was left open, counts as today's default.
            then = resolve(**made.parameters)
        except InputError:
            return False
        if "weights" in self.job.parameters:
            then["weights"] = made.figures.get("weights")
        return (then, made.keywords) == (resolve(**self.job.parameters), self.job.reading)


@dataclass(frozen=True)
class Outcome:
    error: str | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    out_of_memory: bool = False


def perform(task: Task, progress: Progress | None = None) -> Outcome:
    """Do one subject, unless it is done. An error is returned in the outcome, and not raised.

    It may run twice: Dask repeats a task whose worker died before it could answer.
    """
    warnings: list[str] = []
    notes: list[str] = []

    def while_waiting() -> None:
        if progress and progress(0) is False:
            raise Cancelled

    try:
        _check_worker(task)
        # A batch that was stopped may have left a worker on this subject.
        with (
            warnings_to(warnings.append, notes.append),
            task.ledger.subject_locked(task.output, while_waiting),
        ):
            _perform(task, progress, warnings)
    except Exception as error:
        return Outcome(explain(error)[1], tuple(warnings), tuple(notes), is_out_of_memory(error))
    return Outcome(None, tuple(warnings), tuple(notes))


def _check_worker(task: Task) -> None:
    if task.version != __version__:
        raise InputError(
            f"The worker has riemannian-flows {__version__}, not {task.version}. "
            "Install the same version everywhere."
        )
    _entry_of(task)


def _entry_of(task: Task) -> Entry:
    if entry := task.ledger.read(task.output):
        return entry
    raise InputError(f"The worker cannot see {task.ledger.folder}. Use a shared file system.")


def _perform(task: Task, progress: Progress | None, warnings: list[str]) -> None:
    ledger, entry = task.ledger, _entry_of(task)
    if task.is_done(entry):
        return ledger.write(replace(entry, status=DONE, message=""))
    task = _with_earlier_extras(task, entry.made)
    job = task.job

    # Stamped first: an input that changes during the run must not pass for the one that was read.
    inputs = {role: files_of(path) for role, path in task.inputs().items() if path}
    stamps = {role: Stamp.of(files) for role, files in inputs.items() if files[0].is_file()}
    volume, mask = job.read()
    page_path = ledger.folder / entry.report
    files = job.outputs(volume, task.path, page_path if task.report else None)
    ours = _ours(ledger, entry, files)
    protect(chain(*inputs.values()), ours)
    for path in files:
        if not task.force and path not in ours and os.path.lexists(path):
            raise InputError(f"{path} is not as this batch wrote it. Delete it, or use --force.")
    make_folder(task.path.parent)
    replaces = task.force or bool(ours)
    job.check_output(volume, task.path, replaces)
    if task.report:
        check_report(page_path, replaces)

    result = job.denoise(volume, mask, progress)
    summary = summarise(volume.tensors, result)

    figures = _figures(job, volume, result, summary, warnings)
    page = job.page(volume, result, summary, warnings, task.path) if task.report else None

    ledger.write(replace(entry, writing=True))
    job.save(volume, result, task.path, replaces)
    # Files of ours that are not written again describe the old volume, and are removed.
    stale = ours - (set(files) - {page_path})
    try:
        if page:
            write_page(page, page_path, replaces)
            stale.discard(page_path)
            figures["report"] = entry.report
    finally:
        for path in stale:
            path.unlink(missing_ok=True)
    stamps |= {entry.role_of(path.name): Stamp.of([path]) for path in files}
    reading = dict(job.reading)
    made = Made(job.parameters, reading.pop("layout", None), stamps, figures, reading, [*job.maps])
    ledger.write(replace(entry, status=DONE, message="", made=made, writing=False))


def _with_earlier_extras(task: Task, made: Made | None) -> Task:
    """Add the maps of earlier runs, and their report if the parameters are the same."""
    if made is None:
        return task
    maps = tuple(dict.fromkeys([*made.maps, *task.job.maps]))
    report = task.report or ("report" in made.stamps and task.asks_for(made))
    return replace(task, job=replace(task.job, maps=maps), report=report)


def _ours(ledger: Ledger, entry: Entry, files: list[Path]) -> set[Path]:
    """The subject's files that may be replaced or removed without --force."""
    ours = ledger.intact_files(entry)
    if entry.writing:
        page = ledger.folder / entry.report
        ours |= {*files} - {page} | ({page} if is_our_page(page) else set())
    return ours


def _figures(
    job: Job, volume: TensorVolume, result: Result, summary: Summary, warnings: list[str]
) -> dict[str, Any]:
    measured = asdict(summary) | {
        "md_before": summary.md_before * volume.unit,
        "md_after": summary.md_after * volume.unit,
    }
    # `noise` is the column of the biharmonic flow's parameter.
    measured["estimated_noise"] = measured.pop("noise")
    return {
        **{name: float(f"{x:.6g}") if isinstance(x, float) else x for name, x in measured.items()},
        "message": " ".join(warnings),
        "reasons": list(judge(summary, volume.doubts, warnings).concerns),
        "layout": volume.layout,
        "mask": job.mask and str(job.mask),
        "version": __version__,
        "engine": result.engine,
        "automatic": result.automatic,
        **used(result.parameters),
    }
