"""The per-voxel formulas of the paper's four flows. docs/method.md uses the same symbols."""

from collections.abc import Sequence

import numpy as np

from ...core.flows import Terms
from ..backends.kernels import Field, Voxels
from ..tensors import algebra
from ..tensors.algebra import DIAGONAL, POSITION, Entry, Symmetric
from ..tensors.manifold import Link, retract, trace_difference, with_trace


class Immersion:
    """The field's first derivatives and its induced metric γ at a batch of voxels."""

    def __init__(self, voxels: Voxels, tensors: Field, edge_weight: Entry) -> None:
        self.dimension = m = voxels.dimension
        tensor = tensors.here()
        self.frame = algebra.cholesky(tensor)
        # Central differences, times the voxel side.
        self.central: list[Symmetric] = []
        # γ − I. Unused axes stay 0, which changes neither det γ nor the used part of γ⁻¹.
        self.stretch: list[Entry] = [0.0] * 6
        for a in range(m):
            back, forward = (
                Link(tensor, self.frame, tensors.across(face)).half_difference()
                for face in (2 * a, 2 * a + 1)
            )
            self.central.append(algebra.minus(forward, back))
            weight = edge_weight * voxels.reciprocal_side(a)
            # One-sided differences on the diagonal see checkerboard noise and keep γ definite.
            one_sided = algebra.inner(back, back) + algebra.inner(forward, forward)
            self.stretch[DIAGONAL[a]] = 2 * weight * weight * one_sided
            for b in range(a):
                weights = weight * edge_weight * voxels.reciprocal_side(b)
                self.stretch[POSITION[a][b]] = weights * algebra.inner(
                    self.central[a], self.central[b]
                )
        self.inverse_metric, self.area = _invert_metric(algebra.plus_identity(self.stretch, 1))

    def gradient_norm(self) -> Entry:
        """`|∇φ| = sqrt(γ^ab (γ − I)_ab)`, which unlike `m − tr γ⁻¹` keeps small values exact."""
        return np.sqrt(np.maximum(algebra.inner(self.inverse_metric, self.stretch), 0))


def _invert_metric(metric: Symmetric) -> tuple[Symmetric, Entry]:
    """`γ⁻¹` and `√det γ`. As γ is at least I, so are its pivots, whatever the rounding."""
    (u10, u20, u21), pivots = algebra.factorise(metric)
    d0, d1, d2 = (1 / np.maximum(pivot, 1) for pivot in pivots)
    v20 = u10 * u21 - u20
    xz, yz = v20 * d2, -u21 * d2
    inverse = d0 + u10 * u10 * d1 + v20 * xz, v20 * yz - u10 * d1, d1 - u21 * yz, xz, yz, d2
    return inverse, 1 / np.sqrt(d0 * d1 * d2)


def gradient_norm(voxels: Voxels, tensors: Field, edge_weight: Entry) -> Sequence[Entry]:
    return [Immersion(voxels, tensors, edge_weight).gradient_norm()]


# The rows that `immersion` returns. Each axis then has six rows of cross flux.
GRADIENT_NORM, _AREA, _CONDUCTANCE, _CROSS_FLUX = 0, 1, 2, 8


def immersion(voxels: Voxels, tensors: Field, edge_weight: Entry) -> Sequence[Entry]:
    """`|∇φ|`, `√det γ`, `A = √det γ γ⁻¹`, and `Σ_b≠a A_ab ∂_bP` for each axis a."""
    surface = Immersion(voxels, tensors, edge_weight)
    conductance = algebra.times(surface.area, surface.inverse_metric)
    entries = [surface.gradient_norm(), surface.area, *conductance]
    m = voxels.dimension
    for a in range(m if m > 1 else 0):
        cross_flux = algebra.matrix_total(
            algebra.times(
                conductance[POSITION[a][b]] * voxels.reciprocal_side(b), surface.central[b]
            )
            for b in range(m)
            if b != a
        )
        entries += algebra.congruence(surface.frame, cross_flux)
    return entries


