"""The cohort's figures and regions as CSV, and the page that links the subjects' reports."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ...core.parameters import PARAMETERS
from ...files import atomic_write, check_writable
from ...files.names import listed
from ...report import is_cohort_page
from ...report.outliers import concerns
from ...report.spreadsheet import as_csv, begins_with
from ...run import regions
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
    "applied",
    "times_as_long",
    "error_left",
    "snr",
    "motion",
    "dropped_slices",
)

REGION_COLUMNS = ("subject", *regions.COLUMNS, "verdict")


@dataclass(frozen=True)
class Tables:
    csv: Path
    page: Path | None
    regions: Path | None

    @classmethod
    def checked(
        cls, folder: Path, report: Path | bool | None, labels: Path | None, force: bool
    ) -> "Tables":
        """Tables that can be written. `report` is the page's path, or whether one is wanted."""

        def kept(path: Path, is_asked: bool, is_ours: bool) -> Path | None:
            # What an earlier run wrote is brought up to date, even if it is not asked for.
            if not (is_asked or is_ours):
                return None
            check_writable(path, force=force or is_ours)
            return path

        table, by_region = folder / f"{NAME}.csv", folder / "regions.csv"
        kept(table, True, begins_with(table, COLUMNS[:3]))
        page = report if isinstance(report, Path) else folder / f"{NAME}.html"
        if is_cohort_page(page):
            require("PIL")
        return cls(
            table,
            kept(page, bool(report), is_cohort_page(page)),
            kept(by_region, bool(labels), begins_with(by_region, REGION_COLUMNS[:3])),
        )

    def write(self, entries: Sequence[Entry]) -> None:
        rows = rows_of(entries)
        judged = with_verdicts(rows)
        contents = {self.csv: as_csv(COLUMNS, judged)}
        if self.regions:
            contents[self.regions] = as_csv(REGION_COLUMNS, _region_rows(entries, judged))
        if self.page:
            contents[self.page] = self._page(self.page, rows)
        # A spreadsheet may hold one file open, which must not leave the others out of date.
        with ExitStack() as each:
            for path, content in contents.items():
                each.callback(_replace, path, content)

    def _page(self, page: Path, rows: Sequence[Row]) -> bytes:
        from ...report.cohort import cohort_page

        folder = self.csv.parent
        links = (row.get("report") and _link(folder / row["report"], page.parent) for row in rows)
        linked = [row | {"link": link} for row, link in zip(rows, links, strict=True)]
        return cohort_page(folder.name, linked)

    def __str__(self) -> str:
        return listed(map(str, filter(None, (self.csv, self.regions, self.page))), "and")


def _replace(path: Path, content: bytes) -> None:
    with atomic_write(path, force=True) as file:
        file.write(content)


def _region_rows(entries: Sequence[Entry], rows: Sequence[Row]) -> Iterator[Row]:
    for entry, row in zip(entries, rows, strict=True):
        if entry.made and entry.status == DONE:
            for region in entry.made.regions:
                yield region | {"subject": entry.output, "verdict": row["verdict"]}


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
    if not entry.made or entry.status != DONE:
        return row
    stamp = entry.made.stamps.get("input")
    return row | entry.made.figures | {"scan": stamp and stamp.sha256}


def _link(target: Path, start: Path) -> str:
    try:
        return quote(os.fsencode(Path(os.path.relpath(target, start)).as_posix()))
    except ValueError:  # Another Windows drive.
        return target.as_uri()
