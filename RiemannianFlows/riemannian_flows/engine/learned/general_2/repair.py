"""Brings general-2's result onto the manifold, without changing its mean diffusivity."""

import numpy as np

from ...tensors import algebra
from ...tensors.algebra import ENTRIES, POSITION

# Both are shares of the usual diffusivity. A tensor that is smaller than the first is rounding, and
# one that needs repair gets at least the second as its size.
_NEGLIGIBLE, LEAST_SIZE = 1e-9, 0.05


def repair(field: np.ndarray, margin: float, diffusivity: float) -> None:
    """In place, make every eigenvalue at least `margin` times its tensor's mean eigenvalue.

    A tensor becomes the nearest such one of the same trace: what its low eigenvalues gain, the
    others lose in equal parts. Raising the low ones alone would bias diffusivity upwards.
    """
    tensor = list(field.astype(np.float64))
    floor = np.maximum(margin / 3 * algebra.trace(tensor), _NEGLIGIBLE * diffusivity)
    shifted = algebra.plus_identity(tensor, -floor)
    cofactors, determinant = algebra.adjugate(shifted)
    # Sylvester's criterion spares the sound tensors an eigendecomposition.
    broken = np.flatnonzero(~((shifted[0] > 0) & (cofactors[5] > 0) & (determinant > 0)))

    values, vectors = np.linalg.eigh(field[:, broken].T[:, POSITION].astype(np.float64))
    size = np.maximum(values.mean(1, keepdims=True), LEAST_SIZE * diffusivity)
    # The highest one, two or three eigenvalues share what the floor leaves of the trace.
    spare = 3 * (1 - margin) * size
    level = ((values[:, ::-1].cumsum(1) - spare) / [1, 2, 3]).max(1, keepdims=True)
    above = np.maximum(values - level, 0)
    # In a wild fit, rounding can lose the whole of so small a remainder.
    above[:, 2:] += spare - above.sum(1, keepdims=True)
    mended = (vectors * (margin * size + above)[:, None]) @ vectors.mT
    field[:, broken] = mended[:, *np.transpose(ENTRIES)].T
