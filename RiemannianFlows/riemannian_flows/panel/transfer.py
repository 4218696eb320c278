"""Between the files of other tools and tensor nodes. Loading and saving may run on any thread."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import files
from ..core.notes import Note
from ..files.names import shown
from ..mrml.nodes import add_tensor_node, undone_on_failure
from ..mrml.provenance import Origin, history_of, read_origin, write_origin
from ..mrml.reading import read_tensors
from ..mrml.volumes import GridTensors, Node, Scene


@dataclass(frozen=True, eq=False)
class Imported:
    folder: Path
    name: str
    volume: GridTensors
    origin: Origin


def load(path: Path, **reading: str) -> Imported:
    """The file's tensors in mm²/s, on a right-handed grid like every volume that Slicer loads.

    `reading` may hold the `layout`, `order`, `frame` and `unit` that `files.load` takes.
    """
    loaded = files.load(path, **reading)
    tensors, affine = loaded.tensors_in(loaded.frame), loaded.affine
    is_left_handed = bool(np.linalg.det(affine) < 0)
    if is_left_handed:
        tensors, affine = _reverse_slices(tensors, affine)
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
    news = [note.text.removeprefix(folder) for note in warned]
    origin = replace(imported.origin, doubts=[*imported.origin.doubts, *news])
    with undone_on_failure(scene):
        node = add_tensor_node(scene, imported.volume, name or imported.name)
        write_origin(node, origin)
    return node


def prepare(node: Node) -> files.TensorVolume:
    """A copy to save, with its passes. What was imported regains its grid and layout."""
    volume, origin = read_tensors(node), read_origin(node)
    tensors, affine = volume.tensors, volume.affine
    if origin and origin.slices_reversed:
        tensors, affine = _reverse_slices(tensors, affine)
    layout = origin.layout if origin and origin.layout in files.LAYOUTS else None
    return files.TensorVolume(
        tensors, affine, volume.frame, layout=layout, history=history_of(node)
    )


def _reverse_slices(tensors: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    reverse = np.diag([1.0, 1.0, -1.0, 1.0])
    reverse[2, 3] = tensors.shape[2] - 1
    return tensors[:, :, ::-1], affine @ reverse
