"""What Rician noise does to a faint signal. All signals here are in units of the noise's deviation.

An image is the magnitude of a complex signal, so noise keeps it from ever falling to zero. Fast
diffusion then looks slower than it is, and the anisotropy looks weaker.
"""

from functools import cache

import numpy as np
from scipy import special

LOWEST = 0.4
"""Lower values are raised to this, since their logarithms would be wild."""

# The logarithm of a signal above this has no bias to speak of.
_CLEAR = 4.0
# A fainter signal looks almost the same as this one, so no greater bias is ever taken off.
_FAINTEST = 0.7
_STEP = 0.02


@cache
def _tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spaced geometric means of noisy values, and the bias and RMS spread at each."""
    true, noisy = np.linspace(_FAINTEST, 6, 100)[:, None], np.arange(_STEP / 2, 12, _STEP)
    chances = noisy * np.exp(-((noisy - true) ** 2) / 2) * special.i0e(noisy * true)
    chances /= chances.sum(1, keepdims=True)
    seen = np.exp(chances @ np.log(np.maximum(noisy, LOWEST)))
    spread = np.sqrt((chances * (noisy - seen[:, None]) ** 2).sum(1))
    even = np.arange(0, 5.9, _STEP)
    bias = np.interp(even, seen, np.log(seen / true[:, 0])) * (even < _CLEAR)
    return even, bias.astype(np.float32), np.interp(even, seen, spread)


def log_bias(seen: np.ndarray, noise_left: np.ndarray) -> np.ndarray:
    """How much too high the mean logarithm of noisy values is, given their geometric mean.

    Interpolation has left the share `noise_left` of their variance.
    """
    added: np.ndarray | float = 0.0
    if noise_left.min() < 1:
        # It averages magnitudes, whose mean exceeds their geometric mean by half the variance of
        # their logarithm. That variance is 1 / seen² for a clear signal, and levels off below.
        added = (1 - noise_left) / (2 * seen.clip(1.25, 1e3) ** 2)
        seen = seen * np.exp(-added)
    return added + _tables()[1].take((np.minimum(seen, _CLEAR + 1) / _STEP + 0.5).astype(np.intp))


def deviation(spread: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The noise's deviation, from the `spread` of magnitudes about their geometric mean `level`.

    Near the floor, magnitudes spread less than the noise does. Both may be in any one unit.
    """
    seen, _, spreads = _tables()
    return spread / np.interp(level / spread, seen / spreads, spreads).astype(np.float32)
