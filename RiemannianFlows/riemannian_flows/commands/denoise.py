"""`riemannian-flows denoise`."""

from argparse import Namespace
from pathlib import Path

from ..files import MAPS, output_files, read_record
from ..report.figures import figures
from ..run.file_job import Destination, FileJob, run_on_files
from ..run.maps import RAW_MAPS
from .console import Console, aligned
from .failures import Exit
from .job import files_beside, flags_of, input_kind, job_of, regions_name


def run(options: Namespace, console: Console) -> Exit:
    job, output = job_of(options, options.input, console), options.output
    if options.force and output.exists():
        _warn_of_stale_files(job, output, console)
    destination = Destination(output, options.force, files_beside(job, output, options.report))
    with console.progress("Denoising") as advance:
        outcome = run_on_files(job, destination, advance)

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


def _warn_of_stale_files(job: FileJob, output: Path, console: Console) -> None:
    """Of what an earlier run wrote beside the output, and this one will not."""
    is_all = len(job.tensor_maps) == len(MAPS) and job.takes_raw_images()
    raw_maps = [name for name in RAW_MAPS if is_all or name in job.maps]
    asked = output_files(output, maps=job.tensor_maps, extra_maps=raw_maps)
    possible = output_files(output, maps="all", extra_maps=RAW_MAPS)
    if "regions" not in job.companions:
        possible.append(output.with_name(regions_name(output.name)))
    if stale := [path.name for path in possible if path not in asked and path.exists()]:
        remedy = "--maps and --regions write them anew."
        console.warn(f"{', '.join(stale)} will not match the new output. {remedy}")
