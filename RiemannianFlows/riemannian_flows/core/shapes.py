"""Refuses an array of the wrong kind or shape, by the name of its argument."""

from typing import Any

import numpy as np

from ..errors import InputError


def real_array(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array with a regular shape.") from error
    if array.dtype.kind not in "biuf":
        found = type(values).__name__ if array.dtype == object else array.dtype
        hint = " Give its .tensors." if hasattr(values, "tensors") else ""
        raise InputError(f"{name} must be an array of real numbers, not {found}.{hint}")
    return array


def square_matrices(values: Any, name: str, size: int | None = None) -> np.ndarray:
    """`values` as an array shaped `(..., size, size)`, of any size if none is given."""
    array = real_array(values, name)
    side = size or (array.shape[-1] if array.ndim else 0)
    if side == 0 or array.shape[-2:] != (side, side):
        hint = " Read files with load(), which orders the components."
        raise InputError(
            f"{name} must be square matrices, shaped (..., {size or 'n'}, {size or 'n'}), "
            f"not {array.shape}." + (hint if array.shape[-1:] in ((6,), (7,), (9,)) else "")
        )
    return array
