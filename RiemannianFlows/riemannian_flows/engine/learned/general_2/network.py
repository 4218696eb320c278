"""The network's formulas, written once: NumPy runs them to denoise, and PyTorch to train.

The first axis of an array holds its components, and for links the second holds the grid's axes.
The remaining ones hold voxels. A voxel owns the link to the voxel ahead of it along each axis.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..model import Arrays
from .features import AXIS_FEATURES, LINK_FEATURES, SIZE_GAIN, VOLUME_FEATURES, VOXEL_FEATURES

Array = Any
Weights = Mapping[str, Array]

# How many voxels far the links of each step reach.
REACHES = (1, 1, 2, 1, 2, 1)
CLOSED = -1e30
_LINK_INVARIANTS, _CONDUCTANCES = 5, 4
_VOXEL_INVARIANTS, _MOBILITIES = 13, 8
_MOST_CONDUCTANCE = 0.35
# A deviator of this energy, in units of e, has a direction that is mostly noise.
_FAINT = 0.3
# Added to an energy, in units of e, before its logarithm is taken.
_LOG_FLOOR = 0.01
_USUAL_NOISE = 0.05


def shapes(voxel: int, link: int, context: int) -> dict[str, tuple[int, ...]]:
    """Each matrix's shape, for these numbers of hidden values. Most have one for each step."""
    steps, volume = len(REACHES), context + len(VOLUME_FEATURES)
    return {
        "voxel_survey": (context, len(VOXEL_FEATURES)),
        "link_survey": (link, len(LINK_FEATURES)),
        "axis_summary": (link, link + len(AXIS_FEATURES)),
        "volume_context": (context, link + volume),
        "axis_context": (link, link + volume),
        "noise": (1, volume),
        "embedding": (voxel, len(VOXEL_FEATURES)),
        "embedding_bias": (voxel, volume),
        "link_ends": (steps, link, voxel),
        "link": (steps, link, _LINK_INVARIANTS),
        "link_bias": (steps, link, link + volume),
        "conductances": (steps, _CONDUCTANCES, link),
        "voxel": (steps, voxel, voxel + link + _VOXEL_INVARIANTS),
        "voxel_bias": (steps, voxel, volume),
        "mobilities": (steps, _MOBILITIES, voxel),
    }


def shapes_in(file: Arrays) -> dict[str, tuple[int, ...]]:
    _, link, voxel = file["link_ends"].shape
    return shapes(voxel, link, len(file["voxel_survey"]))


@dataclass(frozen=True)
class Library:
    """The few operations that NumPy and PyTorch spell differently."""

    xp: Any
    """The module itself, for what they spell alike."""
    layer: Callable[..., Array]
    """A matrix of weights times the rows of all further arguments. It may be rounded coarsely."""
    product: Callable[[Array, Array], Array]
    """A matrix of the volume's own times a deviator."""
    inner: Callable[[Array, Array], Array]
    jordan: Callable[[Array, Array], Array]
    """`A ∘ B`, the deviator of `(A B + B A) / 2`."""
    rectified: Callable[..., Array]
    """The sum of the arguments, or zero where that is more. It may overwrite the first."""


class Context(NamedTuple):
    """What the network makes of the volume as a whole, and of each axis."""

    volume: Array
    axes: Array


class Voxels(NamedTuple):
    """What a step reads of each voxel and its volume, and never changes."""

    measured: Array
    roughness: Array
    whitening: Array
    colouring: Array


def survey(lib: Library, matrix: Array, features: Array, counted: Array) -> Array:
    """The sum of one layer's values over the voxels or links that count."""
    return (lib.rectified(lib.layer(matrix, features)) * counted).sum(-1)[..., None]


def context_of(
    lib: Library, weights: Weights, voxels: Array, links: Array, volume: Array, axis: Array
) -> Context:
    """From the means of both surveys, and the features of the volume and of its axes."""
    xp, shares = lib.xp, axis[AXIS_FEATURES.index("share of open links")]
    summaries = lib.rectified(lib.layer(weights["axis_summary"], links, axis))
    pooled = (shares * summaries).sum(1) / 3
    hidden = lib.rectified(lib.layer(weights["volume_context"], pooled, voxels, volume))
    volume = xp.concatenate([hidden, volume])
    repeated = xp.stack([volume] * len(shares), 1)
    axes = lib.rectified(lib.layer(weights["axis_context"], summaries, repeated))
    return Context(volume, xp.concatenate([axes, repeated]))


def noise_of(lib: Library, weights: Weights, context: Context) -> Array:
    """The typical noise of a deviator's component, over the median diffusivity."""
    return _USUAL_NOISE * lib.xp.exp(lib.layer(weights["noise"], context.volume)[0].clip(-10, 5))


