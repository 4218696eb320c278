"""Draws pairs of a noisy field and its target from real scans and from simulations."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from ..engine.denoising import denoise
from ..engine.learned.coordinates import (
    DEVIATOR,
    SIZE,
    deviation,
    from_matrices,
    to_matrices,
)
from . import alterations, kinds, resampling
from .acquisition import scanned
from .alterations import NOISY, TARGET, Pair, with_eigenvalues_between
from .fitting import fitted, without_noise_components
from .kinds import Kind
from .repeats import repeated_scans
from .scans import FEWEST_DIRECTIONS, UNWEIGHTED, RawScan, RepeatedScan, Scan, head_of, split_images
from .synthetic import log_uniform

S = TypeVar("S", bound=Scan)

# The sides of the part of a scan that is taken. The network is told figures of the whole volume,
# and those of a head differ from those of its parts, so it must see both.
_SIDES = (14, 22, 24, 28, 32, 36, 44, 56)
# The share of a split scan's directions that go to the input.
_INPUT_SHARES = (0.5, 0.5, 0.5, 0.5, 0.6, 0.7, 0.8, 0.35)
# Voxels are merged only where this many remain, so not in a spinal cord.
_FEWEST_MERGED = 2000
_NOISIEST_TRUTH = 0.12
# A fixed filter takes the finest noise out of a scan that is to serve as a truth.
_CLEANING: dict[str, Any] = {
    "iterations": 4,
    "time_step": 0.005,
    "offset": 2,
    "keep_diffusivity": True,
}


@dataclass(frozen=True)
class _Anatomy:
    """A scan's best tensors and a cleaned copy, in units of their median `diffusivity`."""

    field: np.ndarray
    cleaned: np.ndarray
    diffusivity: float
    noise: float


def noise_level(errors: np.ndarray) -> float:
    """The typical deviation of a deviator's component, in `(voxels, 6)` errors."""
    return deviation(errors[:, DEVIATOR].T)


