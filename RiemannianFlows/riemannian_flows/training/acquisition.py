"""Simulates a scan of a known field, with a protocol and a noise drawn at random."""

from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import linalg, ndimage

from ..engine.learned.coordinates import DEVIATOR, SIZE
from ..phantom import gradient_directions
from .fitting import fitted, weighting, without_noise_components
from .kinds import CORD, QUIET, Kind
from .synthetic import log_uniform, smooth_noise

_directions = cache(gradient_directions)


def random_protocol(rng: Generator) -> np.ndarray:
    """Gradients of length `sqrt(b)`, with b in units of the reciprocal median diffusivity."""
    count = int(
        rng.choice([6, 6, 7, 9, 12, 12, 15, 16, 20, 20, 20, 20, 25, 30, 32, 45, 64, 64, 120])
    )
    directions = _directions(count)
    if count < 13 and rng.random() < 0.4:
        # Part of a longer protocol, whose noise is far stronger in some components than in others.
        parts = [rng.permutation(_directions(2 * count))[:count] for _ in range(12)]
        directions = min(parts, key=lambda part: np.linalg.cond(weighting(part)))
    elif rng.random() < 0.2:
        # Unevenly spread, as in older protocols and where images were dropped.
        directions = directions * rng.uniform(0.6, 1.4, 3) + rng.normal(0, 0.08, (count, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    b_value = log_uniform(rng, 0.4, 2.2) if rng.random() < 0.5 else rng.uniform(0.65, 0.9)
    unweighted = np.zeros((1 if rng.random() < 0.65 else int(rng.integers(2, 8)), 3))
    turned = directions @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    return np.concatenate([unweighted, np.sqrt(b_value) * turned])


def scanned(rng: Generator, truth: np.ndarray, mask: np.ndarray, kind: Kind) -> np.ndarray:
    """The tensors fitted to noisy magnitude images of `truth`.

    A quiet scan has little noise. A cord has much, and moves between its slices.
    """
    gradients, quiet, cord = random_protocol(rng), kind is QUIET, kind is CORD
    b_value = (gradients[-1] ** 2).sum()
    snr = log_uniform(rng, 3, 70) if rng.random() < 0.55 else log_uniform(rng, 8, 28)
    if quiet:
        snr = log_uniform(rng, 130, 600) / len(gradients) ** 0.5
    elif cord:
        snr = max(log_uniform(rng, 24, 110) / len(gradients) ** 0.5, rng.uniform(5, 9))
    snr *= np.exp(max(b_value - 0.9, 0))
    # Fluid is brighter than tissue, and a coil's sensitivity varies.
    brightness = np.interp(truth[..., SIZE], (1, 4), (1, rng.uniform(1, 3)))
    for spread, width in ((0.5, 6), (0.3, 1)):
        if rng.random() < 0.5:
            brightness *= np.exp(rng.uniform(0, spread) * smooth_noise(rng, mask.shape, width))
    decay = (truth @ weighting(gradients).T.astype(np.float32)).clip(0, 30)
    signal = (snr * brightness)[..., None].astype(np.float32) * np.exp(-decay)
    if not quiet and rng.random() < (0.6 if cord else 0.3):
        signal = _with_artefacts(rng, signal, snr)
    if cord and rng.random() < 0.7:
        signal = _pulsating(rng, signal)
    real, imaginary = _noise(rng, signal.shape, 0.8 if quiet else 0.35 if cord else 0.45)
    images = np.sqrt((signal + real) ** 2 + imaginary**2)
    if not quiet and len(gradients) < 40 and rng.random() < 0.1:
        images = without_noise_components(images)
    field = fitted(images, gradients, mask)
    if cord:
        # The noise floor takes up to a fifth of a cord's anisotropy. The tensors do not show how
        # much, so a network that was taught to restore it would invent some in every cord.
        seen, true = field[mask, DEVIATOR], truth[mask, DEVIATOR]
        field[..., DEVIATOR] *= np.vdot(true, true) / np.vdot(seen, true)
    return field


def _with_artefacts(rng: Generator, signal: np.ndarray, snr: float) -> np.ndarray:
    """Errors that differ between the images, of about the strength of the noise."""
    *_, slices, images = signal.shape
    strength = min(rng.uniform(0.3, 1.3) / snr, 0.08)
    # Ghosts and pulsation scale the signal smoothly within each slice.
    width = rng.uniform(1.5, 5)
    ghosts = rng.standard_normal(signal.shape, np.float32)
    ghosts = ndimage.gaussian_filter(ghosts, (width, width, 0, 0), mode="wrap", truncate=2)
    signal = signal * (1 + rng.choice([0, 1, 1]) * strength * ghosts / ghosts.std())
    if rng.random() < 0.5:
        # Eddy currents and motion shift each image by part of a voxel.
        shifts = 3 * strength * rng.standard_normal((images,), np.float32)
        signal += shifts * np.gradient(signal, axis=rng.integers(2))
    if rng.random() < 0.3:
        # Motion dims a few slices of a few images.
        signal *= 1 - (rng.random((slices, images)) < 0.03) * rng.uniform(0, 0.4, (slices, images))
    return signal


def _pulsating(rng: Generator, signal: np.ndarray) -> np.ndarray:
    """Breath and pulse shift and dim each slice of each image, and a few slices far more."""
    shape = signal.shape[2:]
    unrest = np.exp(rng.uniform(0, 0.7) * rng.standard_normal((shape[0], 1)))
    for axis in (0, 1):
        shifts = rng.uniform(0, 0.25) * unrest * rng.standard_normal(shape)
        signal = signal + shifts.clip(-0.7, 0.7).astype(np.float32) * np.gradient(signal, axis=axis)
    losses = rng.uniform(0, 0.12) * unrest * rng.standard_normal(shape)
    losses += (rng.random(shape) < rng.uniform(0, 0.03) * unrest) * rng.uniform(0.2, 1.2, shape)
    return signal * np.exp(-losses).astype(np.float32)


def air(rng: Generator, count: int) -> np.ndarray:
    """`count` tensors fitted to no signal at all."""
    gradients = random_protocol(rng)
    return fitted(rng.rayleigh(size=(count, len(gradients))), gradients, np.ones(count, bool))


def _noise(rng: Generator, shape: tuple[int, ...], white_share: float) -> np.ndarray:
    """The real and imaginary noise: white, or correlated by a filter or by zero-filling."""
    noise = rng.standard_normal((2, *shape), np.float32)
    if rng.random() < white_share:
        return noise
    zero_filled = rng.random() < 0.25
    for axis in [(1,), (2,), (1, 2), (1, 2), (1, 2), (1, 2, 3)][rng.integers(6)]:
        if zero_filled:
            frequencies = np.fft.fftfreq(noise.shape[axis])
            kernel = np.fft.ifft(abs(frequencies) < rng.uniform(0.27, 0.47)).real
            matrix = linalg.circulant(kernel).astype(np.float32)
            noise = np.moveaxis(np.tensordot(matrix, noise, (1, axis)), 0, axis)
        else:
            side = rng.uniform(0.03, 0.2 if axis == 3 else 0.42)
            noise = noise + np.float32(side) * (np.roll(noise, 1, axis) + np.roll(noise, -1, axis))
    return noise / noise.std()
