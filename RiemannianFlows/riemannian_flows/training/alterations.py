"""What happens to tensors before they reach a denoiser: lesions, masks and failed fits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from ..engine.learned.coordinates import DEVIATOR, SIZE, from_matrices, to_matrices
from .acquisition import air
from .synthetic import log_uniform, smooth_noise

NOISY, TARGET, ANATOMY, LESIONS, TARGET_NOISE = range(5)


@dataclass
class Pair:
    """A noisy field with what to make of it, in units of the median diffusivity.

    `fields` is `(X, Y, Z, 5, 6)`: the input; the target, whose noise is independent of it; an
    estimate of the anatomy that holds little of either's noise; the change that lesions made; and
    a sample of noise as strong as the target's, which is zero for a known truth.
    """

    fields: np.ndarray
    mask: np.ndarray
    spacing: np.ndarray


def add_lesions(rng: Generator, pair: Pair) -> None:
    """Boxes and balls, one to six voxels across, of other diffusivity or anisotropy."""
    shape = pair.mask.shape
    factors = np.ones((*shape, 6), np.float32)
    anatomy = pair.fields[..., ANATOMY, :]
    anisotropy = np.linalg.norm(anatomy[..., DEVIATOR], axis=-1)
    chances = (pair.mask * (anatomy[..., SIZE] < 1.5) * (0.15 + anisotropy) + 1e-9).ravel()
    count = int(pair.mask.sum() / log_uniform(rng, 250, 1200)) + 1
    for place in rng.choice(
        len(chances), count, p=chances.astype(float) / chances.sum(dtype=float)
    ):
        sides = rng.integers(1, 4, 3) + rng.choice([0, 1, 1, 3])
        corner = np.maximum(np.unravel_index(place, shape) - sides // 2, 0)
        window = factors[tuple(map(slice, corner, corner + sides))]
        share = np.ones(window.shape[:3])
        if rng.random() < 0.6:
            offsets = (np.moveaxis(np.indices(share.shape), 0, -1) - (sides - 1) / 2) / (sides / 2)
            distance = np.linalg.norm(offsets, axis=-1)
            share = np.clip(0.5 + (1.05 - distance) * rng.choice([2, 100]), 0, 1)
        window[:] = 1 + share[..., None] * (_lesion_factors(rng) - 1)
    change = (factors - 1) * anatomy
    pair.fields[..., :TARGET_NOISE, :] += change[..., None, :]


def _lesion_factors(rng: Generator) -> np.ndarray:
    lower, higher, rounder = (
        rng.uniform(0.4, 0.9),
        log_uniform(rng, 1.1, 2.4),
        rng.uniform(0.15, 0.85),
    )
    kinds = [
        (lower, lower),
        (rounder * lower, lower),
        (rounder, 1),
        (rounder, higher),
        (higher, higher),
    ]
    deviator, size = kinds[rng.choice(5, p=[0.3, 0.1, 0.35, 0.15, 0.1])]
    return np.array([deviator] * 5 + [size])


def vary_contrast(rng: Generator, pair: Pair) -> None:
    """Scale anisotropy and its noise, and the variations of size and theirs."""
    pair.fields[..., DEVIATOR] *= log_uniform(rng, 0.55, 1.6)
    factor = log_uniform(rng, 0.4, 1.2)
    pair.fields[..., SIZE] *= factor
    pair.fields[pair.mask, :LESIONS, SIZE] += 1 - factor


def thin_mask(rng: Generator, pair: Pair) -> None:
    """Keep only tracts, a shell, a few slices or an irregular part."""
    kind = rng.choice(["tracts", "shell", "slices", "part"], p=[0.3, 0.15, 0.4, 0.15])
    if kind == "tracts":
        anatomy = pair.fields[..., ANATOMY, :]
        degree = np.linalg.norm(anatomy[..., DEVIATOR], axis=-1) / (abs(anatomy[..., SIZE]) + 0.01)
        kept = degree >= np.quantile(degree[pair.mask], rng.uniform(0.6, 0.93))
    elif kind == "shell":
        kept = ~ndimage.binary_erosion(
            pair.mask, iterations=int(rng.integers(1, 4)), border_value=1
        )
    elif kind == "slices":
        # Slices with gaps between them do not know of each other, and fill a patch.
        axis, thickness = rng.choice([2, 2, 2, 0, 1]), rng.choice([1, 1, 1, 2, 3])
        kept = np.indices(pair.mask.shape)[axis] % (thickness + 1) < thickness
    else:
        kept = smooth_noise(rng, pair.mask.shape, log_uniform(rng, 0.4, 3)) > rng.uniform(-1, 0.7)
    if (pair.mask & kept).sum() > 300:
        pair.mask = pair.mask & kept


def mask_out_fluid(rng: Generator, pair: Pair) -> None:
    """As a tissue mask does, or a threshold on the weighted signal."""
    sizes = pair.fields[..., rng.choice([NOISY, ANATOMY]), SIZE]
    kept = pair.mask & (sizes < log_uniform(rng, 1.1, 2.3))
    if rng.random() < 0.3:
        anisotropy = np.linalg.norm(pair.fields[..., ANATOMY, DEVIATOR], axis=-1)
        kept &= anisotropy > rng.uniform(0.15, 0.4)
    if kept.sum() > 300:
        pair.mask = kept


def surround_with_air(rng: Generator, pair: Pair) -> None:
    """Fill the background as a fit without a mask does. The target there is zero."""
    outside = ~pair.mask
    if outside.any():
        pair.fields[outside] = 0
        pair.fields[outside, NOISY] = air(rng, int(outside.sum()))
        if rng.random() < 0.6:
            # Ghosts in the unweighted image raise the size of air.
            ghosts = smooth_noise(rng, outside.shape, 3) + rng.uniform(0, 1.5)
            pair.fields[outside, NOISY, SIZE] += 0.5 * np.maximum(ghosts[outside], 0)
        pair.mask = np.ones_like(outside)


def break_voxels(rng: Generator, pair: Pair) -> None:
    broken = pair.mask & (rng.random(pair.mask.shape) < log_uniform(rng, 0.0005, 0.02))
    scales = np.exp(rng.uniform(np.log(0.3), np.log(5), (broken.sum(), 1)))
    pair.fields[broken, NOISY] += scales * rng.normal(size=(broken.sum(), 6)) * ([1] * 5 + [0.3])


def mapped_eigenvalues(field: np.ndarray, function: Callable) -> np.ndarray:
    values, vectors = np.linalg.eigh(to_matrices(field))
    return from_matrices((vectors * function(values)[..., None, :]) @ vectors.mT)


def with_eigenvalues_between(field: np.ndarray, least: float, most: float) -> np.ndarray:
    """A copy of `(..., 6)` coordinates in which the eigenvalues are clipped. Zeros stay zeros."""
    field = field.copy()
    reach = np.linalg.norm(field[..., DEVIATOR], axis=-1) * (2 / 3) ** 0.5
    size = field[..., SIZE]
    doubtful = field.any(-1) & ((size - reach < least) | (size + reach > most))
    field[doubtful] = mapped_eigenvalues(field[doubtful], lambda values: values.clip(least, most))
    return field