class Pairs:
    def __init__(self, scans: list[Scan]) -> None:
        self._raw = [scan for scan in scans if isinstance(scan, RawScan)]
        self._supplied = [scan for scan in scans if isinstance(scan, RepeatedScan)]
        self._repeated = self._supplied + repeated_scans(self._raw)
        self._averaged = [scan for scan in self._repeated if scan.runs > 1]
        self._splittable = [scan for scan in self._raw if _can_split(scan)]
        self._anatomies: dict[Scan, _Anatomy] = {}

    def draw(self, rng: Generator) -> tuple[Kind, Pair]:
        """A pair of a random kind, altered at random."""
        kind = kinds.random_kind(rng)
        side = int(rng.choice(_SIDES))
        if kind is kinds.SPLIT and self._splittable:
            pair = self._split(rng, _pick(rng, self._splittable), side)
            if rng.random() < 0.22:
                if rng.random() < 0.6:
                    # With new noise, it stands for a scan whose voxels are that small.
                    resampling.enlarge(rng, pair, orders=(1, 3))
                self._add_noise(rng, pair)
        elif kind is kinds.PROCESSED and self._splittable:
            pair = self._split(rng, _pick(rng, self._splittable), min(side, 32), denoised=True)
            if rng.random() < 0.4:
                resampling.register(rng, pair)
        elif kind is kinds.REPEATED and self._repeated:
            supplied = self._supplied and rng.random() < 0.4
            scan = _pick(rng, self._supplied if supplied else self._repeated)
            pair = self._repeat(rng, scan, side)
        elif kind.anatomy:
            truth, mask = kind.anatomy(rng)
            spacing = np.array([1, rng.choice([1, 1, 1, 2]), rng.choice([1, 1, 1.5, 2, 4])])
            if kind is kinds.CORD:
                spacing = np.array([1, 1, log_uniform(rng, 2.5, 20)])
            pair = self._simulated(rng, truth, mask, spacing, kind)
        else:
            # Only a mean of several runs can pass for a scan without noise.
            if kind is kinds.CLEAN and not self._averaged:
                kind = kinds.QUIET
            kind = kind if kind in (kinds.QUIET, kinds.CLEAN) else kinds.SIMULATED
            pair = self._simulated_scan(rng, kind, side)
        if kind in (kinds.SPLIT, kinds.REPEATED) and rng.random() < 0.25:
            alterations.vary_contrast(rng, pair)
        if kind is not kinds.REGIONS:
            _alter(rng, pair, kind)
        return kind, pair

    def _anatomy(self, scan: Scan) -> _Anatomy:
        if scan not in self._anatomies:
            field = scan.fitted() if isinstance(scan, RawScan) else scan.reference
            unit = float(np.median(field[scan.mask, SIZE]))
            if isinstance(scan, RepeatedScan):
                noise = noise_level((scan.noisy - field)[scan.mask]) / (1 + scan.runs) ** 0.5
            elif _can_split(scan):
                first, second, share = split_images(np.random.default_rng(0), scan, 0.5)
                noise = noise_level((scan.fitted(first) - scan.fitted(second))[scan.mask])
                noise *= (share * (1 - share)) ** 0.5
            else:
                noise = 0.1 * unit
            field = with_eigenvalues_between(field * scan.mask[..., None] / unit, 0.08, 5)
            cleaned = denoise(to_matrices(field), "biharmonic", engine="numpy", **_CLEANING)
            self._anatomies[scan] = _Anatomy(
                field, from_matrices(cleaned.tensors), unit, noise / unit
            )
        return self._anatomies[scan]

    def _fit_for_truth(self) -> list[RawScan]:
        """A truth's own noise passes for anatomy, and teaches the network to smooth too little."""
        quiet = [scan for scan in self._raw if self._anatomy(scan).noise < _NOISIEST_TRUTH]
        return quiet or self._raw

    def _split(self, rng: Generator, scan: RawScan, side: int, denoised: bool = False) -> Pair:
        """Some of a scan's images, `denoised` or not, as the input, and the rest as the target."""
        anatomy = self._anatomy(scan)
        choices = [(1, 1, 1), (1, 1, 2), (2, 2, 1), (2, 2, 2)]
        factors = choices[rng.choice(4, p=[0.8, 0.1, 0.05, 0.05])]
        if _merged(scan.mask, factors).sum() < _FEWEST_MERGED:
            factors = choices[0]
        box = _box(rng, scan.mask, factors, side)
        mask, signal = _merged(scan.mask[box], factors) == 1, _merged(scan.signal[box], factors)
        first, second, share = split_images(rng, scan, rng.choice(_INPUT_SHARES))

        def fit(images: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            return fitted(images, scan.gradients[chosen], mask) / anatomy.diffusivity

        noisy, target = (fit(signal[..., chosen], chosen) for chosen in (first, second))
        target_noise = (1 - share) ** 0.5 * (noisy - target)
        if denoised:
            noisy = fit(without_noise_components(signal[..., first]), first)
        blurred = _blurred(_merged(anatomy.field[box], factors), mask, (1, 1, 1))
        return Pair(_stacked(noisy, target, blurred, target_noise), mask, scan.spacing * factors)

    def _repeat(self, rng: Generator, scan: RepeatedScan, side: int) -> Pair:
        anatomy, box = self._anatomy(scan), _box(rng, scan.mask, (1, 1, 1), side)
        noisy = scan.noisy[box] / anatomy.diffusivity
        target = anatomy.field[box]
        fields = _stacked(
            noisy, target, anatomy.cleaned[box], (noisy - target) / (1 + scan.runs) ** 0.5
        )
        return Pair(fields, scan.mask[box], scan.spacing)

    def _simulated_scan(self, rng: Generator, kind: Kind, side: int) -> Pair:
        """Part of a real scan as the truth, with its voxels and contrasts varied."""
        clean, quiet = kind is kinds.CLEAN, kind is kinds.QUIET
        is_average = bool(self._averaged) and (
            clean or not self._raw or rng.random() < (0.55 if quiet else 0.4)
        )
        scan: Scan = _pick(rng, self._averaged) if is_average else _pick(rng, self._fit_for_truth())
        anatomy = self._anatomy(scan)
        # Merging small voxels takes out noise and leaves the anatomy sharp.
        factors = (1, 1, 1)
        large = scan.mask.sum() > 8 * _FEWEST_MERGED
        if large and rng.random() < (0.5 if scan.spacing.min() < 2.5 else 0.15):
            factors = [(1, 1, 2), (2, 2, 1), (2, 2, 2), (2, 2, 2)][rng.integers(4)]
        box = _box(rng, scan.mask, factors, side)
        share = min(anatomy.noise / 0.06, 1) * rng.uniform(0.2, 1)
        share *= not (clean or quiet) or rng.random() < 0.3
        truth = anatomy.field[box]
        truth = truth + (anatomy.cleaned[box] - truth) * ([share] * 5 + [share / 3])
        mask = _merged(scan.mask[box], factors) == 1
        truth = _merged(truth, factors) * mask[..., None]
        own_noise = anatomy.noise * (1 - 0.3 * share) / np.prod(factors) ** 0.35
        if not clean and ((quiet and not is_average) or rng.random() < 0.25):
            width = rng.uniform(0.45, 0.85)
            widths = (width, width, width * rng.choice([0, 0.7, 1]))
            truth, own_noise = _blurred(truth, mask, widths), own_noise * 0.3 / width
        if rng.random() < 0.3:
            # Other organs, and the young or the fixed brain, have other contrasts.
            truth[..., DEVIATOR] *= log_uniform(rng, 0.35, 1.3)
            truth *= np.maximum(truth[..., SIZE:], 0.05) ** rng.uniform(-0.6, 0.2)
        spacing = scan.spacing * factors
        if large and not clean and rng.random() < 0.15:
            # Anatomy is smoother in smaller voxels.
            fine = Pair(truth[..., None, :].astype(np.float32), mask, spacing)
            resampling.enlarge(rng, fine, orders=(1, 3))
            truth, mask, spacing = (
                fine.fields[..., 0, :] * fine.mask[..., None],
                fine.mask,
                fine.spacing,
            )
        pair = self._simulated(rng, truth, mask, spacing, kind)
        if kind is kinds.SIMULATED and mask.any() and rng.random() < 0.8:
            # Under less noise than the truth holds itself, real noise would pass for anatomy.
            errors = pair.fields[..., NOISY, :] - pair.fields[..., TARGET, :]
            shortfall = 1.5 * own_noise / noise_level(errors[mask]) - 1
            pair.fields[..., NOISY, :] += max(shortfall, 0) * errors
        return pair

    def _simulated(
        self, rng: Generator, truth: np.ndarray, mask: np.ndarray, spacing: np.ndarray, kind: Kind
    ) -> Pair:
        truth = with_eigenvalues_between(truth, 0.08, 5).astype(np.float32)
        is_loud = kind.is_noisy and kind is not kinds.QUIET
        real_noise = is_loud and self._splittable and rng.random() < 0.22
        noisy = scanned(rng, truth, mask, kind) if kind.is_noisy and not real_noise else truth
        pair = Pair(_stacked(noisy, truth, truth), mask, spacing)
        if real_noise:
            self._add_noise(rng, pair)
        return pair

    def _add_noise(self, rng: Generator, pair: Pair) -> None:
        """Give the input a real scan's noise: the difference between two sets of its images."""
        donor = self._split(rng, _pick(rng, self._splittable), 26)
        if not (donor.mask.any() and pair.mask.any()):
            return
        noise = donor.fields[..., NOISY, :] - donor.fields[..., TARGET, :]
        level = noise_level(noise[donor.mask])
        # White noise stands in outside the donor's mask, and for that of the unweighted image.
        white = level * rng.standard_normal(noise.shape)
        noise = np.where(donor.mask[..., None], noise, white)
        noise[..., SIZE] += rng.uniform(0.3, 1.2) * white[..., SIZE]
        missing = np.maximum(np.subtract(pair.mask.shape, donor.mask.shape), 0)
        noise = np.pad(noise, [(0, n) for n in (*missing, 0)], "wrap")
        noise = noise[tuple(map(slice, pair.mask.shape))]
        pair.fields[..., NOISY, :] += noise * (log_uniform(rng, 0.035, 0.35) / level)


def _can_split(scan: RawScan) -> bool:
    return int(np.count_nonzero(scan.b_values > UNWEIGHTED)) >= 2 * FEWEST_DIRECTIONS


def _alter(rng: Generator, pair: Pair, kind: Kind) -> None:
    noisy = kind.is_noisy
    if rng.random() < 0.35 and pair.mask.any():
        alterations.add_lesions(rng, pair)
    if kind.may_be_resampled:
        if rng.random() < 0.2:
            resampling.filter_slices(rng, pair)
        if rng.random() < (0.22 if noisy else 0.1):
            resampling.register(rng, pair)
        if rng.random() < 0.15:
            resampling.enlarge(rng, pair)
    if rng.random() < 0.12 and pair.mask.any():
        alterations.thin_mask(rng, pair)
    elif rng.random() < 0.12:
        alterations.mask_out_fluid(rng, pair)
    elif rng.random() < 0.04 and noisy:
        alterations.surround_with_air(rng, pair)
    if noisy and rng.random() < 0.06:
        alterations.break_voxels(rng, pair)
    if noisy and rng.random() < 0.06:
        # As DIPY stores its fits.
        pair.fields[..., NOISY, :] = with_eigenvalues_between(
            pair.fields[..., NOISY, :], 1e-6, np.inf
        )
    if rng.random() < 0.25:
        # A caller need not give the voxel's sides.
        pair.spacing = np.ones(3)


def _pick(rng: Generator, scans: list[S]) -> S:
    """Each head is as likely as any other, however many runs it has."""
    head = rng.choice(sorted({head_of(scan.name) for scan in scans}))
    runs = [scan for scan in scans if head_of(scan.name) == head]
    return runs[rng.integers(len(runs))]


def _box(
    rng: Generator, mask: np.ndarray, factors: tuple[int, ...], side: int
) -> tuple[slice, ...]:
    """A window around a random voxel of the mask."""
    centre = np.unravel_index(rng.choice(np.flatnonzero(mask)), mask.shape)
    sides = np.minimum(side * np.array(factors), mask.shape)
    corner = np.clip(np.array(centre) - sides // 2, 0, mask.shape - sides)
    return tuple(map(slice, corner, corner + sides))


def _merged(volume: np.ndarray, factors: tuple[int, ...]) -> np.ndarray:
    if max(factors) == 1:
        return volume.astype(np.float32)
    counts = np.array(volume.shape[:3]) // factors
    whole = volume[tuple(slice(n) for n in counts * factors)]
    split = np.column_stack([counts, factors]).ravel()
    return whole.reshape(*split, *volume.shape[3:]).mean((1, 3, 5), dtype=np.float32)


def _blurred(field: np.ndarray, mask: np.ndarray, widths: tuple[float, ...]) -> np.ndarray:
    weight = ndimage.gaussian_filter(mask.astype(np.float32), widths)
    total = ndimage.gaussian_filter(field * mask[..., None], (*widths, 0))
    return total * (mask / np.maximum(weight, 1e-6))[..., None]


def _stacked(
    noisy: np.ndarray,
    target: np.ndarray,
    anatomy: np.ndarray,
    target_noise: np.ndarray | None = None,
) -> np.ndarray:
    none = np.zeros_like(noisy)
    fields = [noisy, target, anatomy, none, none if target_noise is None else target_noise]
    return np.stack(fields, -2, dtype=np.float32)