def embedded(lib: Library, weights: Weights, context: Context, features: Array) -> Array:
    """The hidden values with which each voxel starts."""
    bias = lib.layer(weights["embedding_bias"], context.volume)
    return lib.rectified(lib.layer(weights["embedding"], features), bias)


def of_step(lib: Library, weights: Weights, context: Context, step: int) -> Weights:
    """One step's matrices, with the biases that the context gives its two layers."""
    own = {name: stack[step] for name, stack in weights.items() if stack.ndim == 3}
    own["link_bias"] = lib.layer(own["link_bias"], context.axes)
    own["voxel_bias"] = lib.layer(own["voxel_bias"], context.volume)
    return own


def conduct(
    lib: Library,
    weights: Weights,
    whitening: Array,
    here: Array,
    there: Array,
    roughness: Array,
    ends: Array,
) -> tuple[Array, Array]:
    """The flux along each link into its owner, and the link's hidden values.

    `here` and `there` are the coordinates at its two ends. `roughness` and `ends` are the sums of
    those voxels' e, and of their hidden values times `link_ends`. A closed link has `CLOSED` in
    its `ends`, which makes its hidden values zero, and with them its flux.
    """
    xp, inner = lib.xp, lib.inner
    difference, n = there - here, there[:5] + here[:5]
    d, size_difference = difference[:5], difference[5]
    n = n * (1 / xp.sqrt(inner(n, n) + 2 * _FAINT * roughness))
    radial, whitened = inner(d, n), lib.product(whitening, d)
    products = [
        inner(d, d),
        inner(whitened, whitened),
        radial * radial,
        SIZE_GAIN * size_difference * size_difference,
        2 * size_difference * radial,
    ]
    products = xp.asarray(products) * (2 / roughness)
    invariants = _logarithm(xp, products[:4]), _squashed(xp, products[4:])

    hidden = lib.rectified(lib.layer(weights["link"], *invariants), ends, weights["link_bias"])
    c = _MOST_CONDUCTANCE * _squashed(xp, xp.asarray(lib.layer(weights["conductances"], hidden)))
    flux = d * c[0] + n * (c[1] * radial) + (d - whitened) * c[2]
    return xp.concatenate([flux, difference[5:] * c[3]]), hidden


def move(
    lib: Library,
    weights: Weights,
    voxels: Voxels,
    state: Array,
    hidden: Array,
    inflow: Array,
    heard: Array,
) -> tuple[Array, Array]:
    """Each voxel's new coordinates and hidden values.

    `inflow` is what flows in along its links, and `heard` is the sum of their hidden values.
    """
    xp, inner = lib.xp, lib.inner
    u, tension, removed = state[:5], inflow[:5], voxels.measured - state
    residual, e, anisotropy = removed[:5], voxels.roughness, inner(state[:5], state[:5])
    n, root = u * (1 / xp.sqrt(anisotropy + _FAINT * e)), xp.sqrt(e)
    square, turned = lib.jordan(n, n), lib.jordan(n, tension)
    coloured = lib.product(voxels.colouring, tension)
    strain, radial, along = inner(tension, tension), inner(tension, n), inner(residual, n)

    # The factors bring each invariant to about 1.
    energies = [10 * strain, inner(residual, residual), anisotropy, 10 * SIZE_GAIN * inflow[5] ** 2]
    lengths = [along, radial, inner(tension, square), removed[5], inflow[5]]
    areas = [inner(tension, turned), inner(tension, coloured)]
    signed = [
        xp.asarray(lengths) * (2.5 / root),
        xp.asarray(areas) * (2 / (strain + _LOG_FLOOR * e)),
        xp.asarray([inner(tension, residual) * (3 / e), 2.5 * inner(square, n)]),
    ]
    invariants = _logarithm(xp, xp.asarray(energies) / e), _squashed(xp, xp.concatenate(signed))

    drive = lib.layer(weights["voxel"], hidden, heard, *invariants)
    hidden = lib.rectified(drive, weights["voxel_bias"])
    m = _squashed(xp, xp.asarray(lib.layer(weights["mobilities"], hidden)))
    u = u + (
        tension * (1 + m[0])
        + residual * (0.1 + 0.7 * m[1])
        + turned * m[2]
        + coloured * m[3]
        + n * (m[4] * radial + m[5] * along + 0.3 * root * m[6])
        + square * (0.3 * root * m[7])
    )
    return xp.concatenate([u, state[5:] + inflow[5:]]), hidden


def _logarithm(xp: Any, energies: Array) -> Array:
    return 0.5 * xp.log(energies + _LOG_FLOOR)


def _squashed(xp: Any, values: Array) -> Array:
    """Into the range from -1 to 1."""
    return values / xp.sqrt(1 + values * values)
