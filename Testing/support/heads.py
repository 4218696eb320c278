"""Heads whose true tensors are known, and raw scans of them with motion and other faults."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import nibabel
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import riemannian_flows as rf
from riemannian_flows.core.notes import collected
from riemannian_flows.dwi.quick_fit import quick_fit
from riemannian_flows.phantom import gradient_directions

from .data import real_file

# The unweighted signal of ordinary tissue.
BRIGHTNESS = 1000


@dataclass(frozen=True, eq=False)
class Raw:
    signal: np.ndarray
    bvals: np.ndarray
    bvecs: np.ndarray
    mask: np.ndarray | None
    spacing: np.ndarray

    def images(self, chosen):
        signal = self.signal[..., chosen]
        return replace(self, signal=signal, bvals=self.bvals[chosen], bvecs=self.bvecs[chosen])

    @cached_property
    def plain(self):
        """The weighted fit, with none of the other steps."""
        return quick_fit(self.signal, self.bvals, self.bvecs, self.mask)

    @cached_property
    def tissue(self):
        """Inside the mask's rim, with neither the diffusivity of fluid nor a faint signal."""
        size, level = trace(self.plain), self.signal[..., self.bvals > 100].mean(-1)
        usual = np.abs(size / np.median(size[self.mask]) - 1) < 0.4
        usual &= level > np.median(level[self.mask]) / 2
        return usual & ndimage.binary_erosion(self.mask, np.ones((3, 3, 1)))

    def denoised(self, **options):
        """The result, and its notes by their kind."""
        options = {"spacing": self.spacing, "mask": self.mask} | options
        with collected(pass_on=False) as notes:
            result = rf.denoise_dwi(self.signal, self.bvals, self.bvecs, **options)
        return result, {note.kind: note for note in notes}


def trace(tensors):
    return np.einsum("...ii", tensors)


def real_scan(name):
    folder = real_file(f"scans/{name}")
    image, table = nibabel.load(folder / "dwi.nii.gz"), np.loadtxt(folder / "gradients.txt")
    mask = np.asarray(nibabel.load(folder / "mask.nii.gz").dataobj) > 0
    spacing = nibabel.affines.voxel_sizes(image.affine)
    return Raw(image.get_fdata(dtype=np.float32), table[:, 3], table[:, :3], mask, spacing)


def one_shell(directions, b=1000.0):
    """b-values and vectors: one unweighted image, then the directions in no particular order."""
    vectors = np.random.default_rng(1).permutation(gradient_directions(directions))
    return np.r_[0, np.full(directions, b)], np.vstack([np.zeros(3), vectors])


def wandering(images, most, seed=0):
    """`(images, 6)` shifts in mm and turns in degrees: a random walk from the first image."""
    poses = np.random.default_rng(seed).normal(size=(images, 6)).cumsum(0)
    poses -= poses[0]
    return poses * most / np.abs(poses).max()


@dataclass(frozen=True, eq=False)
class Head:
    unweighted: np.ndarray
    tensors: np.ndarray
    mask: np.ndarray
    tissue: np.ndarray
    spacing: np.ndarray

    def scan(self, snr=15, directions=20, *, table=None, poses=None, eddy=0, dropped=(), seed=0):
        """`dropped` lists the image and slice of each that keeps only 30% of its signal."""
        bvals, bvecs = table or one_shell(directions)
        poses = np.zeros((len(bvals), 6)) if poses is None else poses
        images = [self._image(*row, eddy) for row in zip(bvals, bvecs, poses, strict=True)]
        clean = np.stack(images, -1).astype(np.float32)
        for image, index in dropped:
            clean[:, :, index, image] *= 0.3
        noise = np.random.default_rng(seed).standard_normal((2, *clean.shape), np.float32)
        noise *= BRIGHTNESS / snr
        return Raw(np.hypot(clean + noise[0], noise[1]), bvals, bvecs, self.mask, self.spacing)

    def _image(self, b, vector, pose, eddy):
        """The head turned about its centre and shifted, then sheared along y by eddy currents."""
        turn = Rotation.from_rotvec(pose[3:], degrees=True).as_matrix()
        seen = turn.T @ vector
        image = self.unweighted * np.exp(-b * (self.tensors @ seen) @ seen)
        forward = (np.eye(3) + eddy * np.outer([0, 1, 0], vector)) @ turn
        if np.array_equal(forward, np.eye(3)) and not pose.any():
            return image
        back = np.linalg.inv(forward) * self.spacing / self.spacing[:, None]
        centre = np.array(ndimage.center_of_mass(self.mask))
        offset = centre - back @ (centre + pose[:3] / self.spacing)
        return ndimage.affine_transform(image, back, offset, order=4)

    def error(self, tensors):
        return np.linalg.norm((tensors - self.tensors)[self.tissue])

    def diffusivity_shift(self, tensors):
        return trace(tensors[self.tissue]).sum() / trace(self.tensors[self.tissue]).sum() - 1

    def anisotropy_kept(self, tensors):
        truth = deviator(self.tensors[self.tissue])
        return (tensors[self.tissue] * truth).sum() / (truth**2).sum()


