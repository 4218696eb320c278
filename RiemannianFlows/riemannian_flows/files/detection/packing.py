"""Finding tensors, or their eigenvalues and eigenvectors, among a file's other volumes."""

from typing import NamedTuple

import numpy as np

from ..layouts import DIAGONAL_FIRST, LOWER, UPPER, positions
from .values import is_positive_definite

# Without a mask most voxels are air, so this share of them is enough to show tensors.
_LEAST_TISSUE = 0.15
# No tissue's diffusivity along one axis is this many times that along another.
_MOST_RATIO = 20
_KURTOSIS_VOLUMES = 15
# Larger files are not searched, since no tool writes one and the search grows with the size.
_MOST_VOLUMES = 100


class Packing(NamedTuple):
    volumes: tuple[int, ...]
    """The six components, or the three eigenvalues and then the nine entries of the vectors."""
    rivals: tuple[int, ...] = ()
    """Where other runs of six start that could as well be the tensors."""

    @property
    def is_eigen(self) -> bool:
        return len(self.volumes) == 12


def find_packed(sample: np.ndarray) -> Packing | None:
    """From some voxels' values, `(voxels, volumes)`."""
    if sample.shape[1] > _MOST_VOLUMES:
        return None
    with np.errstate(all="ignore"):
        return _find_eigen(sample) or _find_components(sample)


def unit_vector_starts(sample: np.ndarray) -> list[int]:
    """Each volume that, with the next two, holds vectors of length 1."""
    with np.errstate(all="ignore"):
        squares = sample[:, :_MOST_VOLUMES] ** 2
        lengths = squares[:, :-2] + squares[:, 1:-1] + squares[:, 2:]
    return np.flatnonzero((np.abs(lengths - 1) < 0.01).mean(0) > 0.8).tolist()


def _find_eigen(sample: np.ndarray) -> Packing | None:
    starts = unit_vector_starts(sample)
    for first in starts:
        # The values stand before the three vectors or after them, or one stands beside each.
        for step, value, value_step in (3, -3, 1), (3, 9, 1), (4, -1, 4), (4, 3, 4):
            vectors = [first + step * rank + axis for rank in range(3) for axis in range(3)]
            values = [first + value + value_step * rank for rank in range(3)]
            is_inside = min(values) >= 0 and max(values) < sample.shape[1]
            if is_inside and set(vectors[::3]) <= set(starts):
                matrices = sample[:, vectors].reshape(-1, 3, 3)
                overlap = np.abs(matrices @ matrices.swapaxes(1, 2) - np.eye(3)).max((1, 2))
                if np.median(overlap) < 0.02 and _are_eigenvalues(sample[:, values]):
                    return Packing((*values, *vectors))
    return None


def _are_eigenvalues(values: np.ndarray) -> bool:
    steps = np.diff(values, axis=1)
    is_sorted = max((steps <= 0).all(1).mean(), (steps >= 0).all(1).mean()) > 0.95
    return bool(is_sorted and (_MOST_RATIO * values.min(1) > values.max(1)).mean() > _LEAST_TISSUE)


def _find_components(sample: np.ndarray) -> Packing | None:
    shares = [_tissue_share(sample[:, first : first + 6]) for first in range(sample.shape[1] - 5)]
    # A run that is off by a volume or two can look partly like tensors, so the best one is taken.
    starts = [
        first
        for first, share in enumerate(shares)
        if _LEAST_TISSUE < share == max(shares[max(first - 5, 0) : first + 6])
    ]
    # Some components of kurtosis look like a tensor. They are pure numbers of about 1, and follow
    # the diffusion tensor.
    sizes = {first: np.median(np.abs(sample[:, first : first + 6]).max(1)) for first in starts}
    starts = [first for first in starts if not 0.1 < sizes[first] < 10] or starts
    if not starts:
        return None
    first, *rivals = starts
    has_kurtosis = sample.shape[1] - first - 6 == _KURTOSIS_VOLUMES
    return Packing(tuple(range(first, first + 6)), () if has_kurtosis else tuple(rivals))


def _tissue_share(six: np.ndarray) -> float:
    """In the best order, the share of voxels with a diagonal that is even and dominates."""
    best = 0.0
    for order in UPPER, LOWER, DIAGONAL_FIRST:
        tensors = six[:, positions(order)]
        diagonal, others = tensors[:, [0, 1, 2], [0, 1, 2]], tensors[:, [0, 0, 1], [1, 2, 2]]
        least = diagonal.min(1)
        is_like = (_MOST_RATIO * least > diagonal.max(1)) & (np.abs(others).max(1) < least)
        # Among three positive maps and three smaller ones, none takes both signs.
        if (others < 0).any() and others.any(0).all():
            best = max(best, float((is_like & is_positive_definite(tensors)).mean()))
    return best
