"""How each tool stores a tensor: component order, frame and unit."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from .frames import AXES, FRAMES
from .grids import voxel_axes
from .names import listed, shown

UPPER = "xx xy xz yy yz zz"
LOWER = "xx xy yy xz yz zz"
DIAGONAL_FIRST = "xx yy zz xy xz yz"
ROWS = "xx xy xz yx yy yz zx zy zz"

ORDERS = {
    "upper": UPPER,
    "lower": LOWER,
    "diagonal": DIAGONAL_FIRST,
    "cyclic": "xx yy zz xy yz xz",
    "voigt": "xx yy zz yz xz xy",
}
"""The orders of six components that have a name. Any other can be spelt out."""

UNITS = {1.0: "mm²/s", 1e-3: "µm²/ms", 1e-6: "µm²/s", 1e6: "m²/s"}
"""The units of diffusivity in use, by their size in mm²/s."""

UNIT_NAMES = {"mm2/s": 1.0, "um2/ms": 1e-3, "um2/s": 1e-6, "m2/s": 1e6}
"""The same, as they are typed."""

_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
_SECONDS = {"s": 1, "sec": 1, "ms": 1e-3}


def entries(order: str) -> list[tuple[int, int]]:
    """The row and column of each stored component."""
    return [("xyz".index(name[0]), "xyz".index(name[1])) for name in order.split()]


def positions(order: str) -> np.ndarray:
    """Where each entry of the matrix is stored: `components[..., positions(order)]` is 3×3."""
    stored = entries(order)
    return np.array(
        [[stored.index((i, j) if (i, j) in stored else (j, i)) for j in range(3)] for i in range(3)]
    )


def parse_order(text: object) -> str:
    """From a name in `ORDERS`, or from the six components as people write them: "Dxx, Dyx, ..."."""
    words = re.findall(r"[^\s,;_-]+", text.lower()) if isinstance(text, str) else []
    for name, order in ORDERS.items():
        if words in ([name], [name[0]]):
            return order
    names = ["".join(sorted(word.removeprefix("d"))) for word in words]
    if sorted(names) != UPPER.split():
        raise InputError(
            f"Unknown order '{shown(text, 60)}'. Name each of the six components once, as in "
            f"{order_flag(DIAGONAL_FIRST)}, or give {listed(ORDERS)}."
        )
    return " ".join(names)


def order_flag(order: str) -> str:
    """An order as one word of a command line."""
    return order.replace(" ", ",")


def parse_unit(given: object) -> float:
    """The size in mm²/s of a unit, from its name ("um2/ms", "µm²/ms", "mm^2 s^-1") or that size."""
    text = re.sub(r"[\s^*·.]", "", str(given).lower()).translate(str.maketrans("µμ²⁻¹", "uu2-1"))
    if named := re.fullmatch(r"([cmu]?m)2(?:/(ms|sec|s)|(ms|s)-1)", text):
        return float(f"{1e6 * _METRES[named[1]] ** 2 / _SECONDS[named[2] or named[3]]:g}")
    with suppress(ValueError):
        if 0 < (size := float(str(given))) < math.inf:
            return size
    raise InputError(
        f"Unknown unit '{shown(given, 60)}'. Give {', '.join(UNIT_NAMES)}, or its size in mm²/s."
    )


def unit_in_words(unit: float) -> str:
    return UNITS.get(unit, f"{unit:g} mm²/s")


def unit_flag(unit: float) -> str:
    """A unit as one word of a command line."""
    return next((name for name, size in UNIT_NAMES.items() if size == unit), repr(unit))


@dataclass(frozen=True)
class Layout:
    """One tool's way of storing tensors: shorthand for an order, a frame and a unit."""

    name: str
    tools: str
    """Who writes it, for help texts and menus."""
    containers: tuple[str, ...]
    """Those it can be written to: "NRRD", "NIfTI" or "MRtrix"."""
    order: str
    axes: str
    """The tensors' frame, in words."""
    frame: Callable[[np.ndarray], np.ndarray] = field(repr=False)
    """The frame that is written on the grid with a given affine."""
    unit: float = 1.0
    """mm²/s per stored unit."""
    frame_name: str = "header"
    """The frame that is read, as a key of `FRAMES`."""
    value_shape: tuple[int, ...] = (6,)
    """A NIfTI file's axes beyond the third."""


def _slicer_axes(affine: np.ndarray) -> np.ndarray:
    # Slicer draws glyphs along the grid's axes whatever the measurement frame, and reverses the
    # slices of a left-handed grid on loading. So tensors are stored along the grid as it is then.
    axes = voxel_axes(affine)
    return axes * [1, 1, -1] if np.linalg.det(axes) < 0 else axes


def _nrrd(name: str, tools: str, order: str, frame: Callable[[np.ndarray], np.ndarray]) -> Layout:
    return Layout(name, tools, ("NRRD",), order, "measurement frame", frame)


def _nifti(
    name: str, tools: str, order: str, frame: str, shape: tuple[int, ...], unit: float = 1.0
) -> Layout:
    containers = ("MRtrix", "NIfTI") if name == "mrtrix" else ("NIfTI",)
    return Layout(name, tools, containers, order, FRAMES[frame], AXES[frame], unit, frame, shape)


LAYOUTS = {
    layout.name: layout
    for layout in (
        _nrrd("slicer", "3D Slicer", ROWS, _slicer_axes),
        # ANTs ignores the measurement frame and takes the grid's axes.
        _nrrd("itk", "ITK, ANTs, MITK, DTIProcess", UPPER, voxel_axes),
        _nrrd("teem", "Teem", UPPER, AXES["ras"]),
        _nifti("ants", "ANTs, Camino", LOWER, "voxel", (1, 6)),
        _nifti("dtitk", "DTI-TK", LOWER, "voxel", (1, 6), 1e-3),
        _nifti("fsl", "FSL, dipy_fit_dti", UPPER, "fsl", (6,)),
        _nifti("dipy", "DIPY's lower triangle", LOWER, "fsl", (6,)),
        _nifti("mrtrix", "MRtrix", DIAGONAL_FIRST, "ras", (6,)),
        _nifti("afni", "AFNI", LOWER, "afni", (1, 6)),
        _nifti("tortoise", "TORTOISE", DIAGONAL_FIRST, "voxel", (6,), 1e-6),
        _nifti("bids", "BIDS derivatives", UPPER, "ras", (6,)),
        _nifti("matrix", "whole 3×3 matrices", ROWS, "voxel", (9,)),
    )
}
"""Every layout by its name."""


def layout_named(name: str) -> Layout:
    if not isinstance(name, str) or name.lower() not in LAYOUTS:
        raise InputError(f"Unknown layout '{shown(name)}'. Choose from {', '.join(LAYOUTS)}.")
    return LAYOUTS[name.lower()]


def layouts_of(container: str) -> list[str]:
    """The layouts that can be written to a container. The first is its default."""
    return [name for name, layout in LAYOUTS.items() if container in layout.containers]
