"""One subject's work, as a worker on this or another machine does it."""

import os
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from ...core.flows import resolve
from ...core.notes import Note, Severity, collected
from ...dwi.result import times_as_long
from ...errors import Cancelled, InputError
from ...files import output_files
from ...files.atomic import protect
from ...report import is_our_page
from ...run.file_job import Destination, FileJob, run_on_files
from ...run.pipeline import Outcome, Progress
from ...version import __version__
from ..failures import explain, is_out_of_memory
from ..flags import used
from ..job import files_beside, input_kind
from ..paths import make_folder
from .ledger import DONE, Entry, Ledger, Made, keywords_of, stem_of
from .stamps import Stamp, fits


@dataclass(frozen=True)
class Task:
    job: FileJob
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
        raw_maps = self.job.raw_maps(is_raw=True)
        asked = output_files(self.path, maps=self.job.tensor_maps, extra_maps=raw_maps)
        asked += files_beside(self.job, self.path, None)
        stems = tuple(f"{stem_of(path.name).removesuffix('.csv')}." for path in asked)
        wanted = {path for path in entry.written(self.ledger.folder) if path.name.startswith(stems)}
        if not self.report:
            wanted.discard(self.ledger.folder / entry.report)
        return (
            self.has_inputs_of(made) and bool(wanted) and wanted <= self.ledger.intact_files(entry)
        )

    def has_inputs_of(self, made: Made) -> bool:
        files, named = self.job.inputs(), {"input": self.job.source, **self.job.companions}
        # A run without a label map asks for no table, and so is content with the one there is.
        roles = {"input", "mask", *files}
        return all(fits(made.stamps.get(role), named.get(role), files.get(role)) for role in roles)

    def asks_for(self, made: Made) -> bool:
        """Whether the same command would have made it, in the version that did."""
        try:
            # A parameter that did not exist then, or was left open, counts as today's default.
            then = resolve(**made.parameters)
        except InputError:
            return False
        if "weights" in self.job.parameters:
            then["weights"] = made.figures.get("weights")
        return (then, made.keywords) == (resolve(**self.job.parameters), keywords_of(self.job))


@dataclass(frozen=True)
class Ending:
    """What a worker sends back. The subject's figures are in the ledger."""

    error: str | None = None
    notes: tuple[Note, ...] = ()
    out_of_memory: bool = False


def perform(task: Task, progress: Progress | None = None) -> Ending:
    """Do one subject, unless it is done. An error is returned, and not raised.

    It may run twice: Dask repeats a task whose worker died before it could answer.
    """

    def while_waiting() -> None:
        if progress and progress(0) is False:
            raise Cancelled

    with collected(pass_on=False) as notes:
        try:
            _check_worker(task)
            # A batch that was stopped may have left a worker on this subject.
            with task.ledger.subject_locked(task.output, while_waiting):
                _perform(task, progress)
        except Exception as error:
            return Ending(explain(error)[1], tuple(notes), is_out_of_memory(error))
    return Ending(None, tuple(notes))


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


class _SubjectFiles(Destination):
    """Replaces only what the batch itself wrote, and tells the ledger when writing begins."""

    def __init__(self, task: Task, entry: Entry) -> None:
        self._task, self._entry = task, entry
        self._page = task.ledger.folder / entry.report
        page = self._page if task.report else None
        super().__init__(task.path, task.force, files_beside(task.job, task.path, page))

    def claim(self) -> None:
        self.ours = self._task.ledger.intact_files(self._entry)
        # A run that was cut off while writing has left files that fit no stamp.
        if self._entry.writing:
            self.ours |= {*self.files} - {self._page}
            self.ours |= {self._page} if is_our_page(self._page) else set()
        protect(chain(*self._task.job.inputs().values()), self.ours)
        for path in self.files:
            if not self.force and path not in self.ours and os.path.lexists(path):
                raise InputError(
                    f"{path} is not as this batch wrote it. Delete it, or use --force."
                )
        make_folder(self.path.parent)
        self.force = self.force or bool(self.ours)

    def begin_writing(self) -> None:
        self._task.ledger.write(replace(self._entry, writing=True))


def _perform(task: Task, progress: Progress | None) -> None:
    ledger, entry = task.ledger, _entry_of(task)
    if task.is_done(entry):
        return ledger.write(replace(entry, status=DONE, message=""))
    task = _with_earlier_extras(task, entry.made)
    job, destination = task.job, _SubjectFiles(task, entry)

    # Stamped first: an input that changes during the run must not pass for the one that was read.
    stamps = {role: Stamp.of(files) for role, files in job.inputs().items() if files[0].is_file()}
    outcome = run_on_files(job, destination, progress)
    # Files of ours that were not written again describe the old volume.
    for path in destination.ours - {*destination.files}:
        path.unlink(missing_ok=True)

    figures = _figures(job, outcome)
    if task.report:
        from ...report.thumbnail import thumbnail

        figures |= {"report": entry.report, "thumbnail": thumbnail(outcome)}
    stamps |= {entry.role_of(path.name): Stamp.of([path]) for path in destination.files}
    keywords = keywords_of(job)
    layout = keywords.pop("layout", None)
    made = Made(job.parameters, layout, stamps, figures, keywords, [*job.maps], [*outcome.regions])
    ledger.write(replace(entry, status=DONE, message="", made=made, writing=False))


def _with_earlier_extras(task: Task, made: Made | None) -> Task:
    """Add what earlier runs asked for, as far as it still applies.

    Maps always do, a report while the parameters are the same, and regions while the scan is.
    """
    if made is None:
        return task
    maps = tuple(dict.fromkeys([*made.maps, *task.job.maps]))
    report = task.report or ("report" in made.stamps and task.asks_for(made))
    job = replace(task.job, maps=maps)
    if (labels := made.figures.get("labels")) and "regions" not in job.companions:
        measuring = replace(job, companions=job.companions | {"regions": Path(labels)})
        job = measuring if replace(task, job=measuring).has_inputs_of(made) else job
    return replace(task, job=job, report=report)


def _figures(job: FileJob, outcome: Outcome) -> dict[str, Any]:
    """The subject's row of the table."""
    record, error_left = outcome.record, outcome.summary.error_left
    measured = dict(record.summary)
    # `noise` is the column of the biharmonic flow's parameter.
    measured["estimated_noise"] = measured.pop("noise")
    told = (note for note in record.notes if note.severity is not Severity.INFO)
    return {
        **{name: float(f"{x:.6g}") if isinstance(x, float) else x for name, x in measured.items()},
        "message": " ".join(note.text for note in told if note.kind != "layout"),
        "concerns": [asdict(note) for note in outcome.verdict.concerns],
        "times_as_long": error_left and round(times_as_long(error_left), 2),
        "layout": input_kind(outcome),
        "mask": str(job.companions.get("mask", "")) or None,
        "labels": str(job.companions.get("regions", "")) or None,
        "version": __version__,
        "engine": record.engine,
        "automatic": record.automatic,
        **used(record.parameters),
    }
