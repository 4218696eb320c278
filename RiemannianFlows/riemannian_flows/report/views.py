"""A volume's own slices, turned the way radiologists read them, whatever its axis order."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

# The RAS directions of the screen's right and up, and the letters at its left, right, top and
# bottom. These are Slicer's conventions.
_PLANES = {
    "Axial": ((-1, 0, 0), (0, 1, 0), "RLAP"),
    "Coronal": ((-1, 0, 0), (0, 0, 1), "RLSI"),
    "Sagittal": ((0, -1, 0), (0, 0, 1), "APSI"),
}


@dataclass(frozen=True)
class View:
    """One slice of voxels. Nothing is resampled, since that would smooth the noise away."""

    name: str
    letters: str
    # The volume's axes that run down the screen, across it and through it.
    axes: tuple[int, int, int]
    # Voxel indices along the first two, in screen order, and the slice along the third.
    rows: np.ndarray
    columns: np.ndarray
    index: int
    # A voxel's height and width in mm.
    voxel: tuple[float, float]
    # Rows: the RAS directions of right, up and towards the viewer.
    screen: np.ndarray
    # Degrees between the slice and the anatomical plane that it is named after.
    tilt: float

    def cut(self, volume: np.ndarray) -> np.ndarray:
        """The slice of an `(X, Y, Z, ...)` array as `(rows, columns, ...)`."""
        plane = np.moveaxis(volume, self.axes, (0, 1, 2))[:, :, self.index]
        return plane[np.ix_(self.rows, self.columns)]

    def project(self, volume: np.ndarray) -> np.ndarray:
        """The sum of an `(X, Y, Z)` array over every slice, as `(rows, columns)`."""
        plane = np.moveaxis(volume, self.axes, (0, 1, 2)).sum(2)
        return plane[np.ix_(self.rows, self.columns)]

    def part(self, window: tuple[slice, slice]) -> "View":
        """A range of the rows and one of the columns."""
        return replace(self, rows=self.rows[window[0]], columns=self.columns[window[1]])

    @property
    def title(self) -> str:
        """Such as `Axial, slice k = 30, tilted 12°`."""
        tilt = f", tilted {self.tilt:.0f}°" if self.tilt >= 1 else ""
        return f"{self.name}, slice {'ijk'[self.axes[2]]} = {self.index}{tilt}"


def anatomical_views(affine: np.ndarray, brain: np.ndarray) -> list[View]:
    """The slices through the middle of `brain` that are nearest to axial, coronal and sagittal.

    A slice that is only a line is left out, unless all are.
    """
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    directions = affine[:3, :3] / spacing
    # The volume's axis that is nearest to each of R, A and S.
    nearest = max(permutations(range(3)), key=lambda axes: abs(directions[range(3), axes]).sum())
    views = []
    for name, (right, up, letters) in _PLANES.items():
        down, across = nearest[np.abs(up).argmax()], nearest[np.abs(right).argmax()]
        through = 3 - down - across
        rightwards = 1 if directions[:, across] @ right >= 0 else -1
        upwards = 1 if directions[:, down] @ up >= 0 else -1
        screen = _screen(rightwards * directions[:, across], upwards * directions[:, down])
        facing = min(abs(screen[2] @ np.cross(right, up)), 1)
        views.append(
            View(
                name,
                letters,
                (down, across, through),
                rows=_extent(brain, down)[::-upwards],
                columns=_extent(brain, across)[::rightwards],
                index=_middle(brain, through),
                voxel=(float(spacing[down]), float(spacing[across])),
                screen=screen,
                tilt=float(np.degrees(np.arccos(facing))),
            )
        )
    return [view for view in views if min(len(view.rows), len(view.columns)) > 1] or views[:1]


def _screen(right: np.ndarray, up: np.ndarray) -> np.ndarray:
    # On a sheared grid the two are not at right angles.
    up = up - (up @ right) * right
    up /= np.linalg.norm(up)
    return np.stack([right, up, np.cross(right, up)])


def _counts(brain: np.ndarray, axis: int) -> np.ndarray:
    return brain.sum(tuple(other for other in range(3) if other != axis))


def _extent(brain: np.ndarray, axis: int) -> np.ndarray:
    occupied = np.flatnonzero(_counts(brain, axis))
    return np.arange(occupied[0], occupied[-1] + 1)


def _middle(brain: np.ndarray, axis: int) -> int:
    """The median voxel's slice, which unlike the mean's is never empty."""
    running = _counts(brain, axis).cumsum()
    return int(np.searchsorted(running, running[-1] / 2))
