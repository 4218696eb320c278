"""`riemannian-flows batch`."""

import os
from argparse import Namespace
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from ...errors import InputError
from ...report.outliers import FEWEST_SUBJECTS, shared_reasons
from ..console import Console
from ..failures import Exit, require
from ..job import job_of
from . import uniformity
from .cluster import run_on_cluster
from .ledger import DONE, FAILED, Entry, Ledger
from .local import run_locally, share_out
from .patterns import absolute, check_pattern
from .plan import Booking, book
from .table import rows_of, with_verdicts
from .task import Ending, Task

Ended = tuple[Task, Ending]

# The most subjects that a message names. The table lists all.
_MOST_NAMED = 10


def run(options: Namespace, console: Console) -> Exit:
    job = job_of(options, options.inputs[0], console)
    if options.scheduler:
        require("distributed")
    for option, pattern in job.companions.items():
        check_pattern(option, pattern)
    ledger = Ledger(absolute(options.output_dir))

    with ExitStack() as running:
        booking = book(options, job, ledger, console, running)
        plan, tasks = booking.plan, booking.plan.tasks
        for warning in *plan.warnings, *uniformity.before_the_work(booking.waiting, plan.known):
            console.warn(warning)
        total = len(booking.waiting) + len(plan.refused)
        if total < len(tasks):
            console.say(f"{len(tasks) - total} of {len(tasks)} were done before.")
        try:
            with closing(_endings(booking, options, console)) as endings:
                failed = _follow(endings, total, console)
        finally:
            # The lock keeps a batch on other subjects from writing older rows over these.
            with ledger.locked():
                listed = _listed(ledger.read_all(console.warn), tasks)
                booking.tables.write(listed)

    for warning in uniformity.after_the_work(listed, tasks[0]):
        console.warn(warning)
    done = _tell_verdicts(listed, tasks, console)
    console.say(f"{done} of {len(tasks)} are done. See {booking.tables}.")
    if failed:
        names = ", ".join([*failed][:_MOST_NAMED]) + ", ..." * (len(failed) > _MOST_NAMED)
        console.error(f"{len(failed)} of {len(tasks)} failed: {names}")
        if len(failed) == total and all(ending.out_of_memory for ending in failed.values()):
            return Exit.SYSTEM
    return Exit.DONE if done == len(tasks) and not failed else Exit.SOME_SUBJECTS_FAILED


def _endings(
    booking: Booking, options: Namespace, console: Console
) -> Generator[Ended, None, None]:
    for task in booking.plan.tasks:
        if task.output in booking.plan.refused:
            yield task, Ending(booking.plan.refused[task.output])
    if not (tasks := booking.waiting):
        return
    if options.scheduler:
        yield from run_on_cluster(_threaded(tasks, 1), options.scheduler, options.jobs, console.say)
    else:
        jobs, threads = share_out(tasks, options.jobs, options.threads)
        plural = "s" * (threads > 1)
        console.say(
            f"Denoising {len(tasks)}: {jobs} at a time, with {threads} thread{plural} each."
        )
        yield from run_locally(_threaded(tasks, threads), jobs)


def _threaded(tasks: Sequence[Task], default: int) -> list[Task]:
    return [
        replace(task, job=replace(task.job, threads=task.job.threads or default)) for task in tasks
    ]


def _follow(
    endings: Generator[Ended, None, None], total: int, console: Console
) -> dict[str, Ending]:
    """Tell of each subject as it ends, and return those that failed, by name."""
    failed = {}
    with console.progress("Subjects") as advance:
        for count, (task, ending) in enumerate(endings, 1):
            for note in ending.notes:
                # Trouble with the engine is the same for every subject, and is told once.
                named = replace(note, finding=f"{task.output}: {note.finding}")
                console.hear(note if note.kind == "engine" else named)
            if ending.error is None:
                console.say(f"[{count}/{total}] {task.output}")
            else:
                console.error(f"{task.output}: {ending.error}")
                failed[task.output] = ending
                _note_failure(task, ending.error, console)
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


def _tell_verdicts(entries: Sequence[Entry], tasks: Sequence[Task], console: Console) -> int:
    """Name this batch's subjects that need a look. Returns how many the table has as done."""
    rows, ours = rows_of(entries), {task.output for task in tasks}
    for reason, count in shared_reasons(rows).items():
        console.warn(f"{count} of the folder's subjects: {reason}")
    done = [row for row in with_verdicts(rows) if row["output"] in ours and row["status"] == DONE]
    if flagged := [row for row in done if row["reasons"]]:
        console.say(f"{len(flagged)} of {len(done)} to look at:")
        for row in flagged[:_MOST_NAMED]:
            console.say(f"  {row['output']}: {row['reasons']}")
        if len(flagged) > _MOST_NAMED:
            console.say("  ...")
    elif done and sum(row["status"] == DONE for row in rows) < FEWEST_SUBJECTS:
        console.say(
            "No check found a fault. Subjects are compared with each other once "
            f"{FEWEST_SUBJECTS} are done."
        )
    elif done:
        console.say("No subject stands out.")
    return len(done)
