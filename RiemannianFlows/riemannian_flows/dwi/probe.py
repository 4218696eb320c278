"""Draws a second sample of a fit's noise from its residuals, by the wild bootstrap.

Each image's residuals get one random sign, and are fitted. The result is like the fit's own noise
in size, between the entries and between neighbouring voxels, but is not correlated with it.
"""

import numpy as np

from .least_squares import Design, WeightedFit

# An image that the fit follows more closely than this, as a lone unweighted one, has no residuals.
_HIGHEST_LEVERAGE = 0.9
_DRAWS = 300


class Probe:
    def __init__(self, design: Design, noise_left: np.ndarray) -> None:
        """`noise_left` is each image's share of the noise's variance after resampling."""
        self._lone = design.leverage > _HIGHEST_LEVERAGE
        lenders = ~self._lone / np.sqrt(max(np.count_nonzero(~self._lone), 1) * noise_left)
        # Each lone image borrows a signed sum of the others' residuals.
        shape = (_DRAWS, 1 + np.count_nonzero(self._lone), len(lenders))
        draws = np.random.default_rng(0).choice([-1.0, 1.0], shape)
        draws[:, 0] *= ~self._lone
        draws[:, 1:] *= lenders * np.sqrt(noise_left[self._lone, None])
        best = min(draws, key=lambda draw: self._mismatch(draw, design)).astype(np.float32)
        self._signs, self._loans = best[0, :, None], best[1:]

    def _mismatch(self, draw: np.ndarray, design: Design) -> float:
        """How far a draw's covariance is from the noise's.

        Residuals are not independent of each other, so with few images most draws are far off.
        """
        basis = design.basis
        mixed = basis.T * draw[0] + basis[self._lone].T @ draw[1:]
        mixed /= np.sqrt(np.maximum(1 - design.leverage, 1 - _HIGHEST_LEVERAGE))
        mixed -= mixed @ basis @ basis.T
        # What counts most is the variance of the tensor's entries, the first six unknowns.
        errors = mixed @ mixed.T - np.eye(len(mixed))
        entries = design.to_unknowns[:6] / np.linalg.norm(design.to_unknowns[:6])
        return float((errors**2).mean() + np.trace(entries @ errors @ entries.T) ** 2)

    def drawn(self, fit: WeightedFit, residuals: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """`(6, voxels)`, from the residuals of the logs and the signal that the fit predicts."""
        # The fit follows part of each value's noise, which its residual therefore lacks.
        noise = residuals / np.sqrt(np.maximum(1 - fit.leverage, np.float32(0.05)))
        change = noise * self._signs
        # The images' noise is alike in the signal, not in its logarithm.
        change[self._lone] = self._loans @ (noise * predicted) / (predicted[self._lone] + 1e-30)
        return fit.response(change)[:6]