def edge_stop(edge_strength: np.ndarray, k: float) -> np.ndarray:
    """`c(s) = k² / (k² + s²)`."""
    return k * k / (k * k + edge_strength * edge_strength)


# The rows that `rate` returns after the six of the rate itself.
STIFFNESS, _WEIGHTS = 6, 7


def rate(
    voxels: Voxels, tensors: Field, surface: Field, stop: Field, *, terms: Terms, with_weights: bool
) -> Sequence[Entry]:
    """`∂P/∂t` in each voxel's frame, the sum of its neighbours' weights, then each of those.

    An explicit step is stable while it is shorter than the reciprocal of that sum.
    """
    m = voxels.dimension
    tensor, own = tensors.here(), surface.here()
    frame = algebra.cholesky(tensor)
    speed = 1 / (m * own[_AREA])
    if terms.gradient_speed:
        speed = speed * own[GRADIENT_NORM]
    if terms.stops_at_edges:
        speed = speed * stop.here()[0]
    drift = _shock_velocity(voxels, own, stop) if terms.shock else None

    summed: Entry = None
    weights = []
    for face in range(2 * m):
        a, outward = face // 2, 1 if face % 2 else -1
        per_side = voxels.is_open(face) * voxels.reciprocal_side(a)
        link = Link(tensor, frame, tensors.across(face))
        along = _CONDUCTANCE + DIAGONAL[a]
        # Twice the weight of X, since the link gives X / 2.
        weight = speed * (own[along] + surface.across(face, along)) * voxels.reciprocal_side(a)
        if drift is not None:
            weight = weight + np.maximum(2 * outward * drift[a], 0)
        weight = weight * per_side
        weights.append(0.5 * weight)
        contribution = algebra.times(weight, link.half_difference())
        if m > 1:
            carried = link.carry([surface.across(face, _CROSS_FLUX + 6 * a + i) for i in range(6)])
            # The voxel's own share of the cross flux cancels between two open faces. Across a
            # closed one `carried` is that share, so the sign flips and the face's flux is zero.
            share = (2 * voxels.is_open(face) - 1) * (0.5 * outward * voxels.reciprocal_side(a))
            contribution = algebra.plus(contribution, algebra.times(speed * share, carried))
        summed = algebra.accumulate(summed, contribution)
    return [*summed, algebra.total(weights), *(weights if with_weights else ())]


def _shock_velocity(voxels: Voxels, surface: Sequence[Entry], stop: Field) -> list[Entry]:
    """`γ^ab ∂_b c` for each axis a. Its sign picks the upwind neighbour."""
    axes = range(voxels.dimension)
    slopes = [
        (stop.across(2 * b + 1, 0) - stop.across(2 * b, 0)) * (0.5 * voxels.reciprocal_side(b))
        for b in axes
    ]
    return [
        algebra.total(surface[_CONDUCTANCE + POSITION[a][b]] * slopes[b] for b in axes)
        / surface[_AREA]
        for a in axes
    ]


def step(
    voxels: Voxels, tensors: Field, rates: Field, duration: Entry, *, keep_diffusivity: bool
) -> Symmetric:
    """The tensors after one explicit step."""
    tensor, own = tensors.here(), rates.here()
    stepped = retract(tensor, algebra.cholesky(tensor), algebra.times(duration, own[:6]))
    if not keep_diffusivity:
        return stepped
    # The trace diffuses linearly. Both sides of a face use one weight, so its sum is kept.
    trace = algebra.trace(tensor)
    inflow = algebra.total(
        np.minimum(own[_WEIGHTS + face], rates.across(face, _WEIGHTS + (face ^ 1)))
        * trace_difference(trace, algebra.trace(tensors.across(face)))
        for face in range(2 * voxels.dimension)
    )
    return with_trace(stepped, trace + duration * inflow)
