"""Writes a small simulated series of raw images, as dcm2niix would."""

from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage

from riemannian_flows.files import split_name
from riemannian_flows.phantom import protocol

SHAPE = 24, 24, 8
# Left-handed, so that FSL's directions are those along the array's axes.
AFFINE = np.diag([-2.0, 2.0, 2.5, 1.0])


def bending_fibres(shape=SHAPE):
    """Fibres that bend within a few voxels everywhere, as a brain's do."""
    noise = np.random.default_rng(0).normal(size=(*shape, 3))
    field = ndimage.gaussian_filter(noise, 1.5, axes=(0, 1, 2))
    along = field / np.linalg.norm(field, axis=-1, keepdims=True)
    return 5e-4 * np.eye(3) + 8e-4 * along[..., :, None] * along[..., None, :]


def write_series(name, seed=0, snr=12, directions=20, truth=None, affine=AFFINE):
    """With its .bval and .bvec. `truth` is along the array's axes. Returns it in RAS."""
    truth = bending_fibres() if truth is None else truth
    gradients = protocol(directions=directions)
    bvals = (gradients**2).sum(1)
    clean = np.exp(-np.einsum("ni,...ij,nj->...n", gradients, truth, gradients))
    clean *= 1000 * truth.any((-2, -1))[..., None]
    real, imaginary = np.random.default_rng(seed).normal(0, 1000 / snr, (2, *clean.shape))
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    signal = np.hypot(clean + real, imaginary).round().astype(np.int16)
    nibabel.Nifti1Image(signal, affine).to_filename(path)
    stem = split_name(path)[0]
    np.savetxt(path.with_name(f"{stem}.bval"), bvals[None], "%.0f")
    np.savetxt(path.with_name(f"{stem}.bvec"), gradients.T / np.sqrt(bvals.clip(1)), "%.6f")
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return axes @ truth @ axes.T
