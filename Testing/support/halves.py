"""Scores a denoiser on one raw scan, with no reference.

The two halves of a scan's directions share their anatomy but not their noise. So a denoised half's
squared distance from the other, less that one's noise variance, is its squared error.
"""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from riemannian_flows.engine.learned.coordinates import DEVIATOR, SIZE, from_matrices, to_matrices
from riemannian_flows.training.fitting import fitted
from riemannian_flows.training.scans import read_scans, split_images

from .data import real_file
from .scoring import masked_blur

# Only the middle of a scan is used, as the denoisers of raw images take minutes for the whole.
SLICES = 20


class Outcome(NamedTuple):
    error: float
    # The share of the true anisotropy that is kept.
    contrast: float


class Halves:
    """`pipeline` is a linear step, such as resampling, that all images go through before a fit."""

    def __init__(self, scan, pipeline=lambda images: images, seed=0):
        first = max(scan.mask.shape[2] - SLICES, 0) // 2
        slab = np.s_[:, :, first : first + SLICES]
        self.scan = scan = replace(scan, signal=scan.signal[slab], mask=scan.mask[slab])
        self.spacing, self._pipeline = scan.spacing, pipeline
        self._images = split_images(np.random.default_rng(seed), scan, 0.5, tries=500)[:2]
        self.tensors = self.fitted_after(lambda images: images)
        # Fluid and the faint rim hold most of the noise, and would decide the score.
        size, signal = scan.fitted()[..., SIZE], scan.signal[..., scan.b_values > 100].mean(-1)
        self._tissue = ndimage.binary_erosion(scan.mask, np.ones((3, 3, 1)))
        self._tissue &= np.abs(size / np.median(size[scan.mask]) - 1) < 0.4
        self._tissue &= signal > np.median(signal[scan.mask]) / 2
        self._plain = self._deviators(self.tensors)

    def fitted_after(self, denoiser):
        """The tensors of both halves, if each one's images are first given to `denoiser`."""
        scan, fields = self.scan, []
        for chosen in self._images:
            images = self._pipeline(denoiser(scan.signal[..., chosen]))
            fields.append(fitted(images, scan.gradients[chosen], scan.mask))
        return to_matrices(np.stack(fields))

    def _deviators(self, halves):
        # The halves may share their unweighted image, and so the noise of their size.
        fields = [from_matrices(half[self._tissue]) for half in halves]
        return np.array(fields, float)[..., DEVIATOR]

    def score(self, method, tensors=None):
        """Of `method` on both halves' `tensors`, by default the plain fits, against those fits."""
        new = self._deviators(map(method, self.tensors if tensors is None else tensors))
        others = self._plain[::-1]
        variance = np.mean((self._plain - others) ** 2) / 2
        excess = max(np.mean((new - others) ** 2) - variance, 0)
        contrast = np.sum(new * others) / np.sum(self._plain * others)
        return Outcome((excess / variance) ** 0.5, contrast)

    def tuned_gaussian(self, tensors=None):
        """The best blur, round in voxels or in millimetres, picked by looking at the answer."""
        outcomes = []
        for shape in {(1, 1, 1), tuple(np.round(self.spacing.min() / self.spacing, 1))}:
            best = Outcome(np.inf, 0)
            for width in np.arange(0.3, 1.61, 0.05):
                outcome = self.score(partial(masked_blur, widths=width * np.array(shape)), tensors)
                if outcome > best:
                    break
                best = outcome
            outcomes.append(best)
        return min(outcomes)


def raw_scan(name):
    return read_scans([real_file(f"scans/{name}")])[0]


@cache
def halves(name):
    return Halves(raw_scan(name))
