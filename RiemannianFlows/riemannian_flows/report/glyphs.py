"""Shaded ellipsoids, one for each voxel of a slice, by casting a ray through every pixel."""

import numpy as np

from ..measures import fractional_anisotropy

BACKGROUND = (14, 16, 22)

_SAMPLES = 2  # Rays along each side of a pixel.
_THINNEST = 0.08  # Of the longest axis, so that a tensor with a negative eigenvalue still shows.
_SMALLEST = 0.15  # Of the cell.
_GREY = 0.62
_FA_FOR_FULL_COLOUR = 0.6
_LIGHT = np.array([-0.35, 0.5, 0.79], np.float32)
_VIEWER = np.array([0, 0, 1], np.float32)
_HALFWAY = (_LIGHT + _VIEWER) / np.linalg.norm(_LIGHT + _VIEWER)


def full_size(tensors: np.ndarray) -> float:
    """The eigenvalue at which a glyph fills its cell. A tenth of the tensors have a larger one."""
    largest = np.linalg.eigvalsh(tensors[_drawable(tensors)].astype(np.float64))[:, -1]
    largest = largest[largest > 0]
    return float(np.quantile(largest, 0.9)) if largest.size else 1.0


def draw_glyphs(
    tensors: np.ndarray, screen: np.ndarray, cell: tuple[int, int], full: float
) -> np.ndarray:
    """An RGB picture of `(rows, columns, 3, 3)` RAS tensors, the first row on top.

    The rows of `screen` are the RAS directions of right, up and towards the viewer. `cell` is a
    voxel's height and width in pixels. Axes are proportional to the eigenvalues. A glyph grows
    with the root of its largest eigenvalue until that reaches `full`, so that tissue is visible
    beside fluid.
    """
    drawable = _drawable(tensors)
    tensors = np.where(drawable[..., None, None], tensors, 0).astype(np.float64)
    values, vectors = np.linalg.eigh(tensors)
    drawable &= values[..., -1] > 0
    largest = np.where(drawable, values[..., -1], full)[..., None]
    radii = (values / largest).clip(_THINNEST, 1) * np.sqrt(largest / full).clip(_SMALLEST, 1)
    axes = screen @ vectors / radii[..., None, :]
    quadrics = (axes @ axes.swapaxes(-1, -2)).astype(np.float32)
    colours = _colours(vectors[..., -1], fractional_anisotropy(tensors))
    # A row at a time keeps the rays in the cache.
    return np.concatenate(
        [_draw_row(*row, cell) for row in zip(quadrics, colours, drawable, strict=True)]
    )


def _drawable(tensors: np.ndarray) -> np.ndarray:
    return np.isfinite(tensors).all((-2, -1)) & tensors.any((-2, -1))


def _colours(directions: np.ndarray, anisotropy: np.ndarray) -> np.ndarray:
    """Red, green and blue for R, A and S, fading to grey where a direction means little."""
    hue = np.abs(directions) / np.abs(directions).max(-1, keepdims=True)
    saturation = (anisotropy / _FA_FOR_FULL_COLOUR).clip(0, 1)[..., None]
    return (saturation * (0.14 + 0.86 * hue) + (1 - saturation) * _GREY).astype(np.float32)


def _draw_row(
    quadrics: np.ndarray, colours: np.ndarray, drawable: np.ndarray, cell: tuple[int, int]
) -> np.ndarray:
    """Each glyph is the surface `pᵀ Q p = 1`, with lengths in half the cell's shorter side."""
    down, across = (
        (np.arange(n * _SAMPLES, dtype=np.float32) * 2 + 1 - n * _SAMPLES) / (min(cell) * _SAMPLES)
        for n in cell
    )
    x, y = across[None, None, :], -down[:, None, None]
    q = quadrics.transpose(1, 2, 0)[..., None]
    slope = q[0, 2] * x + q[1, 2] * y
    gap = slope**2 - q[2, 2] * (q[0, 0] * x * x + 2 * q[0, 1] * x * y + q[1, 1] * y * y - 1)
    z = (np.sqrt(gap.clip(0)) - slope) / q[2, 2]

    normal = np.stack([row[0] * x + row[1] * y + row[2] * z for row in q], -1)
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True).clip(1e-12)
    # Blinn-Phong shading.
    diffuse = 0.3 + 0.72 * (normal @ _LIGHT).clip(0)
    highlight = 0.3 * (normal @ _HALFWAY).clip(0.2) ** 28
    shaded = (diffuse[..., None] * colours[:, None] + highlight[..., None]).clip(0, 1) * 255

    hit = (gap > 0) & drawable[:, None]
    rays = np.where(hit[..., None], shaded, np.array(BACKGROUND, np.float32))
    return rays.reshape(cell[0], _SAMPLES, -1, _SAMPLES, 3).mean((1, 3)).round().astype(np.uint8)
