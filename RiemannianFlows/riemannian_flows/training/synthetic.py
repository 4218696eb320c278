"""Random anatomies, as `(X, Y, Z, 6)` coordinates of size about 1."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from ..engine.learned.coordinates import DEVIATOR, SIZE, from_matrices


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def smooth_noise(rng: Generator, shape: tuple[int, ...], width: float) -> np.ndarray:
    """A random field of unit variance whose features are `width` voxels across."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape), min(width, 12), mode="wrap")
    return (field - field.mean()) / (field.std() + 1e-12)


def synthetic_anatomy(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """A field and its mask: regions with sharp borders, gradual change, or nothing at all."""
    shape = _phantom_shape(rng)
    mask = np.ones(shape, bool)
    kind = rng.choice(["regions", "gradual", "uniform", "tubes"], p=[0.25, 0.3, 0.08, 0.37])
    if kind == "tubes":
        return _tubes(rng, shape)
    if kind == "uniform":
        return _tissue(rng, shape, rng.normal(size=3), isotropic=rng.random() < 0.7), mask
    if kind == "gradual" or rng.random() < 0.15:
        field = _gradual(rng, shape)
    else:
        field = _tissue(rng, shape, rng.normal(size=3), isotropic=rng.random() < 0.65)
    if kind == "gradual" and rng.random() < 0.6:
        return field, mask
    _add_regions(rng, field)
    if rng.random() < 0.35:
        field = ndimage.gaussian_filter(field, (*rng.uniform(0.3, 0.7, 3), 0))
    return field, mask


def synthetic_regions(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Nothing but uniform regions with sharp borders, as in a phantom that was built."""
    shape = _phantom_shape(rng)
    field = _tissue(rng, shape, rng.normal(size=3), isotropic=rng.random() < 0.8)
    _add_regions(rng, field)
    return field, np.ones(shape, bool)


def _phantom_shape(rng: Generator) -> tuple[int, ...]:
    return int(rng.integers(22, 34)), int(rng.integers(22, 34)), int(rng.integers(10, 22))


def _add_regions(rng: Generator, field: np.ndarray) -> None:
    shape = field.shape[:3]
    for _ in range(rng.integers(2, 7)):
        region, directions = _region(rng, shape)
        inner = _tissue(rng, shape, directions)
        if rng.random() < 0.25:
            inner = _tissue(rng, shape, directions, isotropic=True) * rng.uniform(2, 4)
        elif rng.random() < 0.1:
            inner = _gradual(rng, shape)
        share = region.astype(float)
        if rng.random() < 0.15:
            share *= 0.5
        field += share[..., None] * (inner - field)


def synthetic_organ(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Compartments of faintly anisotropic fibres with some texture, as in muscle or kidney."""
    shape = (int(rng.integers(20, 30)), int(rng.integers(20, 30)), int(rng.integers(8, 22)))
    count, common = int(rng.integers(2, 9)), rng.normal(size=3) * rng.choice([0, 1, 3])
    points = np.moveaxis(np.indices(shape), 0, -1) * [1, 1, rng.uniform(0.2, 1)]
    distances = np.linalg.norm(points[..., None, :] - rng.uniform(0, 26, (count, 3)), axis=-1)
    compartment = distances.argmin(-1)
    bends = np.stack([smooth_noise(rng, shape, rng.uniform(2, 7)) for _ in range(3)], -1)
    directions = (common + rng.normal(size=(count, 3)))[compartment] + rng.uniform(0.1, 1) * bends
    degrees = log_uniform(rng, 0.25, 1.3) * rng.uniform(0.6, 1.3, count)
    field = degrees[compartment][..., None] * _stick(directions)
    field[..., SIZE] = rng.uniform(0.85, 1.2, count)[compartment]
    field = ndimage.gaussian_filter(field, (*rng.uniform(0.2, 0.7, 3), 0))
    width = rng.uniform(0.5, 1.4)
    texture = np.stack([smooth_noise(rng, shape, width) for _ in range(6)], -1)
    field += texture * ([rng.uniform(0.01, 0.08)] * 5 + [rng.uniform(0, 0.12)])
    mask = smooth_noise(rng, shape, rng.uniform(2, 5)) > rng.uniform(-3, -0.3)
    return field, mask


def synthetic_cord(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """A thin, wandering bundle across thick slices, with a rounder core and fluid around it."""
    width, slices = rng.uniform(4.5, 10), int(rng.integers(5, 20))
    shape = (int(2 * width + 6), int(1.6 * width + 6), slices)
    x, y, _ = np.indices(shape) - np.array(shape)[:, None, None, None] / 2

    def along(spread: float) -> np.ndarray:
        """A random figure for each slice. Slices far apart have little in common."""
        return rng.uniform(0, spread) * smooth_noise(rng, (40,), log_uniform(rng, 0.4, 6))[:slices]

    x = (x - along(1)) / (width * (1 + along(0.08)))
    y = (y - along(1.5)) / (width * rng.uniform(0.55, 0.85) * (1 + along(0.05)))
    bends = np.stack([smooth_noise(rng, shape, rng.uniform(1, 4)) for _ in range(3)], -1)
    tilt = np.stack([along(0.08), along(0.15), np.ones(slices)], -1)
    # The grey matter has two horns on each side, of which the front ones are thicker.
    horns = (abs(x) - 0.15 - 0.35 * abs(y)) / (rng.uniform(0.1, 0.2) * (1 + 0.7 * np.tanh(3 * y)))
    core = np.maximum(np.exp(-(horns**2)), np.exp(-((x / 0.25) ** 4) - (y / 0.15) ** 2))
    core = ndimage.gaussian_filter(core * np.exp(-((y / 0.7) ** 4)), (0.4, 0.4, 0))
    degree = rng.uniform(1.1, 2.1) * (1 + along(0.1)) * (1 - rng.uniform(0.3, 0.9) * core)
    degree *= 1 + rng.uniform(0, 0.2) * smooth_noise(rng, shape, log_uniform(rng, 0.45, 1.5))
    field = degree[..., None] * _stick(tilt + rng.uniform(0.01, 0.08) * bends)
    # In the horns, and where roots leave, some fibres run within the slice.
    across = np.stack([np.sign(x * y) * rng.uniform(0, 1.5), np.ones(shape), np.zeros(shape)], -1)
    field += (rng.uniform(0, 0.6) * core)[..., None] * _stick(across)
    field[..., SIZE] = 1
    field *= (1 + along(0.06) - rng.uniform(0, 0.25) * core)[..., None]
    grain = (*[rng.uniform(0.5, 1.2)] * 2, log_uniform(rng, 0.3, 3), 0)
    texture = ndimage.gaussian_filter(rng.normal(size=field.shape), grain, mode="wrap")
    field += rng.uniform(0.02, 0.1) * texture / texture.std()
    share = ndimage.gaussian_filter((np.hypot(x, y) < 1) * 1.0, [*[rng.uniform(0.4, 1.1)] * 2, 0])
    fluid = np.array([0, 0, 0, 0, 0, rng.uniform(1.5, 3.3)])
    mask = share > rng.choice([0.02, 0.3, 0.5, 0.6, 0.7, 0.8])
    return fluid + share[..., None] * (field - fluid), mask


def _tubes(rng: Generator, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Bundles alone, which twist about their axes and may fade into their surroundings."""
    # Voxels that are long along some axes sample the bundles coarsely.
    strides = np.sort(rng.choice([1, 1, 2, 3, 4], 3))
    coarse = tuple(slice(None, None, stride) for stride in strides)
    fine = tuple(int(length) for length in np.minimum(shape * strides, 44))
    region, directions = np.zeros(fine, bool), np.zeros((*fine, 3))
    while region[coarse].sum() < 400:
        part, along = _region(rng, fine)
        directions = np.where(region[..., None], directions, along)
        region |= part
    width, directions = rng.uniform(1.5, 6), directions[coarse]
    twist = np.stack([smooth_noise(rng, fine, width)[coarse] for _ in range(3)], -1)
    directions = directions + rng.choice([0, 0.7]) * np.roll(twist, 1, -1) * directions.std()
    field = rng.uniform(0.5, 1.8) * _stick(directions)
    field += rng.choice([0, 1, 1]) * rng.uniform(0.1, 0.8) * _stick(np.cross(directions, twist))
    field[..., SIZE] = 1
    if rng.random() < 0.25:
        return field, region[coarse]
    share = ndimage.gaussian_filter(region.astype(float), rng.uniform(0.3, 1.5))[coarse]
    outside = np.array([0, 0, 0, 0, 0, log_uniform(rng, 0.6, 3.5)])
    return outside + share[..., None] * (field - outside), share > log_uniform(rng, 0.01, 0.5)


def _tissue(
    rng: Generator, shape: tuple[int, ...], directions: np.ndarray, isotropic: bool = False
) -> np.ndarray:
    """Tensors of one size and shape that point along `directions`."""
    along = np.broadcast_to(directions, (*shape, 3))
    field = (0 if isotropic else rng.uniform(0.2, 2.1)) * _stick(along)
    if not isotropic and rng.random() < 0.3:
        field = 0.7 * field + rng.uniform(0.1, 0.6) * _stick(np.cross(along, rng.normal(size=3)))
    field[..., SIZE] = 1
    return field * rng.uniform(0.8, 1.25)


def _stick(directions: np.ndarray) -> np.ndarray:
    unit = directions / (np.linalg.norm(directions, axis=-1, keepdims=True) + 1e-12)
    return from_matrices(unit[..., :, None] * unit[..., None, :])


def _gradual(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    width = log_uniform(rng, 1.3, 8)
    noises = [smooth_noise(rng, shape, width * rng.uniform(1, 1.6)) for _ in range(8)]
    directions = np.stack(noises[:3], -1) + rng.normal(size=3) * rng.choice([0.3, 1, 3])
    field = _stick(directions) + rng.choice([0, 0.3]) * _stick(np.stack(noises[3:6], -1))
    degree = rng.uniform(0.3, 1.5) * (1 + rng.uniform(0, 0.6) * np.tanh(noises[6]))
    field[..., DEVIATOR] *= np.minimum(degree, 2)[..., None]
    field[..., SIZE] = 1
    return field * np.exp(rng.uniform(0, 0.3) * noises[7])[..., None]


def _region(rng: Generator, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A slab, rod, ring, helix or blob, and the direction of its fibres."""
    frame = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    if rng.random() < 0.5:
        turn = rng.choice([0, rng.uniform(0, np.pi)])
        frame = np.array(
            [[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]]
        )
    points = np.moveaxis(np.indices(shape), 0, -1) - rng.uniform(0.1, 0.9, 3) * shape
    x, y, z = np.moveaxis(points @ frame, -1, 0)
    width, radius = log_uniform(rng, 0.8, 5), rng.uniform(4, 18)
    depth = rng.choice([width, 100])
    around = np.stack([-y, x, 0 * z], -1)
    kind = rng.choice(["bar", "ring", "helix", "ball", "blob"], p=[0.3, 0.3, 0.1, 0.2, 0.1])
    if kind == "bar":
        return np.hypot(y / width, z / depth) < 1, frame[:, 0]
    if kind == "ring":
        return np.hypot((np.hypot(x, y) - radius) / width, z / depth) < 1, around @ frame.T
    if kind == "helix":
        pitch = rng.uniform(1.5, 4)
        height = (z - pitch * np.arctan2(y, x) + np.pi * pitch) % (2 * np.pi * pitch)
        around[..., 2] = pitch
        return np.hypot(
            np.hypot(x, y) - radius, height - np.pi * pitch
        ) < width + 1, around @ frame.T
    if kind == "ball":
        return np.hypot(np.hypot(x, y), z * rng.uniform(0.2, 1)) < 1.8 * width, frame[:, 0]
    return smooth_noise(rng, shape, rng.uniform(2, 5)) > 0.8, frame[:, 0]
