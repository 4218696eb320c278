"""Where a series' gradient table is."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ..containers.header import Header
from ..names import PathLike, as_path, split_name
from ..sidecar import inherited_files

# What each kind of table adds to the series' name, the preferred first. FSL's eddy leaves the
# vectors that belong to its output under that output's name.
_ENDINGS = {
    "bvals": (".bval", ".bvals", "_bval", "_bvals"),
    "bvecs": (".eddy_rotated_bvecs", ".bvec", ".bvecs", "_bvec", "_bvecs"),
    "grad": (".b", ".bmtxt", ".scheme"),
}
# Pipelines with one series in a folder give the table a name of its own.
_FOLDER_NAMES = {
    "bvals": ("bvals", "bval"),
    "bvecs": ("bvecs", "bvec"),
    "grad": ("grad.b", "encoding.b"),
}


class TableFiles(NamedTuple):
    """All are None for a table in the header, or for none at all."""

    bvals: Path | None = None
    bvecs: Path | None = None
    grad: Path | None = None

    @property
    def paths(self) -> list[Path]:
        return [path for path in self if path]


def named_tables(
    bvals: PathLike | None, bvecs: PathLike | None, grad: PathLike | None
) -> TableFiles:
    if grad is not None and bvecs is not None:
        raise InputError("Give the gradient table once: either --grad, or --bvals and --bvecs.")
    try:
        return TableFiles(
            *(None if name is None else as_path(name) for name in (bvals, bvecs, grad))
        )
    except TypeError:
        raise InputError(
            "bvals, bvecs and grad are the names of files. Give arrays to denoise_dwi instead."
        ) from None


def has_own_table(header: Header) -> bool:
    """Whether an MRtrix or NRRD header holds one."""
    return "dw_scheme" in header.entries or any(
        key.startswith(("DWMRI_gradient_", "DWMRI_B-matrix_")) for key in header.entries
    )


def table_files(header: Header, given: TableFiles) -> TableFiles:
    """What was given comes first, then the header's own table, then the nearest files."""
    if given.grad or (not given.paths and has_own_table(header)):
        return given
    found = given
    for place in _places(header.path):
        # Where both forms lie together, the one of the container's own tools is taken.
        is_pair = place.bvals and place.bvecs and header.container != "MRtrix"
        if place.grad and not (found.paths or is_pair):
            return TableFiles(grad=place.grad)
        found = TableFiles(found.bvals or place.bvals, found.bvecs or place.bvecs)
        if found.bvals and found.bvecs:
            break
    return found


def _places(path: Path) -> Iterator[TableFiles]:
    """The tables of the series' own name, those that BIDS lets it inherit, and its folder's."""
    stem = split_name(path)[0]
    names = [
        [name + end for name in (stem, path.name) for end in ends] for ends in _ENDINGS.values()
    ]
    yield TableFiles(*(_first(path.parent, some) for some in names))
    inherited = (inherited_files(path, extension) for extension in (".bval", ".bvec"))
    yield TableFiles(*(files[-1] if files else None for files in inherited))
    yield TableFiles(*(_first(path.parent, list(some)) for some in _FOLDER_NAMES.values()))


def _first(folder: Path, names: list[str]) -> Path | None:
    """Also with the .txt that Notepad adds, or with the extension in capitals."""
    for name in names:
        stem, extension = os.path.splitext(name)
        for spelling in name, f"{name}.txt", stem + extension.upper():
            # A broken link counts, so that it is reported and no other table takes its place.
            if os.path.lexists(folder / spelling) and not os.path.isdir(folder / spelling):
                return folder / spelling
    return None
