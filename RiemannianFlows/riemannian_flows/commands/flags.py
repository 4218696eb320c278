"""The flows' parameters as command-line flags, and back."""

import argparse
import os
import re
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from ..core.flows import FLOWS
from ..core.parameters import AUTO, PARAMETERS, Parameter, Value
from ..errors import InputError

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
    return _quoted_for_windows(str(value)) if os.name == "nt" else shlex.quote(str(value))


def _quoted_for_windows(word: str) -> str:
    """`subprocess.list2cmdline` leaves `&` and its kin bare, and the shell would split there."""
    if re.fullmatch(r"[\w.:/+-]+", word):
        return word
    # A backslash just before a quote would escape it, unless it is doubled.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def add_flow_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "flow",
        "The automatic mode's one control is --strength. The paper's flows are the\n"
        "four curvature flows, from total-variation to self-snakes.",
    )
    flows = "".join(f"\n{flow.name}: {flow.help}" for flow in FLOWS.values())
    group.add_argument(
        "--flow",
        choices=FLOWS,
        default=AUTO,
        metavar="F",
        help=_literal(f"Default: {AUTO}.{flows}"),
    )
    # The automatic mode's come first.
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
    """Such as `For the paper's flows, biharmonic: 0 to 20, default 1 (1.25 for biharmonic).`"""
    parameter = PARAMETERS[name]
    readers = [flow for flow in FLOWS.values() if name in flow.reads]
    usual = readers[0].default(name)
    exceptions = ", ".join(
        f"{_shown(flow.default(name))} for {flow.name}"
        for flow in readers
        if flow.default(name) != usual
    )
    names = [flow.name for flow in readers]
    if all(flow in readers for flow in FLOWS.values() if flow.terms):
        names = ["the paper's flows", *(flow.name for flow in readers if not flow.terms)]
    is_number = parameter.kind in (int, float)
    span = f"{parameter.minimum:g} to {parameter.maximum:g}, " if is_number else ""
    others = f" ({exceptions})" if exceptions else ""
    return f"For {', '.join(names)}: {span}default {_shown(usual)}{others}."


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
