"""Makes tensors positive definite before a flow, and keeps them so as they are stored."""

import numpy as np

from . import algebra
from .algebra import ENTRIES, POSITION

# A tensor is broken if its least eigenvalue is under this share of its trace, where float32 can
# no longer vouch for the sign.
_VANISHING = 1e-6
# So is one this far below the median diffusivity, such as the residue of interpolated zeros.
_NEGLIGIBLE = 1e-9
# A broken tensor's eigenvalues are raised to this share of the median diffusivity.
_REPAIR_FLOOR = 0.05
_CHUNK = 8192


class Start:
    """The repaired field from which every flow starts."""

    def __init__(self, field: np.ndarray, broken: np.ndarray, median_diffusivity: float) -> None:
        """Repairs `field` in place. `broken` is what `find_broken` gave."""
        self.floor = _REPAIR_FLOOR * median_diffusivity
        self.broken = broken
        self._broken_traces = algebra.trace(field[:, self.broken])
        self.field = field
        _raise_eigenvalues(field, self.broken, self.floor)

    def typical_diffusivity(self) -> float:
        """The median over the tensors that were sound, which leaves out most of the air."""
        traces = algebra.trace(self.field)
        sound = np.delete(traces, self.broken)
        return float(np.median(sound if sound.size else traces)) / 3

    def with_own_traces(self) -> np.ndarray:
        """A copy in which the repair has changed shapes only, wherever the trace was usable."""
        field = self.field.copy()
        mended = field[:, self.broken]
        traces = np.maximum(self._broken_traces, 3 * self.floor)
        field[:, self.broken] = mended * (traces / algebra.trace(mended))
        return field

    def least_eigenvalues_allowed(self) -> np.ndarray:
        """The repair's floor, or less for a tensor that was thinner than that to begin with."""
        return np.minimum(0.5 * algebra.least_eigenvalue_bound(self.field), self.floor)


def find_broken(field: np.ndarray, median_diffusivity: float) -> np.ndarray:
    """The indices of the tensors that are not positive definite beyond doubt."""
    return np.flatnonzero(_is_below(field, _NEGLIGIBLE * median_diffusivity))


def finished(field: np.ndarray, floor: np.ndarray | float = 0.0) -> np.ndarray:
    """A copy whose eigenvalues are above `floor`, and above what rounding could make negative."""
    field = field.copy()
    low = np.flatnonzero(_is_below(field, floor))
    _raise_eigenvalues(field, low, np.broadcast_to(floor, field.shape[1])[low, None])
    return field


def _raise_eigenvalues(field: np.ndarray, chosen: np.ndarray, floor: np.ndarray | float) -> None:
    values, vectors = np.linalg.eigh(field[:, chosen].T[:, POSITION].astype(np.float64))
    floor = np.maximum(floor, 10 * _VANISHING * values[:, -1:])
    mended = (vectors * np.maximum(values, floor)[:, None]) @ vectors.mT
    field[:, chosen] = mended[:, *np.transpose(ENTRIES)].T


def _is_below(field: np.ndarray, floor: np.ndarray | float) -> np.ndarray:
    """Whether each least eigenvalue is under `floor` or vanishes, by Sylvester's criterion."""
    floor = np.broadcast_to(floor, field.shape[1])
    below = np.empty(field.shape[1], bool)
    for start in range(0, len(below), _CHUNK):
        span = slice(start, start + _CHUNK)
        tensor = list(field[:, span].astype(np.float64))
        margin = np.maximum(_VANISHING * algebra.trace(tensor), floor[span])
        shifted = algebra.plus_identity(tensor, -margin)
        cofactors, determinant = algebra.adjugate(shifted)
        below[span] = ~((shifted[0] > 0) & (cofactors[5] > 0) & (determinant > 0))
    return below
