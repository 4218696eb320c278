"""What the anatomy shows of the tensors' frame.

A fibre bundle goes on in the direction of its fibres, so a voxel resembles its neighbours most
along its own long axis. How alike two tensors are does not depend on the frame, but that axis
does. A frame's alignment is the correlation, over voxels and the 13 directions to their
neighbours, between likeness in a direction and anisotropy along it.

Nearby voxels are not independent, so margins are in standard errors over blocks of 3×3×3 voxels.
"""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..frames import Frame, mended
from ..grids import voxel_axes
from .values import SAME_VALUE, is_positive_definite, spread_over

_MOST_BLOCKS = 500
_STEPS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])
# Likeness is divided by the voxels' squared anisotropy, which in round tensors is mostly noise.
# Adding this to the divisor fades those out. It is twice the squared anisotropy at an FA of 0.12.
_FAINT = 0.02
_ROWS, _COLUMNS = np.array([[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
# Each off-diagonal entry stands twice in a matrix but once among its six components. Weighted by
# these, the components have the same dot product as the whole matrices.
_WEIGHTS = np.sqrt([1, 1, 1, 2, 2, 2])

CONFIRMING = 3.0
"""The margin by which a frame must lead another to rule it out."""
# A frame is compared with some forty others, of which one may lead by luck. So it takes a wider
# margin to call a frame wrong than to confirm it.
_CONTRADICTING = 4.0
# Another frame is proposed only if its alignment reaches the first of these, and exceeds the
# present frame's by the second. That spares muscle, whose straight fibres score low in any frame.
LEAST_ALIGNMENT, _LEAST_GAIN = 0.08, 0.03
# The data cannot separate frames within this margin of the best. Among those, the one that
# assumes the fewest faults is taken.
_TIED = 2.0
# The fibres can hardly tell nearly equal frames apart. So to be confirmed, a frame need lead only
# those that are turned from it by more degrees than this.
_DISTINCT = 25
# A runner-up is named only if it differs from the best by more degrees than this.
_NEGLIGIBLE = 5
SAME_FRAME = 1
"""Frames within this many degrees count as one."""

_SWAPS = [(), ("swap-xy",), ("swap-xz",), ("swap-yz",)]
_SWAPS += [("swap-xy", "swap-xz"), ("swap-xy", "swap-yz")]
# Flipping all three axes changes no tensor, so one flip at most is needed.
_FLIPS = [(), ("flip-x",), ("flip-y",), ("flip-z",)]
_OWN_MENDS = sorted((swaps + flip for swaps in _SWAPS for flip in _FLIPS), key=len)[1:]
_GRID_MENDS = [
    tuple(mend.translate(str.maketrans("xyz", "ijk")) for mend in mends) for mends in _OWN_MENDS
]
_MENDS = _OWN_MENDS + _GRID_MENDS
# The places in _MENDS with the shortest mends first, since one fault is likelier than two.
_BY_LIKELIHOOD = sorted(range(len(_MENDS)), key=lambda index: len(_MENDS[index]))
_TURNS = np.array([mended(np.eye(3), mends, np.eye(3)) for mends in _OWN_MENDS])


@dataclass(frozen=True)
class FrameCheck:
    """The anatomy's verdict on a frame. `str` gives it as a phrase."""

    verdict: Literal["agrees", "undecided", "disagrees"]
    margin: float
    """In standard errors: the lead over the closest rival, or that of the frame that is better."""
    mend: str | None = None
    """If it disagrees, the `frame` that would put the tensors right, such as "flip-y"."""
    runner_up: str | None = None
    """Another that fits about as well, as flip-x and flip-y do in one axial slice."""

    def __str__(self) -> str:
        margin = f"margin {self.margin:.1f} standard errors"
        if self.verdict == "agrees":
            return f"the fibres line up best in this frame ({margin})"
        if self.verdict == "disagrees":
            others = f", or with --frame {self.runner_up}" if self.runner_up else ""
            return f"the fibres line up better with --frame {self.mend} ({margin}){others}"
        return f"the fibres neither confirm nor contradict this frame ({margin})"


class Anatomy:
    """Sums over a volume from which the alignment in any frame follows."""

    def __init__(self, tensors: np.ndarray, affine: np.ndarray) -> None:
        """`tensors` is `(X, Y, Z, 3, 3)` in any unit, and `affine` takes voxels to RAS."""
        self._grid_axes = voxel_axes(affine)
        self._moments, self._norm = np.zeros((0, 6, 6), np.float32), 1.0
        # A margin is a sum over n blocks divided by their root sum of squares, which is √n at
        # most. A volume with too few blocks to reach the confirming margin is not examined.
        if np.prod([-(-size // 3) for size in tensors.shape[:3]]) < CONFIRMING**2:
            return
        with np.errstate(all="ignore"):
            anisotropy, present = _blocks(tensors)
        directions = _STEPS @ affine[:3, :3].T
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        quadratics = directions[:, _ROWS] * directions[:, _COLUMNS] * _WEIGHTS
        quadratics[:, :3] -= 1 / 3
        # For each voxel, a tensor in RAS that points towards the neighbours that resemble it. In
        # the right frame, the voxel's own tensor points the same way.
        continuation = quadratics.T.astype(np.float32) @ _likeness(anisotropy, present)
        own = anisotropy[_inner((0, 0, 0))].reshape(6, 27, -1)
        self._moments = continuation.reshape(own.shape).transpose(2, 0, 1) @ own.transpose(2, 1, 0)
        self._norm = float(np.linalg.norm(own) * np.linalg.norm(continuation)) + 1e-12

    def margin(self, one: np.ndarray, other: np.ndarray) -> float:
        """The lead of the frame with the axes `one` over that with the axes `other`."""
        if not len(self._moments):
            return 0.0
        first, second = self._scores([one, other])
        return float(_margins(first - second))

    def alignments(self, frames: np.ndarray | list[np.ndarray]) -> np.ndarray:
        """Each frame's alignment. A brain reaches 0.15 to 0.35 in its true frame."""
        return self._scores(frames).sum(1) / self._norm

    def check(
        self, base: np.ndarray, frame: Frame, in_use: dict[str, np.ndarray] | None = None
    ) -> tuple[FrameCheck, Frame]:
        """The verdict on `frame`, whose base has the axes `base`, and the frame that fits best.

        Its rivals are the frames `in_use`, and then every flip and swap of the base.
        """
        if not len(self._moments):
            return FrameCheck("undecided", 0.0), frame
        grid, named = self._grid_axes, in_use or {}
        rivals = [frame, Frame(frame.base), *map(Frame, named)]
        rivals += [Frame(frame.base, _MENDS[index]) for index in _BY_LIKELIHOOD]
        likelier = [mended(base, frame.mends, grid), base, *named.values()]
        faulty = np.concatenate([base @ _TURNS, grid @ _TURNS @ grid.T @ base])
        axes = np.concatenate([likelier, faulty[_BY_LIKELIHOOD]])
        scores = self._scores(axes)
        alignments = scores.sum(1) / self._norm

        tied = _margins(scores[alignments.argmax()] - scores) < _TIED
        likeliest = int(
            np.argmax(tied | (degrees_apart(axes, axes[alignments.argmax()]) < SAME_FRAME))
        )
        best, lead = rivals[likeliest], float(_margins(scores[likeliest] - scores[0]))
        floor = max(LEAST_ALIGNMENT, alignments[0] + _LEAST_GAIN)
        if lead >= _CONTRADICTING and alignments[likeliest] >= floor:
            others = np.flatnonzero(tied & (degrees_apart(axes, axes[likeliest]) > _NEGLIGIBLE))
            runner_up = str(rivals[others[0]]) if len(others) else None
            return FrameCheck("disagrees", lead, str(best), runner_up), best
        distinct = degrees_apart(axes, axes[0]) > _DISTINCT
        lead = float(_margins(scores[0] - scores[distinct]).min())
        agrees = lead >= CONFIRMING and alignments[0] >= LEAST_ALIGNMENT
        return FrameCheck("agrees" if agrees else "undecided", lead), best

    def _scores(self, frames: np.ndarray | list[np.ndarray]) -> np.ndarray:
        """Each block's sum of likeness times anisotropy, `(frames, blocks)`."""
        turns = np.asarray(frames) / np.linalg.norm(frames, axis=1, keepdims=True)
        left, right = turns[:, _ROWS], turns[:, _COLUMNS]
        # What each turn does to the six weighted components.
        products = left[..., _ROWS] * right[..., _COLUMNS] + left[..., _COLUMNS] * right[..., _ROWS]
        actions = products * np.outer(_WEIGHTS, _WEIGHTS) / 2
        return actions.reshape(-1, 36) @ self._moments.reshape(-1, 36).T


def degrees_apart(frames: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The turn from each frame to another. Negating all three axes counts as none."""
    turns = np.linalg.solve(other, frames)
    cosine = (np.trace(turns, axis1=-2, axis2=-1) * np.sign(np.linalg.det(turns)) - 1) / 2
    return np.degrees(np.arccos(cosine.clip(-1, 1)))


def _margins(differences: np.ndarray) -> np.ndarray:
    """Each row's sum over its root sum of squares.

    The constant under the root keeps rows of mere rounding errors from showing a margin.
    """
    return differences.sum(-1) / np.sqrt((differences**2).sum(-1) + 1e-6)


def _blocks(tensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some blocks with a rim of neighbours: anisotropy `(6, 5, 5, 5, blocks)`, and presence.

    Anisotropy is the traceless part of a tensor that is scaled to unit norm.
    """
    shape = np.array(tensors.shape[:3])
    first = np.where(shape > 2, 1 + shape % 3 // 2, 0)
    centres = tensors[first[0] :: 3, first[1] :: 3, first[2] :: 3]
    # Background, whether zero or another constant, holds no fibres. It is skipped by leaving out
    # each block whose centre has the same xx as the one before.
    xx = centres[..., 0, 0].ravel()
    is_new = np.abs(np.diff(xx, prepend=0)) > SAME_VALUE * xx
    places = spread_over(np.flatnonzero(is_new & (xx > 0)), 10 * _MOST_BLOCKS)
    # A fit without a mask fills the air with noise. Most of that is not positive definite, so
    # keeping the positive-definite centres keeps mainly tissue.
    places = places[is_positive_definite(centres[np.unravel_index(places, centres.shape[:3])])]
    chosen = np.unravel_index(spread_over(places, _MOST_BLOCKS), centres.shape[:3])

    offsets = np.ogrid[-2:3, -2:3, -2:3, :1]
    wanted = [3 * chosen[axis] + first[axis] + offsets[axis] for axis in range(3)]
    i, j, k = (index.clip(0, size - 1) for index, size in zip(wanted, shape, strict=True))
    if tensors.flags.c_contiguous:
        matrices = tensors.reshape(-1, 9).take((i * shape[1] + j) * shape[2] + k, 0)
    else:
        matrices = tensors[i, j, k]
    entries = matrices.reshape(-1, 9).T[3 * _ROWS + _COLUMNS].reshape(6, 5, 5, 5, -1)
    entries = np.ascontiguousarray(entries)
    scaled = (entries / np.abs(entries).max(0)).astype(np.float32, copy=False)
    scaled[3:] *= np.float32(2**0.5)
    scaled /= np.sqrt(_dot(scaled, scaled))
    present = np.isfinite(scaled[0]) & (i == wanted[0]) & (j == wanted[1]) & (k == wanted[2])
    scaled[:3] -= scaled[:3].mean(0)
    return np.where(present, scaled, 0), present


def _likeness(anisotropy: np.ndarray, present: np.ndarray) -> np.ndarray:
    """How like each inner voxel is to its two neighbours in each direction, `(13, voxels)`.

    Three things that do not depend on the fibres are subtracted. Each voxel's mean follows only its
    anisotropy. Each direction's mean, and its slope against the voxel's mean, follow the voxels'
    shape, the scanner's blur, or a phantom that is the same in every slice.
    """
    squares, here = _dot(anisotropy, anisotropy), _inner((0, 0, 0))
    likeness = np.empty((len(_STEPS), *present[here].shape), np.float32)
    usable = np.empty_like(likeness)
    for row, step in enumerate(_STEPS):
        ahead, behind = _inner(step), _inner(-step)
        usable[row] = present[here] & present[ahead] & present[behind]
        product = _dot(anisotropy[here], anisotropy[ahead] + anisotropy[behind])
        likeness[row] = product / (squares[here] + (squares[ahead] + squares[behind]) / 2 + _FAINT)
    likeness, usable = likeness.reshape(len(_STEPS), -1), usable.reshape(len(_STEPS), -1)
    likeness *= usable
    level = likeness.sum(0) / usable.sum(0).clip(1)
    counts = usable.sum(1, keepdims=True).clip(1)
    likeness -= usable * level
    likeness -= usable * (likeness.sum(1, keepdims=True) / counts)
    trend = usable * (level - usable @ level[:, None] / counts)
    slopes = np.vecdot(likeness, trend) / (np.vecdot(trend, trend) + 1e-12)
    likeness -= slopes[:, None] * trend
    return likeness


def _inner(step: tuple[int, ...] | np.ndarray) -> tuple:
    """The index of a block's inner 3×3×3 voxels, moved by a step."""
    return (..., *(slice(1 + move, 4 + move) for move in step), slice(None))


def _dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("c...,c...->...", one, other)
