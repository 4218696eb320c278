"""Decides what a batch does to each subject, and books that in the output folder."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import InputError
from ...files import output_files
from ...files.atomic import protect
from ...run.file_job import FileJob
from ..console import Console
from ..paths import make_folder
from .ledger import DONE, FOLDER, PENDING, Entry, Ledger, key_of
from .locks import locked
from .naming import assign, claim
from .patterns import own_file
from .subjects import Inputs
from .table import Tables
from .task import Task


@dataclass(frozen=True)
class Plan:
    # What the folder held when the plan was made.
    known: list[Entry]
    # One of each for every subject.
    tasks: list[Task]
    entries: list[Entry]
    # Why a subject cannot begin, by its output's name.
    refused: dict[str, str]
    warnings: list[str]


@dataclass(frozen=True)
class Booking:
    plan: Plan
    tables: Tables
    # Those that a worker must do.
    waiting: list[Task]


def book(
    options: Namespace, job: FileJob, ledger: Ledger, console: Console, until: ExitStack
) -> Booking:
    """Plan the batch, and reserve its subjects `until` it ends. Waits for a batch that has any."""
    inputs = Inputs.find(options.inputs)
    # Planned before the folder is made, so that a refusal leaves none behind.
    plan = _plan(options, job, inputs, ledger, ledger.read_all(console.warn))
    make_folder(ledger.folder)
    make_folder(ledger.folder / FOLDER)
    while True:
        with ledger.locked() as can_lock:
            if (known := ledger.read_all(console.warn)) != plan.known:
                plan = _plan(options, job, inputs, ledger, known)
            tables = Tables.checked(ledger.folder, options.report, options.regions, options.force)
            rival = ledger.reserve([task.output for task in plan.tasks], until)
            if rival is None:
                if not can_lock:
                    console.warn(
                        f"{ledger.folder} cannot be locked. Run one batch in it at a time."
                    )
                return Booking(plan, tables, _enter(plan, ledger))
        console.note("Another batch is working on some of these subjects. Waiting for it to end.")
        with locked(rival):
            pass


def _plan(
    options: Namespace, job: FileJob, inputs: Inputs, ledger: Ledger, known: list[Entry]
) -> Plan:
    sources, warnings = inputs.without_outputs(known, ledger.folder)
    entries = assign(sources, known, ledger.folder)
    tasks, refused = [], {}
    for source, entry in zip(sources, entries, strict=True):
        try:
            found = {name: own_file(name, path, source) for name, path in job.companions.items()}
        except InputError as error:
            found, refused[entry.output] = {}, str(error)
        own = replace(job, source=source, companions=found)
        tasks.append(Task(own, ledger, entry.output, bool(options.report), options.force))
    _check_outputs(tasks, known)
    if isinstance(options.report, Path):
        _check_cohort_page(options.report, [*entries, *known], ledger.folder)
    return Plan(known, tasks, entries, refused, warnings)


def _check_outputs(tasks: Sequence[Task], known: Sequence[Entry]) -> None:
    """No subject may write over what any subject reads, or what another writes."""
    writers: dict[Path, Task] = {}
    for task in tasks:
        try:
            files = output_files(task.path, maps=task.job.tensor_maps)
        except InputError:  # A name that cannot be written fails its own subject, later.
            files = [task.path]
        for path in files:
            if (other := writers.setdefault(path, task)) is not task:
                raise InputError(
                    f"{other.job.source} and {task.job.source} would both write {path}. "
                    "Give them separate output folders."
                )
    read = [file for task in tasks for files in task.job.inputs().values() for file in files]
    protect([*read, *(Path(entry.input) for entry in known)], writers)


def _check_cohort_page(page: Path, entries: Sequence[Entry], folder: Path) -> None:
    target = page.resolve()
    for entry in entries:
        if (folder / entry.report).resolve() == target:
            raise InputError(
                f"{page} is the page of {entry.output}. Give --report another name, or none."
            )


def _enter(plan: Plan, ledger: Ledger) -> list[Task]:
    """Store each subject as done or pending, and return those that a worker must do."""
    stored = {key_of(entry.output): entry for entry in plan.known}
    waiting = []
    for task, entry in zip(plan.tasks, plan.entries, strict=True):
        can_begin = task.output not in plan.refused
        done = can_begin and task.is_done(entry)
        entry = replace(entry, status=DONE if done else PENDING, message="")
        claim(entry, stored.get(key_of(entry.output)), ledger)
        if can_begin and not done:
            waiting.append(task)
    return waiting
