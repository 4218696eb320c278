"""The tensor fit, which leaves out wild values, corrects the noise floor and samples its noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import noise_floor
from .gradients import UNKNOWNS, Table
from .interpolation import variance_left
from .least_squares import Design, WeightedFit, logarithms
from .probe import Probe, Residuals
from .resampling import Values
from .series import Series
from .work import Work

# So many values at a time stay in the cache. The chunks do not depend on the number of threads.
_CHUNK_VALUES = 1 << 18
# A value is wild if it lies this many deviations from what the voxel's other values predict.
_WILD = 5.0
_MOST_WILD_IN_A_VOXEL = 3
# Widths of Gaussians, in units of the voxel's shortest side.
_NOISE_WIDTH, _FLOOR_WIDTH = 1.8, 0.8
# The neighbours' signal stands for a voxel's own only within this many deviations of the noise.
_LIKE_NEIGHBOURS = 0.8
_PROBE_SAMPLE = 1000
# No deviation counts as lower than this, in the series' unit, in which tissue is near 1.
_LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class Fit:
    """Each array has a column for each voxel. What needs spare images is None without them."""

    unknowns: np.ndarray
    wild: int
    """How many values were left out as wild."""
    noise: np.ndarray | None = None
    """The deviation of the images' noise as they came, in the series' unit."""
    residual: np.ndarray | None = None
    """The RMS difference between the values and the fit."""
    probe: np.ndarray | None = None
    """A second draw of the noise in the tensors' six entries."""
    smoothed: np.ndarray | None = None
    """The mean unknowns of each voxel and its nearest neighbours."""


def fit_values(series: Series, values: Values, table: Table, work: Work, until: float) -> Fit:
    """Changes `values` where it finds wild ones."""
    fitter = _Fitter(series, values, table, work)
    fitter.in_chunks(fitter.fit_plainly)
    if not fitter.has_spare_images:
        return Fit(fitter.unknowns, 0)
    work.call(fitter.allow_for_interpolation)
    fitter.measure_noise()
    wild = fitter.leave_out_wild_values()
    fitter.measure_noise()
    fitter.smooth_unknowns()
    work.call(fitter.choose_probe)
    fitter.in_chunks(fitter.fit_finally, until)
    residual = np.sqrt(fitter.squares / np.maximum(values.kept.sum(0, dtype=np.float32), 1))
    noise = fitter.noise * fitter.earlier_left**0.5
    return Fit(fitter.unknowns, wild, noise, residual, fitter.probe, fitter.smoothed)


