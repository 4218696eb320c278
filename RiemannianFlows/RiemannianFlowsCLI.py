#!/usr/bin/env python-real
"""Denoise a diffusion tensor volume: the batch entry of the RiemannianFlows extension."""

# Slicer reads this file in the computer's own encoding, so it holds ASCII alone.

import argparse
import json
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

# The library is beside this file in a checkout, and in the next folder once installed. A Windows
# build tree has one more level, named after the configuration.
_HERE = Path(__file__).resolve().parent
for _folder in (_HERE, *(parent / "qt-scripted-modules" for parent in _HERE.parents[:2])):
    if (_folder / "riemannian_flows" / "__init__.py").is_file():
        sys.path.insert(0, str(_folder))
        break

from riemannian_flows import InputError, InputWarning, denoise, files  # noqa: E402
from riemannian_flows.core.flows import FLOWS, resolve  # noqa: E402
from riemannian_flows.core.parameters import AUTO, ENGINES, PARAMETERS  # noqa: E402
from riemannian_flows.files.atomic import protect  # noqa: E402
from riemannian_flows.run.summary import summarise  # noqa: E402

Record = dict[str, Any]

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
    add("input", type=Path, help="the tensor volume")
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


def run(arguments: argparse.Namespace) -> Record:
    parameters = {name: getattr(arguments, name) for name in PARAMETERS}
    resolve(arguments.flow, **parameters)
    options = {
        "flow": arguments.flow,
        **parameters,
        "engine": arguments.engine,
        "threads": arguments.threads or None,
        "progress": _progress_printer(),
    }
    output, results = arguments.output, arguments.returnparameterfile
    # From a scene the output is one of Slicer's temporary files, perhaps left by an earlier run.
    files.check_writable(output, force=arguments.force or arguments.from_scene)
    protect(_input_files(arguments), filter(None, [output, results]))
    if results:
        files.check_writable(results, force=True)
        if results.resolve() == output.resolve():
            raise InputError(f"{results} is the output. Give --returnparameterfile another name.")

    reading = {name: value for name in ("layout", *_READING) if (value := vars(arguments)[name])}
    is_native = output.suffix.lower() == ".nrrd" and files.probe(arguments.input) == "native"
    if arguments.from_scene or (is_native and not reading):
        return _run_in_scene(arguments, options)
    return _run_on_files(arguments, options, reading)


def _input_files(arguments: argparse.Namespace) -> list[Path]:
    found = []
    for path in filter(None, (arguments.input, arguments.mask)):
        found.append(path)
        with suppress(InputError):  # Reading it will say what is wrong.
            found += files.source_files(path)
    return found


def _run_in_scene(arguments: argparse.Namespace, options: dict[str, Any]) -> Record:
    """Slicer's own NRRD, with a mask on any grid."""
    import slicer

    from riemannian_flows.mrml import storage, volumes
    from riemannian_flows.mrml.doubts import order_in_doubt
    from riemannian_flows.mrml.provenance import history_in_file, write_record
    from riemannian_flows.mrml.stages import compute, noted_warnings, take_snapshot

    scene = slicer.vtkMRMLScene()
    node = storage.read_tensor_file(scene, arguments.input)
    if not arguments.from_scene and order_in_doubt(node):
        return _run_on_files(arguments, options, {})
    mask = storage.read_mask_file(scene, arguments.mask) if arguments.mask else None
    source = replace(take_snapshot(node, mask), history=history_in_file(arguments.input))
    with noted_warnings() as noted:
        outcome = compute(source, **options)
    outcome.record["warnings"] = noted
    output = scene.AddNewNodeByClass(volumes.TENSOR_NODE)
    volumes.write_tensors(output, outcome.volume, for_add_data=not arguments.from_scene)
    write_record(output, outcome.record)
    storage.write_tensor_file(output, arguments.output, compress=not arguments.from_scene)
    return outcome.record


def _run_on_files(
    arguments: argparse.Namespace, options: dict[str, Any], reading: dict[str, str]
) -> Record:
    """Any other tool's file, which Slicer would misread."""
    from riemannian_flows.mrml.provenance import make_record
    from riemannian_flows.mrml.stages import noted_warnings

    with noted_warnings() as noted:
        volume = files.load(arguments.input, **reading)
        mask = files.load_mask(arguments.mask, volume) if arguments.mask else None
        protect(_input_files(arguments), files.output_files(arguments.output, volume))
        files.check_output(arguments.output, volume, force=arguments.force)
        result = denoise(volume.tensors, spacing=volume.spacing, mask=mask, **options)
        files.save(
            volume.with_tensors(result.tensors),
            arguments.output,
            parameters=result.parameters,
            force=arguments.force,
        )
    record = make_record(result, summarise(volume.tensors, result), volume.doubts)
    return record | {"warnings": noted}


def _progress_printer() -> Callable[[float], None]:
    shown = -1

    def report(fraction: float) -> None:
        nonlocal shown
        if int(100 * fraction) > shown:
            shown = int(100 * fraction)
            print(f"<filter-progress>{shown / 100}</filter-progress>", flush=True)

    return report


def format_results(record: Record) -> str:
    from riemannian_flows.mrml.provenance import verdict_of

    results = {"parameters": json.dumps(record["parameters"]), **record["summary"]}
    results["estimated_noise"] = results.pop("noise")  # `noise` is a parameter.
    if verdict := verdict_of(record):
        results["verdict"] = verdict.sentence
    return "".join(f"{name} = {value}\n" for name, value in results.items() if value is not None)


def main(words: list[str]) -> int:
    arguments = build_parser().parse_args(words)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            record = run(arguments)
        results = format_results(record)
        if arguments.returnparameterfile:
            with files.atomic_write(arguments.returnparameterfile, force=True) as file:
                file.write(results.encode())
    except (InputError, OSError, MemoryError) as error:
        reason = "There is not enough memory." if isinstance(error, MemoryError) else error
        print(f"Error: {reason}", file=sys.stderr)
        return 1
    texts = [str(warning.message) for warning in caught]
    texts += [doubt for doubt in record["doubts"] if not any(doubt in text for text in texts)]
    for text in dict.fromkeys(texts):
        print(f"Warning: {text}", file=sys.stderr)
    print(results, end="")
    return 0


if __name__ == "__main__":
    try:
        status = main(sys.argv[1:])
    except Exception:
        # Under --python-script, Slicer would print the error and then run for ever.
        sys.excepthook(*sys.exc_info())
        status = 1
    sys.exit(status)
