"""What general-2 is told of its input. Nothing here is learned.

No feature changes with the tensors' frame or unit, or with the order or direction of the axes. An
energy is a sum of squares. It enters as a logarithm, and relative to the local roughness e.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...tensors import algebra
from ...volume.grid import Grid
from ...volume.voxels import median
from ..blocks import gram, product
from ..coordinates import DEVIATOR, FROM_ENTRIES, SIZE, inner
from ..model import Run
from .lattice import Lattice, gather

# Noise is stronger in higher differences than anatomy is, unless the volume was interpolated.
_ENERGIES = (
    "first differences of the deviator",
    "first differences of the size",
    "second differences of the deviator",
    "second differences of the size",
    "fourth differences of the deviator",
    "fourth differences of the size",
    "whitened fourth differences of the deviator",
)
VOXEL_FEATURES = (
    "roughness",
    *(f"{name}, nearby" for name in _ENERGIES[1:]),
    *_ENERGIES,
    "anisotropy",
    "size",
    "fourth differences along the deviator",
    "closed faces",
    "one",
)
LINK_FEATURES = (
    *(
        f"{name} of the {part}"
        for name in ("difference", "difference over three voxels", "third difference")
        for part in ("deviator", "size")
    ),
    "roughness",
    "one",
)
VOLUME_FEATURES = (*(f"variance {rank} of the finest detail" for rank in range(5)), "one")
AXIS_FEATURES = ("side of a voxel", "share of open links")

# A tensor whose norm is this many times the usual one, or that much less, is a failed fit.
_FAILED = 20
# Differences of less energy are rounding.
_LEAST_ENERGY = 1e-6
# Noise gives the deviator about this many times the energy that it gives the size.
SIZE_GAIN = 10
_USUAL_ROUGHNESS = 0.08
_AVERAGING_PASSES = 2
# The covariance of a few voxels is mostly chance, so this many with an even one are added.
_EVEN_VOXELS = 50


class Features:
    """The input on its `lattice`, and what can be measured of it.

    Attributes:
        diffusivity: The tissue's median diffusivity, which is the unit of everything else.
        failed: The voxels whose tensors are far too large or too small to be measurements.
        counted: 1 for the voxels that the volume's figures are taken over: tissue, if not failed.
        measured: The input's coordinates, not repaired, and zeros where it failed.
        roughness: e, the local geometric mean of the deviator's squared difference across a face.
        whitening: `C^(-1/2)`, for the covariance C of the deviator's finest detail.
        colouring: `log C`, which is zero if the noise is the same in all five components.
        voxel, volume, axis: A row for each of the features named above.
    """

    def __init__(self, field: np.ndarray, grid: Grid, tissue: np.ndarray, run: Run) -> None:
        traces = algebra.trace(field)
        positive = traces[tissue & (traces > 0)]
        self.diffusivity = float(median(positive if positive.size else traces[traces > 0])) / 3
        norms = algebra.inner(field, field) / (3 * self.diffusivity**2)
        self.failed = (norms < _FAILED**-2) | (norms > _FAILED**2)
        # Air is smoothed too, but apart, so that it cannot leak into the tissue.
        self.lattice = lattice = Lattice(grid, ~self.failed * (1 + tissue.view(np.int8)), run)
        self.counted = lattice.padded((tissue & ~self.failed).astype(field.dtype))
        to_coordinates = (FROM_ENTRIES / self.diffusivity).astype(field.dtype)
        self.measured = product(to_coordinates, lattice.padded(field * ~self.failed))

        self.voxel = np.empty((len(VOXEL_FEATURES), lattice.size), field.dtype)
        self._nearby, self._own, self._rest = np.split(
            self.voxel, np.multiply([1, 2], len(_ENERGIES))
        )
        laplacian = lattice.computed(self._differentiate, self.measured)
        finest = lattice.computed(
            lambda span: lattice.differences(laplacian, span).sum(1), laplacian
        )
        self._find_covariance(np.sum(lattice.in_chunks(partial(self._moments, finest)), 0))
        lattice.in_chunks(partial(self._describe, laplacian, finest))
        nearby = self._own
        for _ in range(_AVERAGING_PASSES):
            nearby = lattice.computed(partial(self._averaged, nearby), nearby)
        self.roughness = lattice.computed(partial(self._make_relative, nearby), self.counted)

        shares = np.count_nonzero(lattice.is_open[1::2] & (self.counted > 0), 1)
        shares = shares / max(np.count_nonzero(self.counted), 1)
        sides = np.log(grid.spacing)
        sides -= min(sides[shares > 0], default=0)
        self.axis = np.stack([sides.clip(0, 2), shares]).astype(field.dtype)

    def link(self, span: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features `(rows, axes, voxels)` of the links ahead, and whether each link counts."""
        table, measured = self.lattice.neighbours, self.measured
        behind, ahead = table[::2, span], table[1::2, span]
        beyond = np.stack([row.take(row[span]) for row in table[1::2]])
        short = gather(measured, ahead) - measured[:, None, span]
        long = gather(measured, beyond) - gather(measured, behind)
        roughness = (self.roughness[span] + self.roughness.take(ahead)) / 2
        energies = np.concatenate(
            [_energies(short), _energies(long), _energies(long - 3 * short) / 10]
        )
        rows = [*(energies / roughness + 0.01), roughness / _USUAL_ROUGHNESS]
        features = np.stack([*(np.log(row) / 2 for row in rows), np.ones_like(roughness)])
        return features, self.counted[span] * self.lattice.is_open[1::2, span]

    def _faces(self, span: slice) -> np.ndarray:
        return self.lattice.is_open[:, span].sum(0, dtype=np.int8).astype(self.measured.dtype)

    def _differentiate(self, span: slice) -> np.ndarray:
        """Notes the energy of the first differences, and returns their sum, the Laplacian."""
        differences = self.lattice.differences(self.measured, span)
        self._own[:2, span] = _energies(differences).sum(1) / np.maximum(self._faces(span), 1)
        return differences.sum(1)

    def _moments(self, finest: np.ndarray, span: slice) -> np.ndarray:
        """Each voxel counts alike, however large its detail, so that no outlier decides."""
        detail = finest[DEVIATOR, span]
        return gram(detail * (self.counted[span] / (inner(detail, detail) + _LEAST_ENERGY)), detail)

    def _find_covariance(self, moments: np.ndarray) -> None:
        variances, axes = np.linalg.eigh(moments + _EVEN_VOXELS / 5 * np.eye(5))
        logarithms = np.log(variances) - np.log(variances).mean()

        def matrix(function: Callable) -> np.ndarray:
            return ((axes * function(logarithms)) @ axes.T).astype(self.measured.dtype)

        self.whitening, self.colouring = matrix(lambda x: np.exp(-x / 2)), matrix(lambda x: x)
        self.volume = np.append(2 * logarithms, 1).astype(self.measured.dtype)

    def _describe(self, laplacian: np.ndarray, finest: np.ndarray, span: slice) -> None:
        own, faces, detail = self._own[:, span], self._faces(span), finest[DEVIATOR, span]
        # Divided by these, white noise has about the energy that it has in a first difference.
        second = np.maximum(faces * (faces + 1), 1) / 2
        fourth = second * (2 * second + 3 * faces) + 1
        whitened = product(self.whitening, detail)
        own[2:] = (
            *_energies(laplacian[:, span]) / second,
            *_energies(finest[:, span]) / fourth,
            inner(whitened, whitened) / fourth,
        )
        np.log(own + _LEAST_ENERGY, out=own)
        deviator = self.measured[DEVIATOR, span]
        anisotropy = inner(deviator, deviator) + _LEAST_ENERGY
        along = inner(detail, deviator) ** 2 / (
            anisotropy * (inner(detail, detail) + _LEAST_ENERGY)
        )
        size = np.maximum(self.measured[SIZE, span], 0.1)
        self._rest[:-1, span] = np.log(anisotropy), np.log(size), 4 * along, (6 - faces) / 2
        self._rest[-1, span] = 1

    def _averaged(self, values: np.ndarray, span: slice) -> np.ndarray:
        return values[:, span] + self.lattice.differences(values, span).sum(1) / 7

    def _make_relative(self, nearby: np.ndarray, span: slice) -> np.ndarray:
        """Divides the energies by e, and returns e."""
        self._nearby[:, span] = nearby[:, span]
        energies = self.voxel[1 : VOXEL_FEATURES.index("anisotropy") + 1, span]
        energies[:] = (energies - nearby[0, span]).clip(-8, 8) / 2
        self._nearby[0, span] = (nearby[0, span] - float(np.log(_USUAL_ROUGHNESS))) / 2
        return np.exp(nearby[0, span])


def _energies(differences: np.ndarray) -> np.ndarray:
    """Of the deviator and of the size."""
    deviator, size = differences[DEVIATOR], differences[SIZE]
    return np.stack([inner(deviator, deviator), SIZE_GAIN * size * size])
