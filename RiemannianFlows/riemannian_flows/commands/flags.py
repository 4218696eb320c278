"""The flows' parameters as command-line flags, and back."""

import argparse
import os
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from ..errors import InputError
from ..flows import FLOWS
from ..parameters import AUTO, PARAMETERS, Parameter, Value

_PLACEHOLDERS = {int: "N", float: "X", str: "NAME|FILE"}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def used(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The flow and those of `parameters` that it reads; all of them if the flow is unknown."""
    flow = FLOWS.get(str(parameters.get("flow")))
    return {
        name: value
        for name, value in parameters.items()
        if flow is None or name == "flow" or name in flow.reads
    }


def as_flags(values: Mapping[str, Any]) -> str:
    """Flags that parse to exactly `values`: a float is written with all its digits."""
    words = []
    for name, value in values.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        elif value is not None:
            words += [flag(name), quoted(value)]
    return " ".join(words)


def quoted(value: object) -> str:
    """One word for this system's shell."""
    if os.name == "nt":
        from subprocess import list2cmdline

        return list2cmdline([str(value)])
    return shlex.quote(str(value))


def add_flow_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("flow")
    flows = "".join(f"\n{flow.name}: {flow.help}" for flow in FLOWS.values())
    group.add_argument(
        "--flow",
        choices=FLOWS,
        default=AUTO,
        metavar="F",
        help=_literal(f"Default: {AUTO}.{flows}"),
    )
    # Most users need only those of the automatic mode.
    for name in dict.fromkeys([*FLOWS[AUTO].reads, *PARAMETERS]):
        parameter = PARAMETERS[name]
        text = _literal(f"{parameter.help} {_defaults(name)}")
        if parameter.kind is bool:
            group.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=text)
        else:
            placeholder = _PLACEHOLDERS[parameter.kind] + "|auto" * parameter.may_be_auto
            group.add_argument(flag(name), type=_reader(parameter), metavar=placeholder, help=text)


def _literal(text: str) -> str:
    return text.replace("%", "%%")


def _defaults(name: str) -> str:
    """Such as `Default: 50; 10 for biharmonic.`, and which flows read the parameter."""
    readers = [flow for flow in FLOWS.values() if name in flow.reads]
    usual = PARAMETERS[name].default
    if len(readers) == 1:
        usual = readers[0].default(name)
    exceptions = "".join(
        f"; {_shown(flow.default(name))} for {flow.name}"
        for flow in readers
        if flow.default(name) != usual
    )
    everyone = len(readers) == len(FLOWS)
    scope = "" if everyone else f" For {', '.join(flow.name for flow in readers)}."
    return f"Default: {_shown(usual)}{exceptions}.{scope}"


def _shown(value: Value) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return value if isinstance(value, str) else f"{value:g}"


def _reader(parameter: Parameter) -> Callable[[str], Value]:
    def read(text: str) -> Value:
        value: Value = text
        with suppress(ValueError):
            value = parameter.kind(text)
        try:
            return parameter.checked(value)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read
