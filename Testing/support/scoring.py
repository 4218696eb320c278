"""Errors against a reference, and the blurs that we compare ourselves with."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from riemannian_flows.measures import fractional_anisotropy, mean_diffusivity, principal_direction

WHITE_MATTER_FA = 0.3
BLUR_WIDTHS = np.r_[np.arange(0.3, 1.01, 0.05), 1.25, 1.5, 2]


class Score(NamedTuple):
    """The first three are errors over the noisy input's: 1 is no gain, and lower is better."""

    tensor: float
    fa: float
    angle: float
    fa_bias: float
    md_shift: float

    @property
    def overall(self):
        return float(np.cbrt(self.tensor * self.fa * self.angle))


def masked_blur(tensors, widths, brain=None):
    """A Gaussian blur inside the brain, which by default is where the tensors are not zero."""
    brain = tensors.any((-2, -1)) if brain is None else brain
    weights = ndimage.gaussian_filter(brain.astype(float), widths)
    total = ndimage.gaussian_filter(tensors, (*widths, 0, 0))
    return total * (brain / np.maximum(weights, 1e-9))[..., None, None]


def _best_width(score):
    """The error falls and then rises with the width, so the search ends at the first rise."""
    least = np.inf
    for index, width in enumerate(BLUR_WIDTHS):
        error = score(width).overall
        if error > least:
            return BLUR_WIDTHS[index - 1]
        least = error
    return BLUR_WIDTHS[-1]


class Trial:
    """A noisy volume with its reference. Errors are taken one voxel inside the brain's border."""

    def __init__(self, noisy, reference, spacing=(1, 1, 1), dwidenoised=None):
        self.noisy, self.reference, self.spacing = noisy, reference, spacing
        self.dwidenoised = dwidenoised
        self.brain = noisy.any((-2, -1))
        self.core = ndimage.binary_erosion(self.brain.squeeze()).reshape(self.brain.shape)
        self._truth = reference[self.core].astype(float)
        self._true_fa = fractional_anisotropy(self._truth)
        self._white = self._true_fa > WHITE_MATTER_FA
        self._true_direction = principal_direction(self._truth[self._white])
        self._before = self._measure(noisy)

    def score(self, tensors):
        after, before = self._measure(tensors), self._before
        return Score(*after[:3] / before[:3], after[3], after[4] / before[4] - 1)

    def _measure(self, volume):
        tensors = volume[self.core].astype(float)
        fa_error = fractional_anisotropy(tensors) - self._true_fa
        cosines = np.vecdot(principal_direction(tensors[self._white]), self._true_direction)
        return np.array(
            [
                np.linalg.norm(tensors - self._truth),
                np.linalg.norm(fa_error),
                np.arccos(np.minimum(np.abs(cosines), 1)).mean(),
                fa_error[self._white].mean(),
                mean_diffusivity(tensors).mean(),
            ]
        )

    def gaussian(self, width, values=None):
        """`width` is in units of the smallest voxel side."""
        widths = width * min(self.spacing) / np.array(self.spacing)
        return masked_blur(self.noisy if values is None else values, widths, self.brain)

    def tuned_gaussian_width(self):
        """Picked by looking at the reference, which no user can do."""
        return _best_width(lambda width: self.score(self.gaussian(width)))

    def tuned_gaussian(self):
        return self.score(self.gaussian(self.tuned_gaussian_width()))
