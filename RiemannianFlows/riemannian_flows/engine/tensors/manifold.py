"""Differences, transport and steps on the manifold, with no eigendecomposition.

Each voxel works in the frame where its own tensor `P = L Lᵀ` is the identity. There the metric is
plain `tr(A B)`, and `congruence(L, ·)` leads back to the tensors' own frame.
"""

import numpy as np

from . import algebra
from .algebra import Entry, Lower, Symmetric

# Fluid has about four times the trace of tissue, so true neighbours differ by up to three times the
# smaller trace. A greater difference comes from a failed fit, and is cut to this.
_LARGEST_TRACE_STEP = 3


class Link:
    """The way from a tensor P to a neighbour Q, seen in P's frame."""

    def __init__(self, tensor: Symmetric, frame: Lower, neighbour: Symmetric) -> None:
        # With P + Q = U D Uᵀ, keep B = U⁻¹ L and 2 D⁻¹ B.
        (u10, u20, u21), pivots = algebra.factorise(algebra.plus(tensor, neighbour))
        l00, l10, l11, l20, l21, l22 = frame
        b10 = l10 - u10 * l00
        b20 = l20 - u20 * l00 - u21 * b10
        b21 = l21 - u21 * l11
        d0, d1, d2 = (2 / pivot for pivot in pivots)
        self._elimination = u10, u20, u21
        self._solved = l00, b10, l11, b20, b21, l22
        self._scaled = d0 * l00, d1 * b10, d1 * l11, d2 * b20, d2 * b21, d2 * l22

    def half_difference(self) -> Symmetric:
        """Half of `X = 2I − 4 Lᵀ (P+Q)⁻¹ L`, the Cayley form of the logarithm map.

        X equals `log(L⁻¹ Q L⁻ᵀ)` up to third-order terms, and its eigenvalues lie within ±2, so an
        outlier cannot blow up its neighbours. Callers fold the 2 into their weights.
        """
        b00, b10, b11, b20, b21, b22 = self._solved
        s00, s10, s11, s20, s21, s22 = self._scaled
        return (
            1 - (s00 * b00 + s10 * b10 + s20 * b20),
            -(s11 * b10 + s21 * b20),
            1 - (s11 * b11 + s21 * b21),
            -(s22 * b20),
            -(s22 * b21),
            1 - s22 * b22,
        )

    def carry(self, tangent: Symmetric) -> Symmetric:
        """Bring a tangent vector W at Q into P's frame: `T W Tᵀ` with `T = 2 Lᵀ (P+Q)⁻¹`."""
        u10, u20, u21 = self._elimination
        xx, xy, yy, xz, yz, zz = tangent
        # U⁻¹ W U⁻ᵀ, eliminating the first axis and then the second.
        xy1, xz1 = xy - u10 * xx, xz - u20 * xx
        yy1 = yy - u10 * (xy + xy1)
        yz1 = yz - u20 * xy - u10 * xz1
        zz1 = zz - u20 * (xz + xz1)
        yz2 = yz1 - u21 * yy1
        eliminated = xx, xy1, yy1, xz1 - u21 * xy1, yz2, zz1 - u21 * (yz1 + yz2)
        return algebra.transposed_congruence(self._scaled, eliminated)

    def transport(self, tangent: Symmetric) -> Symmetric:
        """`carry`, made a parallel transport up to fourth-order terms.

        As `T Tᵀ = I − X²/4`, `carry` shrinks W at second order, which a Laplacian would pick up.
        """
        carried = self.carry(tangent)
        shrinkage = algebra.square(self.half_difference())
        return algebra.plus(carried, algebra.symmetric_product(shrinkage, carried))


def retract(tensor: Symmetric, frame: Lower, step: Symmetric) -> Symmetric:
    """`L (I + Y + Y²/2) Lᵀ`, which is at least P/2 for every step Y, so positive definite."""
    change = algebra.plus(step, algebra.times(0.5, algebra.square(step)))
    return algebra.plus(tensor, algebra.congruence(frame, change))


def trace_difference(own: Entry, neighbour: Entry) -> Entry:
    """`neighbour − own`, bounded alike from both sides, so that what one gains the other loses."""
    bound = _LARGEST_TRACE_STEP * np.minimum(own, neighbour)
    return np.maximum(np.minimum(neighbour - own, bound), -bound)


def with_trace(tensor: Symmetric, trace: Entry) -> Symmetric:
    return algebra.times(trace / algebra.trace(tensor), tensor)
