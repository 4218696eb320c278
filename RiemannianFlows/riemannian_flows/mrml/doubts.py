"""The ways in which Slicer comes to hold tensors that look plausible and are wrong."""

import numpy as np

from .. import files
from .provenance import INPUT_REFERENCE, is_ours, read_origin, read_record
from .volumes import GridTensors, Node, grid_frame, has_tensors, is_a, matrix_from, tensor_array

# Well above the rounding of a saved matrix, and about a twentieth of a degree.
_TURN = 1e-3


def known_doubts(node: Node) -> list[str]:
    """Why the directions of `node`, or of what it was denoised from, may be wrong. Quick."""
    doubts = []
    for volume in filter(None, (node, node.GetNodeReference(INPUT_REFERENCE))):
        if _was_loaded_from_nifti(volume):
            doubts.append(
                "Slicer mirrors the directions of most NIfTI tensor files. Load "
                f"{volume.GetName()} again, as Diffusion tensors in Add Data or with Import."
            )
        if _was_turned_without_its_tensors(volume):
            doubts.append(
                f"The grid of {volume.GetName()} was turned without its tensors, as by hardening "
                "a transform, so its directions are wrong."
            )
    if origin := read_origin(node):
        doubts += origin.doubts
    return list(dict.fromkeys(doubts + (read_record(node) or {}).get("doubts", [])))


def order_in_doubt(node: Node) -> str | None:
    """The order that the values clearly show, where Slicer believed a header's wrong promise."""
    return files.likely_order(tensor_array(node)) if has_tensors(node) else None


def doubts_from_values(volume: GridTensors, order: str | None) -> list[str]:
    """What import would have found in a volume that Slicer read or made itself. Any thread."""
    if order:
        return [f"The components look out of order, as {order}. Load the file with Import instead."]
    check = files.check_frame(files.TensorVolume(volume.tensors, volume.affine, volume.frame))
    if check.verdict != "disagrees":
        return []
    return [
        "The directions do not follow the anatomy, as if an axis were mirrored or swapped. "
        "Check the gradient table, or load the file with Import and the frame 'anatomy'."
    ]


def _was_loaded_from_nifti(node: Node) -> bool:
    """Slicer's own reader takes such tensors to be in LPS, which few tools mean."""
    storage = node.GetStorageNode()
    if not is_a(storage, "vtkMRMLVolumeArchetypeStorageNode") or is_ours(node):
        return False
    return (storage.GetFileName() or "").lower().endswith((".nii", ".nii.gz", ".hdr", ".img"))


def _was_turned_without_its_tensors(node: Node) -> bool:
    """Hardening a transform turns the grid but not the measurement frame.

    Only our own volumes show it, as the two were equal when we wrote them.
    """
    if not is_ours(node):
        return False
    frame = matrix_from(node.GetMeasurementFrameMatrix)[:3, :3]
    grid = grid_frame(matrix_from(node.GetIJKToRASMatrix))
    # Slicer reverses the slices of a left-handed grid that it reads, which does no harm.
    return not any(np.allclose(grid * [1, 1, sign], frame, rtol=0, atol=_TURN) for sign in (1, -1))
