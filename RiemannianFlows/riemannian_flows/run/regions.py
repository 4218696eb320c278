"""FA and the diffusivities of regions, before and after denoising."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.background import foreground
from ..core.shapes import real_array, square_matrices
from ..errors import InputError
from ..files import TensorVolume
from ..measures import fractional_anisotropy

MEASURES = ("fa", "md", "ad", "rd")
FIGURES = tuple(
    f"{measure}{statistic}_{side}"
    for measure in MEASURES
    for statistic in ("", "_sd")
    for side in ("before", "after")
)
COLUMNS = ("label", "name", "voxels", "empty_voxels", *FIGURES)

Row = dict[str, Any]


def measure_regions(
    labels: ArrayLike,
    before: TensorVolume | ArrayLike,
    after: TensorVolume | ArrayLike | None = None,
    *,
    names: Mapping[int, str] | None = None,
) -> list[Row]:
    """The mean and the standard deviation of FA, MD, AD and RD in each region of a label map.

    Args:
        labels: Whole numbers on the tensors' grid. 0 is no region, and True counts as 1.
        before, after: Volumes, whose diffusivities are given in mm²/s, or `(A, B, C, 3, 3)` arrays,
            whose unit is kept. Without `after`, its figures are None.
        names: What to call each label.

    Returns:
        A dictionary for each label, in rising order: `label`, `name`, `voxels`, `empty_voxels`, and
        `fa_before`, `fa_after`, `fa_sd_before`, `fa_sd_after` and so on for `md`, `ad` and `rd`.
        `voxels` are those that count. `empty_voxels` hold no tensor on one side or the other:
        zeros, a fill, NaN or infinity. A figure that takes more voxels than there are is None.

    >>> tensors = np.tile(np.diag([1.7e-3, 3e-4, 3e-4]), (4, 4, 2, 1, 1))
    >>> (row,) = measure_regions(np.full((4, 4, 2), 7), tensors, names={7: "tract"})
    >>> row["label"], row["name"], row["voxels"], round(row["fa_before"], 2)
    (7, 'tract', 32, 0.8)
    """
    fields, values = RegionFields(before, after), real_array(labels, "The labels")
    if values.shape != fields.shape:
        raise InputError(f"The labels are shaped {values.shape}, but the grid is {fields.shape}.")
    # Some tools write NaN where there is no label.
    places = np.flatnonzero((values > 0) | (values < 0))
    numbers = values.reshape(-1)[places]
    if numbers.dtype.kind == "f" and not (np.isfinite(numbers) & (numbers % 1 == 0)).all():
        raise InputError(
            "The labels must be whole numbers. Resample a label map by its nearest neighbours, "
            "and threshold a map of probabilities."
        )
    order = np.argsort(numbers, kind="stable")
    found, starts = np.unique(numbers[order], return_index=True)
    return [
        {"label": int(label), "name": (names or {}).get(int(label), ""), **fields.at(voxels)}
        for label, voxels in zip(found, np.split(places[order], starts[1:]), strict=False)
    ]


class RegionFields:
    """The tensors before and after, ready to be measured in any number of regions."""

    def __init__(
        self, before: TensorVolume | ArrayLike, after: TensorVolume | ArrayLike | None = None
    ) -> None:
        self._sides = {
            side: (field.tensors, field.unit)
            if isinstance(field, TensorVolume)
            else (square_matrices(field, f"The tensors {side}", 3), 1.0)
            for side, field in (("before", before), ("after", after))
            if field is not None
        }
        shapes = [tensors.shape[:-2] for tensors, _ in self._sides.values()]
        if len(set(shapes)) != 1 or not shapes[0]:
            raise InputError(f"The tensors before and after need one grid, not {shapes}.")
        self.shape = shapes[0]
        self._present = np.logical_and.reduce([foreground(t) for t, _ in self._sides.values()])

    def within(self, inside: np.ndarray) -> Row:
        """The figures of one region, given as booleans on the grid. Regions may so overlap."""
        return self.at(np.flatnonzero(inside))

    def at(self, places: np.ndarray) -> Row:
        """The same for the voxels at these indices into the flattened grid."""
        voxels = np.unravel_index(places, self.shape)
        sides = {side: unit * t[voxels].astype(float) for side, (t, unit) in self._sides.items()}
        counts = self._present[voxels]
        for tensors in sides.values():
            counts &= np.isfinite(tensors).all((1, 2))
        count = int(np.count_nonzero(counts))
        row: Row = {"voxels": count, "empty_voxels": len(places) - count, **dict.fromkeys(FIGURES)}
        for side, tensors in sides.items():
            for name, values in zip(MEASURES, _measures(tensors[counts]), strict=True):
                row[f"{name}_{side}"] = float(values.mean()) if count else None
                row[f"{name}_sd_{side}"] = float(values.std(ddof=1)) if count > 1 else None
        return row


def _measures(tensors: np.ndarray) -> tuple[np.ndarray, ...]:
    """In the order of `MEASURES`, and as the maps of `--maps` have them."""
    rising = np.linalg.eigvalsh(tensors)
    return fractional_anisotropy(tensors), rising.mean(1), rising[:, 2], rising[:, :2].mean(1)
