"""The cohort's figures, as a CSV and as a page that links the subjects' reports."""

import csv
import io
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ...core.parameters import PARAMETERS
from ...files import atomic_write, check_writable
from ...report import is_cohort_page
from ...report.outliers import concerns
from ..failures import require
from .ledger import DONE, Entry

NAME = "summary"

Row = dict[str, Any]

COLUMNS = (
    "input",
    "output",
    "status",
    "message",
    "verdict",
    "reasons",
    "voxels",
    "tissue",
    "repaired",
    "non_finite",
    "broken",
    "failed_slices",
    "fa_before",
    "fa_after",
    "md_before",
    "md_after",
    "estimated_noise",
    "change",
    "structure",
    "seconds",
    "layout",
    "mask",
    "report",
    "version",
    "engine",
    "automatic",
    "flow",
    *PARAMETERS,
)

_FORMULA_MARKS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Tables:
    csv: Path
    page: Path | None

    @classmethod
    def checked(cls, folder: Path, report: Path | bool | None, force: bool) -> "Tables":
        """Tables that can be written. `report` is the page's path, or whether one is wanted."""
        table = folder / f"{NAME}.csv"
        check_writable(table, force=force or _is_our_csv(table))
        page = report if isinstance(report, Path) else folder / f"{NAME}.html"
        # A page from an earlier run is updated even if none is asked for.
        if not report and not is_cohort_page(page):
            return cls(table, None)
        require("PIL")
        check_writable(page, force=force or is_cohort_page(page))
        return cls(table, page)

    def write(self, rows: Sequence[Row]) -> None:
        with atomic_write(self.csv, force=True) as file:
            file.write(as_csv(with_verdicts(rows)))
        if self.page:
            from ...report.cohort import cohort_page

            folder, start = self.csv.parent, self.page.parent
            links = (row.get("report") and _link(folder / row["report"], start) for row in rows)
            linked = [row | {"link": link} for row, link in zip(rows, links, strict=True)]
            with atomic_write(self.page, force=True) as file:
                file.write(cohort_page(folder.name, linked))

    def __str__(self) -> str:
        return f"{self.csv} and {self.page}" if self.page else str(self.csv)


def rows_of(entries: Sequence[Entry]) -> list[Row]:
    return [_row(entry) for entry in entries]


def with_verdicts(rows: Sequence[Row]) -> list[Row]:
    """A subject's verdict also depends on how it compares with the rest, so it is not stored."""
    return [
        row | {"verdict": "check" if reasons else "ok", "reasons": " ".join(reasons)}
        if row["status"] == DONE
        else row
        for row, reasons in zip(rows, concerns(rows), strict=True)
    ]


def _row(entry: Entry) -> Row:
    row = {name: getattr(entry, name) for name in ("input", "output", "status", "message")}
    return row | entry.made.figures if entry.made and entry.status == DONE else row


def _is_our_csv(path: Path) -> bool:
    start = as_csv([]).partition(b'"message"')[0]
    with suppress(OSError), open(path, "rb") as file:
        return file.read(len(start)) == start
    return False


def as_csv(rows: Sequence[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(COLUMNS)
    writer.writerows([_cell(row.get(column)) for column in COLUMNS] for row in rows)
    # Without the byte-order mark, Excel reads UTF-8 as the local code page.
    return text.getvalue().encode("utf-8-sig", "backslashreplace")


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


def _link(target: Path, start: Path) -> str:
    try:
        return quote(os.fsencode(Path(os.path.relpath(target, start)).as_posix()))
    except ValueError:  # Another Windows drive.
        return target.as_uri()
