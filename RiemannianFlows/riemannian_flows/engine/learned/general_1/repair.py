"""How general-1 makes positive definite the tensors that its steps do not reach."""

import numpy as np

from ...tensors import algebra
from ...tensors.algebra import DIAGONAL, ENTRIES, POSITION
from ...volume.voxels import median

# A tensor is broken if its least eigenvalue is under this share of its trace, where float32 can
# no longer vouch for the sign.
_VANISHING = 1e-6
# So is one this far below the median diffusivity, such as the residue of interpolated zeros.
_NEGLIGIBLE = 1e-9
# A broken tensor's eigenvalues are raised to this share of the median diffusivity.
_FLOOR = 0.05


def repaired(field: np.ndarray, chosen: np.ndarray | slice, keep_traces: bool) -> np.ndarray:
    """The `chosen` tensors of `field`, with the eigenvalues of the broken ones raised.

    With `keep_traces`, each is then scaled back to its own trace, where that was usable.
    """
    sizes = algebra.total(field[index] / 3 for index in DIAGONAL)
    typical = float(median(sizes[sizes > 0]))
    field = field[:, chosen].copy()
    broken = np.flatnonzero(_is_below(field, _NEGLIGIBLE * typical))
    traces, floor = algebra.trace(field[:, broken]), _FLOOR * typical

    values, vectors = np.linalg.eigh(field[:, broken].T[:, POSITION].astype(np.float64))
    values = np.maximum(values, np.maximum(floor, 10 * _VANISHING * values[:, -1:]))
    field[:, broken] = ((vectors * values[:, None]) @ vectors.mT)[:, *np.transpose(ENTRIES)].T
    if keep_traces:
        field[:, broken] *= np.maximum(traces, 3 * floor) / algebra.trace(field[:, broken])
    return field


def _is_below(field: np.ndarray, floor: float) -> np.ndarray:
    """Whether each least eigenvalue is under `floor` or vanishes, by Sylvester's criterion."""
    tensor = list(field.astype(np.float64))
    shifted = algebra.plus_identity(tensor, -np.maximum(_VANISHING * algebra.trace(tensor), floor))
    cofactors, determinant = algebra.adjugate(shifted)
    return ~((shifted[0] > 0) & (cofactors[5] > 0) & (determinant > 0))
