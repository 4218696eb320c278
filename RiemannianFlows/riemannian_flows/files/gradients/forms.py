"""What each tool means by the numbers of a gradient table."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..containers import naming
from ..containers.header import Header
from ..containers.streams import BadFile, damaged
from ..layouts import DIAGONAL_FIRST, LOWER, UPPER, positions
from ..limits import check_volume_count
from ..names import listed, shown, warn_about
from .places import TableFiles, has_own_table
from .text import as_matrix, parse_rows, read_rows

# MRtrix lets the vectors' squared lengths scale b once any of them is this far from 1.
_MRTRIX_TOLERANCE = 0.01
# A B-matrix is b times a direction's outer product, plus a little from the imaging gradients. It
# has no direction if its other two eigenvalues together exceed this share of the largest.
_MOST_OFF_AXIS = 0.2
_NRRD_KEY = re.compile(r"DWMRI_(gradient|B-matrix|NEX)_([0-9]{1,6})")
_NEEDS_TABLE = (
    "Put its .bval and .bvec beside it under its own name, or give --bvals and --bvecs, or --grad."
)


class Gradients(NamedTuple):
    """A table as its file has it, with one row for each image."""

    bvals: np.ndarray
    bvecs: np.ndarray
    """Along the axes of `frame`."""
    frame: str
    """A name in `FRAMES`."""
    certainty: str
    """Whether the frame is "stated" by the form, the "usual" one for it, or a "guess"."""
    layout: str
    """How the tools that use this form store tensors."""
    origin: str
    """Where it was found, in words."""


def read_gradients(header: Header, files: TableFiles) -> Gradients:
    """The table in `files`, or else the header's. It has as many rows as there are images."""
    check_volume_count(header)
    if files.grad:
        table = _from_one_file(files.grad, files.bvals)
    elif files.bvals and files.bvecs:
        table = _from_pair(files.bvals, files.bvecs)
    elif files.paths:
        lacking = "bvecs" if files.bvals else "bvals"
        raise BadFile(
            f"has only half of a gradient table, {shown(files.paths[0].name)}. "
            f"Put the .{lacking[:-1]} beside it, or give --{lacking}."
        )
    elif "dw_scheme" in header.entries:
        with _in_header("dw_scheme"):
            rows = as_matrix(parse_rows(header.entries["dw_scheme"]), (4,), "It needs x, y, z, b.")
        table = Gradients(*_as_mrtrix(rows), "ras", "stated", "mrtrix", "its header")
    elif has_own_table(header):
        table = _from_nrrd(header)
    else:
        raise BadFile(f"has no gradient table. {_NEEDS_TABLE}{_other_tables(header.path)}")
    if not len(table.bvals) == len(table.bvecs) == header.components:
        counts = f"{len(table.bvals)} b-values and {len(table.bvecs)} vectors"
        raise BadFile(
            f"has {header.components} image{'s' * (header.components > 1)}, but its gradient table "
            f"({table.origin}) has {counts}. Give the table of this very series."
        )
    return table


def _from_pair(bvals: Path, bvecs: Path) -> Gradients:
    b, origin = _b_values(bvals), f"{shown(bvals.name)} and {shown(bvecs.name)}"
    with naming(bvecs):
        vectors = as_matrix(read_rows(bvecs), (3, 6), "Vectors take 3 rows or 3 columns.")
        if vectors.shape[1] == 6:
            return _from_b_matrices(vectors, origin)._replace(bvals=b)
    # Where b is missing and there is no direction either, the image is unweighted.
    if len(b) == len(vectors):
        b = np.where(np.isnan(b) & ~np.nan_to_num(vectors).any(1), 0, b)
    return Gradients(b, vectors, "fsl", "stated", "fsl", origin)


def _b_values(path: Path) -> np.ndarray:
    with naming(path):
        rows = read_rows(path)
        if len(rows) == 3 and len(rows[0]) == len(rows[2]) > 3 and np.nanmin(rows[0] + rows[1]) < 0:
            raise BadFile("holds vectors, not b-values. Check that the two are not exchanged.")
    # Long rows are often wrapped, so the numbers count however they are broken into lines.
    return np.array([number for row in rows for number in row])


def _from_one_file(path: Path, bvals: Path | None) -> Gradients:
    if bvals:
        return _from_pair(bvals, path)
    with naming(path):
        expected = "It needs x, y, z and b for each image. For a .bvec, give --bvals and --bvecs."
        rows, origin = as_matrix(read_rows(path), (4, 6), expected), shown(path.name)
        if rows.shape[1] == 6:
            return _from_b_matrices(rows, origin)
    largest = np.nan_to_num(np.abs(rows)).max(0)
    if largest[0] > 10 * largest[1:].max():
        # DSI Studio puts b first, and turns its images to lie nearest LPS.
        return Gradients(rows[:, 0], rows[:, 1:], "afni", "guess", "fsl", origin)
    if path.suffix.lower() == ".scheme":
        return Gradients(rows[:, 3], rows[:, :3], "voxel", "guess", "ants", origin)
    # Under another name than MRtrix's own, four columns may be along any axes.
    certainty = "stated" if path.suffix.lower() == ".b" else "usual"
    return Gradients(*_as_mrtrix(rows), "ras", certainty, "mrtrix", origin)


