"""Finds a measurement frame that stayed behind when its volume's grid was turned.

Harden transform turns the grid of a tensor or DWI node and leaves its measurement frame, so the
directions are wrong by that turn. Slicer's glyphs and SlicerDMRI's tracker hide the fault: they
ignore the frame, and take the values to lie along the grid. Whoever believes the frame exposes it.

The turn is known exactly wherever the grid's earlier directions are. Otherwise the anatomy is
asked, which in a brain can tell frames apart from about 10°.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy

from ..errors import InputError
from ..files.containers import naming
from ..files.detection.anatomy import CONFIRMING, LEAST_ALIGNMENT, Anatomy, degrees_apart
from ..files.finding import lenient_header
from ..files.series import series_anatomy
from .provenance import is_ours
from .volumes import (
    DWI_NODE,
    TENSOR_NODE,
    Node,
    affine_of,
    grid_frame,
    has_values,
    is_a,
    matrix_from,
    nodes_of_class,
    tensor_array,
    voxel_array,
)

# In degrees, and well above the rounding of a matrix that was saved with six digits.
_SAME = 0.2
# The anatomy's best frame lies up to this many degrees from a brain's true one.
_FINEST = 3
# The leads, in standard errors, at which the anatomy alone casts doubt on a frame and overrules it.
_DOUBTING, _OVERRULING = 2.0, 4.0
# Tools write frames along the scanner's axes or along the grid's. A frame that is along neither
# has probably been left behind, so its rival starts with this lead.
_ODD_FRAME = 2.0

# Flipping all three axes changes no tensor, so four flips and six swaps cover every case.
_FLIPS = np.array([np.diag((1.0, *signs)) for signs in itertools.product((1, -1), repeat=2)])
_SWAPS_AND_FLIPS = np.concatenate([_FLIPS[:, order] for order in itertools.permutations(range(3))])

Evidence = Literal["record", "file", "transform", "anatomy", "odd-frame"]


@dataclass(frozen=True, eq=False)
class StaleFrame:
    frame: np.ndarray
    """The measurement frame that the node should have."""
    degrees: float
    """How far that is from the one it has."""
    evidence: Evidence
    is_sure: bool
    """If not, the node's own frame stays in use until the user asks for this one."""


def stored_frame(node: Node) -> np.ndarray:
    return matrix_from(node.GetMeasurementFrameMatrix)[:3, :3]


def true_frame(node: Node) -> np.ndarray:
    """The axes of a node's tensors or gradients, as columns in its own RAS."""
    stale = stale_frame(node)
    return stale.frame if stale and stale.is_sure else stored_frame(node)


def stale_frame(node: Node) -> StaleFrame | None:
    """What is wrong with the frame of any volume node. The answer is kept until that changes."""
    if not ((is_a(node, TENSOR_NODE) or is_a(node, DWI_NODE)) and has_values(node)):
        return None
    affine, frame = affine_of(node), stored_frame(node)
    if not (is_regular(affine) and is_regular(frame)):
        return None  # Reading the node refuses these, with the cause.
    state = node.GetImageData().GetMTime(), affine[:3, :3].tobytes(), frame.tobytes(), is_ours(node)
    if getattr(node, "riemannian_flows_frame", (None,))[0] != state:
        node.riemannian_flows_frame = state, _find(node, grid_frame(affine), frame)
    return node.riemannian_flows_frame[1]


def _find(node: Node, grid: np.ndarray, frame: np.ndarray) -> StaleFrame | None:
    anatomy = _anatomy(node)
    for evidence, earlier in _earlier_grids(node, grid, frame):
        if is_a(node, TENSOR_NODE) and np.linalg.det(earlier) < 0 < np.linalg.det(grid):
            earlier = earlier * [1, 1, -1]  # Slicer reverses the slices of left-handed tensors.
        turned = grid @ earlier.T @ frame
        if _is_same(turned, frame):
            continue
        if anatomy is None or _lead(anatomy, frame, turned) < CONFIRMING:
            return StaleFrame(turned, turn_in_degrees(turned, frame), evidence, is_sure=True)
    return _ask_anatomy(anatomy, grid, frame) if anatomy else None


def _earlier_grids(
    node: Node, grid: np.ndarray, frame: np.ndarray
) -> Iterator[tuple[Evidence, np.ndarray]]:
    """The directions that the grid may have had when the frame was set, the surest first."""
    if _is_same(frame, grid):
        return  # The two have never parted, or have been put right since.
    if is_ours(node):
        yield "record", grid_frame(frame)  # We give a node the frame of its grid.
        return
    if (in_file := _grid_in_file(node, frame)) is not None:
        yield "file", in_file
    # Hardening leaves the transform in the scene. It is no accident if undoing one lays the grid
    # exactly along the frame.
    scene = node.GetScene()
    if scene is None or _is_along(frame, grid):
        return
    for transform in nodes_of_class(scene, "vtkMRMLTransformNode"):
        if transform.IsTransformToWorldLinear():
            matrix = matrix_from(transform.GetMatrixTransformToWorld)
            if is_regular(matrix):
                earlier = grid_frame(np.linalg.inv(matrix) @ affine_of(node))
                if _is_along(frame, earlier):
                    yield "transform", earlier