class _Fitter:
    def __init__(self, series: Series, values: Values, table: Table, work: Work) -> None:
        self._series, self._values, self._table, self._work = series, values, table, work
        self._design, self._matrix = Design(table.design), table.design.astype(np.float32)
        self._count = values.signal.shape[1]
        self._chunk = max(_CHUNK_VALUES // len(series), 256)
        self.has_spare_images = len(series) > UNKNOWNS
        self.unknowns = np.empty((UNKNOWNS, self._count), np.float32)
        self.probe = np.empty((6, self._count), np.float32)
        self.squares = np.empty(self._count, np.float32)

    def in_chunks(self, task: Callable[[slice], None], until: float = 0) -> None:
        spans = [slice(start, start + self._chunk) for start in range(0, self._count, self._chunk)]
        self._work.map(task, spans, until=until)

    def fit_plainly(self, voxels: slice | np.ndarray) -> None:
        signal, kept = self._values.signal[:, voxels], self._values.kept[:, voxels]
        fit = WeightedFit(self._design, logarithms(signal), kept)
        self.unknowns[:, voxels] = fit.unknowns
        self.squares[voxels] = (((signal - _exp(fit.predicted)) * kept) ** 2).sum(0)

    def allow_for_interpolation(self) -> None:
        self.earlier_left = variance_left(self._series, self._values, self._matrix, self.unknowns)
        self._noise_left = self._values.noise_left * self.earlier_left

    def measure_noise(self) -> None:
        """From the residuals around each voxel, less the few that are far larger than the rest."""
        spare = np.maximum(self._values.kept.sum(0, dtype=np.float32) - UNKNOWNS, 1)
        variances = np.maximum(self.squares / spare, _LEAST_NOISE**2)
        # The images whose residuals measure the noise, and their typical signal.
        shares = (1 - self._design.leverage).astype(np.float32)
        log_level = (shares / shares.sum()) @ self._matrix @ self.unknowns
        rough, log_level = self._local_means([np.log(variances), log_level], _NOISE_WIDTH)
        # The first factor turns the geometric mean of chi-squared values into their mean. The
        # second is one that they exceed by chance about once in a thousand times.
        limits = np.exp(rough + 1.3 / spare) * (1 + 4.5 * np.sqrt(2 / spare) + 4 / spare)
        (variances,) = self._local_means([np.minimum(variances, limits)], _NOISE_WIDTH)
        self._spread = np.sqrt(variances)
        self.noise = noise_floor.deviation(
            self._spread / np.sqrt(np.median(self._noise_left)), _exp(log_level)
        )

    def smooth_unknowns(self) -> None:
        self.smoothed = np.array(self._local_means(self.unknowns, _FLOOR_WIDTH))

    def _local_means(self, rows: list | np.ndarray, width: float) -> list[np.ndarray]:
        return self._series.local_means(rows, width, self._work.map)

    def leave_out_wild_values(self) -> int:
        suspects, count = np.arange(self._count), 0
        for _ in range(_MOST_WILD_IN_A_VOXEL):
            spare = self._values.kept[:, suspects].sum(0) - UNKNOWNS
            # One wild value would add its square to the others', which are seldom under half of
            # what is expected.
            excess = self.squares[suspects] / self._spread[suspects] ** 2 - spare / 2
            suspects = suspects[(spare >= 3) & (excess > _WILD**2)]
            if not suspects.size:
                break
            chunks = np.array_split(suspects, 1 + len(suspects) // self._chunk)
            suspects = np.concatenate(self._work.map(self._leave_out_wildest, chunks))
            count += len(suspects)
        return count

    def _leave_out_wildest(self, voxels: np.ndarray) -> np.ndarray:
        """Returns the voxels that had a wild value."""
        signal, kept = self._values.signal[:, voxels], self._values.kept[:, voxels]
        logs, columns = self._floored_logs(signal, voxels), np.arange(len(voxels))
        # A spike would draw all weight to itself, so the culprit is sought with equal weights.
        basis, free = self._design.basis, 1 - self._design.leverage[:, None]
        scores = np.abs(logs - basis @ (basis.T @ logs)) / np.sqrt(np.abs(free) + 1e-6)
        scores *= kept & self._design.checkable[:, None]
        worst = scores.argmax(0)
        kept[worst, columns] = False
        expected = _exp(WeightedFit(self._design, logs, kept).predicted)
        own = (((signal - expected) * kept) ** 2).sum(0) / (kept.sum(0) - UNKNOWNS)
        # Several wild values would hide each other if the voxel's own spread counted in full.
        spread = np.sqrt(own).clip(self._spread[voxels], 2.5 * self._spread[voxels])
        distances = np.abs(signal - expected)[worst, columns] * np.sqrt(free[worst, 0].clip(0))
        wild = scores.any(0) & (distances > _WILD * spread)
        places = worst[wild], voxels[wild]
        self._values.kept[places] = False
        self._values.signal[places] = expected[worst, columns][wild]
        if wild.any():
            self.fit_plainly(voxels[wild])
        return voxels[wild]

    def _floored_logs(self, signal: np.ndarray, voxels: slice | np.ndarray) -> np.ndarray:
        return np.log(np.maximum(signal, noise_floor.LOWEST * self.noise[voxels]))

    def _residuals(self, voxels: slice) -> Residuals:
        signal, kept = self._values.signal[:, voxels], self._values.kept[:, voxels]
        logs = self._floored_logs(signal, voxels)
        return Residuals(WeightedFit(self._design, logs, kept), logs, kept)

    def choose_probe(self) -> None:
        sample = self._residuals(slice(None, None, 1 + self._count // _PROBE_SAMPLE))
        self._probe = Probe(self._design, self._values.noise_left, sample)

    def fit_finally(self, span: slice) -> None:
        residuals, noise = self._residuals(span), self.noise[span]
        self.probe[:, span], fit = self._probe.drawn(residuals), residuals.fit
        # A correction from the voxel's own noisy signal would amplify its noise.
        own = residuals.signal / noise
        seen = _exp(self._matrix @ self.smoothed[:, span]) / noise
        seen = np.minimum(np.maximum(seen, own - _LIKE_NEIGHBOURS), own + _LIKE_NEIGHBOURS)
        fit.add(-noise_floor.log_bias(seen, self._noise_left[:, None]))
        self.unknowns[:, span] = fit.unknowns


def _exp(logs: np.ndarray) -> np.ndarray:
    """A fit to air may predict anything, and its square must not overflow."""
    return np.exp(np.minimum(logs, 20))
