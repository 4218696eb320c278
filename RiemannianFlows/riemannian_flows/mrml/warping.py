"""Resamples tensors through a non-linear transform, and turns each as the tissue around it turns.

A tensor's long axis goes where the transform takes it, its second axis stays in the plane that the
first two are taken to, and its eigenvalues are kept. This is the preservation of principal
direction of Alexander, Pierpaoli, Basser and Gee (2001).
"""

import itertools

import numpy as np


def warped(tensors: np.ndarray, sources: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Float32 tensors on a new grid with the same axes and voxel size.

    `sources` is `(I + 2, J + 2, K + 2, 3)`: where in `tensors` each new voxel comes from, with a
    rim of one voxel. The columns of `steps` are one step along each axis, in the tensors' frame.
    """
    is_present = np.isfinite(tensors).all((-2, -1)) & tensors.any((-2, -1))
    result = np.zeros((*(np.array(sources.shape[:3]) - 2), 3, 3), np.float32)
    for index, plane in enumerate(result):
        slab = sources[index : index + 3]
        values, inside = _interpolated(tensors, is_present, slab[1, 1:-1, 1:-1])
        slopes = np.stack(np.gradient(slab, axis=(0, 1, 2)), -1)[1, 1:-1, 1:-1][inside]
        plane[inside] = _turned(values, steps @ slopes @ np.linalg.inv(steps))
    return result


def _interpolated(
    tensors: np.ndarray, is_present: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The trilinear values at those `places` that lie among tensors, and which those are.

    Empty voxels get no weight, or they would lower the diffusivity all along the brain's edge.
    """
    sums, weights = np.zeros((*places.shape[:-1], 3, 3)), np.zeros(places.shape[:-1])
    for corner in itertools.product((0, 1), repeat=3):
        voxels = np.floor(places) + corner
        used = ((voxels >= 0) & (voxels < is_present.shape)).all(-1)
        used[used] = is_present[*voxels[used].astype(int).T]
        weight = (1 - np.abs(places - voxels)[used]).prod(-1)
        sums[used] += weight[:, None, None] * tensors[*voxels[used].astype(int).T]
        weights[used] += weight
    inside = weights >= 0.5
    return sums[inside] / weights[inside][:, None, None], inside


def _turned(tensors: np.ndarray, to_source: np.ndarray) -> np.ndarray:
    """`to_source` holds the Jacobians of the map from the new places back to the old."""
    values, axes = np.linalg.eigh(tensors)
    # The pseudo-inverse copes with a transform that folds. QR makes the moved axes orthonormal
    # in order, the longest first.
    moved = np.linalg.qr(np.linalg.pinv(to_source) @ axes[..., ::-1]).Q
    return (moved * values[:, None, ::-1]) @ moved.mT
