"""3×3 matrix algebra, written out entry by entry.

An entry is anything that does arithmetic: an array of voxels under NumPy, a vector register under
numba. Symmetric matrices are `(xx, xy, yy, xz, yz, zz)`, and lower-triangular ones list their rows
in the same order.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np

Entry = Any
Symmetric = Sequence[Entry] | np.ndarray
Lower = Symmetric

ENTRIES = ((0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2))
POSITION = ((0, 1, 3), (1, 2, 4), (3, 4, 5))
DIAGONAL = (0, 2, 5)

_ROUNDING = 1e-7


def total(terms: Iterable[Entry]) -> Entry:
    # The built-in sum would spend one more pass on adding zero.
    return reduce(add, terms)


def plus(a: Symmetric, b: Symmetric) -> Symmetric:
    return [x + y for x, y in zip(a, b, strict=True)]


def minus(a: Symmetric, b: Symmetric) -> Symmetric:
    return [x - y for x, y in zip(a, b, strict=True)]


def times(factor: Entry, a: Symmetric) -> Symmetric:
    return [factor * x for x in a]


def matrix_total(terms: Iterable[Symmetric]) -> Symmetric:
    return reduce(plus, terms)


def accumulate(running: Symmetric | None, term: Symmetric) -> Symmetric:
    return term if running is None else plus(running, term)


def plus_identity(a: Symmetric, amount: Entry) -> Symmetric:
    return [x + amount if index in DIAGONAL else x for index, x in enumerate(a)]


def trace(a: Symmetric) -> Entry:
    return a[0] + a[2] + a[5]


def inner(a: Symmetric, b: Symmetric) -> Entry:
    """`tr(A B)`."""
    return a[0] * b[0] + a[2] * b[2] + a[5] * b[5] + 2 * (a[1] * b[1] + a[3] * b[3] + a[4] * b[4])


def deviator_energy(a: Symmetric) -> Entry:
    """The mean square of the five components that are left without the trace."""
    xx, xy, yy, xz, yz, zz = a
    first, second, third = xx - yy, yy - zz, zz - xx
    diagonal = first * first + second * second + third * third
    return (1 / 15) * diagonal + 0.4 * (xy * xy + xz * xz + yz * yz)


def rows(a: Symmetric) -> list[list[Entry]]:
    return [[a[index] for index in row] for row in POSITION]


def square(a: Symmetric) -> list[Entry]:
    full = rows(a)
    return [_dot(full[i], full[j]) for i, j in ENTRIES]


def symmetric_product(a: Symmetric, b: Symmetric) -> list[Entry]:
    """`(A B + B A) / 2`."""
    left, right = rows(a), rows(b)
    return [
        _dot(left[i], right[i])
        if i == j
        else 0.5 * (_dot(left[i], right[j]) + _dot(left[j], right[i]))
        for i, j in ENTRIES
    ]


def _dot(first: Sequence[Entry], second: Sequence[Entry]) -> Entry:
    return total(x * y for x, y in zip(first, second, strict=True))


def adjugate(a: Symmetric) -> tuple[Symmetric, Entry]:
    """The adjugate and the determinant."""
    xx, xy, yy, xz, yz, zz = a
    cofactors = (
        yy * zz - yz * yz,
        xz * yz - xy * zz,
        xx * zz - xz * xz,
        xy * yz - xz * yy,
        xy * xz - xx * yz,
        xx * yy - xy * xy,
    )
    return cofactors, xx * cofactors[0] + xy * cofactors[1] + xz * cofactors[3]


def factorise(a: Symmetric) -> tuple[tuple[Entry, Entry, Entry], tuple[Entry, Entry, Entry]]:
    """`A = U D Uᵀ`: the entries under U's diagonal of ones, and the pivots D.

    Pivots are kept above rounding, so a nearly singular matrix never gives NaN.
    """
    xx, xy, yy, xz, yz, zz = a
    u10, u20 = xy / xx, xz / xx
    middle = np.maximum(yy - u10 * xy, _ROUNDING * yy)
    coupling = yz - u20 * xy
    u21 = coupling / middle
    last = np.maximum(zz - u20 * xz - u21 * coupling, _ROUNDING * zz)
    return (u10, u20, u21), (xx, middle, last)


def least_eigenvalue_bound(a: Symmetric) -> Entry:
    """`1 / tr A⁻¹`, which lies between a third of the least eigenvalue and the whole of it."""
    (u10, u20, u21), (d0, d1, d2) = factorise(a)
    v20 = u10 * u21 - u20
    return 1 / (1 / d0 + (1 + u10 * u10) / d1 + (1 + u21 * u21 + v20 * v20) / d2)


def cholesky(a: Symmetric) -> Lower:
    """The L of `A = L Lᵀ`."""
    (u10, u20, u21), pivots = factorise(a)
    l00, l11, l22 = (np.sqrt(pivot) for pivot in pivots)
    return l00, u10 * l00, l11, u20 * l00, u21 * l11, l22


def invert_lower(lower: Lower) -> Lower:
    l00, l10, l11, l20, l21, l22 = lower
    i00, i11, i22 = 1 / l00, 1 / l11, 1 / l22
    i10 = -l10 * i00 * i11
    return i00, i10, i11, -(l20 * i00 + l21 * i10) * i22, -l21 * i11 * i22, i22


def congruence(lower: Lower, a: Symmetric) -> Symmetric:
    """`L A Lᵀ`."""
    l00, l10, l11, l20, l21, l22 = lower
    xx, xy, yy, xz, yz, zz = a
    m10 = l10 * xx + l11 * xy
    m11 = l10 * xy + l11 * yy
    m20 = l20 * xx + l21 * xy + l22 * xz
    m21 = l20 * xy + l21 * yy + l22 * yz
    m22 = l20 * xz + l21 * yz + l22 * zz
    return (
        l00 * xx * l00,
        m10 * l00,
        m10 * l10 + m11 * l11,
        m20 * l00,
        m20 * l10 + m21 * l11,
        m20 * l20 + m21 * l21 + m22 * l22,
    )


def transposed_congruence(lower: Lower, a: Symmetric) -> Symmetric:
    """`Lᵀ A L`. With the axes in reverse order, Lᵀ is lower triangular too."""
    return _reverse_axes(congruence(_reverse_axes(lower), _reverse_axes(a)))


def _reverse_axes(a: Symmetric) -> Symmetric:
    return a[5], a[4], a[2], a[3], a[1], a[0]
