"""Scores a denoiser on one raw scan, with no reference and no resampling.

The two halves of a scan's directions share their anatomy but not their noise. So a denoised half's
squared distance from the other, less that one's noise variance, is its squared error.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from riemannian_flows.engine.learned.general_1.coordinates import (
    DEVIATOR,
    SIZE,
    from_matrices,
    to_matrices,
)
from riemannian_flows.training.scans import read_scans, split_images

from .data import real_file
from .scoring import masked_blur

SCANS = ("prisma-1", "sagittal-1", "uih-1", "philips-2mm", "philips-clinical", "canon-1", "muscle")


class Outcome(NamedTuple):
    error: float
    # The share of the true anisotropy that is kept.
    contrast: float


class Halves:
    def __init__(self, scan):
        self.spacing = scan.spacing
        images = split_images(np.random.default_rng(0), scan, 0.5, tries=500)[:2]
        fields = np.stack([scan.fitted(chosen) for chosen in images])
        self.tensors = to_matrices(fields)
        # Fluid and the faint rim hold most of the noise, and would decide the score.
        size, signal = scan.fitted()[..., SIZE], scan.signal[..., scan.b_values > 100].mean(-1)
        self._tissue = ndimage.binary_erosion(scan.mask, np.ones((3, 3, 1)))
        self._tissue &= np.abs(size / np.median(size[scan.mask]) - 1) < 0.4
        self._tissue &= signal > np.median(signal[scan.mask]) / 2
        # The halves may share their unweighted image, and so the noise of their size.
        self._deviators = fields[:, self._tissue, DEVIATOR].astype(float)

    def score(self, method):
        new = np.stack([from_matrices(method(half)[self._tissue]) for half in self.tensors])
        new, others = new[..., DEVIATOR], self._deviators[::-1]
        variance = np.mean((self._deviators - others) ** 2) / 2
        excess = max(np.mean((new - others) ** 2) - variance, 0)
        contrast = np.sum(new * others) / np.sum(self._deviators * others)
        return Outcome((excess / variance) ** 0.5, contrast)

    def tuned_gaussian(self):
        """The best blur, round in voxels or in millimetres, picked by looking at the answer."""
        outcomes = []
        for shape in {(1, 1, 1), tuple(np.round(self.spacing.min() / self.spacing, 1))}:
            best = Outcome(np.inf, 0)
            for width in np.arange(0.3, 1.61, 0.05):
                outcome = self.score(partial(masked_blur, widths=width * np.array(shape)))
                if outcome > best:
                    break
                best = outcome
            outcomes.append(best)
        return min(outcomes)


@cache
def halves(name):
    return Halves(*read_scans([real_file(f"scans/{name}")]))
