"""Which voxels are background: zeros, and a fill.

A fill is one constant tensor that a tool has put around the anatomy. DIPY writes a tiny one where
there is no signal, resampling leaves a default value or the identity, and AFNI marks each voxel
that it cannot fit with one sphere. Background comes back unchanged. Fits to air are no
background, as no two are equal: `engine/volume/tissue.py` finds those.
"""

import math

import numpy as np

# Tensors are equal within this share of their largest entry, as resampling rounds a constant.
_ROUNDING = 1e-4
# A fill holds at least this many of the outermost voxels, and this share of them.
_LEAST_COUNT, _LEAST_SHARE = 8, 0.02
# Fewer voxels than this are an outlier or a coincidence.
_LEAST_BODY = 27
# A constant this many times larger or smaller than the rest cannot be a tissue of a phantom.
_TISSUE_RANGE = 100
# Each tool in a pipeline can add a fill of its own.
_MOST_FILLS = 3
_MOST_TRIED = 20
_SAMPLE_SIZE = 2000
_CHUNK = 1 << 14


def foreground(tensors: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
    """Where a volume holds data: everywhere but at zeros, in a fill and outside `mask`.

    `tensors` is `(X, Y, Z, 3, 3)` in any unit, and `mask` and the result are boolean `(X, Y, Z)`.
    NaN and infinity count as data. The constant parts of a noise-free phantom are no fill.

    >>> tensors = np.tile(np.eye(3), (8, 8, 8, 1, 1))
    >>> int(foreground(tensors).sum())
    512
    >>> tensors[2:6, 2:6, 2:6] *= np.linspace(0.6, 0.9, 64).reshape(4, 4, 4, 1, 1)
    >>> int(foreground(tensors).sum())
    64
    """
    present, _ = _without_fills(tensors)
    return present if mask is None else present & mask


def find_fill(tensors: np.ndarray) -> np.ndarray | None:
    """The outermost fill of `(X, Y, Z, 3, 3)` tensors, as a 3×3 tensor, or None.

    >>> find_fill(np.tile(np.eye(3), (8, 8, 8, 1, 1))) is None
    True
    """
    return next(iter(_without_fills(tensors)[1]), None)


def _without_fills(tensors: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    present = _differs(tensors, np.zeros((3, 3)))
    fills: list[np.ndarray] = []
    with np.errstate(all="ignore"):
        while len(fills) < _MOST_FILLS:
            constant = _commonest(_outermost(tensors, present))
            if constant is None:
                break
            rest = present & _differs(tensors, constant)
            if not _is_fill(constant, tensors, present, rest):
                break
            present = rest
            fills.append(constant)
    return present, fills


def _differs(tensors: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """Whether each tensor is other than `constant`, in pieces that stay in the cache."""
    differs = np.empty(tensors.shape[:-2], bool)
    rows = max(1, _CHUNK // max(1, math.prod(differs.shape[1:])))
    tolerance = _ROUNDING * np.abs(constant).max()
    for start in range(0, len(tensors), rows):
        piece = tensors[start : start + rows]
        if tolerance:
            unequal = ~(np.abs(piece - constant.astype(piece.dtype)) <= tolerance)
        else:
            unequal = piece != 0
        # Reading nine flags as two numbers is ten times as fast as `any`.
        flags = np.ascontiguousarray(unequal).reshape(-1).view([("first", "u8"), ("last", "?")])
        differs[start : start + rows].reshape(-1)[:] = (flags["first"] != 0) | flags["last"]
    return differs


def _outermost(tensors: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The first and last finite tensors along some hundreds of lines in each direction."""
    found = [np.empty((0, 3, 3))]
    for axis, length in enumerate(present.shape):
        if length < 2 or not present.size:
            continue
        step = max(1, math.isqrt(present.size // length // 256))
        lines = (slice(None, None, step),) * (present.ndim - 1)
        along = np.moveaxis(tensors, axis, -3)[lines]
        usable = np.moveaxis(present, axis, -1)[lines] & np.isfinite(along[..., 0, 0])
        crossing = np.nonzero(np.atleast_1d(usable.any(-1)))[: present.ndim - 1]
        for end in usable.argmax(-1), length - 1 - usable[..., ::-1].argmax(-1):
            found.append(along[*crossing, end[crossing]].reshape(-1, 3, 3))
    outermost = np.concatenate(found)
    return outermost[np.isfinite(outermost).all((1, 2))]


def _commonest(tensors: np.ndarray) -> np.ndarray | None:
    """The tensor that recurs most, if it recurs enough to be a fill."""
    least = max(_LEAST_COUNT, _LEAST_SHARE * len(tensors))
    if len(tensors) < least:
        return None
    # Comparing sizes is quick, but a measured tensor can have a fill's size by chance. So several
    # tensors of the commonest size are tried.
    repeats = _repeats(_size(tensors))
    for index in np.argsort(-repeats, kind="stable")[:_MOST_TRIED]:
        if repeats[index] >= least and np.sum(~_differs(tensors, tensors[index])) >= least:
            return tensors[index]
    return None


def _is_fill(
    constant: np.ndarray, tensors: np.ndarray, present: np.ndarray, rest: np.ndarray
) -> bool:
    """Whether the `rest` is a body that `constant` surrounds, and not more of the same phantom."""
    places = np.flatnonzero(rest)
    if len(places) < _LEAST_BODY or _is_scattered(rest):
        return False
    sample = tensors[np.unravel_index(places[:: 1 + len(places) // _SAMPLE_SIZE], rest.shape)]
    sizes = _size(sample[np.isfinite(sample).all((1, 2))].astype(np.float64))
    if not len(sizes):
        return False
    # Measured tensors all differ in size, while a phantom is built of a few.
    built = _repeats(sizes) > 0.05 * len(sizes)
    measured = np.sort(sizes if built.all() else sizes[~built])
    typical = measured[len(measured) // 2]

    def like_tissue(size: np.ndarray) -> np.ndarray:
        return (size < _TISSUE_RANGE * typical) & (typical < _TISSUE_RANGE * size)

    if not like_tissue(_size(constant)):
        return True
    extent = np.count_nonzero(present) - len(places)
    return bool(extent >= _LEAST_BODY and built[like_tissue(sizes)].mean() < 0.3)


def _is_scattered(voxels: np.ndarray) -> bool:
    """Whether they are lone outliers: most lack a neighbour, and they form no solid body."""
    count, solid = np.count_nonzero(voxels), voxels.copy()
    for axis in np.flatnonzero(np.array(voxels.shape) > 1):
        along = np.moveaxis(voxels, axis, 0)
        pairs = along[1:] & along[:-1]
        if np.count_nonzero(pairs) >= count / 2:
            return False
        for side in np.moveaxis(solid, axis, 0)[1:], np.moveaxis(solid, axis, 0)[:-1]:
            side &= pairs
    return bool(np.count_nonzero(solid) < _LEAST_BODY)


def _size(tensors: np.ndarray) -> np.ndarray:
    """The Frobenius norm, which turning a tensor does not change."""
    return np.hypot.reduce(tensors.reshape(*tensors.shape[:-2], 9), axis=-1)


def _repeats(sizes: np.ndarray) -> np.ndarray:
    """For each size, how many equal it within rounding."""
    ranked = np.sort(sizes)
    above = np.searchsorted(ranked, sizes * (1 + _ROUNDING), "right")
    return above - np.searchsorted(ranked, sizes * (1 - _ROUNDING))