def deviator(tensors):
    return tensors - trace(tensors)[..., None, None] / 3 * np.eye(3)


def head_like(scan):
    """Takes a real scan's fit as the truth, with four voxels of air around it."""
    values, vectors = np.linalg.eigh(scan.plain.astype(float))
    tensors = (vectors * values.clip(1e-4, 3e-3)[..., None, :]) @ vectors.mT
    unweighted = scan.signal[..., scan.bvals < 100].mean(-1) * scan.mask
    unweighted *= BRIGHTNESS / np.median(unweighted[scan.tissue])
    tissue = scan.tissue & ndimage.binary_erosion(scan.mask)
    parts = unweighted, tensors * scan.mask[..., None, None], scan.mask, tissue
    padded = (np.pad(part, [(4, 4)] * 3 + [(0, 0)] * (part.ndim - 3)) for part in parts)
    return Head(*padded, scan.spacing)


@cache
def made_up_head(scalp=0.0):
    """An oval brain of winding fluid, grey matter and fibres, in 4 mm voxels.

    Beyond a dark skull lies a scalp of this brightness.
    """
    shape, spacing, rng = (34, 40, 28), np.full(3, 4.0), np.random.default_rng(0)

    def smooth(width, *more):
        field = ndimage.gaussian_filter(rng.normal(size=(*shape, *more)), width, axes=(0, 1, 2))
        return field / field.std()

    places = (np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2) * spacing
    beyond = 45 * (np.linalg.norm(places / [48, 60, 36], axis=-1) - 1)
    inside = np.clip(0.5 - beyond / 4, 0, 1)
    folds, along = smooth(1.3), smooth(1.8, 3)
    along /= np.linalg.norm(along, axis=-1, keepdims=True)
    fluid, white = np.clip(folds - 0.7, 0, 1), np.clip(0.3 - folds, 0, 1)[..., None, None]
    fibres = 1.1e-3 * (along[..., :, None] * along[..., None, :] - np.eye(3) / 3)
    tensors = (0.75e-3 + 2.2e-3 * fluid)[..., None, None] * np.eye(3) + white * fibres
    unweighted = BRIGHTNESS * inside * (1.1 + fluid - 0.25 * white[..., 0, 0])
    skin = (beyond > 8) & (beyond < 15)
    unweighted[skin], tensors[skin] = BRIGHTNESS * scalp, 0.5e-3 * np.eye(3)
    mask = inside > 0.5
    return Head(unweighted, tensors, mask, ndimage.binary_erosion(mask) & (fluid < 0.1), spacing)


def cylinders(shape, spacing, *parts):
    """Each part lies along z, over the earlier: its x, y and radius in mm, brightness and tensor.

    The mask is the last part.
    """
    x, y, _ = ((np.indices(shape).T - (np.array(shape) - 1) / 2) * spacing).T
    unweighted, tensors = np.zeros(shape), np.zeros((*shape, 3, 3))
    for left, front, radius, brightness, diffusivities in parts:
        mask = np.hypot(x - left, y - front) < radius
        unweighted[mask], tensors[mask] = BRIGHTNESS * brightness, 1e-3 * np.diag(diffusivities)
    return Head(unweighted, tensors, mask, mask, np.array(spacing, float))


def made_up_cord(fluid=1.0):
    muscle, around = (0, 0, 30, 0.3, [1.3, 1.3, 1.9]), (0, 1, 7.5, fluid, [3, 3, 3])
    return cylinders((28, 28, 8), (0.9, 0.9, 5), muscle, around, (0, 0, 4.5, 1, [0.4, 0.4, 1.8]))
