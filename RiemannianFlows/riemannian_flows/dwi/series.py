"""The caller's images, which are read one at a time and never copied whole."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from .gradients import Table

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Means:
    """The mean images, in which NaN and infinity count as zero."""

    unweighted: np.ndarray
    weighted: np.ndarray

    @classmethod
    def of(cls, signal: np.ndarray, table: Table) -> "Means":
        def mean(images: np.ndarray) -> np.ndarray:
            total = np.zeros_like(signal[..., 0], np.float32)
            for index in images:
                image = signal[..., index]
                total += np.where(np.isfinite(image), image, 0) if is_float else image
            return np.ascontiguousarray(total / np.float32(len(images)))

        lowest, is_float = table.least_weighted, signal.dtype.kind == "f"
        return cls(mean(table.images[lowest]), mean(table.images[~lowest]))

    def within(self, box: Box) -> "Means":
        return Means(self.unweighted[box], self.weighted[box])

    @cached_property
    def measured(self) -> np.ndarray:
        """False where the scanner or an earlier mask has left no signal."""
        return (self.unweighted > 0) | (self.weighted > 0)


def box_around(mask: np.ndarray, margins: Sequence[int] | np.ndarray = (0, 0, 0)) -> Box:
    (tight,) = ndimage.find_objects(mask.view(np.uint8))
    return tuple(
        slice(max(span.start - margin, 0), min(span.stop + margin, length))
        for span, margin, length in zip(tight, margins, mask.shape, strict=True)
    )


def largest_section(region: np.ndarray, spacing: np.ndarray) -> float:
    """The area of its largest cross-section at right angles to the thickest side of a voxel."""
    axis = thickest_axis(spacing)
    counts = np.count_nonzero(region, tuple({0, 1, 2} - {axis}))
    return float(counts.max() * spacing.prod() / spacing[axis])


def thickest_axis(spacing: np.ndarray) -> int:
    """The best guess at the axis across the slices. Of equal sides it is the last."""
    return int(np.flatnonzero(spacing > 0.98 * spacing.max())[-1])


class Series:
    """The images that are fitted, cut down to a box around the mask."""

    # The box leaves room for the tissue to move by this share of its radius.
    _ROOM = 0.2

    def __init__(
        self, signal: np.ndarray, table: Table, means: Means, mask: np.ndarray, spacing: np.ndarray
    ) -> None:
        self.table, self.spacing, self.shape = table, spacing, mask.shape
        places = np.array(np.nonzero(mask))
        self.radius = max(float(np.linalg.norm(places.std(1) * spacing)), spacing.min())
        """The mask's RMS distance from its centre, in the unit of the spacing."""
        self.box = box_around(mask, 4 + (self._ROOM * self.radius / spacing).astype(int))
        self.mask, self.measured = mask[self.box].copy(), means.measured[self.box]
        self.places = places - np.array([[span.start] for span in self.box])
        """`(3, voxels)`: the indices of the mask's voxels in the box."""
        self.centre = self.places.mean(1)
        # Near the tissue's brightness, and a power of two, so that dividing by it loses nothing.
        self.unit = 2.0 ** int(np.frexp(np.median(means.unweighted[mask]))[1])
        self._signal, self._means = signal[self.box], means

    def __len__(self) -> int:
        return len(self.table.images)

    def image(self, index: int, places: Any = ...) -> tuple[np.ndarray, np.ndarray]:
        """The table's image of that index, or its values at `places`, and which were measured.

        They are a float32 copy, divided by `unit`. The mean image stands in for NaN and infinity.
        """
        image = self._signal[..., self.table.images[index]][places].astype(np.float32, order="C")
        known = self.measured[places]
        if not (finite := np.isfinite(image)).all():
            lowest = self.table.least_weighted[index]
            mean = self._means.unweighted if lowest else self._means.weighted
            image, known = np.where(finite, image, mean[self.box][places]), known & finite
        image /= self.unit
        return image, known

    def extended(self, image: np.ndarray) -> np.ndarray:
        """With the nearest measured value wherever an earlier mask has left zeros.

        The edge of such a mask stays put while the head moves. It must neither guide the
        alignment, nor darken the tissue beside it.
        """
        return image.take(self._nearest_measured)

    @cached_property
    def _nearest_measured(self) -> np.ndarray:
        indices = ndimage.distance_transform_edt(
            ~self.measured, self.spacing, return_distances=False, return_indices=True
        )
        return np.ravel_multi_index(tuple(indices), self.measured.shape)

    @property
    def numbers(self) -> np.ndarray:
        """For each voxel of the box, its place among the mask's voxels, or -1."""
        numbers = np.full(self.mask.shape, -1, np.int32)
        numbers[self.mask] = np.arange(self.places.shape[1])
        return numbers

    def millimetres(self, indices: np.ndarray) -> np.ndarray:
        """`(3, n)` indices in the box, as positions from the mask's centre."""
        return (indices - self.centre[:, None]) * self.spacing[:, None]

    def moved(self, indices: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """Where a map between such positions takes these indices."""
        linear = matrix[:3, :3] * self.spacing / self.spacing[:, None]
        shift = self.centre - linear @ self.centre + matrix[:3, 3] / self.spacing
        return np.einsum("ij,jn->in", linear, indices) + shift[:, None]

    def local_means(self, rows: Iterable[np.ndarray], width: float, run: Callable) -> list:
        """Gaussian means within the mask, of `width` times the voxel's shortest side.

        Each row has a value for each voxel of the mask. `run` is a `map`.
        """
        mask, widths = self.mask[box_around(self.mask)], width * self.spacing.min() / self.spacing

        def blurred(row: np.ndarray | float) -> np.ndarray:
            volume = np.zeros(mask.shape, np.float32)
            volume[mask] = row
            return ndimage.gaussian_filter(volume, widths, mode="constant", truncate=2.2)[mask]

        weights, *sums = run(blurred, [1.0, *rows])
        return [total / weights for total in sums]

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """A row for each voxel of the mask, spread over the caller's grid."""
        volume = np.zeros((*self.shape, *values.shape[1:]), values.dtype)
        volume[self.box][self.mask] = values
        return volume
