"""The ways in which Slicer comes to hold tensors that look plausible and are wrong."""

import numpy as np
import slicer

from .. import files
from ..core.notes import Note, Severity
from .provenance import INPUT_REFERENCE, is_ours, read_origin, read_record
from .stale_frames import StaleFrame, is_regular, stale_frame, turn_in_degrees
from .volumes import (
    TENSOR_NODE,
    Node,
    has_tensors,
    is_a,
    matrix_from,
    tensor_array,
)

# A smaller turn, in degrees, changes no colour enough to be seen.
_VISIBLE_TURN = 3


def known_doubts(node: Node) -> list[str]:
    """Why the directions of `node`, or of what it was denoised from, may be wrong. Quick."""
    doubts = [
        "Slicer mirrors the directions of most NIfTI tensor files. Load "
        f"{volume.GetName()} again, as Diffusion tensors in Add Data or with Import."
        for volume in (node, node.GetNodeReference(INPUT_REFERENCE))
        if volume and _was_loaded_from_nifti(volume)
    ]
    if origin := read_origin(node):
        doubts += origin.doubts
    return list(dict.fromkeys(doubts + (read_record(node) or {}).get("doubts", [])))


def transform_notes(node: Node) -> list[Note]:
    """What a transform, present or hardened, has done to a volume. For the main thread.

    `mend_frame` remedies the kind "stale-frame", and `apply_transform` "under-transform". Nothing
    brings back "lost-tensors".
    """
    notes = lost_tensors(node), _left_behind(node), _under_transform(node)
    return [note for note in notes if note]


def frame_notes(node: Node) -> list[Note]:
    """What the record of a run on `node` must say of a frame that was left behind."""
    if (stale := stale_frame(node)) is None:
        return []
    finding, figures = _finding(stale, "the input")
    if stale.is_sure:
        finding = (
            f"The input's directions had been left {_angle(stale)} off its anatomy, and were "
            "turned back for this result."
        )
        return [Note("stale-frame", Severity.NOTICE, finding, figures=figures)]
    remedy = "If a transform was hardened, mend the input's directions and denoise it again."
    return [Note("layout", Severity.WARNING, finding, remedy, figures)]


def lost_tensors(node: Node) -> Note | None:
    """Slicer resamples only an image's scalars, so it leaves a tensor node an image with none."""
    if not is_a(node, TENSOR_NODE) or node.GetImageData() is None or has_tensors(node):
        return None
    return Note(
        "lost-tensors",
        Severity.WARNING,
        f"{node.GetName()} holds no tensors. Slicer loses them when it hardens a non-linear "
        "transform.",
        "Load or denoise it again, and apply the transform with Riemannian Flows.",
    )


def order_in_doubt(node: Node) -> str | None:
    """The order that the values clearly show, where Slicer believed a header's wrong promise."""
    return files.likely_order(tensor_array(node)) if has_tensors(node) else None


def doubts_from_values(
    volume: files.TensorVolume | files.DwiVolume, order: str | None
) -> list[str]:
    """What import would have found in a volume that Slicer read or made itself. Any thread."""
    if order:
        return [f"The components look out of order, as {order}. Load the file with Import instead."]
    check = files.check_frame(volume)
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


def _left_behind(node: Node) -> Note | None:
    if (stale := stale_frame(node)) is None:
        return None
    finding, figures = _finding(stale, node.GetName())
    if stale.is_sure:
        remedy = "Denoising allows for that. Mend them for Colour FA and other modules."
        return Note("stale-frame", Severity.NOTICE, finding, remedy, figures)
    remedy = "If a transform was hardened, mend them."
    return Note("stale-frame", Severity.WARNING, finding, remedy, figures)


def _finding(stale: StaleFrame, name: str) -> tuple[str, dict[str, float | str]]:
    angle = _angle(stale)
    if stale.is_sure:
        finding = f"are {angle} off its anatomy, as Harden transform leaves them"
    elif stale.evidence == "anatomy":
        finding = f"seem to be about {angle} off its anatomy"
    else:
        finding = f"may be {angle} off: their frame follows neither the scanner nor the grid"
    figures: dict[str, float | str] = {"degrees": stale.degrees, "evidence": stale.evidence}
    return f"The directions of {name} {finding}.", figures


def _angle(stale: StaleFrame) -> str:
    return f"{stale.degrees:.{0 if stale.degrees >= 1 else 1}f}°"


def _under_transform(node: Node) -> Note | None:
    """Our glyphs follow a linear transform. Slicer's colours follow none."""
    parent, display = node.GetParentTransformNode(), node.GetDisplayNode()
    if not (parent and is_a(node, TENSOR_NODE) and has_tensors(node)):
        return None
    if not parent.IsTransformToWorldLinear():
        finding = (
            f"{node.GetName()} is under a non-linear transform. Its glyphs and colours are moved "
            "but not turned, so they point the wrong way."
        )
        remedy = "Once it is denoised, apply the transform to turn them."
        return Note("under-transform", Severity.NOTICE, finding, remedy)
    matrix = matrix_from(parent.GetMatrixTransformToWorld)[:3, :3]
    by_direction = slicer.vtkMRMLDiffusionTensorDisplayPropertiesNode.ColorOrientation
    if not (display and display.GetScalarInvariant() == by_direction and is_regular(matrix)):
        return None
    # Colours show no signs, so mirroring an axis leaves them right.
    degrees = turn_in_degrees(matrix * np.where(matrix.diagonal() < 0, -1, 1), np.eye(3))
    if degrees < _VISIBLE_TURN:
        return None
    finding = f"The colours of {node.GetName()} do not turn with its transform. Glyphs do."
    return Note("under-transform", Severity.NOTICE, finding, "Apply the transform to turn them.")
