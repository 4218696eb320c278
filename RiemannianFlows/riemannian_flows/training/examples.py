"""Turns pairs into what the network is shown: features, targets, and patches of both."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from ..engine.learned.coordinates import DEVIATOR, SIZE, TO_ENTRIES, deviation
from ..engine.learned.general_2.features import Features
from ..engine.learned.general_2.lattice import doubled
from ..engine.learned.model import in_turn
from ..engine.volume.grid import Grid
from ..engine.volume.tissue import find_anatomy
from .alterations import ANATOMY, LESIONS, NOISY, TARGET, TARGET_NOISE, Pair
from .kinds import Kind
from .pairs import Pairs

Arrays = dict[str, np.ndarray]

# A whole number of vector registers. Not a power of two, or all rows of a batch would compete
# for the same lines of the cache.
PATCH = 2016
# Less noise than this, as a share of the median diffusivity, is none.
_LEAST_NOISE = 0.001
# Sizes over the median: tissue lies below the first, and fluid above the second.
_TISSUE, _FLUID = 1.3, 1.8
_SIZE_BINS = (1.4, 1.8, 2.3, 2.9, 3.6)
_FEWEST_VOXELS = 300
# Of a larger volume an example keeps only this many neighbouring voxels, for patches.
_MOST_VOXELS = 6000
# The network surveys all voxels of a volume. For that an example keeps the first number of random
# ones, and shows the second at a time. The scatter also keeps it from recognising its few heads.
_KEPT_SAMPLE, _SHOWN_SAMPLE = 2048, 384
# How much the size's error counts beside the deviator's. It is 3 in the Frobenius norm, but the
# halves of a split scan may share their unweighted image, and so the noise of their size.
_SIZE_WEIGHT, _SPLIT_SIZE_WEIGHT = 3, 0.4


@dataclass(frozen=True)
class Example:
    kind: Kind
    # One row for each voxel that was kept.
    voxels: Arrays
    # Random voxels of the whole volume, along the last axis.
    sample: Arrays
    # What holds for the whole volume.
    whole: Arrays
    # A missing neighbour is the voxel itself, and one that was not kept is the number of voxels.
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


def make_example(pair: Pair, kind: Kind, rng: Generator) -> Example:
    grid, fields = Grid(pair.mask, tuple(pair.spacing)), pair.fields[pair.mask]
    entries = TO_ENTRIES.astype(np.float32) @ fields[:, NOISY].T
    features = Features(entries, grid, find_anatomy(entries, grid).tissue, in_turn)
    fields = fields / np.float32(features.diffusivity)
    noisy, target, size = fields[:, NOISY], fields[:, TARGET], fields[:, ANATOMY, SIZE]
    judged = (size > 0) & ~features.failed
    tissue = judged & (size < _TISSUE)
    # Fluid and the rim hold most of the squared noise, and are not what users measure.
    inside = ndimage.binary_erosion(
        pair.mask & (pair.fields[..., ANATOMY, SIZE] > 0), border_value=1
    )
    rim = 0.3 if inside.sum() > 0.6 * judged.sum() else 1

    target_noise = fields[:, TARGET_NOISE]
    exact, split = not target_noise.any(), kind.is_split
    if exact:
        target[:, SIZE] += _size_bias(noisy[:, SIZE], target[:, SIZE], judged)
    size_weight = _SPLIT_SIZE_WEIGHT if split else _SIZE_WEIGHT
    both, of_target = (
        deviation(errors[tissue if tissue.any() else judged, DEVIATOR].T) ** 2
        for errors in (noisy - target, target_noise)
    )
    whole = {
        "volume": features.volume,
        "axis": features.axis,
        "whitening": features.whitening,
        "colouring": features.colouring,
        "noise": max(max(both - of_target, 0.1 * both) ** 0.5, _LEAST_NOISE),
        "size_weight": size_weight,
        "exact": exact,
        "split": split,
    }
    voxels = {
        "measured": features.measured.T,
        "features": features.voxel.T,
        "root_of_roughness": np.sqrt(features.roughness),
        "target": target,
        "target_noise": np.sqrt(target_noise**2 @ [1, 1, 1, 1, 1, size_weight]),
        "lesions": fields[:, LESIONS],
        "weight": judged * np.where(inside[pair.mask], 1, rim),
        "anatomy_size": size,
        "tissue": tissue,
        "beside_fluid": tissue & (size > _FLUID)[grid.neighbours].any(0),
    }
    chosen = rng.choice(np.flatnonzero(features.counted), _KEPT_SAMPLE)
    links, open_links = features.link(chosen)
    sample = {
        "voxel_sample": features.voxel[:, chosen],
        "link_sample": links,
        "open_links": open_links,
    }

    positions = np.argwhere(pair.mask)
    kept = _nearest(positions, rng.choice(np.flatnonzero(judged)), _MOST_VOXELS)
    renumbered = np.full(grid.size, len(kept), np.uint16)
    renumbered[kept] = np.arange(len(kept))
    return Example(
        kind,
        {name: values[kept].clip(-100, 100).astype(np.float16) for name, values in voxels.items()},
        {name: values.astype(np.float16) for name, values in sample.items()},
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


def _size_bias(measured: np.ndarray, true: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """The fit's mean error among voxels of like size, such as the noise floor causes in fluid.

    A flow that keeps the total could only make up for it by robbing the tissue nearby.
    """
    bins = np.digitize(true, _SIZE_BINS) * judged
    return (np.bincount(bins, (measured - true) * judged) / (np.bincount(bins, judged) + 20))[bins]


def overview(example: Example, rng: Generator) -> Arrays:
    """All that the network's context is made from."""
    start = rng.integers(_KEPT_SAMPLE - _SHOWN_SAMPLE + 1)
    shown = {
        name: rows[..., start : start + _SHOWN_SAMPLE] for name, rows in example.sample.items()
    }
    return shown | {name: values[..., None] for name, values in example.whole.items()}


def cut_patch(example: Example, rng: Generator) -> Arrays:
    """The `PATCH` voxels nearest to a random one. The last is the void, as in a `Lattice`."""
    chosen = _nearest(example.positions, rng.choice(example.centres), PATCH - 1)
    count, void = len(chosen), PATCH - 1
    renumbered = np.full(len(example.positions) + 1, void)
    renumbered[chosen] = np.arange(count)
    neighbours = example.neighbours.take(chosen, 1)
    is_open = neighbours != chosen
    links = np.full((6, PATCH), void)
    links[:, :count] = np.where(is_open, renumbered[neighbours], void)

    rows = np.full(PATCH, chosen[-1])
    rows[:count] = chosen
    patch = {name: values.take(rows, 0).T for name, values in example.voxels.items()}
    # Where the cut took a neighbour away, the flow sees less than it would in use.
    whole = np.zeros(PATCH, np.float32)
    whole[:count] = np.where((is_open & (links[:, :count] == void)).any(0), 0.1, 1)
    return patch | {"whole": whole, "links": np.stack([links, doubled(links)])}
