"""The axes in which a file's tensors are expressed, and how a user names them."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..errors import InputError
from .grids import nearest_body_axes, voxel_axes
from .names import listed, shown

LPS = np.diag([-1.0, -1.0, 1.0])
"""Takes LPS coordinates to RAS, and back."""

FRAMES = {
    "voxel": "voxel axes",
    "fsl": "voxel axes, the first negated on a right-handed grid",
    "afni": "voxel axes, sorted as LPS",
    "ras": "scanner RAS",
    "lps": "scanner LPS",
    "header": "a NRRD file's measurement frame, or else its space",
}
"""The name of each frame, and its axes in words."""

MENDS = (
    *("flip-x", "flip-y", "flip-z", "swap-xy", "swap-xz", "swap-yz"),
    *("flip-i", "flip-j", "flip-k", "swap-ij", "swap-ik", "swap-jk"),
)
"""What undoes a faulty gradient table. x, y, z are the tensors' axes, and i, j, k the grid's."""

ANATOMY = "anatomy"
"""In place of mends: those that the anatomy clearly asks for."""

_SYNONYMS = {"ijk": "voxel", "bvec": "fsl", "xyz": "ras", "scanner": "ras", "world": "ras"}


def _fsl_axes(affine: np.ndarray) -> np.ndarray:
    axes = voxel_axes(affine)
    return axes * [-1, 1, 1] if np.linalg.det(axes) > 0 else axes


def _afni_axes(affine: np.ndarray) -> np.ndarray:
    # 3dTrackID flips the grid to LPS without touching the vectors, and ignores its tilt.
    return voxel_axes(affine) @ nearest_body_axes(affine).T @ LPS


AXES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "voxel": voxel_axes,
    "fsl": _fsl_axes,
    "afni": _afni_axes,
    "ras": lambda affine: np.eye(3),
    "lps": lambda affine: LPS,
}
"""From a grid's affine to each frame's axes, as columns in RAS."""


class Frame(NamedTuple):
    """The tensors are in the frame `base` once the `mends` have been applied to them in turn."""

    base: str | None = None
    mends: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: object) -> Self:
        words = text.lower().replace(",", " ").split() if isinstance(text, str) else []
        words = [_SYNONYMS.get(word, word.replace("_", "-")) for word in words]
        bases = [word for word in words if word in FRAMES]
        mends = tuple(_sorted_swap(word) for word in words if word not in FRAMES)
        if not words or bases[1:] or not (set(mends) <= set(MENDS) or mends == (ANATOMY,)):
            raise InputError(
                f"Unknown frame '{shown(text, 60)}'. Give {listed(FRAMES)}; flips and swaps, as in "
                f"flip-y or voxel,swap-xy,flip-z; or {ANATOMY}."
            )
        return cls(bases[0] if bases else None, mends)

    def __str__(self) -> str:
        return ",".join([self.base, *self.mends] if self.base else self.mends)


def mended(axes: np.ndarray, mends: tuple[str, ...], grid_axes: np.ndarray) -> np.ndarray:
    """The true axes of tensors that need `mends` before they are in `axes`."""
    turn = np.eye(3)
    for mend in mends:
        places = ["xyzijk".index(letter) % 3 for letter in mend[5:]]
        step = np.eye(3)
        step[places] = step[places[::-1]] if mend.startswith("swap") else -step[places]
        if mend[-1] in "ijk":
            grid = np.linalg.solve(axes, grid_axes)
            step = grid @ step @ np.linalg.inv(grid)
        turn = step @ turn
    return axes @ turn


def _sorted_swap(word: str) -> str:
    return word[:5] + "".join(sorted(word[5:]))
