"""Tells noise from anatomy by how a field's energy is spread over its bands."""

import numpy as np

# What anatomy adds to the finest and to a mixed band, as a share of what it adds to the coarse
# band, for one, two and three axes.
_ANATOMY = {1: (0.3, 1.0), 2: (0.12, 0.35), 3: (0.03, 0.1)}
# Anatomy alone makes the mixed bands differ up to this much. More is a scanner's filter.
_UNEVEN_AXES = 1.4
# Most protocols' noise gives the trace less than this many times the deviator's energy.
_NOISE_SIZE_RATIO = 6.5
# A filter stronger than this leaves much of the noise at frequencies below every band.
_MILD_FILTER = 1.5
# Anatomy that the voxels resolve gives the coarse band a size ratio of about this.
_RESOLVED_SIZE_RATIO = 4
# The excess over that which halves the smoothing. A slice's finest band holds far more anatomy.
_HALVING_EXCESS = {1: 1, 2: 1, 3: 5}


def interpret(
    energies: np.ndarray, finest_size: float, coarse_size: float
) -> tuple[float, float, float]:
    """The noise's variance over the finest band's, then `Noise.anatomy` and `Noise.boldness`."""
    filtered = _filter_strengths(energies[1:-1])
    variance, anatomy = _separate(energies[1:] / energies[0], filtered, finest_size, coarse_size)
    return variance, anatomy, _boldness(filtered, finest_size, coarse_size)


def _filter_strengths(mixed: np.ndarray) -> np.ndarray:
    """How much a scanner's filter has weakened the finest band along each axis."""
    ordered = np.sort(mixed)
    unevenness = mixed / np.cbrt(ordered[0] ** 2 * ordered[(len(mixed) - 1) // 2])
    return np.maximum(np.minimum(1 + 2 * (unevenness - _UNEVEN_AXES), unevenness), 1)


def _separate(
    energies: np.ndarray, filtered: np.ndarray, finest_size: float, coarse_size: float
) -> tuple[float, float]:
    """The noise's variance, and anatomy over noise. Energies are relative to the finest band."""
    # The filter has weakened noise and anatomy alike. Undo it first.
    mixed, coarse = energies[:-1] / filtered, energies[-1] / filtered.prod()
    in_finest, in_mixed = _ANATOMY[len(mixed)]

    # Start from white noise, which leaves most to anatomy, and let each estimate refine the other.
    # A few rounds err towards less smoothing where the bands cannot tell the two apart.
    noise = 1.0
    for _ in range(6):
        anatomy = max(coarse - noise, 0)
        in_finest_band = max(1 - in_finest * anatomy, 0.3)
        correlation = np.clip((mixed - in_mixed * anatomy) / in_finest_band, 1, 10).prod()
        noise = in_finest_band * correlation

    # The trace has more signal for its noise, so it shows anatomy that the deviator hides.
    size_growth = coarse_size / max(finest_size, 1e-3)
    size_anatomy = max(coarse * size_growth / noise - 1, 0)

    # Voxels far larger than the anatomy make it look white, but stronger in size than noise is.
    share = (_NOISE_SIZE_RATIO / max(finest_size, _NOISE_SIZE_RATIO)) ** 3
    # So is the noise of one b = 0 image among many, but that does not grow towards the coarse band.
    flat_in_shape = min(2 * noise - coarse, noise)
    flat_in_size = in_finest_band * share ** np.clip((size_growth - 1) / 0.3, 0, 1)
    noise = max(noise * share, flat_in_shape, flat_in_size)

    anatomy = max(coarse / noise - 1, 0) + 0.25 * size_anatomy
    return float(noise * filtered.prod()), float(anatomy)


def _boldness(filtered: np.ndarray, finest_size: float, coarse_size: float) -> float:
    excess = max(coarse_size - max(finest_size, _RESOLVED_SIZE_RATIO), 0)
    unresolved = (excess / _HALVING_EXCESS[len(filtered)]) ** 3
    return max(float(filtered.max()) / _MILD_FILTER, 1) / (1 + unresolved)
