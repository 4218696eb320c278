"""One subject's work, as a worker on this or another machine does it."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files import TensorVolume, check_output
from ...flows import resolve
from ...report import is_our_page
from ...result import Result
from ...summary import Summary, summarise
from ...version import __version__
from ..console import warnings_to
from ..failures import explain
from ..job import Job, check_report
from ..paths import make_folder
from .ledger import DONE, Entry, Ledger, Made
from .stamps import Stamp, fits


@dataclass(frozen=True)
class Task:
    job: Job
    ledger: Ledger
    output: str
    report: bool
    force: bool
    version: str = __version__

    def files(self, entry: Entry) -> dict[str, Path]:
        """What the subject writes, by role."""
        folder = self.ledger.folder
        return {"output": folder / entry.output, "report": folder / entry.report}

    def is_done(self, entry: Entry) -> bool:
        """Whether the folder holds what this task would write."""
        made = entry.made
        if self.force or entry.writing or made is None or not self.asks_for(made):
            return False
        files = {"input": self.job.source, "mask": self.job.mask, **self.files(entry)}
        if not self.report:
            del files["report"]
        return all(fits(made.stamps.get(role), path) for role, path in files.items())

    def asks_for(self, made: Made) -> bool:
        try:
            # A parameter that did not exist then counts as its default.
            parameters = resolve(**made.parameters)
        except InputError:
            return False
        return (parameters, made.layout) == (self.job.parameters, self.job.layout)


@dataclass(frozen=True)
class Outcome:
    error: str | None = None
    warnings: tuple[str, ...] = ()


def perform(task: Task, progress: Callable[[float], Any] | None = None) -> Outcome:
    """May run twice: Dask repeats a task whose worker died before it could answer."""
    warnings: list[str] = []
    try:
        with warnings_to(warnings.append, warnings.append):
            _perform(task, progress, warnings)
    except Exception as error:
        return Outcome(explain(error)[1], tuple(warnings))
    return Outcome(None, tuple(warnings))


def _perform(task: Task, progress: Callable[[float], Any] | None, warnings: list[str]) -> None:
    if task.version != __version__:
        raise InputError(
            f"The worker has riemannian-flows {__version__}, not {task.version}. "
            "Install the same version everywhere."
        )
    job, entry = task.job, task.ledger.read(task.output)
    if entry is None:
        raise InputError(f"The worker cannot see {task.ledger.folder}. Use a shared file system.")
    if task.is_done(entry):
        return task.ledger.write(replace(entry, status=DONE, message=""))

    # Stamped first: an input that changes during the run must not pass for the one that was read.
    inputs = {"input": job.source, "mask": job.mask}
    stamps = {role: Stamp.of(path) for role, path in inputs.items() if path and path.is_file()}
    volume, mask = job.read()
    files = task.files(entry)
    ours = {role: _is_ours(entry, role, path) for role, path in files.items()}
    may_replace = {role: task.force or ours[role] for role in files}
    for role in files if task.report else ["output"]:
        if not may_replace[role] and os.path.lexists(files[role]):
            raise InputError(
                f"{files[role]} is not as this batch wrote it. Delete it, or use --force."
            )
    make_folder(files["output"].parent)
    check_output(files["output"], volume, force=may_replace["output"])
    if task.report:
        check_report(files["report"], may_replace["report"])

    result = job.denoise(volume, mask, progress)
    summary = summarise(volume.tensors, result)

    task.ledger.write(replace(entry, writing=True))
    if ours["report"]:
        # It shows a volume that is about to go.
        files["report"].unlink(missing_ok=True)
    job.save(volume, result, files["output"], may_replace["output"])
    stamps["output"] = Stamp.of(files["output"])
    figures = _figures(job, volume, result, summary) | {"message": " ".join(warnings)}
    if task.report:
        job.report(volume, result, summary, warnings, files["report"], may_replace["report"])
        stamps["report"] = Stamp.of(files["report"])
        figures["report"] = entry.report
    made = Made(job.parameters, job.layout, stamps, figures)
    task.ledger.write(replace(entry, status=DONE, message="", made=made, writing=False))


def _is_ours(entry: Entry, role: str, path: Path) -> bool:
    if entry.writing:
        return role == "output" or is_our_page(path)
    return entry.made is not None and fits(entry.made.stamps.get(role), path)


def _figures(job: Job, volume: TensorVolume, result: Result, summary: Summary) -> dict[str, Any]:
    measured = asdict(summary) | {
        "md_before": summary.md_before * volume.unit,
        "md_after": summary.md_after * volume.unit,
        "estimated_noise": result.noise,
    }
    return {
        **{name: float(f"{x:.6g}") if isinstance(x, float) else x for name, x in measured.items()},
        "layout": volume.layout,
        "mask": job.mask and str(job.mask),
        "version": __version__,
        "engine": result.engine,
        "automatic": result.automatic,
        **result.parameters,
    }
