"""Draws a second sample of a fit's noise from its residuals, by the wild bootstrap.

Each image's residuals get one random sign, and are fitted. The result is like the fit's own noise
in size, between the entries and between neighbouring voxels, but is not correlated with it.
"""

import numpy as np

from ..engine.tensors import algebra
from .least_squares import Design, WeightedFit

# An image that the fit follows more closely than this, as a lone unweighted one, has no residuals.
_HIGHEST_LEVERAGE = 0.9
_DRAWS = 200
# The whole variance, and that of the size, count this many times more than the other covariances.
_VARIANCE_WEIGHT = 10


class Residuals:
    """What a fit leaves of `(images, voxels)` log signals, brought to the size of their noise."""

    def __init__(self, fit: WeightedFit, logs: np.ndarray, kept: np.ndarray) -> None:
        predicted = fit.predicted
        self.fit, self.signal = fit, np.exp(predicted.clip(-20, 20))
        # The fit follows part of each value's noise, which its residual therefore lacks.
        free = np.maximum(1 - fit.leverage, np.float32(0.05))
        self.of_logs = (logs - predicted) * kept / np.sqrt(free)
        self.of_signal = self.of_logs * self.signal


class Probe:
    def __init__(self, design: Design, noise_left: np.ndarray, sample: Residuals) -> None:
        """Chooses the signs on a `sample` of voxels.

        `noise_left` is each image's share of the noise's variance after resampling.
        """
        self._lone = design.leverage > _HIGHEST_LEVERAGE
        lenders = ~self._lone / np.sqrt(max(np.count_nonzero(~self._lone), 1) * noise_left)
        # The first row holds the signs. With the others, each lone image borrows a signed sum of
        # the other images' residuals.
        shape = (_DRAWS, 1 + np.count_nonzero(self._lone), len(lenders))
        draws = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), shape)
        draws[:, 1:] *= lenders * np.sqrt(noise_left[self._lone, None])
        # A voxel's residuals depend on each other, so the covariance of most draws is a few
        # percent off. Their mean is right, and the draw nearest to it is taken.
        probes = np.array([self._drawn(draw, sample) for draw in draws])
        probes[:, [entry not in algebra.DIAGONAL for entry in range(6)]] *= np.sqrt(2)
        probes /= np.sqrt((probes**2).mean((0, 1))) + 1e-20
        errors = probes @ probes.mT
        errors -= errors.mean(0)
        sizes = errors[:, algebra.DIAGONAL][..., algebra.DIAGONAL].sum((1, 2)) / 3
        misses = (errors**2).sum((1, 2))
        misses += _VARIANCE_WEIGHT * (np.einsum("dii->d", errors) ** 2 + sizes**2)
        self._draw = draws[misses.argmin()]

    def drawn(self, residuals: Residuals) -> np.ndarray:
        """`(6, voxels)`: noise for each tensor's entries."""
        return self._drawn(self._draw, residuals)

    def _drawn(self, draw: np.ndarray, residuals: Residuals) -> np.ndarray:
        change = residuals.of_logs * draw[0, :, None]
        # The images' noise is alike in the signal, not in its logarithm.
        change[self._lone] = draw[1:] @ residuals.of_signal / residuals.signal[self._lone]
        return residuals.fit.response(change)[:6]
