"""What a header's record adds for a file: how its values are stored, and their checksum."""

import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from ..core.flows import LEARNED
from ..version import __version__
from .containers.header import Header
from .frames import FRAMES
from .layouts import ROWS, UPPER
from .record import FORMAT, Record, as_line, parsed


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


def header_line(record: Record, storage: Storage, values: np.ndarray) -> str:
    entries = record.entries()
    # A run with explicit settings must give the same file, byte for byte, as the automatic run that
    # chose them. So the header leaves out how they were chosen, and what depends on the computer.
    for key in "automatic", "noise", "engine":
        entries.pop(key, None)
    if record.summary:
        figures = {name: x for name, x in record.summary.items() if name != "seconds"}
        # Any other flow than the learned one measures the noise only to choose its iterations.
        if record.parameters.get("flow") != LEARNED:
            figures |= {"noise": None, "expected_fa_fall": None}
        entries["summary"] = figures
    if entries.pop("version") != __version__:
        entries["parameters_version"] = record.version
    start = {"format": FORMAT, "version": __version__, **storage._asdict()}
    return as_line(start | {"checksum": _checksum(values), "crc32": _crc32(values)} | entries)


def record_in(header: Header) -> Record | None:
    """Ours, or the one that Slicer saved from a node.

    The checksum is not asked: what another tool derives from denoised tensors is denoised too.
    """
    return Record.read(header.record, header.scene_record)


def record_entries(header: Header) -> dict[str, Any] | None:
    """What `read_record` gives."""
    if (record := record_in(header)) is None:
        return None
    own = parsed(header.record) or {"layout": "slicer", "version": record.version}
    written = {"format": FORMAT, "version": own["version"], "layout": own.get("layout")}
    entries = {key: value for key, value in record.entries().items() if value is not None}
    return written | entries | written


def recorded_storage(text: str | None, values: np.ndarray) -> Storage | None:
    """None unless the values are those written: tools copy headers to whatever they derive."""
    entries = parsed(text)
    if not entries or entries.get("checksum") != _checksum(values):
        return None
    if "crc32" in entries and entries["crc32"] != _crc32(values):
        return None
    layout, order, unit, frame = (entries.get(key) for key in ("layout", "order", "unit", "frame"))
    is_order = (
        order == ROWS if values.shape[3] >= 9 else sorted(str(order).split(" ")) == UPPER.split()
    )
    is_unit = isinstance(unit, float) and 0 < unit < math.inf
    if not (isinstance(layout, str) and is_order and is_unit and frame in (None, *FRAMES)):
        return None
    settled = tuple(fact for fact in ("frame", "unit") if fact in str(entries.get("settled")))
    guessed = bool(entries.get("guessed"))
    return Storage(layout, str(order), entries["unit"], guessed, frame, settled)


def _checksum(values: np.ndarray) -> int:
    """CRC-32 of each component's sum of bit patterns. Versions before 1.2.0 know only this one.

    It misses changes that cancel in a sum, such as a new sign for an even number of values.
    """
    bits = np.dtype(f"u{values.itemsize}")
    sums = values.view(bits).sum(2, bits).sum((0, 1), bits)
    return zlib.crc32(sums.astype("<u8").tobytes())


def _crc32(values: np.ndarray) -> int:
    """Of every value, slice by slice with x fastest, whatever order the file keeps them in."""
    crc, little_endian = 0, values.dtype.newbyteorder("<")
    for plane in values.transpose(2, 3, 1, 0):
        crc = zlib.crc32(np.ascontiguousarray(plane, little_endian).data, crc)
    return crc
