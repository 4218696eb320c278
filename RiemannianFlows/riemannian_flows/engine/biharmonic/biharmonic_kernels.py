"""The per-voxel formulas of the fourth-order flow. docs/method.md uses the same symbols."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..backends.kernels import Field, Voxels
from ..tensors import algebra
from ..tensors.algebra import Entry, Lower, Symmetric
from ..tensors.manifold import Link, retract, trace_difference, with_trace
from .noise_map import inverse_root

# The trace counts as this many of the deviator's five components towards an edge.
_SIZE_WEIGHT = 2
# Neighbours that differ by less than this are the same tensor.
_ROUNDING_ENERGY = 1e-11
# The anisotropy below which its direction is mostly noise.
_FAINT_ANISOTROPY = 0.2


def _differences(voxels: Voxels, tensors: Field) -> Iterator[tuple[Symmetric, Entry]]:
    """X / 2 across each face, and the variance of the white noise that would explain it."""
    tensor = tensors.here()
    frame = algebra.cholesky(tensor)
    for face in range(2 * voxels.dimension):
        half = Link(tensor, frame, tensors.across(face)).half_difference()
        shape, size = algebra.deviator_energy(half), algebra.trace(half)
        energy = 10 * shape + (2 * _SIZE_WEIGHT / 3) * size * size
        yield half, energy * (1 / (5 + 2 * _SIZE_WEIGHT))


def face_inverse_roots(voxels: Voxels, tensors: Field) -> Sequence[Entry]:
    """`inverse_root` summed over the faces across which the tensor changes, and their number."""
    roots, changes = [], []
    for _, energy in _differences(voxels, tensors):
        changes.append(np.minimum(np.maximum(energy * (1 / _ROUNDING_ENERGY) - 1, 0), 1))
        roots.append(changes[-1] * inverse_root(energy))
    return [algebra.total(roots), algebra.total(changes)]


def _stopped_differences(
    voxels: Voxels, tensors: Field, edge_sensitivity: Field
) -> Iterator[tuple[Symmetric, Entry]]:
    """X / 2 and c for each face. `edge_sensitivity` is 1 over the energy that halves c."""
    for face, (half, energy) in enumerate(_differences(voxels, tensors)):
        ratio = energy * np.maximum(edge_sensitivity.here()[0], edge_sensitivity.across(face, 0))
        ratio = np.minimum(ratio, 1e3)
        yield half, voxels.is_open(face) / (1 + ratio * ratio * ratio)


def bend_energies(voxels: Voxels, tensors: Field, edge_sensitivity: Field) -> Sequence[Entry]:
    """The energy of each axis's second difference: first in shape, then in size."""
    faces = list(_stopped_differences(voxels, tensors, edge_sensitivity))
    shapes, sizes = [], []
    for (back, c_back), (forward, c_forward) in zip(faces[::2], faces[1::2], strict=True):
        bend = algebra.plus(algebra.times(c_back, back), algebra.times(c_forward, forward))
        # So that white noise of variance 1 has energy 1, whatever the two c are.
        scale = 2 / (c_back * c_back + c_forward * c_forward + c_back * c_forward + 1e-24)
        shapes.append(scale * algebra.deviator_energy(bend))
        sizes.append(scale * algebra.trace(bend) * algebra.trace(bend) * (1 / 3))
    return [*shapes, *sizes]


# The rows that `tension` returns.
_TRACE_TENSION, CONDUCTANCES = 6, 7


def tension(
    voxels: Voxels, tensors: Field, edge_sensitivity: Field, mobility: Field, hold: Entry
) -> Sequence[Entry]:
    """`τ = Σ g_a c X` in the tensors' frame, the same sum for the trace, and each face's c.

    `mobility` holds g for each axis, then the factor by which size is slower than shape.
    """
    *along, size_factor = mobility.here()
    trace = algebra.trace(tensors.here())
    summed: Entry = None
    trace_terms, conductances = [], []
    for face, (half, c) in enumerate(_stopped_differences(voxels, tensors, edge_sensitivity)):
        weight = c * along[face // 2]
        summed = algebra.accumulate(summed, algebra.times(2 * weight, half))
        trace_terms.append(weight * trace_difference(trace, algebra.trace(tensors.across(face))))
        conductances.append(c)
    slowed = algebra.plus_identity(summed, (size_factor - 1) * algebra.trace(summed) * (1 / 3))
    frame = algebra.cholesky(tensors.here())
    return [
        *algebra.congruence(frame, _hold_anisotropy(slowed, frame, hold)),
        size_factor * algebra.total(trace_terms),
        *conductances,
    ]


def _hold_anisotropy(tangent: Symmetric, frame: Lower, hold: Entry) -> Symmetric:
    """Take the share `hold` off the part of `tangent` that would only make the tensor rounder."""
    sphere = algebra.congruence(algebra.invert_lower(frame), (1, 0, 1, 0, 0, 1))
    rounder = algebra.plus_identity(algebra.times(3 / algebra.trace(sphere), sphere), -1)
    length = algebra.inner(rounder, rounder) + _FAINT_ANISOTROPY**2
    share = hold * algebra.inner(tangent, rounder) / length
    return algebra.minus(tangent, algebra.times(share, rounder))


def step(
    voxels: Voxels,
    tensors: Field,
    tensions: Field,
    mobility: Field,
    duration: Entry,
    least_trace: Entry,
    *,
    keep_diffusivity: bool,
) -> Symmetric:
    """The tensors after one explicit step of `∂P/∂t = −Σ c (T g τ Tᵀ − g τ)`."""
    tensor, own, along = tensors.here(), tensions.here(), mobility.here()
    frame = algebra.cholesky(tensor)
    faces = range(2 * voxels.dimension)
    conductances = [own[CONDUCTANCES + face] * duration for face in faces]
    outward = [conductances[face] * along[face // 2] for face in faces]
    inward = [conductances[face] * mobility.across(face, face // 2) for face in faces]
    neighbour_traces = []

    own_tension = algebra.congruence(algebra.invert_lower(frame), own[:6])
    change = algebra.times(algebra.total(outward), own_tension)
    for face in faces:
        neighbour = tensors.across(face)
        tension = [tensions.across(face, row) for row in range(6)]
        transported = Link(tensor, frame, neighbour).transport(tension)
        change = algebra.minus(change, algebra.times(inward[face], transported))
        neighbour_traces.append(algebra.trace(neighbour))
    stepped = retract(tensor, frame, change)
    if not keep_diffusivity:
        return stepped

    # The trace takes the same step linearly. No face draws enough to take a voxel to the floor.
    def spare(trace: Entry) -> Entry:
        return 0.125 * np.maximum(trace - least_trace, 0)

    trace = algebra.trace(tensor)
    most_given, inflows = -spare(trace), []
    for face in faces:
        inflow = outward[face] * own[_TRACE_TENSION]
        inflow = inflow - inward[face] * tensions.across(face, _TRACE_TENSION)
        inflows.append(np.maximum(np.minimum(inflow, spare(neighbour_traces[face])), most_given))
    return with_trace(stepped, trace + algebra.total(inflows))