def _grid_in_file(node: Node, frame: np.ndarray) -> np.ndarray | None:
    """The directions in the NRRD file that the node was read from, if it still has its frame."""
    storage = node.GetStorageNode()
    if not (storage and storage.GetFileName()):
        return None
    path = Path(storage.GetFileName())
    try:
        with naming(path):
            header = lenient_header(path)
    except InputError:  # An opened scene's files are gone, for one.
        return None
    if header.frame is None or header.shape != node.GetImageData().GetDimensions():
        return None
    # Where a header states no frame, Slicer's guess may differ from ours in its signs.
    is_unchanged = np.allclose(np.abs(header.frame), np.abs(frame), rtol=0, atol=1e-4)
    return grid_frame(header.affine) if header.positioned and is_unchanged else None


def _ask_anatomy(anatomy: Anatomy, grid: np.ndarray, frame: np.ndarray) -> StaleFrame | None:
    """A turn that the fibres ask for. A mere flip or swap is left to the check of the table."""
    flipped = _best(anatomy, frame @ _SWAPS_AND_FLIPS)
    along_grid = _best(anatomy, grid @ _SWAPS_AND_FLIPS)
    # Values that were along the scanner's axes on a tilted grid are now along nothing known.
    free = _climb(anatomy, _best(anatomy, np.array([flipped, along_grid])))
    is_odd = not _is_along(frame, np.eye(3)) and not _is_along(frame, grid)
    if is_odd and anatomy.alignments([free])[0] < LEAST_ALIGNMENT:
        # The fibres cannot tell. The likeliest truth is the grid, with the signs that it had.
        nearest = min(grid @ _FLIPS, key=lambda flips: turn_in_degrees(flips, frame))
        degrees = turn_in_degrees(nearest, frame)
        return StaleFrame(nearest, degrees, "odd-frame", False) if degrees >= _FINEST else None
    if min(_lead(anatomy, free, flipped), _lead(anatomy, free, along_grid)) >= _OVERRULING:
        return StaleFrame(free, turn_in_degrees(free, frame), "anatomy", is_sure=False)

    # Slicer's tracker reads the values along the grid itself. If nothing fits clearly better, any
    # other reading would make a result worse than its input, whatever the cause was.
    if max(anatomy.margin(rival, grid) for rival in (flipped, along_grid)) < _DOUBTING:
        along_grid, flipped = grid, frame
    degrees, lead = turn_in_degrees(along_grid, frame), _lead(anatomy, along_grid, flipped)
    if lead > 0 and is_odd:
        lead += _ODD_FRAME
    if lead <= _DOUBTING or degrees < _FINEST:
        return None
    return StaleFrame(along_grid, degrees, "anatomy", is_sure=lead >= _OVERRULING)


def _anatomy(node: Node) -> Anatomy | None:
    if is_a(node, TENSOR_NODE):
        return Anatomy(tensor_array(node), affine_of(node))
    image = node.GetImageData()
    signal = voxel_array(image, image.GetPointData().GetScalars())
    bvals, bvecs = map(vtk_to_numpy, (node.GetBValues(), node.GetDiffusionGradients()))
    try:
        return series_anatomy(signal, bvals, bvecs, affine_of(node))
    except InputError:  # The table gives no tensor, which Apply explains.
        return None


def _lead(anatomy: Anatomy, one: np.ndarray, other: np.ndarray) -> float:
    """Where fibres hardly turn, as in muscle, no frame aligns well and a lead means nothing."""
    is_aligned = anatomy.alignments([one])[0] >= LEAST_ALIGNMENT
    return anatomy.margin(one, other) if is_aligned else 0.0


def _best(anatomy: Anatomy, frames: np.ndarray) -> np.ndarray:
    return frames[anatomy.alignments(frames).argmax()]


def _climb(anatomy: Anatomy, frame: np.ndarray) -> np.ndarray:
    """The best aligned frame near `frame`, by ever smaller turns about the three axes."""
    axes = np.cross(np.eye(3), np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])[:, None])
    for angle in np.radians(np.repeat([16, 8, 4, 2, 1], 4)):
        turns = np.eye(3) + np.sin(angle) * axes + (1 - np.cos(angle)) * axes @ axes
        frame = _best(anatomy, turns @ frame)
    return frame


def is_regular(matrix: np.ndarray) -> bool:
    """Whether a 3×3 or 4×4 matrix can be inverted."""
    return bool(np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix[:3, :3]) == 3)


def turn_in_degrees(one: np.ndarray, other: np.ndarray) -> float:
    return float(degrees_apart(grid_frame(one), grid_frame(other)))


def _is_same(one: np.ndarray, other: np.ndarray) -> bool:
    return turn_in_degrees(one, other) < _SAME


def _is_along(frame: np.ndarray, axes: np.ndarray) -> bool:
    """Whether the two differ only by swaps and flips."""
    return bool(degrees_apart(axes @ _SWAPS_AND_FLIPS, grid_frame(frame)).min() < _SAME)
