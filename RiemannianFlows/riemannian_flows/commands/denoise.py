"""`riemannian-flows denoise`."""

from argparse import Namespace

from ..files import check_output
from ..files.atomic import protect
from ..report.figures import figures
from ..summary import summarise
from .console import Console, aligned
from .failures import Exit
from .job import Job, check_engine, check_report, flags_of, flow_parameters


def run(options: Namespace, console: Console) -> Exit:
    parameters = flow_parameters(options, console)
    job = Job(
        options.input, options.mask, options.layout, parameters, options.engine, options.threads
    )
    check_engine(options.engine)
    if options.mask:
        protect([options.mask], [options.output])
    if options.report:
        check_report(options.report, options.force)
    volume, mask = job.read()
    check_output(options.output, volume, force=options.force)

    with console.progress("Denoising") as advance:
        result = job.denoise(volume, mask, advance)
    job.save(volume, result, options.output, options.force)
    if options.quiet and not options.report:
        return Exit.DONE

    summary = summarise(volume.tensors, result)
    console.say(
        aligned(
            [
                ("Input", f"{options.input}, {volume.layout} layout"),
                *figures(volume, result, summary),
                ("Chosen settings" if result.automatic else "Settings", flags_of(result)),
                ("Output", options.output),
            ]
        )
    )
    if options.report:
        job.report(volume, result, summary, console.warnings, options.report, options.force)
        console.say(aligned([("Report", options.report)]))
    return Exit.DONE
