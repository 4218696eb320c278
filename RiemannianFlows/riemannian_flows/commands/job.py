"""What `denoise` and `batch` share: the job that their options ask for, and the files beside it."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..core.flows import FLOWS, resolve
from ..core.parameters import AUTO, PARAMETERS
from ..core.result import Result
from ..files import split_name
from ..report.spreadsheet import as_csv
from ..run.file_job import COMPANIONS, FileJob
from ..run.pipeline import Outcome
from ..run.regions import COLUMNS
from .console import PROGRAM, Console
from .failures import require
from .flags import as_flags, flag, quoted, used
from .layout_flags import layout_flags, layout_keywords


def job_of(options: Namespace, source: Path, console: Console) -> FileJob:
    # On a cluster it is the workers that need numba.
    if options.engine == "numba" and not getattr(options, "scheduler", None):
        require("numba")
    if options.report:
        require("PIL")
    return FileJob(
        source,
        {name: path for name in COMPANIONS if (path := getattr(options, name))},
        layout_keywords(options),
        _flow_parameters(options, console),
        options.engine,
        options.threads,
        options.maps,
        options.to,
        options.align,
    )


def _flow_parameters(options: Namespace, console: Console) -> dict[str, Any]:
    """The flow that the flags ask for, with its defaults filled in."""
    given = {name: getattr(options, name) for name in PARAMETERS}
    ignored = [
        flag(name)
        for name, value in given.items()
        if value is not None and name not in FLOWS[options.flow].reads
    ]
    if ignored:
        remedy = " Name a flow with --flow." if options.flow == AUTO else ""
        console.warn(f"--flow {options.flow} ignores {', '.join(ignored)}.{remedy}")
    parameters = resolve(options.flow, **given)
    # Weights that were not named stay open, so that a batch keeps its finished subjects when a
    # later release has other default weights.
    if parameters.pop("weights", None) and options.weights:
        from ..engine.learned.weights import load_weights

        # This name holds on every machine, and changes with the file's content.
        parameters["weights"] = load_weights(options.weights).name
    return parameters


def flags_of(result: Result) -> str:
    """The flags that give `result` bit for bit."""
    return as_flags(used(result.parameters))


def input_kind(outcome: Outcome) -> str:
    """The layout of the tensors that were read, or that it was raw images."""
    return "raw images" if outcome.summary.images else str(outcome.before.layout)


def regions_name(output: str) -> str:
    """The name of the table of regions that goes with an output."""
    return f"{output.removesuffix(split_name(output)[1])}_regions.csv"


def files_beside(
    job: FileJob, output: Path, page: Path | None
) -> dict[Path, Callable[[Outcome], bytes]]:
    """The report and the table of regions, where asked for, and how to make each."""
    beside: dict[Path, Callable[[Outcome], bytes]] = {}
    if "regions" in job.companions:
        table = output.with_name(regions_name(output.name))
        beside[table] = lambda outcome: as_csv(COLUMNS, outcome.regions)
    if page:
        beside[page] = partial(_page, job, output)
    return beside


def _page(job: FileJob, output: Path, outcome: Outcome) -> bytes:
    from ..report.page import run_page

    facts = [
        ("Input", job.source),
        ("Layout", input_kind(outcome)),
        ("Mask", job.companions.get("mask", "none given")),
        ("Settings", "chosen from the data" if outcome.result.automatic else "given"),
    ]
    # This command runs in any folder, and replaces nothing.
    words = [
        f"{PROGRAM} denoise {quoted(job.source.absolute())} repeated{split_name(output)[1]}",
        *(f"--{name} {quoted(path.absolute())}" for name, path in job.companions.items()),
        job.layout and f"--to {job.layout}",
        "" if job.align else "--no-align",
        layout_flags(job.reading),
        flags_of(outcome.result),
    ]
    title = f"{job.source.absolute().parent.name}/{job.source.name}"
    return run_page(title, outcome, facts, " ".join(word for word in words if word))
