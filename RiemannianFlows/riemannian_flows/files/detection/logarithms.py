"""Telling tensors from their matrix logarithms, which log-Euclidean tools store in the same way."""

from typing import Literal

import numpy as np

from ..layouts import DIAGONAL_FIRST, LOWER, ROWS, UPPER, positions
from .values import is_positive_definite, spread_over

# A logarithm's anisotropic part has no unit. In tissue its norm is about 0.5, and within these.
_ANISOTROPY = (0.02, 3.0)
# The logarithm of tissue's diffusivity in µm²/s, which is about 800.
_LOG_OF_HUNDREDS = (5.5, 8.0)
# The mean cosine between the anisotropy of voxels three apart. It is 0 in air, and more in tissue.
_COHERENT = 0.1


def logarithm_signs(components: np.ndarray, sample: np.ndarray) -> Literal["sure", "likely"] | None:
    """`components` is `(X, Y, Z, 6 or 9)` in any order, and `sample` holds some of its voxels."""
    with np.errstate(all="ignore"):
        # In the true order, the part that all diagonal components share explains the most.
        orders = [ROWS] if sample.shape[1] == 9 else [UPPER, LOWER, DIAGONAL_FIRST]
        few = sample[:: 1 + len(sample) // 1000]
        order = min(orders, key=lambda order: _middle(_split(few, order)[2]))
        means, _, norms = _split(few, order)
        mean, norm = _middle(means), _middle(norms)
        if not norm < _ANISOTROPY[1]:
            return None
        if mean < -_ANISOTROPY[1]:
            return "sure"
        if norm < _ANISOTROPY[0]:
            return None
        if _LOG_OF_HUNDREDS[0] < mean < _LOG_OF_HUNDREDS[1] and norm < 0.15 * mean:
            return "likely"
        # In µm²/ms tissue is about 1, so its logarithms scatter about zero, as fitted air does.
        # But air's trace is negative at most half of the time, and its neighbours are unrelated.
        if (negative := (means < 0).mean()) > 0.55:
            return "sure" if negative > 0.75 else "likely"
        is_mostly_broken = is_positive_definite(few[:, positions(order)]).mean() < 0.65
        return "likely" if is_mostly_broken and _coherence(components, order) > _COHERENT else None


def _middle(values: np.ndarray) -> float:
    """The median. NumPy's own imports its masked arrays, which would slow every run's start."""
    return float(np.sort(values)[len(values) // 2])


def _split(values: np.ndarray, order: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each matrix's mean eigenvalue, the anisotropic rest, and the norm of that."""
    matrices = values[:, positions(order)].astype(np.float64)
    means = np.trace(matrices, axis1=1, axis2=2) / 3
    rest = (matrices - means[:, None, None] * np.eye(3)).reshape(-1, 9)
    return means, rest, np.linalg.norm(rest, axis=1)


def _coherence(components: np.ndarray, order: str) -> float:
    """Of the voxels that are no valid tensors. Interpolation ties nearer neighbours even in air."""
    here, there = components[:-3], components[3:]
    differ = (here[..., 0] != 0) & (there[..., 0] != 0) & (here[..., 0] != there[..., 0])
    places = np.unravel_index(spread_over(np.flatnonzero(differ), 5000), differ.shape)
    broken = ~is_positive_definite(here[places][:, positions(order)])
    (_, one, one_norm), (_, two, two_norm) = (
        _split(v[places][broken], order) for v in (here, there)
    )
    cosines = (one * two).sum(1) / (one_norm * two_norm)
    cosines = cosines[np.isfinite(cosines)]
    return float(cosines.mean()) if len(cosines) >= 100 else 0.0
