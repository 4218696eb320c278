"""`riemannian-flows denoise`."""

from argparse import Namespace
from functools import partial

from ..files.maps import map_files
from ..report.figures import figures
from ..run.file_job import Destination, run_on_files
from .console import Console, aligned
from .failures import Exit
from .job import flags_of, job_of, page_of


def run(options: Namespace, console: Console) -> Exit:
    job, output = job_of(options, options.input, console), options.output
    if options.force and output.exists():
        _warn_of_stale_maps(options, console)
    pages = {options.report: partial(page_of, job, output)} if options.report else {}
    destination = Destination(output, options.force, pages)
    with console.progress("Denoising") as advance:
        outcome = run_on_files(job, destination, advance)

    result, verdict = outcome.result, outcome.verdict
    others = [path.name for path in destination.files if path not in (output, options.report)]
    console.say(
        aligned(
            [
                ("Input", f"{options.input}, {outcome.before.layout} layout"),
                *figures(outcome),
                ("Chosen settings" if result.automatic else "Settings", flags_of(result)),
                ("Output", output),
                *([("Beside it", ", ".join(others))] if others else []),
                ("Verdict", verdict.sentence),
                *(("", concern.text) for concern in verdict.concerns),
                *(("Report", page) for page in pages),
            ]
        )
    )
    return Exit.DONE


def _warn_of_stale_maps(options: Namespace, console: Console) -> None:
    possible, asked = (map_files(options.output, maps) for maps in ("all", options.maps))
    if stale := [one.path.name for one in possible if one not in asked and one.path.exists()]:
        console.warn(f"{', '.join(stale)} will not match the new output. --maps writes maps anew.")
