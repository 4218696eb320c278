"""Checks the arguments of `denoise` that are not a flow's parameters."""

from numbers import Integral
from typing import Any

import numpy as np

from ..core.parameters import AUTO, ENGINES
from ..core.shapes import real_array
from ..errors import InputError

# Beyond this, a side is more likely in the wrong unit than real.
_MOST_UNEQUAL_SIDES = 1e4


def checked_tensors(tensors: Any) -> np.ndarray:
    """An array of native float32 or float64. Other real types are widened."""
    tensors = real_array(tensors, "Tensors")
    if tensors.ndim not in (4, 5) or tensors.shape[-2:] != (3, 3):
        hint = " Read files with load(), which orders the components."
        raise InputError(
            f"Tensors must have the shape (A, B, C, 3, 3) or (A, B, 3, 3), not {tensors.shape}."
            + (hint if tensors.shape[-1:] in ((6,), (7,), (9,)) else "")
        )
    single = tensors.dtype.kind == "f" and tensors.dtype.itemsize <= 4
    return tensors.astype(np.float32 if single else np.float64, copy=False)


def checked_spacing(spacing: Any, tensors: np.ndarray) -> tuple[float, ...]:
    grid = tensors.shape[:-2]
    if spacing is None:
        return (1.0,) * len(grid)
    sides = real_array(spacing, "spacing").astype(float)
    if sides.shape != (len(grid),) or not (np.isfinite(sides) & (sides > 0)).all():
        raise InputError(
            f"spacing must be {len(grid)} positive numbers, one for each axis, not {spacing!r}."
        )
    used = sides[np.greater(grid, 1)]
    if used.size and used.max() > _MOST_UNEQUAL_SIDES * used.min():
        raise InputError(f"The sides in spacing {spacing!r} are too unequal to be in one unit.")
    return tuple(sides.tolist())


def checked_mask(mask: Any, tensors: np.ndarray) -> np.ndarray | None:
    if mask is None:
        return None
    mask, grid = real_array(mask, "The mask"), tensors.shape[:-2]
    if mask.shape not in (grid, (*grid, 1)):
        raise InputError(f"The mask has the shape {mask.shape}, but the tensors' grid is {grid}.")
    # NaN, which some tools write outside the brain, is neither.
    inside = ((mask > 0) | (mask < 0)).reshape(grid)
    if not inside.any():
        raise InputError("The mask is empty: none of its voxels is non-zero.")
    return inside


def checked_engine(engine: Any) -> str | None:
    if engine is not None and not (isinstance(engine, str) and engine in (AUTO, *ENGINES)):
        raise InputError(f"There is no engine named {engine!r}. Choose {' or '.join(ENGINES)}.")
    return None if engine == AUTO else engine


def checked_threads(threads: Any) -> int | None:
    if threads is None:
        return None
    if not isinstance(threads, Integral) or isinstance(threads, bool) or int(threads) < 1:
        raise InputError(f"threads must be a whole number from 1 up, not {threads!r}.")
    return int(threads)
