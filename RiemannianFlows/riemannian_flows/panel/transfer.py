"""Between the files of other tools and volume nodes. Loading and saving may run on any thread."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import files
from ..core.notes import Note, Severity
from ..files.names import shown
from ..mrml.nodes import add_tensor_node, undone_on_failure
from ..mrml.provenance import Origin, history_of, read_origin, write_origin
from ..mrml.reading import read_tensors
from ..mrml.series import add_series_node
from ..mrml.volumes import GridTensors, Node, Scene, reverse_slices


@dataclass(frozen=True, eq=False)
class Imported:
    folder: Path
    name: str
    volume: GridTensors | files.DwiVolume
    origin: Origin


def load(path: Path, **reading: str) -> Imported:
    """The file's raw images, or its tensors: in mm²/s and right-handed, as Slicer loads them.

    `reading` may hold the `layout`, `order`, `frame` and `unit` that `files.load` takes.
    """
    if not reading.keys() & {"layout", "order", "unit"} and files.is_raw(path):
        series = files.load_dwi(path, frame=reading.get("frame"))
        # Its tensors are exported for the tools that the series came from.
        layout = series.with_tensors(np.zeros((*series.shape, 3, 3), np.float32)).layout
        origin = Origin(str(layout), False, series.doubts)
        return Imported(path.parent, files.split_name(path)[0], series, origin)
    loaded = files.load(path, **reading)
    tensors, affine = loaded.tensors_in(loaded.frame), loaded.affine
    is_left_handed = bool(np.linalg.det(affine) < 0)
    if is_left_handed:
        tensors, affine = reverse_slices(tensors, affine)
    return Imported(
        path.parent,
        files.split_name(files.output_name(path))[0],
        GridTensors.from_frame(tensors, affine, loaded.frame),
        Origin(str(loaded.layout), is_left_handed, loaded.doubts, loaded.history),
    )


def add(
    scene: Scene, imported: Imported, name: str | None = None, warned: Sequence[Note] = ()
) -> Node:
    """What `load` `warned` of, such as an uncertain order, stays with the node as a doubt."""
    # Doubts are saved in scenes and headers, and a folder may be named after a patient.
    folder = os.path.join(shown(imported.folder), "")
    news = [note.text.removeprefix(folder) for note in warned if note.severity is not Severity.INFO]
    origin = replace(imported.origin, doubts=[*imported.origin.doubts, *news])
    with undone_on_failure(scene):
        if isinstance(imported.volume, files.DwiVolume):
            node = add_series_node(scene, imported.volume, name or imported.name)
        else:
            node = add_tensor_node(scene, imported.volume, name or imported.name)
        write_origin(node, origin)
    return node


def prepare(node: Node) -> files.TensorVolume:
    """A copy to save, with its passes. What was imported regains its grid and layout."""
    volume, origin = read_tensors(node), read_origin(node)
    tensors, affine = volume.tensors, volume.affine
    if origin and origin.slices_reversed:
        tensors, affine = reverse_slices(tensors, affine)
    layout = origin.layout if origin and origin.layout in files.LAYOUTS else None
    return files.TensorVolume(
        tensors, affine, volume.frame, layout=layout, history=history_of(node)
    )
