"""Registers the runs of one head to each other, so that the others can be each one's target."""

import numpy as np
from scipy import ndimage

from ..engine.learned.coordinates import DEVIATOR, SIZE, from_matrices, to_matrices
from .scans import RawScan, RepeatedScan, head_of

# Widths of the blur, in voxels, from the coarsest level of the registration to the finest.
_LEVELS = (3, 1.5, 0.7)
_ROUNDS = 12
_SAMPLE = 6000
# Runs whose deviators correlate less than this after registration are not used as a pair.
_LEAST_CORRELATION = 0.7


def repeated_scans(scans: list[RawScan]) -> list[RepeatedScan]:
    """For each run, the mean of the head's other runs on its grid, where there are any."""
    fits = {scan: scan.fitted() for scan in scans}
    repeated = []
    for scan, field in fits.items():
        others = [
            _registered(other, fits[other], scan, field)
            for other in scans
            if other is not scan
            and head_of(other.name) == head_of(scan.name)
            and np.allclose(other.spacing, scan.spacing, rtol=0.3)
        ]
        others = [other for other in others if _correlation(field, other) > _LEAST_CORRELATION]
        counts = np.sum([other.any(-1) for other in others], 0)
        mask = scan.mask & (counts > len(others) / 2)
        if mask.any():
            reference = np.sum(others, 0) * (mask / np.maximum(counts, 1))[..., None]
            repeated.append(
                RepeatedScan(scan.name, field, reference, mask, scan.spacing, len(others))
            )
    return repeated


def _registered(moving: RawScan, field: np.ndarray, fixed: RawScan, like: np.ndarray) -> np.ndarray:
    """`field` on the grid and in the frame of `fixed`, and zero where it does not reach."""
    matrix = np.linalg.solve(moving.affine, fixed.affine)[:3]
    centres = [np.argwhere(scan.mask).mean(0) for scan in (moving, fixed)]
    matrix[:, 3] = centres[0] - matrix[:, :3] @ centres[1]
    points = np.argwhere(fixed.mask)
    points = points[:: 1 + len(points) // _SAMPLE]
    for width in _LEVELS:
        matrix = _refined(matrix, points, _maps(field, width), _maps(like, width))

    def resampled(volume: np.ndarray, order: int) -> np.ndarray:
        return ndimage.affine_transform(volume, matrix, output_shape=fixed.mask.shape, order=order)

    nearest = ndimage.distance_transform_edt(
        ~moving.mask, return_distances=False, return_indices=True
    )
    moved = np.stack([resampled(row, 3) for row in np.moveaxis(field[*nearest], -1, 0)], -1)
    # The gradients lie along the voxel axes, so the frames differ by the map's rotation.
    left, _, right = np.linalg.svd(moving.spacing[:, None] * matrix[:, :3] / fixed.spacing)
    turn = (left @ right).astype(np.float32)
    covered = fixed.mask & (resampled(moving.mask.astype(np.float32), 1) > 0.7)
    return from_matrices(turn.T @ to_matrices(moved) @ turn) * covered[..., None]


def _maps(field: np.ndarray, width: float) -> np.ndarray:
    """Size and anisotropy, which do not depend on the frame."""
    scaled = field / np.median(field[field.any(-1), SIZE])
    maps = (
        scaled[..., SIZE].clip(0, 3),
        3 * np.linalg.norm(scaled[..., DEVIATOR], axis=-1).clip(0, 1.5),
    )
    return ndimage.gaussian_filter(np.stack(maps), (0, width, width, width))


def _refined(
    matrix: np.ndarray, points: np.ndarray, moving: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """Gauss-Newton steps on the affine map from the fixed voxels to the moving ones."""
    volumes = [moving, *np.gradient(moving, axis=(1, 2, 3))]
    homogeneous = np.column_stack([points, np.ones(len(points))])
    for _ in range(_ROUNDS):
        places = matrix @ homogeneous.T
        values, *slopes = (
            np.array([ndimage.map_coordinates(m, places, order=1, mode="nearest") for m in maps])
            for maps in volumes
        )
        jacobian = np.einsum("amp,pk->mpak", np.array(slopes), homogeneous).reshape(-1, 12)
        step = np.linalg.lstsq(jacobian, (fixed[:, *points.T] - values).ravel())[0]
        matrix = matrix + step.reshape(3, 4)
    return matrix


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    both = first.any(-1) & second.any(-1)
    limit = np.median(first[first.any(-1), SIZE])
    one, other = (field[both, DEVIATOR].clip(-limit, limit) for field in (first, second))
    return float((one * other).sum() / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-30))
