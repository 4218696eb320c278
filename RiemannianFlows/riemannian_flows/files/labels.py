"""Reading a map of numbered regions onto a volume's grid."""

import csv
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .containers import naming, read_header
from .containers.header import Header
from .containers.streams import MAX_HEADER_BYTES, BadFile, decoded
from .finding import locate
from .limits import check_size
from .masks import placed
from .names import PathLike, as_path, split_name, warn_about
from .sidecar import inherited_files
from .volume import Volume, check_volume


class Labels(NamedTuple):
    values: np.ndarray
    """int32 on the volume's grid, and 0 where there is no region."""
    names: dict[int, str]
    """Of the labels that the file names."""


class _Segment(NamedTuple):
    name: str
    layer: int
    label: int


def load_labels(path: PathLike, volume: Volume) -> Labels:
    """Read whole-numbered regions onto the grid of `volume`. They are placed as by `load_mask`.

    The names are those of a Slicer segmentation (`.seg.nrrd`), or of the `index` and `name`
    columns of a `.tsv` beside the file, as BIDS has it.

    >>> from riemannian_flows import TensorVolume, save
    >>> volume = TensorVolume(np.ones((2, 1, 1, 3, 3)), np.eye(4))
    >>> save(volume, "two.nii", extra_maps={"regions": [[[0]], [[7]]]})
    >>> _ = Path("two_regions.tsv").write_text("index\\tname\\n7\\tgenu\\n")
    >>> labels = load_labels("two_regions.nii", volume)
    >>> labels.values.ravel().tolist(), labels.names
    ([0, 7], {7: 'genu'})
    """
    check_volume(volume, Volume)
    path = as_path(path)
    with naming(path):
        header = read_header(locate(path))
        segments = _segments(header)
        if header.components != 1 and not segments:
            raise BadFile(
                f"has {header.components} values per voxel, and a label map has one. "
                "Give a single volume."
            )
        check_size(header, 20 * header.components)
        layers = _whole_numbers(header)
        if header.components > 1:
            values, names = _merged(layers, segments)
        else:
            values = layers[..., 0]
            names = {one.label: one.name for one in segments if one.name} or _listed_names(
                header.path
            )
        if not values.any():
            raise BadFile("has no regions: every voxel is zero. Check how it was made.")
        return Labels(placed(values, header, volume), names)


def _whole_numbers(header: Header) -> np.ndarray:
    stored = header.read_numbers() if header.scaling == (1, 0) else header.read_values()
    values = np.nan_to_num(stored)
    whole = values.round() if values.dtype.kind == "f" else values
    if whole.min() < 0 or whole.max() >= 2**31 or np.abs(values - whole).max() > 1e-3:
        raise BadFile(
            "is no label map: its values are not all whole numbers from 0 up. Threshold a map of "
            "probabilities first, and resample labels by nearest neighbour."
        )
    return whole.astype(np.int32)


def _segments(header: Header) -> list[_Segment]:
    """Those of a Slicer segmentation. In old files each has its own layer, with the label 1."""
    found: list[_Segment] = []
    entries = header.entries
    while f"Segment{len(found)}_ID" in entries or f"Segment{len(found)}_Name" in entries:
        key = f"Segment{len(found)}_"
        layer = entries.get(f"{key}Layer", str(len(found))).strip()
        label = entries.get(f"{key}LabelValue", "1").strip()
        if not re.fullmatch("[0-9]{1,9} [0-9]{1,9}", f"{layer} {label}"):
            raise BadFile(f"has a damaged {key}Layer or {key}LabelValue. Save it again in Slicer.")
        # NRRD writes a backslash as two, and a line break as a backslash and n.
        name = re.sub(
            r"\\(.)", lambda escape: escape[1].replace("n", " "), entries.get(f"{key}Name", "")
        )
        found.append(_Segment(_one_line(name), int(layer), int(label)))
    return found


def _merged(layers: np.ndarray, segments: list[_Segment]) -> tuple[np.ndarray, dict[int, str]]:
    """Each layer counts its labels from 1, so the segments are numbered anew, in their order."""
    if (np.count_nonzero(layers, axis=3) > 1).any():
        raise BadFile(
            "has segments that overlap, and a voxel can be in only one region. Export segments "
            "that overlap to separate files."
        )
    values = np.zeros(layers.shape[:3], np.int32)
    numbers = {(one.layer, one.label): number for number, one in enumerate(segments, 1)}
    for layer in range(layers.shape[3]):
        labels, places = np.unique(layers[..., layer], return_inverse=True)
        anew = np.array([numbers.get((layer, label), 0) for label in labels.tolist()], np.int32)
        values += anew[places].reshape(values.shape)
    return values, {number: one.name for number, one in enumerate(segments, 1) if one.name}


def names_file(path: Path) -> Path | None:
    """The table that names a label map's regions: its own, or else the nearest that it inherits."""
    tables = [*inherited_files(path, ".tsv"), path.with_name(f"{split_name(path)[0]}.tsv")]
    return next((table for table in reversed(tables) if table.is_file()), None)


def _listed_names(path: Path) -> dict[int, str]:
    if not (table := names_file(path)):
        return {}
    with open(table, "rb") as file:
        lines = decoded(file.read(MAX_HEADER_BYTES)).splitlines()
    # A spreadsheet may have put titles above the headings, and saved with another separator.
    for separator in "\t;,":
        with suppress(csv.Error):
            rows = csv.reader(lines, delimiter=separator)
            for headings in ([cell.strip().lower() for cell in row] for row in rows):
                if {"index", "name"} <= set(headings):
                    return _names_in([dict(zip(headings, row, strict=False)) for row in rows])
    warn_about(table, "has no columns index and name, so the regions keep their numbers.")
    return {}


def _names_in(rows: list[dict[str, str]]) -> dict[int, str]:
    names = {}
    for row in rows:
        label = re.fullmatch(r"0*([1-9][0-9]{0,9})(?:[.,]0*)?", row.get("index", "").strip())
        if label and (name := _one_line(row.get("name", ""))):
            names[int(label[1])] = name
    return names


def _one_line(name: str) -> str:
    """Without control characters, or bytes that are not UTF-8, which no table or page can hold."""
    return re.sub("[\\x00-\\x1f\\udc80-\\udcff]+", " ", name).strip()
