"""The learned flow in PyTorch, on a batch of patches. `engine/learned/steps.py` is its twin."""

import math

import torch
from torch import Tensor

from ..engine.learned.general_1 import steps
from ..engine.learned.general_1.coordinates import BOUND, BOUND_ROUNDING, JORDAN, MARGIN
from ..engine.learned.general_1.features import FAINT, LEAST_SIZE, LOG_FLOOR, SIZE_GAIN
from ..engine.learned.general_1.shapes import LINK_INVARIANTS, shapes
from .operators import Links, product

Arrays = dict[str, Tensor]

_JORDAN = torch.tensor(JORDAN, dtype=torch.float32)
_INITIAL_GAINS = {"conductances": 0.1, "mobilities": 0.03, "voxel_links": 0.15, "link_ends": 0.4}


def initial_weights(step_count: int, voxel: int, link: int, context: int) -> Arrays:
    """Random weights whose steps do almost nothing."""
    weights = {}
    for name, shape in shapes(step_count, voxel, link, context).items():
        gain = _INITIAL_GAINS.get(name, 0.3 if name.endswith("bias") else 1)
        weights[name] = (torch.randn(shape) * gain / shape[-1] ** 0.5).requires_grad_()
    return weights


def log_noise(weights: Arrays, batch: Arrays) -> Tensor:
    """The logarithm of each volume's noise, which needs its figures and none of its voxels."""
    return _layer(weights["noise"], _context(weights, batch)[1])[0] + math.log(steps.USUAL_NOISE)


def run(weights: Arrays, batch: Arrays) -> Tensor:
    """The denoised coordinates."""
    axes, volume = _context(weights, batch)
    link_biases = _layer(weights["link_bias"], axes, volume.expand(3, -1, -1))[..., None]
    voxel_biases = _layer(weights["voxel_bias"], volume)[..., None]

    hidden = product(weights["embedding"], batch["voxel"])
    hidden = (hidden + _layer(weights["embedding_bias"], volume)[..., None]).relu()
    u, size = batch["start"][:5], batch["start"][5]
    links = Links(batch["behind"], batch["ahead"])
    for step, (link_bias, voxel_bias) in enumerate(zip(link_biases, voxel_biases, strict=True)):
        own = {name: stack[step] for name, stack in weights.items() if stack.ndim == 3}
        tension, inflow, heard = _conduct(own, link_bias, u, size, hidden, links, batch)
        drive = product(own["voxel_links"], heard).add_(voxel_bias)
        u, hidden = _move(own, drive, u, size, tension, inflow, hidden, batch)
        size = size + inflow
        u = u * _inside_cone(u, size)
    return torch.cat([u, size[None]])


def _context(weights: Arrays, batch: Arrays) -> tuple[Tensor, Tensor]:
    """The hidden values of each axis, and of the volume."""
    features, axis = batch["volume"], batch["axis"].transpose(0, 1)
    axes = _layer(weights["axis_context"], axis, features.expand(3, -1, -1)).relu().permute(1, 2, 0)
    pooled = (batch["shares"].T[..., None] * axes).sum(0) / 3
    return axes, _layer(weights["volume_context"], pooled, features).relu().T


def _layer(matrix: Tensor, *inputs: Tensor) -> Tensor:
    rows = torch.cat([*inputs, torch.ones_like(inputs[0][..., :1])], -1)
    return torch.tensordot(matrix, rows, ([-1], [-1]))


