"""Turns pairs into what the network is shown: features, targets, and patches of both."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from ..engine.learned.general_1.coordinates import SIZE, TO_ENTRIES, to_matrices
from ..engine.learned.general_1.features import Features
from ..engine.volume.grid import Grid
from .alterations import ANATOMY, LESIONS, NOISY, TARGET, Pair
from .pairs import KINDS, Pairs, noise_level

# Not a power of two, or all rows of a batch would compete for the same lines of the cache.
PATCH = 2008
# Less noise than this, as a share of the median diffusivity, is none.
LEAST_NOISE = 0.001
# Sizes over the median: tissue lies below the first, and fluid above the second.
_TISSUE, _FLUID = 1.3, 1.8
_SIZE_BINS = (1.4, 1.8, 2.3, 2.9, 3.6)
_FEWEST_VOXELS = 300
# Of a larger volume an example keeps the figures, and only this many of the voxels.
_MOST_VOXELS = 16_000
_JITTER = 0.03


@dataclass(frozen=True)
class Example:
    # One row for each voxel.
    voxels: dict[str, np.ndarray]
    # What holds for the whole volume.
    whole: dict[str, np.ndarray]
    # One that was not kept has the number of voxels as its index.
    neighbours: np.ndarray
    positions: np.ndarray
    # The voxels around which a patch may be cut.
    centres: np.ndarray


def draw_example(pairs: Pairs, rng: Generator) -> Example:
    while True:
        kind, pair = pairs.draw(rng)
        judged = pair.mask & (pair.fields[..., ANATOMY, SIZE] > 0)
        if judged.sum() >= _FEWEST_VOXELS and min(pair.mask.shape) > 1:
            return make_example(pair, kind, rng)


def make_example(pair: Pair, kind: str, rng: Generator) -> Example:
    grid, fields = Grid(pair.mask, tuple(pair.spacing)), pair.fields[pair.mask]
    features = Features(TO_ENTRIES.astype(np.float32) @ fields[:, NOISY].T, grid, _in_turn)
    fields = fields / np.float32(features.diffusivity)
    target, size = fields[:, TARGET], fields[:, ANATOMY, SIZE]
    judged = size > 0
    judged[features.left_out] = False
    # Fluid and the rim hold most of the squared noise, and are not what users measure.
    inside = ndimage.binary_erosion(
        pair.mask & (pair.fields[..., ANATOMY, SIZE] > 0), border_value=1
    )
    rim = 0.3 if inside.sum() > 0.6 * judged.sum() else 1
    weights = judged * np.where(inside[pair.mask], 1, rim)
    tissue = judged & (size < _TISSUE)
    beside_fluid = tissue & (size > _FLUID)[grid.neighbours].any(0)

    noise = noise_level((fields[:, NOISY] - target)[tissue if tissue.any() else judged])
    if pair.input_share == 1:
        target[:, SIZE] += size_bias(features.start[SIZE, : grid.size], target[:, SIZE], judged)
    frames = np.linalg.eigh(to_matrices(target))[1]
    own = slice(grid.size)
    exact = {
        "measured": features.measured.T[own],
        "start": features.start.T[own],
        "energy": features.energy[own],
        "target": target,
    }
    rough = {
        "voxel": features.voxel.T[own],
        "link": features.link.transpose(2, 0, 1)[own],
        "frame": frames,
        "lesions": fields[:, LESIONS],
        "weight": weights,
        "anatomy_size": size,
        "tissue": tissue,
        "beside_fluid": beside_fluid,
    }
    whole = {
        "volume": features.volume,
        "axis": features.axis,
        "shares": features.shares,
        "covariance": features.covariance,
        "noise": max(noise * pair.input_share**0.5, LEAST_NOISE),
        "input_share": pair.input_share,
        "split": pair.shares_size_noise,
        "kind": list(KINDS).index(kind),
    }
    positions = np.argwhere(pair.mask)
    kept = _nearest(positions, rng.choice(np.flatnonzero(judged)), _MOST_VOXELS)
    renumbered = np.full(grid.size, len(kept), np.uint16)
    renumbered[kept] = np.arange(len(kept))
    return Example(
        {name: values[kept].astype(np.float32) for name, values in exact.items()}
        | {name: values[kept].astype(np.float16) for name, values in rough.items()},
        {name: np.asarray(value, np.float32) for name, value in whole.items()},
        renumbered[features.lattice.neighbours[:, kept]],
        positions[kept].astype(np.uint8),
        np.flatnonzero(judged[kept]).astype(np.uint16),
    )


def _nearest(positions: np.ndarray, centre: int, most: int) -> np.ndarray:
    """The indices, in order, of the voxels nearest to one of them."""
    offsets = positions.astype(np.float32) - positions[centre]
    count = min(len(offsets), most)
    return np.sort(np.argpartition(np.einsum("vi,vi->v", offsets, offsets), count - 1)[:count])


def size_bias(measured: np.ndarray, true: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """The fit's mean error among voxels of like size, such as the noise floor causes in fluid.

    A flow that keeps the total could only make up for it by robbing the tissue nearby.
    """
    bins = np.digitize(true, _SIZE_BINS) * judged
    return (np.bincount(bins, (measured - true) * judged) / (np.bincount(bins, judged) + 20))[bins]


def _in_turn(task: Callable, spans: list[slice]) -> list:
    return [task(span) for span in spans]


def cut_patch(example: Example, rng: Generator) -> dict[str, np.ndarray]:
    """The `PATCH` voxels nearest to a random one. The last is the void, as in a `Lattice`."""
    chosen = _nearest(example.positions, rng.choice(example.centres), PATCH - 1)
    count = len(chosen)
    renumbered = np.full(len(example.positions) + 1, PATCH - 1)
    renumbered[chosen] = np.arange(count)
    neighbours = example.neighbours[:, chosen]
    is_open = neighbours != chosen
    linked = np.full((6, PATCH), PATCH - 1)
    linked[:, :count] = np.where(is_open, renumbered[neighbours], PATCH - 1)

    rows = np.pad(chosen, (0, PATCH - count), mode="edge")
    patch = {name: values[rows].astype(np.float32) for name, values in example.voxels.items()}
    # Where the cut took a neighbour away, the flow sees less than it would in use.
    cut = (is_open & (linked[:, :count] == PATCH - 1)).any(0)
    patch["weight"] *= np.pad(np.where(cut, 0.15, 1), (0, PATCH - count))
    return patch | jittered_figures(example, rng) | {"linked": linked}


def jittered_figures(example: Example, rng: Generator) -> dict[str, np.ndarray]:
    """Exact figures of the whole volume would let the network recognise each of its few heads."""
    figures = dict(example.whole)
    for name in ("volume", "axis"):
        figures[name] = figures[name] + _JITTER * rng.standard_normal(
            figures[name].shape, np.float32
        )
    return figures
