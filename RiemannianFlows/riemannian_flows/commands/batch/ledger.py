"""What an output folder remembers: one small JSON file for each subject.

Workers write their own subjects' entries, so finished work is kept whatever becomes of the
command that started them. Later versions must read format 1: add keys, and never change one.
"""

import hashlib
import json
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import Any, TypeVar

from ...errors import InputError
from ...files import atomic_write, split_name
from ...run.file_job import FileJob, files_of
from . import locks
from .stamps import Stamp, fits

FOLDER = ".riemannian-flows"
PENDING, DONE, FAILED = "pending", "done", "failed"

_FORMAT = 1
_BESIDE = "beside:"

Stored = TypeVar("Stored", "Made", "Entry", Stamp)


@dataclass(frozen=True)
class Made:
    """How the files now in the folder came about."""

    # As asked for, so that they can be compared with the next run's.
    parameters: dict[str, Any]
    layout: str | None
    # By role: input and output, and any mask, regions, report and files beside the output.
    stamps: dict[str, Stamp]
    # Columns of the table.
    figures: dict[str, Any]
    # The order, frame and unit that were given, the output's layout, and whether to align.
    reading: dict[str, str] = field(default_factory=dict)
    maps: list[str] = field(default_factory=list)
    # The rows of the table of regions.
    regions: list[dict[str, Any]] = field(default_factory=list)

    @property
    def keywords(self) -> dict[str, str]:
        """As `keywords_of` gave them for the job."""
        return self.reading | ({"layout": self.layout} if self.layout else {})


@dataclass(frozen=True)
class Entry:
    # Below the output folder, with forward slashes.
    output: str
    input: str
    # The input as seen from the output folder, which holds when both are copied together.
    relative_input: str
    status: str = PENDING
    message: str = ""
    made: Made | None = None
    # Set while the files are replaced, when they may be ours and yet fit no stamp.
    writing: bool = False

    @property
    def report(self) -> str:
        return f"{stem_of(self.output)}.html"

    def role_of(self, name: str) -> str:
        """The key of the stamp of a file of this name in the output's folder."""
        roles = {"output": self.output, "report": self.report}
        found = (role for role, path in roles.items() if PurePosixPath(path).name == name)
        return next(found, _BESIDE + name)

    def written(self, folder: Path) -> dict[Path, Stamp]:
        """The files that were written for the subject, if the output folder is `folder`."""
        output, stamps = folder / self.output, self.made.stamps if self.made else {}
        paths = {"output": output, "report": folder / self.report} | {
            role: output.parent / PurePath(role.removeprefix(_BESIDE)).name
            for role in stamps
            if role.startswith(_BESIDE)
        }
        return {path: stamps[role] for role, path in paths.items() if role in stamps}


def keywords_of(job: FileJob) -> dict[str, str]:
    """The options that decide the output, beside the flow's own. Defaults are left out."""
    return (
        job.reading
        | ({"to": job.layout} if job.layout else {})
        | ({} if job.align else {"align": "no"})
    )


def stem_of(name: str) -> str:
    return name.removesuffix(split_name(name)[1])


def key_of(name: str) -> str:
    """Equal for two outputs whose files could collide, on any system the folder is copied to."""
    return unicodedata.normalize("NFC", stem_of(name)).casefold()


@dataclass(frozen=True)
class Ledger:
    folder: Path

    def read(self, output: str) -> Entry | None:
        try:
            return _parse(self._path(output))
        except FileNotFoundError:
            return None

    def read_all(self, warn: Callable[[str], None]) -> list[Entry]:
        entries = []
        for path in (self.folder / FOLDER).glob("[0-9a-f]*.json"):
            try:
                entries.append(_parse(path))
            except _Damaged as error:
                warn(f"{error} Its subject is treated as new.")
                path.unlink(missing_ok=True)
        return sorted(entries, key=lambda entry: entry.output)

    def write(self, entry: Entry, *, force: bool = True) -> None:
        with atomic_write(self._path(entry.output), force=force) as file:
            file.write(json.dumps({"format": _FORMAT, **asdict(entry)}, indent=1).encode())

    def intact_files(self, entry: Entry) -> set[Path]:
        """Those of the subject's files that are as the batch wrote them."""
        intact = set()
        for path, stamp in entry.written(self.folder).items():
            if fits(stamp, path):
                intact.add(path)
                # One stamp by 1.0.0 covers an output and its data file.
                if not stamp.files:
                    intact |= {file for file in files_of(path) if file.suffix != ".json"}
        return intact

    def locked(self) -> AbstractContextManager[bool]:
        """Held while a batch names and reserves its subjects, and while it writes the table."""
        return locks.locked(self.folder / FOLDER / "folder.lock")

    def subject_locked(self, output: str, poll: Callable[[], None]) -> AbstractContextManager[bool]:
        return locks.locked(self._path(output).with_suffix(".lock"), poll)

    def reserve(self, outputs: Iterable[str], until: ExitStack) -> Path | None:
        """As `locks.reserve`."""
        return locks.reserve(self.folder / FOLDER, {self._path(o).stem for o in outputs}, until)

    def _path(self, output: str) -> Path:
        name = hashlib.sha256(key_of(output).encode("utf-8", "surrogatepass")).hexdigest()[:32]
        return self.folder / FOLDER / f"{name}.json"


class _Damaged(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"The record {path} is damaged.")


def _parse(path: Path) -> Entry:
    content = path.read_bytes()
    try:
        stored = json.loads(content)
        entry = None if stored["format"] > _FORMAT else _entry(stored)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise _Damaged(path) from None
    if entry is None:
        raise InputError(
            f"{path.parent.parent} was written by a later version of riemannian-flows. "
            "Upgrade, or choose another --output-dir."
        )
    return entry


def _entry(stored: dict[str, Any]) -> Entry:
    if made := stored["made"]:
        stamps = {role: _build(Stamp, stamp) for role, stamp in made["stamps"].items()}
        tables = {name: dict(made[name]) for name in ("parameters", "figures")}
        tables["reading"] = dict(made.get("reading", {}))
        lists = {"maps": [*made.get("maps", [])], "regions": [*map(dict, made.get("regions", []))]}
        made = _build(Made, made | tables | lists | {"stamps": stamps})
    entry = _build(Entry, stored | {"made": made or None})
    texts = entry.output, entry.input, entry.relative_input, entry.status, entry.message
    if not all(isinstance(text, str) and "\0" not in text for text in texts):
        raise TypeError("a name is not text")
    for name in PurePosixPath(entry.output), PureWindowsPath(entry.output):
        if name.root or ".." in name.parts:
            raise ValueError("the output is outside the folder")
    return entry


def _build(kind: type[Stored], stored: dict[str, Any]) -> Stored:
    """Keys that a later version has added are passed over."""
    return kind(**{one.name: stored[one.name] for one in fields(kind) if one.name in stored})