def _conduct(
    weights: Arrays,
    bias: Tensor,
    u: Tensor,
    size: Tensor,
    hidden: Tensor,
    links: Links,
    batch: Arrays,
) -> tuple[Tensor, Tensor, Tensor]:
    """τ, the size's inflow, and the sum of the hidden values of each voxel's links."""
    energy = batch["link_energy"]
    d, size_difference = links.spread(u, -1), links.spread(size[None], -1)[0]
    # The link's n is `doubled` times the root of `scale`.
    doubled = links.spread(u, 1)
    scale = 1 / (_inner(doubled, doubled) + 4 * FAINT * energy)
    radial = _inner(d, doubled)
    energies = (
        torch.stack([_inner(d, d), radial**2 * scale, SIZE_GAIN * size_difference**2]) / energy
    )
    signed = _squashed(steps.LINK_GAIN * size_difference * radial * scale.sqrt() / energy)

    of_step, of_input = weights["link_invariants"].tensor_split([LINK_INVARIANTS], 1)
    # The last input is 1 on a closed link, whose hidden values this weight makes zero.
    matrix = torch.cat([of_step, of_input, torch.full_like(of_step[:, :1], -1e6)], 1)
    inputs = torch.cat([_compressed(energies), signed[None], batch["link"], batch["closed"]])
    ends = links.spread(product(weights["link_ends"], hidden), 1)
    messages = product(matrix, inputs).add_(ends).add_(bias).relu_()
    c = _squashed(product(weights["conductances"], messages)) * _column(steps.CONDUCTANCE_BOUNDS, 3)
    of_deviator, of_radial, of_size = c.unbind()

    spare = size - LEAST_SIZE
    size_flux = torch.minimum(
        of_size * size_difference, steps.MOST_GIVEN * (spare + size_difference)
    )
    size_flux = torch.maximum(size_flux, -steps.MOST_GIVEN * spare)
    flux = torch.addcmul(of_deviator * d, of_radial * radial * scale, doubled)
    inflow = -links.collect(size_flux[None], -1)[0]
    return -links.collect(flux, -1), inflow, links.collect(messages, 1)


def _move(
    weights: Arrays,
    drive: Tensor,
    u: Tensor,
    size: Tensor,
    tension: Tensor,
    inflow: Tensor,
    hidden: Tensor,
    batch: Arrays,
) -> tuple[Tensor, Tensor]:
    """The deviator before it is held inside the cone, and the voxel's new hidden values."""
    energy, residual = batch["energy"], batch["measured"][:5] - u
    root, u_energy = energy.sqrt(), _inner(u, u)
    n = u * torch.rsqrt(u_energy + FAINT * energy)
    turned, square = _jordan(n, tension), _jordan(n, n)
    coloured = (batch["covariance"] @ tension.transpose(0, 1)).transpose(0, 1)
    strain, radial = _inner(tension, tension), _inner(tension, n)
    gain = steps.TENSION_GAIN
    energies = [gain * strain, _inner(residual, residual), u_energy, gain * SIZE_GAIN * inflow**2]
    invariants = [
        _inner(residual, n) / root,
        radial / root,
        _inner(tension, square) / root,
        (batch["measured"][5] - size) / root,
        inflow / root,
        _inner(tension, residual) / energy,
        _inner(tension, turned) / (3 * strain + LOG_FLOOR * energy),
        _inner(tension, coloured) / (3 * strain + LOG_FLOOR * energy),
        _inner(square, n),
    ]
    signed = _squashed(torch.stack(invariants) * _column(steps.VOXEL_GAINS, 2))
    inputs = torch.cat([hidden, _compressed(torch.stack(energies) / energy), signed])
    hidden = product(weights["voxel"], inputs).add_(drive).relu_()
    mobilities = _squashed(product(weights["mobilities"], hidden)) * _column(
        steps.MOBILITY_BOUNDS, 2
    )
    *m, of_radial, of_square, of_n = (mobilities + _column(steps.MOBILITY_OFFSETS, 2)).unbind()
    factors = [*m, of_radial * radial + of_n * root, of_square * root]
    for factor, way in zip(factors, [tension, residual, turned, coloured, n, square], strict=True):
        u = torch.addcmul(u, factor, way)
    return u, hidden


def _inside_cone(u: Tensor, size: Tensor) -> Tensor:
    energy = _inner(u, u) + 1e-12
    radius = torch.sqrt(energy / 6)
    # The mode changes slowly with u, and its gradient is not worth the time.
    with torch.no_grad():
        mode = _inner(u, _jordan(u, u)) / (energy * radius)
    root = torch.sqrt((1 - mode).clamp(min=0) + BOUND_ROUNDING)
    reach = radius * (BOUND[0] + root * (BOUND[1] + BOUND[2] * root))
    return ((1 - MARGIN) / 2 * size / reach).clamp(max=1)


def _column(values: tuple[float, ...], further_axes: int) -> Tensor:
    return torch.tensor(values, dtype=torch.float32).reshape(-1, *[1] * further_axes)


def _inner(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(0)


def _compressed(energies: Tensor) -> Tensor:
    return 2 - 4 / (1 + torch.sqrt(energies + LOG_FLOOR))


def _squashed(values: Tensor) -> Tensor:
    return values * torch.rsqrt(1 + values * values)


def _jordan(first: Tensor, second: Tensor) -> Tensor:
    return product(_JORDAN, (first[:, None] * second).flatten(0, 1))
