"""The note in each output's header that says what it holds and how it was made.

`parameters` are those of the last pass over the tensors. Where there were others, `earlier` lists
them, oldest first. Readers pass over keys that they do not know, so format 1 may gain keys.
"""

import json
import math
import os
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.notes import Note, Severity, tell
from ..errors import InputError
from ..version import __version__
from .frames import FRAMES
from .layouts import ROWS, UPPER
from .names import shown

_FORMAT = 1
_MAX_LENGTH = 1 << 16
_PUBLIC = {"format": int, "version": str, "layout": str, "parameters": dict}

Pass = dict[str, Any]
"""One pass over the tensors: the `version` of this package, and its `parameters`."""


class Storage(NamedTuple):
    """How an output's values are to be read."""

    layout: str
    order: str
    unit: float
    guessed: bool
    """Whether the frame or the unit was a guess when the original was read."""
    frame: str | None = None
    """A name in `FRAMES`. Records of version 1.0.0 have none, and mean the layout's own."""
    settled: tuple[str, ...] = ()
    """Which of "frame" and "unit" was no guess, even if the other was."""

    def is_guess(self, fact: str) -> bool:
        return self.guessed and fact not in self.settled


def format_record(
    storage: Storage,
    values: np.ndarray,
    parameters: Mapping[str, Any] | None,
    history: Sequence[Pass] = (),
) -> str:
    """One line of ASCII, whatever text the parameters hold.

    `parameters` add a pass to those in `history`. Without them, the history is carried over.
    """
    if not isinstance(parameters, Mapping | None):
        raise InputError("The parameters must be a dictionary, such as result.parameters.")
    passes = list(history)
    if parameters:
        if "flow" in parameters:
            warn_if_denoised(history)
        passes.append({"version": __version__, "parameters": dict(parameters)})
    last = passes.pop() if passes else {"version": __version__, "parameters": {}}
    record = {
        "format": _FORMAT,
        "version": __version__,
        **storage._asdict(),
        "checksum": _checksum(values),
        "parameters": last["parameters"],
    }
    if last["version"] != __version__:
        record["parameters_version"] = last["version"]
    if len(_as_text(record)) > _MAX_LENGTH:
        raise InputError(f"The parameters cannot be recorded: they exceed {_MAX_LENGTH} bytes.")
    # Hundreds of passes fit. Beyond that the oldest go, since the record must stay readable.
    while passes and len(_as_text(passes)) > _MAX_LENGTH:
        del passes[0]
    return _as_text(record | {"earlier": passes} if passes else record)


def parse_record(text: str | None) -> dict[str, Any] | None:
    """None for anything that is not a record in a format known to this version."""
    if not (record := _parsed(text)):
        return None
    earlier = _earlier(record)
    return {key: record[key] for key in _PUBLIC} | ({"earlier": earlier} if earlier else {})


def recorded_history(text: str | None) -> tuple[Pass, ...]:
    """Every pass that a header's record tells of, oldest first.

    The checksum is not asked: what another tool derives from denoised tensors is denoised too.
    """
    if not (record := _parsed(text)):
        return ()
    # A conversion keeps the parameters, and names the version that they were given to.
    version = str(record.get("parameters_version", record["version"]))
    last = [{"version": version, "parameters": record["parameters"]}]
    return tuple(_earlier(record) + (last if record["parameters"] else []))


def denoising_passes(history: Sequence[Pass]) -> list[Pass]:
    """Those that ran a flow. Programs may record parameters of their own too."""
    return [one for one in history if "flow" in one["parameters"]]


def warn_if_denoised(history: Sequence[Pass]) -> None:
    if passes := denoising_passes(history):
        flow, version = shown(passes[-1]["parameters"]["flow"], 40), passes[-1]["version"]
        finding = (
            f"The input was already denoised, by the {flow} flow of version {shown(version, 40)}."
        )
        remedy = "A second pass mostly blurs: start from the original fit."
        tell(Note("already-denoised", Severity.WARNING, finding, remedy, {"passes": len(passes)}))


def recorded_storage(text: str | None, values: np.ndarray) -> Storage | None:
    """None unless the values are those written: tools copy headers to whatever they derive."""
    record = _parsed(text)
    if not record or record.get("checksum") != _checksum(values):
        return None
    order, unit, frame = (record.get(key) for key in ("order", "unit", "frame"))
    is_order = (
        order == ROWS if values.shape[3] >= 9 else sorted(str(order).split(" ")) == UPPER.split()
    )
    is_unit = isinstance(unit, float) and 0 < unit < math.inf
    if not (is_order and is_unit and frame in (None, *FRAMES)):
        return None
    settled = tuple(fact for fact in ("frame", "unit") if fact in str(record.get("settled")))
    guessed = bool(record.get("guessed"))
    return Storage(record["layout"], str(order), record["unit"], guessed, frame, settled)


def _parsed(text: str | None) -> dict[str, Any] | None:
    if text is None or len(text) > 6 * _MAX_LENGTH:
        return None
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if isinstance(record, dict) and all(isinstance(record.get(k), t) for k, t in _PUBLIC.items()):
        return record if record["format"] == _FORMAT else None
    return None


def _earlier(record: dict[str, Any]) -> list[Pass]:
    listed = record.get("earlier")
    return [
        {"version": str(one.get("version")), "parameters": one["parameters"]}
        for one in (listed if isinstance(listed, list) else ())
        if isinstance(one, dict) and isinstance(one.get("parameters"), dict)
    ]


def _as_text(content: object) -> str:
    try:
        text = json.dumps(content, separators=(",", ":"), default=_plain)
    except (TypeError, ValueError) as error:
        raise InputError(f"The parameters cannot be recorded: {error}.") from None
    # Without a space after any colon, no NRRD reader can take the line for a field.
    return text.replace(": ", ":\\u0020")


def _checksum(values: np.ndarray) -> int:
    """CRC-32 of each component's sum of bit patterns, so blind to strides and byte order."""
    bits = np.dtype(f"u{values.itemsize}")
    sums = values.view(bits).sum(2, bits).sum((0, 1), bits)
    return zlib.crc32(sums.astype("<u8").tobytes())


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"a {type(value).__name__} is not text, a number or a list")
