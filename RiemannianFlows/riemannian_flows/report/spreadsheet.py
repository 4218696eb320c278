"""Tables as CSV that a spreadsheet opens rightly, and in which text stays text."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

_FORMULA_MARKS = ("=", "+", "-", "@")


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    # Without the byte-order mark, Excel reads UTF-8 as the local code page.
    return text.getvalue().encode("utf-8-sig", "backslashreplace")


def begins_with(path: Path, columns: Sequence[str]) -> bool:
    """Whether the file is a table that `as_csv` wrote, with these as its first columns."""
    start = as_csv(columns, []).rstrip()
    with suppress(OSError), open(path, "rb") as file:
        return file.read(len(start)) == start
    return False


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return value
    if not isinstance(value, str):
        return "" if value is None else int(value)
    # Where Excel splits at semicolons it does not honour our quotes, so a cell can begin there.
    parts = " ".join(value.splitlines()).replace("\t", " ").split(";")
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(_FORMULA_MARKS) else part for part in parts
    )
