"""The per-voxel formulas of the paper's four flows, with the symbols of docs/method.md.

    γ_ab  = δ_ab + β² tr(P⁻¹ ∂_aP P⁻¹ ∂_bP)                            `induced_stretch`
    |∇φ|  = sqrt(m − tr γ⁻¹)                                           `gradient_norm`
    c(s)  = k² / (k² + s²)                                             `edge_stop`
    m H   = (1/√det γ) ∂_a(√det γ γ^ab ∂_bP) − γ^ab ∂_aP P⁻¹ ∂_bP      `mean_curvature`
    ∂P/∂t = c |∇φ| H + γ^ab ∂_a c ∂_bP                                 `with_shock`, `rate`

The last line is self-snakes, and the other flows leave out some of its terms. H at one voxel needs
γ at its neighbours, so a step takes three passes over the volume: `immersion`, `rate` and `step`.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from ...core.flows import Terms
from ..backends.kernels import Field, Voxels
from ..tensors import algebra
from ..tensors.algebra import DIAGONAL, POSITION, Entry, Lower, Symmetric
from ..tensors.manifold import Link, retract, trace_difference, with_trace

# The rows that `immersion` returns. Each axis has six rows of cross flux.
GRADIENT_NORM, _AREA, _CONDUCTANCE, _CROSS_FLUX = 0, 1, 2, 8
# The rows that `rate` returns after the six of the rate itself.
STIFFNESS, _WEIGHTS = 6, 7


class Derivative(NamedTuple):
    """`∂_aP` along one axis, times the voxel's side, in the frame where P is the identity."""

    central: Symmetric
    one_sided_energy: Entry
    """The mean of `tr(∂_aP ∂_aP)` over the differences back and forward, halved."""


class Flux(NamedTuple):
    """What one face adds to `∂P/∂t`, with X the difference to the neighbour across it."""

    weight: Entry
    """The factor of X / 2."""
    link: Link
    cross: Symmetric | None
    """The part that comes from derivatives along the other axes, if there are any."""


def derivatives(voxels: Voxels, tensors: Field, frame: Lower) -> list[Derivative]:
    found = []
    for a in range(voxels.dimension):
        back, forward = (
            Link(tensors.here(), frame, tensors.across(face)).half_difference()
            for face in (2 * a, 2 * a + 1)
        )
        energy = algebra.inner(back, back) + algebra.inner(forward, forward)
        found.append(Derivative(algebra.minus(forward, back), energy))
    return found


def induced_stretch(voxels: Voxels, slopes: Sequence[Derivative], beta: Entry) -> Symmetric:
    """`γ − I = β² tr(P⁻¹ ∂_aP P⁻¹ ∂_bP)`: how far the tensors stretch the image's own metric."""
    # The axes that a slice lacks stay 0, which changes neither det γ nor the used part of γ⁻¹.
    stretch: list[Entry] = [0.0] * 6
    for a, slope in enumerate(slopes):
        weight = beta * voxels.reciprocal_side(a)
        # A central difference is blind to noise that alternates from voxel to voxel. One-sided
        # differences see it, and are never smaller, so γ stays positive definite.
        stretch[DIAGONAL[a]] = 2 * weight * weight * slope.one_sided_energy
        for b in range(a):
            weights = weight * beta * voxels.reciprocal_side(b)
            stretch[POSITION[a][b]] = weights * algebra.inner(slope.central, slopes[b].central)
    return stretch


def inverse_metric_and_area(stretch: Symmetric) -> tuple[Symmetric, Entry]:
    """`γ⁻¹` and `√det γ`."""
    (u10, u20, u21), pivots = algebra.factorise(algebra.plus_identity(stretch, 1))
    # γ is at least I, so a pivot below 1 can only come from rounding.
    d0, d1, d2 = (1 / np.maximum(pivot, 1) for pivot in pivots)
    v20 = u10 * u21 - u20
    xz, yz = v20 * d2, -u21 * d2
    inverse = d0 + u10 * u10 * d1 + v20 * xz, v20 * yz - u10 * d1, d1 - u21 * yz, xz, yz, d2
    return inverse, 1 / np.sqrt(d0 * d1 * d2)


def gradient_norm(inverse_metric: Symmetric, stretch: Symmetric) -> Entry:
    """`|∇φ| = sqrt(γ^ab (γ − I)_ab)`. The equal `m − tr γ⁻¹` would round small values away."""
    return np.sqrt(np.maximum(algebra.inner(inverse_metric, stretch), 0))


def edge_stop(edge_strength: np.ndarray, k: float) -> np.ndarray:
    """`c(s) = k² / (k² + s²)`."""
    return k * k / (k * k + edge_strength * edge_strength)


