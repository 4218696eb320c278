"""`riemannian-flows denoise`."""

from argparse import Namespace

from ..files import output_files, read_record
from ..report.figures import figures
from ..run.file_job import Destination, run_on_files
from ..run.maps import RAW_MAPS
from .console import Console, aligned
from .failures import Exit
from .job import files_beside, flags_of, input_kind, job_of, regions_name


def run(options: Namespace, console: Console) -> Exit:
    job, output = job_of(options, options.input, console), options.output
    replaces = options.force and output.exists()
    destination = Destination(output, options.force, files_beside(job, output, options.report))
    with console.progress("Denoising") as advance:
        outcome = run_on_files(job, destination, advance)
    if replaces:
        _warn_of_stale_files(destination, console)

    result, verdict = outcome.result, outcome.verdict
    is_raw, written = outcome.summary.images is not None, read_record(output) or {}
    others = [path.name for path in destination.files if path not in (output, options.report)]
    console.say(
        aligned(
            [
                ("Input", f"{options.input}, {input_kind(outcome)}" + " layout" * (not is_raw)),
                *figures(outcome),
                ("Chosen settings" if result.automatic else "Settings", flags_of(result)),
                ("Output", f"{output}, {written.get('layout')} layout"),
                *([("Beside it", ", ".join(others))] if others else []),
                ("Verdict", verdict.sentence),
                *(("", concern.text) for concern in verdict.concerns),
                *([("Report", options.report)] if options.report else []),
            ]
        )
    )
    return Exit.DONE


def _warn_of_stale_files(written: Destination, console: Console) -> None:
    """Of what an earlier run wrote beside the output, and this one did not."""
    output = written.path
    possible = output_files(output, maps="all", extra_maps=RAW_MAPS)
    possible.append(output.with_name(regions_name(output.name)))
    if stale := [path.name for path in possible if path not in written.files and path.exists()]:
        remedy = "--maps and --regions write them anew."
        console.warn(f"{', '.join(stale)} will not match the new output. {remedy}")
