"""The options that say how an input stores its tensors, and which maps to write."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Collection, Mapping
from typing import Any

from ..errors import InputError
from ..files.frames import ANATOMY, FRAMES, Frame
from ..files.layouts import (
    LAYOUTS,
    ORDERS,
    UNIT_NAMES,
    order_flag,
    parse_order,
    parse_unit,
    unit_flag,
)
from ..files.maps import MAPS, parse_maps
from .flags import quoted

_KEYWORDS = ("layout", "order", "frame", "unit")


def add_layout_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "how the input stores its tensors (default: found from the file; see 'info')"
    )
    group.add_argument(
        "--layout",
        type=str.lower,
        choices=LAYOUTS,
        metavar="L",
        help=f"a tool's order, frame and unit at once: {', '.join(LAYOUTS)}",
    )
    group.add_argument(
        "--order",
        type=_checked(lambda text: order_flag(parse_order(text))),
        metavar="O",
        help=f"the six components in turn, as in xx,yy,zz,xy,yz,xz, or {', '.join(ORDERS)}",
    )
    group.add_argument(
        "--frame",
        type=_checked(lambda text: str(Frame.parse(text))),
        metavar="F",
        help=f"the tensors' axes ({', '.join(FRAMES)}), a mend for a faulty gradient table "
        "(flip-x, swap-xy and so on; i, j, k for the grid's axes), or both, as in voxel,flip-y. "
        f"{ANATOMY} applies what the fibres clearly show",
    )
    group.add_argument(
        "--unit",
        type=_checked(lambda text: unit_flag(parse_unit(text))),
        metavar="U",
        help=f"{', '.join(UNIT_NAMES)}, or the stored unit's size in mm2/s",
    )


def layout_keywords(options: Namespace) -> dict[str, str]:
    """Those of the options that were given, as keywords for `load`, each in one spelling."""
    return {name: value for name in _KEYWORDS if (value := getattr(options, name, None))}


def layout_flags(keywords: Mapping[str, str]) -> str:
    """The inverse of `layout_keywords`, as they would be typed."""
    return " ".join(f"--{name} {quoted(value)}" for name, value in keywords.items())


def add_maps_flag(parser: ArgumentParser, raw_maps: Collection[str] = ()) -> None:
    def parse(text: str) -> tuple[str, ...]:
        words = text.lower().replace(",", " ").split()
        of_tensors = parse_maps([word for word in words if word not in raw_maps])
        return (*of_tensors, *(name for name in raw_maps if name in words))

    more = f"; from raw images also {','.join(raw_maps)}" if raw_maps else ""
    parser.add_argument(
        "--maps",
        type=_checked(parse),
        default=(),
        metavar="LIST",
        help="also write these beside the output, in its frame and unit: "
        f"{','.join(MAPS)}{more}; or all",
    )


def add_output_layout_flag(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--to",
        type=str.lower,
        choices=LAYOUTS,
        metavar="L",
        help=f"the output's layout, named as for --layout (default: {default})",
    )


def _checked(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def argument_type(text: str) -> Any:
        try:
            return parse(text)
        except InputError as error:
            raise ArgumentTypeError(str(error)) from None

    return argument_type
