"""`riemannian-flows denoise`."""

from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor

from ..files.maps import map_files
from ..report.figures import figures
from ..run.summary import summarise
from ..run.verdict import judge
from .console import Console, aligned
from .failures import Exit
from .job import Job, check_engine, check_report, flags_of, write_page


def run(options: Namespace, console: Console) -> Exit:
    job = Job.asked_by(options, options.input, console)
    if options.force and options.output.exists():
        _warn_of_stale_maps(options, console)
    # What was said so far has no bearing on the volume's verdict.
    console.warnings.clear()
    check_engine(options.engine)
    if options.report:
        check_report(options.report, options.force)
    volume, mask = job.read()
    written = job.outputs(volume, options.output, options.report)
    job.check_output(volume, options.output, options.force)

    with console.progress("Denoising") as advance:
        result = job.denoise(volume, mask, advance)
    if options.quiet and not options.report:
        job.save(volume, result, options.output, options.force)
        return Exit.DONE

    # Saving mostly waits for the disk, which leaves time for the summary.
    with ThreadPoolExecutor(1) as meanwhile:
        summarising = meanwhile.submit(summarise, volume.tensors, result)
        job.save(volume, result, options.output, options.force)
    summary = summarising.result()
    verdict = judge(summary, volume.doubts, console.warnings)
    others = [path.name for path in written if path not in (options.output, options.report)]
    console.say(
        aligned(
            [
                ("Input", f"{options.input}, {volume.layout} layout"),
                *figures(volume, result, summary),
                ("Chosen settings" if result.automatic else "Settings", flags_of(result)),
                ("Output", options.output),
                *([("Beside it", ", ".join(others))] if others else []),
                ("Verdict", verdict.sentence),
                *(("", concern) for concern in verdict.concerns),
            ]
        )
    )
    if options.report:
        page = job.page(volume, result, summary, console.warnings, options.output)
        write_page(page, options.report, options.force)
        console.say(aligned([("Report", options.report)]))
    return Exit.DONE


def _warn_of_stale_maps(options: Namespace, console: Console) -> None:
    possible, asked = (map_files(options.output, maps) for maps in ("all", options.maps))
    if stale := [one.path.name for one in possible if one not in asked and one.path.exists()]:
        console.warn(f"{', '.join(stale)} will not match the new output. --maps writes maps anew.")
