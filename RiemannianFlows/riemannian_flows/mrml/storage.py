"""NRRD files through Slicer's own reader and writer, which keep a node's attributes."""

import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import slicer

from ..errors import InputError
from ..files.atomic import inherit_access
from .volumes import DWI_NODE, TENSOR_NODE, Node, Scene, has_tensors

_LONGEST_HEADER = 1 << 20
_BLOCK = 1 << 16
_GZIP = 16 + zlib.MAX_WBITS


def read_scan_file(scene: Scene, path: Path) -> Node:
    """A tensor node, or a DWI node if the header says that it holds raw images."""
    fields = _nrrd_fields(path)
    if fields.get("modality") == "=dwmri" and "3d-" not in fields.get("kinds", ""):
        return _read(scene, DWI_NODE, slicer.vtkMRMLNRRDStorageNode(), path)
    node = _read(scene, TENSOR_NODE, _volume_reader(), path)
    if not has_tensors(node):
        raise InputError(f"{path} holds no tensors and no diffusion-weighted images.")
    return node


def read_mask_file(scene: Scene, path: Path) -> Node:
    if "segment0_id" in _nrrd_fields(path):
        storage = slicer.vtkMRMLSegmentationStorageNode()
        return _read(scene, "vtkMRMLSegmentationNode", storage, path)
    return _read(scene, "vtkMRMLScalarVolumeNode", _volume_reader(), path)


def write_tensor_file(node: Node, path: Path, *, compress: bool) -> None:
    """Write an attached NRRD file, whole or not at all."""
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
        storage = slicer.vtkMRMLNRRDStorageNode()
        storage.SetScene(node.GetScene())
        storage.SetFileName(os.path.abspath(os.path.join(folder, "tensors.nrrd")))
        storage.SetUseCompression(compress)
        with _quiet(storage):
            is_written = storage.WriteData(node)
        written = Path(storage.GetFileName())
        values = node.GetImageData().GetPointData().GetTensors()
        size = values.GetNumberOfValues() * values.GetDataTypeSize()
        # Slicer reports success when the disk fills while the file is being closed.
        if not is_written or _flushed_data_size(written, compress) != size:
            raise InputError(f"Could not write {path}. The disk may be full.")
        inherit_access(written, path)
        os.replace(written, path)


def _flushed_data_size(path: Path, is_compressed: bool) -> int | None:
    """The bytes of voxel data that reached the disk, or None if the file is broken."""
    try:
        with open(path, "rb+") as file:
            os.fsync(file.fileno())
            while file.readline().strip():  # The header ends with an empty line.
                pass
            if not is_compressed:
                return os.fstat(file.fileno()).st_size - file.tell()
            stream, size = zlib.decompressobj(wbits=_GZIP), 0
            while block := file.read(_BLOCK):
                size += len(stream.decompress(block))
            return size if stream.eof else None
    except (OSError, zlib.error):
        return None


def _volume_reader() -> Node:
    """The reader behind Add Data. The NRRD storage node reports a truncated file as read."""
    storage = slicer.vtkMRMLVolumeArchetypeStorageNode()
    storage.SetSingleFile(True)
    storage.SetForceRightHandedIJKCoordinateSystem(False)
    return storage


def _read(scene: Scene, node_class: str, storage: Node, path: Path) -> Node:
    node = scene.AddNewNodeByClass(node_class, path.name)
    storage.SetScene(scene)
    storage.SetFileName(os.path.abspath(path))
    with _quiet(storage):
        is_read = storage.ReadData(node)
    if not is_read:
        raise InputError(f"Slicer cannot read {path}. It may be damaged, or of another kind.")
    return node


@contextmanager
def _quiet(storage: Node) -> Iterator[None]:
    """VTK's pages of errors would bury the one line that says what is wrong."""
    were_on = storage.GetGlobalWarningDisplay()
    storage.SetGlobalWarningDisplay(False)
    try:
        yield
    finally:
        storage.SetGlobalWarningDisplay(were_on)


def _nrrd_fields(path: Path) -> dict[str, str]:
    """The header's fields and keys in lower case; none if the file is not NRRD."""
    try:
        with open(path, "rb") as file:
            start = file.read(_LONGEST_HEADER)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not start.startswith(b"NRRD"):
        return {}
    header = start.replace(b"\r", b"").partition(b"\n\n")[0].decode("latin-1").lower()
    return dict(line.partition(":")[::2] for line in header.split("\n"))