def _as_mrtrix(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    b, vectors = rows[:, 3], rows[:, :3]
    squares = (vectors**2).sum(1)
    squares = np.where(squares > 0, squares, 1)
    is_scaled = np.abs(np.log(squares)).max() > _MRTRIX_TOLERANCE
    return b * squares if is_scaled else b, vectors / np.sqrt(squares)[:, None]


def _from_b_matrices(rows: np.ndarray, origin: str) -> Gradients:
    """Tools differ in their order, and in whether they double the off-diagonal entries."""
    readings = {
        (order, factor): _directions(rows[:, positions(order)] * np.where(np.eye(3), 1, factor))
        for order in (UPPER, DIAGONAL_FIRST, LOWER)
        for factor in (0.5, 1)
    }
    # Only the true reading gives every matrix a single direction.
    best = min(readings, key=lambda reading: readings[reading][2].sum())
    b, vectors, off_axis = readings[best]
    if np.median(off_axis) > _MOST_OFF_AXIS:
        raise BadFile("has 6 numbers for each image, but they are no B-matrices. Check the name.")
    # TORTOISE stores them by rows, and AFNI with the diagonal first.
    frame, layout = ("afni", "afni") if best[0] == DIAGONAL_FIRST else ("voxel", "tortoise")
    return Gradients(b, vectors, frame, "guess", layout, f"the B-matrices of {origin}")


def _directions(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each B-matrix's b, its direction or zero, and the share of it that lies off that axis."""
    if not (np.abs(matrices) < 1e100).all():
        raise BadFile("has a B-matrix that is not made of ordinary numbers. Export it again.")
    values, vectors = np.linalg.eigh(matrices)
    sizes = np.sort(np.abs(values), 1)
    off_axis = np.where(values[:, 2] > 0, sizes[:, :2].sum(1) / sizes[:, 2].clip(1e-300), 0)
    is_directed = (values[:, 2] > 0) & (off_axis <= _MOST_OFF_AXIS)
    return values.sum(1), vectors[..., 2] * is_directed[:, None], off_axis


def _from_nrrd(header: Header) -> Gradients:
    """The longest gradient has the one stated b, and the others less, by their squared length."""
    nominal = _nrrd_numbers(header.entries, "DWMRI_b-value", 1)[0]
    rows = _nrrd_rows(header)
    if rows.shape[1] == 6:
        weights, vectors, _ = _directions(rows[:, positions(UPPER)])
    else:
        weights, vectors = (np.nan_to_num(rows) ** 2).sum(1), rows
        vectors = vectors / np.sqrt(np.where(weights > 0, weights, 1))[:, None]
    longest = weights.max()
    if 0 < longest < 0.95:
        warn_about(
            header.path,
            f"has no gradient of length 1. As in Slicer, the longest is given the stated b of "
            f"{nominal:g}. If its true b is {nominal * longest:.0f}, as after taking out a higher "
            "shell, correct DWMRI_b-value, or the diffusivities come out too low.",
        )
    certainty = "stated" if header.states_frame else "guess"
    b = nominal * weights / (longest or 1)
    return Gradients(b, vectors, "header", certainty, "slicer", "its header")


def _nrrd_rows(header: Header) -> np.ndarray:
    keys: dict[str, dict[int, str]] = {"gradient": {}, "B-matrix": {}, "NEX": {}}
    for key in header.entries:
        if parts := _NRRD_KEY.fullmatch(key.strip()):
            keys[parts[1]][int(parts[2])] = key
    stated, width = (keys["gradient"], 3) if keys["gradient"] else (keys["B-matrix"], 6)
    rows: list[list[float]] = []
    for image, key in sorted(stated.items()):
        if image != len(rows):
            raise damaged(
                f"its gradient table lacks image {min(image, len(rows))}, or has it twice"
            )
        # NEX says that so many images in a row share this gradient.
        repeats = keys["NEX"].get(image)
        count = _nrrd_numbers(header.entries, repeats, 1)[0] if repeats else 1
        if not 1 <= count <= header.components or len(rows) > 1000 + header.components:
            raise damaged("its gradient table has far more rows than there are images")
        rows += [_nrrd_numbers(header.entries, key, width)] * int(count)
    if not rows:
        raise damaged("its gradients are not numbered")
    return np.array(rows)


def _nrrd_numbers(entries: Mapping[str, str], key: str, count: int) -> list[float]:
    if key not in entries:
        raise damaged(f"the key {key} is missing")
    with _in_header(key):
        numbers = parse_rows(entries[key][:1000])[0]
        if len(numbers) != count:
            raise BadFile(f"has {len(numbers)} numbers, not {count}. Export it again.")
    return numbers


@contextmanager
def _in_header(key: str) -> Iterator[None]:
    try:
        yield
    except BadFile as error:
        raise BadFile(f"has a damaged gradient table: {shown(key, 40)} {error}") from None


def _other_tables(path: Path) -> str:
    """Another series' table is never taken unasked, but the user may know that it fits."""
    names = sorted(file.name for file in path.parent.glob("*.bvec"))[:3]
    return f" The folder has {shown(listed(names, 'and'), 150)}." if names else ""
