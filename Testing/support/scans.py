"""Real scans, noise-free truths, and simulated scans of those truths."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from riemannian_flows import load, phantom
from riemannian_flows.measures import mean_diffusivity

from .data import real_file
from .scoring import Trial

CASES = ("prisma", "canon", "simulated", "phantom")


@cache
def case(name):
    noisy, reference, dwidenoised = (
        load(real_file(f"cases/{name}/{part}.nii.gz"))
        for part in ("noisy", "reference", "dwidenoise")
    )
    return Trial(noisy.tensors, reference.tensors, noisy.spacing, dwidenoised.tensors)


@cache
def truth(name):
    """A field in mm²/s to take as noise-free, and its voxel sides."""
    if name == "phantom":
        return phantom.make_phantom((44, 44, 16)), (2, 2, 2)
    if name == "swirl":
        return _swirl((32, 32, 20)), (2, 2, 2)
    if name == "cord":
        return _cord((18, 14, 12)), (1, 1, 5)
    if name == "atlas":
        tensors = load(real_file("formats/niral.nrrd")).tensors
        # Averaging has left a halo of faint tensors around the brain.
        diffusivity = mean_diffusivity(tensors)
        brain = diffusivity > 0.5 * np.median(diffusivity[diffusivity > 0])
        return _plausible(tensors * brain[..., None, None]), (1, 1, 1)
    if name in ("prisma", "canon"):
        return _plausible(case(name).reference), case(name).spacing
    # The clinical scan, averaged until little of its own noise is left.
    blur, merged, slices = {
        "fine": ((0.7, 0.7, 0.5), (1, 1, 1), slice(28, 38)),
        "coarse": ((0.5, 0.5, 0.5), (2, 2, 1), slice(16, 56)),
        "thick": ((0.6, 0.6, 0), (1, 1, 2), slice(24, 44)),
    }[name]
    volume = load(real_file("clinical.nii.gz"))
    tensors = _plausible(volume.tensors[:, :, slices])
    brain = tensors.any((-2, -1))[..., None, None].astype(float)
    total, weights = (
        _merge(ndimage.gaussian_filter(part, (*blur, 0, 0)), merged) for part in (tensors, brain)
    )
    inside = _merge(brain, merged) == 1
    return inside * total / np.maximum(weights, 1e-9), tuple(np.multiply(volume.spacing, merged))


def _merge(volume, factors):
    split = [n for length, f in zip(volume.shape, factors, strict=False) for n in (length // f, f)]
    return volume.reshape(*split, *volume.shape[3:]).mean((1, 3, 5))


def _plausible(tensors):
    brain = tensors.any((-2, -1))
    values, vectors = np.linalg.eigh(tensors[brain].astype(float))
    clipped = np.zeros(tensors.shape)
    clipped[brain] = (vectors * values.clip(1e-4, 3.2e-3)[:, None]) @ vectors.mT
    return clipped


def _swirl(shape):
    """Fibres whose direction, anisotropy and size all change gradually."""
    x, y, z = np.meshgrid(*(np.arange(n) / 5 for n in shape), indexing="ij")
    turn, tilt = x + np.sin(y), 0.6 * np.sin(z + 0.5 * y)
    along = np.stack([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)], -1)
    axial = (0.7 + 0.5 * np.sin(1.3 * y + z))[..., None, None]
    radial = (0.55 + 0.2 * np.cos(x - z))[..., None, None]
    return 1e-3 * (radial * np.eye(3) + axial * along[..., :, None] * along[..., None, :])


def _cord(shape):
    """A thin bundle across the slices, less anisotropic in its middle, and nothing around it."""
    x, y, _ = np.meshgrid(*(np.linspace(-1.2, 1.2, n) for n in shape), indexing="ij")
    radial = (0.35 + 0.3 * np.exp(-(x**2 + y**2) / 0.15))[..., None, None]
    tensors = radial * np.eye(3) + (2 - 2 * radial) * np.diag([0, 0, 1])
    return 1e-3 * tensors * (x**2 + y**2 < 1)[..., None, None]


@dataclass(frozen=True)
class Scan:
    """One simulated acquisition. `noise` is even, uneven, or a key of `_CORRELATIONS`."""

    truth: str
    snr: float = 15
    directions: int = 20
    noise: str = "even"
    single_slice: bool = False
    b_value: float = 1000

    def __str__(self):
        notes = [self.truth, f"SNR {self.snr:g}", f"{self.directions} directions"]
        notes += [f"b = {self.b_value:g}"] * (self.b_value != 1000)
        notes += [f"{self.noise} noise"] * (self.noise != "even")
        return ", ".join(notes + ["one slice"] * self.single_slice)

    def trial(self, seed=0):
        tensors, spacing = truth(self.truth)
        if self.single_slice:
            tensors = tensors[:, :, [tensors.shape[2] // 2]]
        brain = tensors.any((-2, -1))
        gradients = phantom.protocol(self.directions, self.b_value)
        shape_noise = _CORRELATIONS.get(self.noise)
        if "filtered" in self.noise:
            # A scanner's filter blurs the anatomy as well.
            inside = brain[..., None, None].astype(float)
            tensors = inside * shape_noise(tensors) / np.maximum(shape_noise(inside), 1e-9)
        dwi = phantom.simulate_dwi(tensors, gradients, self._snr_map(tensors), seed, shape_noise)

        def fitted(images):
            fit = np.zeros(tensors.shape, np.float32)
            fit[brain] = phantom.fit_tensors(images[brain], gradients)
            return fit

        return Trial(fitted(dwi), tensors, spacing)

    def _brightness(self, tensors):
        if self.truth in ("phantom", "swirl", "cord"):
            return np.ones(tensors.shape[:3])
        # Fluid is about twice as bright as white matter, and air gives no signal.
        brightness = np.interp(mean_diffusivity(tensors), (0.7e-3, 3e-3), (1, 2.2))
        return np.where(tensors.any((-2, -1)), brightness, 1e-3)

    def _snr_map(self, tensors):
        snr = self.snr * self._brightness(tensors)
        if self.noise == "uneven":
            # A head coil: three times the signal at the rim that there is in the middle.
            x, y = (np.linspace(-1.5, 1.5, length) for length in snr.shape[:2])
            snr = snr * (0.55 + 1.1 * np.minimum(x[:, None] ** 2 + y**2, 1))[..., None]
        return snr


def _resampled(noise):
    """Linear interpolation a quarter of a voxel off the grid, as after motion correction."""
    for axis in range(3):
        if noise.shape[axis] > 1:
            noise = (3 * noise + np.roll(noise, 1, axis)) / np.sqrt(10)
    return noise


def _filtered(values, axis=0):
    return ndimage.correlate1d(values, np.array([1, 4, 1]) / np.sqrt(18), axis)


def _zero_filled(noise):
    """In-plane interpolation by the scanner, from three quarters of the matrix."""
    x, y = (np.abs(np.fft.fftfreq(length)) < 0.375 for length in noise.shape[:2])
    kept = (x[:, None] & y)[..., None, None]
    return (
        np.fft.ifft2(np.fft.fft2(noise, axes=(0, 1)) * kept, axes=(0, 1)).real / kept.mean() ** 0.5
    )


_CORRELATIONS = {
    "resampled": _resampled,
    "zero-filled": _zero_filled,
    "filtered": _filtered,
    "twice-filtered": lambda values: _filtered(_filtered(values), axis=1),
}