def cross_flux(
    voxels: Voxels, conductance: Symmetric, slopes: Sequence[Derivative], a: int
) -> Symmetric:
    """`Σ_b≠a √det γ γ^ab ∂_bP`: what flows along axis a because P changes along the others."""
    return algebra.matrix_total(
        algebra.times(conductance[POSITION[a][b]] * voxels.reciprocal_side(b), slope.central)
        for b, slope in enumerate(slopes)
        if b != a
    )


def mean_curvature(
    voxels: Voxels, tensors: Field, surface: Field, times: Iterable[Entry]
) -> Iterator[Flux]:
    """H, multiplied by the factors in `times`, as the flux through each face.

    The faces' sum is the divergence in H. Its second term, the Christoffel symbols', needs no code:
    it is already contained in differences that are taken on the manifold.
    """
    m, tensor, own = voxels.dimension, tensors.here(), surface.here()
    frame = algebra.cholesky(tensor)
    speed = reduce(mul, times, 1 / (m * own[_AREA]))
    for face in range(2 * m):
        a, link = face // 2, Link(tensor, frame, tensors.across(face))
        along = _CONDUCTANCE + DIAGONAL[a]
        # A face conducts by the mean of its two voxels. Their sum is right for X / 2.
        weight = speed * (own[along] + surface.across(face, along)) * voxels.reciprocal_side(a)
        cross = None
        if m > 1:
            carried = link.carry([surface.across(face, _CROSS_FLUX + 6 * a + i) for i in range(6)])
            # A face's cross flux is the mean of its two voxels' too. The voxel's own half cancels
            # between opposite faces, so it is left out. At the boundary the neighbour is the voxel
            # itself, and subtracting that half instead leaves no flux through the face.
            share = (2 * voxels.is_open(face) - 1) * (
                0.5 * _outward(face) * voxels.reciprocal_side(a)
            )
            cross = algebra.times(speed * share, carried)
        yield Flux(weight, link, cross)


def shock_velocity(voxels: Voxels, surface: Sequence[Entry], stop: Field) -> list[Entry]:
    """`γ^ab ∂_b c` for each axis a."""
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


def with_shock(fluxes: Iterable[Flux], velocity: Sequence[Entry]) -> Iterator[Flux]:
    """Adds `γ^ab ∂_a c ∂_bP`. For stability, ∂_bP is taken on the side that `velocity` faces."""
    for face, flux in enumerate(fluxes):
        upwind = np.maximum(2 * _outward(face) * velocity[face // 2], 0)
        yield flux._replace(weight=flux.weight + upwind)


def _outward(face: int) -> int:
    return 1 if face % 2 else -1


# The kernels, which the engines run over a whole field.


def edge_strength(voxels: Voxels, tensors: Field, edge_weight: Entry) -> Sequence[Entry]:
    """`|∇φ|` alone."""
    slopes = derivatives(voxels, tensors, algebra.cholesky(tensors.here()))
    stretch = induced_stretch(voxels, slopes, edge_weight)
    return [gradient_norm(inverse_metric_and_area(stretch)[0], stretch)]


def immersion(voxels: Voxels, tensors: Field, edge_weight: Entry) -> Sequence[Entry]:
    """`|∇φ|`, `√det γ`, the conductance `√det γ γ⁻¹`, and the cross flux of each axis."""
    frame = algebra.cholesky(tensors.here())
    slopes = derivatives(voxels, tensors, frame)
    stretch = induced_stretch(voxels, slopes, edge_weight)
    inverse_metric, area = inverse_metric_and_area(stretch)
    conductance = algebra.times(area, inverse_metric)
    entries = [gradient_norm(inverse_metric, stretch), area, *conductance]
    for a in range(voxels.dimension if voxels.dimension > 1 else 0):
        entries += algebra.congruence(frame, cross_flux(voxels, conductance, slopes, a))
    return entries


def rate(
    voxels: Voxels, tensors: Field, surface: Field, stop: Field, *, terms: Terms, with_weights: bool
) -> Sequence[Entry]:
    """`∂P/∂t` in each voxel's frame, the sum of its neighbours' weights, then each of those.

    An explicit step is stable while it is shorter than the reciprocal of that sum.
    """
    factors = [surface.here()[GRADIENT_NORM]] if terms.gradient_speed else []
    if terms.stops_at_edges:
        factors.append(stop.here()[0])
    fluxes = mean_curvature(voxels, tensors, surface, times=factors)
    if terms.shock:
        fluxes = with_shock(fluxes, shock_velocity(voxels, surface.here(), stop))

    summed: Entry = None
    weights = []
    for face, flux in enumerate(fluxes):
        weight = flux.weight * (voxels.is_open(face) * voxels.reciprocal_side(face // 2))
        weights.append(0.5 * weight)
        inflow = algebra.times(weight, flux.link.half_difference())
        summed = algebra.accumulate(summed, algebra.accumulate(flux.cross, inflow))
    return [*summed, algebra.total(weights), *(weights if with_weights else ())]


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
