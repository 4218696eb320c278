"""`riemannian-flows batch`."""

import os
from argparse import Namespace
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from ...allocation import usable_processors
from ...errors import InputError
from ...files.atomic import location, protect
from ..console import Console
from ..failures import Exit, require
from ..job import Job, check_engine, flow_parameters
from ..paths import make_folder
from .cluster import run_on_cluster
from .ledger import DONE, FAILED, FOLDER, PENDING, Entry, Ledger, key_of
from .local import MOST_JOBS, run_locally
from .naming import assign, claim
from .subjects import absolute, check_mask_pattern, find_inputs, mask_for
from .table import Tables
from .task import Outcome, Task

Ended = tuple[Task, Outcome]


def run(options: Namespace, console: Console) -> Exit:
    parameters = flow_parameters(options, console)
    if options.scheduler:
        require("distributed")
    else:
        check_engine(options.engine)
    check_mask_pattern(options.mask)
    ledger = Ledger(absolute(options.output_dir))
    known = ledger.read_all(console.warn)
    sources = _without_outputs(find_inputs(options.inputs), known, ledger.folder)
    entries = assign(sources, known, ledger.folder)

    tasks, refused = [], []
    for source, entry in zip(sources, entries, strict=True):
        job = Job(source, None, options.layout, parameters, options.engine, options.threads)
        task = Task(job, ledger, entry.output, bool(options.report), options.force)
        try:
            task = replace(task, job=replace(job, mask=mask_for(options.mask, source)))
        except InputError as error:
            refused.append((task, Outcome(str(error))))
        tasks.append(task)
    masks = [task.job.mask for task in tasks if task.job.mask]
    protect(
        [*sources, *masks, *(Path(entry.input) for entry in known)],
        [ledger.folder / entry.output for entry in entries],
    )
    make_folder(ledger.folder)
    tables = Tables.checked(ledger.folder, options.report, options.force)
    make_folder(ledger.folder / FOLDER)

    unfit = {task.output for task, _ in refused}
    waiting = _enter(tasks, entries, known, unfit)
    if finished := len(tasks) - len(waiting) - len(refused):
        console.say(f"{finished} of {len(tasks)} were done before.")
    try:
        with closing(_outcomes(refused, waiting, options, console)) as outcomes:
            failed = _follow(outcomes, len(refused) + len(waiting), console)
    finally:
        listed = _listed(ledger.read_all(console.warn), tasks)
        tables.write(listed)

    _warn_of_mixture(listed, tasks[0], console)
    console.say(f"{len(tasks) - len(failed)} of {len(tasks)} are done. See {tables}.")
    if failed:
        names = ", ".join(failed[:10]) + ", ..." * (len(failed) > 10)
        console.error(f"{len(failed)} of {len(tasks)} failed: {names}")
    return Exit.SOME_SUBJECTS_FAILED if failed else Exit.DONE


def _without_outputs(sources: list[Path], known: Sequence[Entry], folder: Path) -> list[Path]:
    """On a second run, a pattern such as `**/dti.nii.gz` also finds the first run's outputs."""
    outputs = {location(folder / entry.output) for entry in known}
    if kept := [source for source in sources if location(source) not in outputs]:
        return kept
    raise InputError(f"The inputs are the outputs in {folder}. Choose another --output-dir.")


def _enter(
    tasks: Sequence[Task], entries: Sequence[Entry], known: Sequence[Entry], unfit: set[str]
) -> list[Task]:
    """Store each subject as done or pending, and return those that a worker must do."""
    stored = {key_of(entry.output): entry for entry in known}
    waiting = []
    for task, entry in zip(tasks, entries, strict=True):
        done = task.output not in unfit and task.is_done(entry)
        entry = replace(entry, status=DONE if done else PENDING, message="")
        claim(entry, stored.get(key_of(entry.output)), task.ledger)
        if not done and task.output not in unfit:
            waiting.append(task)
    return waiting


def _outcomes(
    refused: Sequence[Ended], tasks: Sequence[Task], options: Namespace, console: Console
) -> Generator[Ended, None, None]:
    yield from refused
    if not tasks:
        return
    if options.scheduler:
        yield from run_on_cluster(_threaded(tasks, 1), options.scheduler, options.jobs, console.say)
    else:
        cores = usable_processors()
        jobs = min(options.jobs or max(cores // (options.threads or 1), 1), len(tasks), MOST_JOBS)
        yield from run_locally(_threaded(tasks, max(cores // jobs, 1)), jobs)


def _threaded(tasks: Sequence[Task], default: int) -> list[Task]:
    return [
        replace(task, job=replace(task.job, threads=task.job.threads or default)) for task in tasks
    ]


def _follow(outcomes: Generator[Ended, None, None], total: int, console: Console) -> list[str]:
    """Tell of each subject as it ends, and return the names of those that failed."""
    failed = []
    with console.progress("Subjects") as advance:
        for count, (task, outcome) in enumerate(outcomes, 1):
            for warning in outcome.warnings:
                console.warn(f"{task.output}: {warning}")
            if outcome.error is None:
                console.say(f"[{count}/{total}] {task.output}")
            else:
                console.error(f"{task.output}: {outcome.error}")
                failed.append(task.output)
                _note_failure(task, outcome.error, console)
            advance(count / total)
    return failed


def _note_failure(task: Task, message: str, console: Console) -> None:
    try:
        if entry := task.ledger.read(task.output):
            task.ledger.write(replace(entry, status=FAILED, message=message))
    except InputError as error:
        console.warn(str(error))


def _listed(entries: Sequence[Entry], tasks: Sequence[Task]) -> list[Entry]:
    """All that the folder holds, except the misspelt inputs of earlier runs."""
    current = {task.output for task in tasks}
    return [
        entry
        for entry in entries
        if entry.made or entry.output in current or os.path.isfile(entry.input)
    ]


def _warn_of_mixture(entries: Sequence[Entry], task: Task, console: Console) -> None:
    made = [entry.made for entry in entries if entry.status == DONE and entry.made]
    if others := sum(not task.asks_for(one) for one in made):
        console.warn(f"{others} of the folder's subjects were made with other parameters.")
    if len({one.figures.get("version") for one in made}) > 1:
        console.warn("The folder's subjects come from different versions. --force redoes them.")
