#!/usr/bin/env python-real
"""Denoise a diffusion tensor volume: the batch entry of the RiemannianFlows extension."""

# Slicer reads this file in the computer's own encoding, so it holds ASCII alone.

import argparse
import io
import json
import sys
from collections.abc import Callable
from dataclasses import asdict
from itertools import chain
from pathlib import Path

# The library is beside this file in a checkout, and in the next folder once installed. A Windows
# build tree has one more level, named after the configuration.
_HERE = Path(__file__).resolve().parent
for _folder in (_HERE, *(parent / "qt-scripted-modules" for parent in _HERE.parents[:2])):
    if (_folder / "riemannian_flows" / "__init__.py").is_file():
        sys.path.insert(0, str(_folder))
        break

from riemannian_flows.commands import process  # noqa: E402
from riemannian_flows.commands.failures import is_out_of_memory  # noqa: E402

_NO_MEMORY = "Error: There is not enough memory."

# The imports below load NumPy, which has to be set up first. Inside Slicer it is loaded already.
if __name__ == "__main__" and "numpy" not in sys.modules:
    try:
        process.prepare()
    except MemoryError:
        sys.exit(_NO_MEMORY)

from riemannian_flows import InputError, files  # noqa: E402
from riemannian_flows.core.flows import FLOWS, resolve  # noqa: E402
from riemannian_flows.core.notes import Severity, collected  # noqa: E402
from riemannian_flows.core.parameters import AUTO, ENGINES, PARAMETERS  # noqa: E402
from riemannian_flows.files.atomic import protect  # noqa: E402
from riemannian_flows.run.file_job import TABLES, Destination, FileJob, run_on_files  # noqa: E402
from riemannian_flows.run.pipeline import Outcome  # noqa: E402

_EPILOG = "docs/parameters.md gives each parameter's range and default."
_READING = {
    "order": "the components' order, such as 'xx yy zz xy yz xz'",
    "frame": "the components' axes, a flip or swap that mends them, or 'anatomy'",
    "unit": "the unit of the values, by name or in mm2/s",
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "RiemannianFlowsCLI", description=__doc__, epilog=_EPILOG, allow_abbrev=False
    )
    add = parser.add_argument
    add("input", type=Path, help="raw diffusion-weighted images, or a tensor volume")
    add("output", type=Path, help="where the result goes")
    add("--mask", type=Path, help="a label map or a segmentation")
    add("--flow", choices=FLOWS, default=AUTO, help="the equation; auto needs no tuning")
    for name, parameter in PARAMETERS.items():
        # Slicer allows no hyphen in a flag; the riemannian-flows command's spelling works too.
        flags = dict.fromkeys([f"--{name}", f"--{name.replace('_', '-')}"])
        hint = parameter.help.replace("%", "%%").encode("ascii", "replace").decode()
        if parameter.kind is bool:
            add(*flags, action="store_true", default=None, help=hint)
        else:
            add(*flags, type=str if parameter.kind is str else _number, help=hint)
    add("--engine", choices=(AUTO, *ENGINES), default=AUTO, help="both give the same result")
    add("--threads", type=int, default=0, help="0 uses the free cores, up to 8")
    add("--layout", type=str.lower, choices=files.LAYOUTS, help="the tool that wrote the input")
    for name, hint in _READING.items():
        add(f"--{name}", help=hint)
    add("--to", type=str.lower, choices=files.LAYOUTS, help="the tool that is to read the output")
    for name in TABLES:
        add(f"--{name}", type=Path, help="a gradient table that is not beside the raw images")
    add("--no_align", "--no-align", action="store_true", help="leave raw images where they are")
    add("--force", action="store_true", help="replace an existing output")
    add("--returnparameterfile", type=Path, help="write the results here, as name = value lines")
    add("--from_scene", action="store_true", help=argparse.SUPPRESS)
    return parser


def _number(text: str) -> int | float | str:
    """Other text is left for the parameter's own check to explain."""
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def run(arguments: argparse.Namespace) -> Outcome:
    job = FileJob(
        arguments.input,
        {name: path for name in ("mask", *TABLES) if (path := getattr(arguments, name))},
        {name: value for name in ("layout", *_READING) if (value := vars(arguments)[name])},
        {name: getattr(arguments, name) for name in ("flow", *PARAMETERS)},
        arguments.engine,
        arguments.threads or None,
        layout=arguments.to,
        align=not arguments.no_align,
    )
    resolve(**job.parameters)
    output, results = arguments.output, arguments.returnparameterfile
    # From a scene the output is one of Slicer's temporary files, perhaps left by an earlier run.
    force = arguments.force or arguments.from_scene
    files.check_writable(output, force=force)
    protect(chain(*job.inputs().values()), filter(None, [output, results]))
    if results:
        files.check_writable(results, force=True)
        if results.resolve() == output.resolve():
            raise InputError(f"{results} is the output. Give --returnparameterfile another name.")

    is_native = output.suffix.lower() == ".nrrd" and files.probe(job.source) == "native"
    if arguments.from_scene or (is_native and not job.reading and not job.layout):
        process.require_room_for_slicer()
        from riemannian_flows.mrml.scene_files import run_through_scene

        if outcome := run_through_scene(job, output, arguments.from_scene, _progress_printer()):
            return outcome
    return run_on_files(job, Destination(output, force), _progress_printer())


def _progress_printer() -> Callable[[float], None]:
    shown = -1

    def report(fraction: float) -> None:
        nonlocal shown
        if int(100 * fraction) > shown:
            shown = int(100 * fraction)
            print(f"<filter-progress>{shown / 100}</filter-progress>", flush=True)

    return report


def format_results(outcome: Outcome) -> str:
    results = {"parameters": json.dumps(outcome.record.parameters), **asdict(outcome.summary)}
    results["estimated_noise"] = results.pop("noise")  # `noise` is a parameter.
    results["verdict"] = outcome.verdict.sentence
    return "".join(f"{name} = {value}\n" for name, value in results.items() if value is not None)


def main(words: list[str]) -> int:
    arguments = build_parser().parse_args(words)
    try:
        with collected(pass_on=False) as heard:
            outcome = run(arguments)
        results = format_results(outcome)
        if arguments.returnparameterfile:
            with files.atomic_write(arguments.returnparameterfile, force=True) as file:
                file.write(results.encode())
    except Exception as error:
        is_short = is_out_of_memory(error) and not isinstance(error, InputError)
        if not is_short and not isinstance(error, InputError | OSError):
            raise
        print(_NO_MEMORY if is_short else f"Error: {error}", file=sys.stderr)
        return 1
    doubts = (note for note in outcome.record.notes if note.kind == "layout")
    for note in dict.fromkeys([*heard, *doubts]):
        if note.severity is not Severity.INFO:
            print(f"Warning: {note.text}", file=sys.stderr)
    print(results, end="")
    return 0


if __name__ == "__main__":
    # Slicer reads both streams as UTF-8, but on Windows Python writes to a pipe in the code page.
    for _stream in sys.stdout, sys.stderr:
        if sys.platform == "win32" and isinstance(_stream, io.TextIOWrapper):
            _stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        status = main(sys.argv[1:])
    except Exception:
        # Under --python-script, Slicer would print the error and then run for ever.
        sys.excepthook(*sys.exc_info())
        status = 1
    sys.exit(status)
