"""Simulated groups that share one anatomy, and the differences that an analysis finds in them."""

import numpy as np
from scipy import ndimage

from riemannian_flows.measures import fractional_anisotropy, mean_diffusivity
from riemannian_flows.phantom import simulate_scan

# Half the side of a region with a true effect, in voxels, and the least distance between two.
_REACH, _APART = 1, 7


class Anatomy:
    """A noise-free field in mm²/s, its classes of tissue, and small regions of its white matter."""

    def __init__(self, tensors, regions=16):
        self.brain = tensors.any((-2, -1))
        values, vectors = np.linalg.eigh(tensors[self.brain].astype(float))
        self.tensors = np.zeros(tensors.shape)
        self.tensors[self.brain] = (vectors * values.clip(1e-4, 3.2e-3)[:, None]) @ vectors.mT
        self.fa, self.md = maps_of(self.tensors)
        self.tissue = self.brain & (self.md < 1.5 * np.median(self.md[self.brain]))
        classes = {
            "whole brain": self.brain,
            "under 0.2": self.tissue & (self.fa < 0.2),
            "0.2 to 0.5": self.tissue & (self.fa >= 0.2) & (self.fa < 0.5),
            "over 0.5": self.tissue & (self.fa >= 0.5),
        }
        self.classes = {name: where for name, where in classes.items() if where.any()}
        self.regions = self._regions(regions)

    def _regions(self, count):
        """Labels from 1 up, of cubes that lie wholly in white matter."""
        cube = np.ones((2 * _REACH + 1,) * 3, bool)
        free = np.argwhere(ndimage.binary_erosion(self.tissue & (self.fa > 0.3), cube))
        free = np.random.default_rng(0).permutation(free)
        labels = np.zeros(self.brain.shape, int)
        while len(free) and labels.max() < count:
            labels[tuple(slice(i - _REACH, i + _REACH + 1) for i in free[0])] = labels.max() + 1
            free = free[np.linalg.norm(free - free[0], axis=1) >= _APART]
        return labels

    def with_effect(self, anisotropy=1.0, diffusivity=1.0):
        """The field with the regions' deviators, and then their whole tensors, scaled."""
        sphere = self.md[..., None, None] * np.eye(3)
        changed = diffusivity * (sphere + anisotropy * (self.tensors - sphere))
        return np.where(self.regions[..., None, None] > 0, changed, self.tensors)

    def scan(self, snr, seed, tensors=None):
        """A fit to 20 directions at b = 1000. `snr` is white matter's, and fluid is brighter."""
        tensors = self.tensors if tensors is None else tensors
        brightness = np.interp(self.md[self.brain], (0.7e-3, 3e-3), (1, 2.2))
        fitted = np.zeros(tensors.shape, np.float32)
        fitted[self.brain] = simulate_scan(tensors[self.brain], snr=snr * brightness, seed=seed)
        return fitted

    def region_means(self, values):
        return ndimage.mean(values, self.regions, range(1, self.regions.max() + 1))


def maps_of(tensors):
    """FA and mean diffusivity, stacked."""
    return np.stack([fractional_anisotropy(tensors).clip(0, 1), mean_diffusivity(tensors)])


def false_differences(anatomy, controls, patients):
    """Patients less controls: in FA for each class, and in the tissue's diffusivity as a share.

    Each group is `(subjects, 2, X, Y, Z)`, as from `maps_of`.
    """
    fa, md = patients.mean(0) - controls.mean(0)
    tissue = anatomy.tissue
    in_classes = {name: fa[where].mean() for name, where in anatomy.classes.items()}
    return in_classes, md[tissue].mean() / anatomy.md[tissue].mean()


def effect_kept(anatomy, controls, patients, truth):
    """For each region, the share of the true difference that is found. Groups are of one map."""
    return anatomy.region_means(patients.mean(0) - controls.mean(0)) / anatomy.region_means(truth)


def effect_sizes(anatomy, controls, patients):
    """The difference over the scatter between controls: in one voxel, and in a region's mean."""
    inside, difference = anatomy.regions > 0, patients.mean(0) - controls.mean(0)
    means = np.array([anatomy.region_means(subject) for subject in controls])
    scatter = [values.var(0, ddof=1).mean() ** 0.5 for values in (controls[:, inside], means)]
    return abs(difference[inside].mean()) / np.array(scatter)
