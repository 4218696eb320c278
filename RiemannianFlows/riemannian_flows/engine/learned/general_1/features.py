"""What general-1 knows of its input: invariants of each voxel, each link and the volume.

Every feature is unchanged by a rotation of the tensors, a change of unit, and any exchange or
reversal of the axes. Energies are sums of squares, and enter as logarithms.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from ...tensors import algebra
from ...volume.grid import Grid
from ...volume.voxels import median
from ..blocks import gram, product
from ..coordinates import DEVIATOR, FROM_ENTRIES, SIZE, inner, inside_cone, squared
from .air import separate_air
from .lattice import Lattice, gather


class Voxel(IntEnum):
    """The rows of a voxel's features. An energy is the deviator's, unless it names the size."""

    AIR_NEARBY = 0
    SHORTENING = 1  # Of the deviator, to make the tensor positive definite.
    SIZE = 2
    CLOSED_FACES = 3
    # The voxel's own energies: of its first, second and fourth differences, and of its deviator.
    FIRST = 4
    SECOND = 5
    FOURTH = 6
    ANISOTROPY = 7
    MODE = 8  # From -1 for a disc to 1 for a cigar.
    DETAIL_ALONG_DEVIATOR = 9
    # The same energies, averaged over the voxels nearby. The first is e.
    NEARBY_FIRST = 10
    NEARBY_FIRST_OF_SIZE = 11
    NEARBY_SECOND = 12
    NEARBY_SECOND_OF_SIZE = 13
    NEARBY_FOURTH = 14
    NEARBY_FOURTH_OF_SIZE = 15


VOXEL_FEATURES, LINK_FEATURES = len(Voxel), 5
VOLUME_FEATURES, AXIS_FEATURES = 2 * VOXEL_FEATURES + 1, 2 * LINK_FEATURES + 2

# Sizes are in units of the tissue's median diffusivity. A fit this large has failed.
_LARGEST_SIZE = 20
# No step lowers a size below this, and none starts below it.
LEAST_SIZE = 0.05
# Differences of less energy are rounding.
_LEAST_ENERGY = 1e-6
# Added to an energy, in units of the local one, before its logarithm is taken.
LOG_FLOOR = 0.01
# A deviator of this energy, in the same unit, has a direction that is mostly noise.
FAINT = 0.3
# Noise gives the deviator about this many times the energy that it gives the size.
SIZE_GAIN = 10
_AVERAGING_PASSES = 3
# Brings a logarithm to about the range of the other features.
LOG_SCALE = 0.5
# The usual logarithm of the local energy.
_USUAL_LOG_ENERGY = -2.5


class Features:
    """Arrays have one column for each voxel of `lattice`.

    Attributes:
        diffusivity: The tissue's median diffusivity, which is the unit of everything else.
        tissue: False for air. It has no padding.
        left_out: The voxels whose tensors are far too large or too small to be measurements.
        measured: The input's coordinates, `(6, voxels)`.
        start: The same, moved inside the cone of positive-definite tensors.
        square: `u ∘ u` at the start.
        energy: e, the local geometric mean of the deviator's squared difference across a face.
        voxel, link: `(VOXEL_FEATURES, voxels)` and `(axes, LINK_FEATURES, voxels)`.
        volume, axis: Their means and spreads over the tissue, with a few figures more.
        shares: For each axis, the share of the tissue's links that are open.
        covariance: Of the finest detail's direction among the deviators, less its isotropic part.
    """

    def __init__(self, field: np.ndarray, grid: Grid, run: Callable[..., list]) -> None:
        traces = algebra.trace(field)
        self.tissue, air = separate_air(traces, grid)
        positive = traces[self.tissue & (traces > 0)]
        self.diffusivity = float(median(positive if positive.size else traces[traces > 0])) / 3
        norms = algebra.inner(field, field)
        least, most = (3 * (size * self.diffusivity) ** 2 for size in (LEAST_SIZE, _LARGEST_SIZE))
        self.left_out = np.flatnonzero((norms < least) | (norms > most))
        self.lattice = lattice = Lattice(grid, self.left_out, run)

        def rows(*shape: int) -> np.ndarray:
            return np.empty((*shape, lattice.size), field.dtype)

        self.measured, self.start, self._laplacian = rows(6), rows(6), rows(6)
        self.voxel, self.link = rows(VOXEL_FEATURES), rows(lattice.axes, LINK_FEATURES)
        self.square, self.energy, self._weights = rows(5), rows(), rows()
        self._local = np.zeros((lattice.size, 8), field.dtype)
        for padded, values in (
            (self.measured, field),
            (self._weights, self.tissue),
            (self.voxel[Voxel.AIR_NEARBY], 4 * air),
        ):
            padded[..., : grid.size], padded[..., grid.size :] = values, 0
        self.measured[:, self.left_out] = self._weights[self.left_out] = 0

        lattice.in_chunks(self._enter)
        lattice.in_chunks(self._differentiate)
        moments = np.sum(lattice.in_chunks(self._differentiate_again), 0)
        for _ in range(_AVERAGING_PASSES):
            self._local = np.concatenate(lattice.in_chunks(self._average))
        lattice.in_chunks(self._set_energy)
        sums = lattice.in_chunks(self._normalise)
        self._describe(moments, *(np.sum(parts, 0) for parts in zip(*sums, strict=True)))
        del self._laplacian, self._local, self._weights

    def _enter(self, span: slice) -> None:
        scaled = (FROM_ENTRIES / self.diffusivity).astype(self.start.dtype)
        measured = self.measured[:, span] = product(scaled, self.measured[:, span])
        size = self.start[SIZE, span] = np.maximum(measured[SIZE], LEAST_SIZE)
        square = squared(measured[DEVIATOR])
        factor = inside_cone(measured[DEVIATOR], square, size)
        np.multiply(factor * factor, square, out=self.square[:, span])
        np.multiply(factor, measured[DEVIATOR], out=self.start[DEVIATOR, span])
        self.voxel[Voxel.SHORTENING, span] = 4 * (1 - factor)
        self.voxel[Voxel.SIZE, span] = np.log(size)

    def _differentiate(self, span: slice) -> None:
        """First differences, those three times as long, and the Laplacian."""
        neighbours = self.lattice.neighbours[:, span]
        here = self.start[:, None, span]
        around = gather(self.start, neighbours)
        beyond = np.stack([row[row[span]] for row in self.lattice.neighbours[1::2]])
        long_differences = gather(self.start, beyond)
        long_differences -= around[:, ::2]
        size_sums = around[SIZE, 1::2] + here[SIZE]
        around -= here
        around.sum(1, out=self._laplacian[:, span])

        energies, link = _energies(around), self.link[:, :, span].swapaxes(0, 1)
        link[:2], link[2:4] = energies[:, 1::2], _energies(long_differences)
        link[4] = 4 * np.abs(around[SIZE, 1::2]) / size_sums
        faces = self._faces(span)
        self.voxel[Voxel.CLOSED_FACES, span] = (6 - faces) * 0.5
        self._local[span, :2].T[:] = energies.sum(1) / np.maximum(faces, 1)

    def _differentiate_again(self, span: slice) -> np.ndarray:
        """The Laplacian of the Laplacian, which holds the finest detail. Returns its moments."""
        laplacian, faces = self._laplacian[:, span], self._faces(span)
        finest = gather(self._laplacian, self.lattice.neighbours[:, span]).sum(1)
        finest -= 2 * self.lattice.axes * laplacian
        # What white noise puts in each band, over what it puts in a first difference.
        gain = np.maximum(faces * (faces + 1), 1)
        voxel, first = self.voxel[:, span], self._local[span, :2].T.copy()
        second = _energies(laplacian) * (2 / gain)
        fourth = _energies(finest) * (2 / (gain * (gain + 3 * faces) + 1))
        logarithms = np.log(np.concatenate([first, second, fourth]) + _LEAST_ENERGY)
        self._local[span, :6] = logarithms.T
        voxel[Voxel.FIRST : Voxel.FOURTH + 1] = logarithms[::2]

        deviator = self.start[DEVIATOR, span]
        energy = inner(deviator, deviator) + _LEAST_ENERGY
        detail = finest[DEVIATOR]
        detail /= np.sqrt(inner(detail, detail) + _LEAST_ENERGY)
        voxel[Voxel.ANISOTROPY] = np.log(energy)
        cube = inner(deviator, self.square[:, span])
        voxel[Voxel.MODE] = 6**0.5 * cube / (energy * np.sqrt(energy))
        voxel[Voxel.DETAIL_ALONG_DEVIATOR] = 4 * inner(detail, deviator) ** 2 / energy
        return gram(detail * self._weights[span], detail)

    def _average(self, span: slice) -> np.ndarray:
        total = self._local.take(self.lattice.neighbours[:, span], axis=0, mode="wrap").sum(0)
        total += (7 - 2 * self.lattice.axes) * self._local[span]
        total *= 1 / 7
        return total

    def _set_energy(self, span: slice) -> None:
        voxel = self.voxel[:, span]
        voxel[Voxel.NEARBY_FIRST :] = self._local[span, :6].T
        np.exp(voxel[Voxel.NEARBY_FIRST], out=self.energy[span])
        own = voxel[Voxel.FIRST : Voxel.ANISOTROPY + 1]
        for logarithms in (own, voxel[Voxel.NEARBY_FIRST_OF_SIZE :]):
            logarithms -= voxel[Voxel.NEARBY_FIRST]
            np.clip(logarithms, -8, 8, out=logarithms)
            logarithms *= LOG_SCALE
        voxel[Voxel.NEARBY_FIRST] = LOG_SCALE * (voxel[Voxel.NEARBY_FIRST] - _USUAL_LOG_ENERGY)

    def _normalise(self, span: slice) -> tuple[np.ndarray, np.ndarray]:
        """Divides the links' energies by e, and sums the features' powers over the tissue."""
        link, weights = self.link[:, :, span], self._weights[span]
        ahead = self.lattice.neighbours[1::2, span]
        energies = link[:, :4]
        energies *= (2 / (self.energy[span] + self.energy.take(ahead)))[:, None]
        energies += LOG_FLOOR
        np.log(energies, out=energies)
        energies *= LOG_SCALE
        both = weights * self._weights.take(ahead) * self.lattice.is_open[1::2, span]
        return _powers(self.voxel[:, span], weights), np.stack(list(map(_powers, link, both)))

    def _describe(self, moments: np.ndarray, voxel: np.ndarray, link: np.ndarray) -> None:
        self.covariance = 5 * moments / max(np.trace(moments), 1e-9)
        self.covariance -= np.trace(self.covariance) / 5 * np.eye(5)
        self.volume = np.append(_mean_and_spread(voxel), np.linalg.norm(self.covariance))
        self.shares = link[:, 0] / max(voxel[0], 1)
        sides = np.log(self.lattice.spacing)
        sides -= min(sides[self.shares > 0], default=0)
        self.axis = np.column_stack([_mean_and_spread(link), self.shares, 2 * sides.clip(0, 2)])

    def _faces(self, span: slice) -> np.ndarray:
        return self.lattice.is_open[:, span].sum(0, dtype=np.int8).astype(self.start.dtype)


def _energies(differences: np.ndarray) -> np.ndarray:
    """Of the deviator and of the size."""
    deviator, size = differences[DEVIATOR], differences[SIZE]
    return np.stack([inner(deviator, deviator), SIZE_GAIN * size * size])


def _powers(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum of the weights, and the weighted sums of each feature and of its square."""
    sums = [gram(rows, weights[None])[:, 0] for rows in (features, features * features)]
    return np.concatenate([[weights.sum(dtype=np.float64)], *sums])


def _mean_and_spread(powers: np.ndarray) -> np.ndarray:
    mean, square = np.split(powers[..., 1:] / np.maximum(powers[..., :1], 1), 2, -1)
    return np.concatenate([mean, np.sqrt(np.maximum(square - mean * mean, 0) + 0.01)], -1)
