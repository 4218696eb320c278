"""What a sample's values show of the order of their components.

Validity comes first: in a wrong order, tissue's tensors are mostly not positive definite. Orders
that are equally valid are told apart by three more properties of tissue, each a function below.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..layouts import DIAGONAL_FIRST, LOWER, ROWS, UPPER, entries, positions
from .values import is_positive_definite, sample_voxels

# Noise seldom drives an eigenvalue further below zero than this share of the largest entry. A
# tensor that goes beyond it counts as impossible, and speaks against the order that gave it.
_NOISE_ALLOWANCE = 0.3
# A tensor is thin if its least eigenvalue is under this share of their mean: FA about 0.9.
_THIN = 0.2
# Tools that store the diagonal first differ in the order of the other three components. Another
# order of those is suspected, or taken as shown, if it reaches all three figures of a row: its lead
# in standard errors, its gain in mean mode (see `_most_prolate`), and its own mean mode.
_SUSPECTED, _SHOWN = (4, 0.03, 0.15), (7, 0.08, 0.3)
# Shares of positive-definite tensors. Below the first an order is ruled out, and above the second
# it is sound.
_LEAST_VALID, _MOSTLY_VALID = 0.5, 0.9
# Ratios of two orders' isotropic spread: enough to back other evidence, and to stand alone.
_SLIGHTLY_MORE_SPREAD, _CLEARLY_MORE_SPREAD = 1.1, 1.25
# Shares of thick tensors, those that are not thin. A true order has more than the first, and a
# wrong one often has less than the second.
_MOSTLY_THICK, _SELDOM_THICK = 0.9, 0.3
# The least tissue that is tried apart from the air: in voxels, and as a share of the sample.
_LEAST_TISSUE, _LEAST_TISSUE_SHARE = 30, 0.005
_LEAST_FOR_COVARIANCE = 100
# A voxel this many times the median's size is left out of the covariance.
_OUTLIER = 3
# Shapes are judged only below an FA of 0.7. At that FA, this is the norm of a tensor's anisotropic
# part over its mean diffusivity.
_MOST_ANISOTROPY = 1.2


class _Fit(NamedTuple):
    """Shares of a sample, in one order."""

    valid: float
    impossible: float
    """Too far from positive definite for noise to be the cause."""
    thick: float
    isotropic_spread: float
    """How much the three diagonal components vary together; 0 if that cannot be measured."""


class OrderEvidence(NamedTuple):
    """How well each candidate order explains a sample."""

    shares: dict[str, float]
    """The share of positive-definite tensors in each order."""
    contenders: list[str]
    """The orders that no other clearly beats in validity."""
    favourite: str | None
    """The contender that is most like tissue, if one stands out."""
    suspect: str | None
    """Diagonal first with the other three moved, if that makes the tensors more like fibres."""
    among: str = ""
    """For `str`: which voxels were tried, if not all."""

    @property
    def clear_order(self) -> str | None:
        order = self.contenders[0] if len(self.contenders) == 1 else None
        return order if order and self.allows(order) else None

    def allows(self, order: str) -> bool:
        return order in self.contenders and self.shares[order] >= _LEAST_VALID

    def __str__(self) -> str:
        ranked = sorted(self.shares, key=self.shares.__getitem__, reverse=True)
        shares = ", ".join(f"{self.shares[order]:.0%} as {order}" for order in ranked)
        return f"positive definite{self.among}: {shares}"


def weigh_orders(sample: np.ndarray, claimed: str | None = None) -> OrderEvidence:
    """The whole sample's evidence, or that of its tissue if fits to the air drown it.

    `claimed` joins the candidates, which are otherwise the orders in use.
    """
    whole = _compare(sample, claimed)
    if whole.clear_order or max(whole.shares.values()) > _MOSTLY_VALID:
        return whole
    tissue = sample[_resembles_tissue(sample)]
    if len(tissue) < max(_LEAST_TISSUE, _LEAST_TISSUE_SHARE * len(sample)):
        return whole
    part = _compare(tissue, claimed, " in tissue")
    return part if part.clear_order or (part.favourite and not whole.favourite) else whole


def likely_order(tensors: np.ndarray) -> str | None:
    """The order that a file's six components were really in, if they were read as the wrong one.

    `tensors` is `(X, Y, Z, 3, 3)`, filled as NRRD prescribes: xx xy xz yy yz zz. The result suits
    `load`'s `order`, and is None unless the values clearly show another order than that.

    >>> likely_order(np.tile([[3.0, 2, 1], [2, 0, 0], [1, 0, 0]], (4, 4, 4, 1, 1)))
    'xx yy zz xy xz yz'
    """
    with np.errstate(invalid="ignore"):
        present = np.abs(tensors[..., 0, 0]) > 0
    sample = sample_voxels(tensors.reshape(*present.shape, 9), present)
    if not len(sample):
        return None
    evidence = weigh_orders(_upper(sample))
    return None if evidence.allows(UPPER) else evidence.favourite


def _compare(sample: np.ndarray, claimed: str | None, among: str = "") -> OrderEvidence:
    scaled = sample / np.abs(sample).max(1, keepdims=True)
    orders, suspect, shown = [ROWS], None, False
    if sample.shape[1] == 6:
        suspect, shown = _most_prolate(scaled)
        orders = list(filter(None, dict.fromkeys([UPPER, LOWER, DIAGONAL_FIRST, suspect, claimed])))
    precision = _precision_matrix(sample) if len(orders) > 1 else None
    fits = {order: _fit(scaled, order, precision) for order in orders}
    contenders = [o for o in orders if not any(_beats(fits[rival], fits[o]) for rival in orders)]

    finalists = [order for order in contenders if fits[order].valid >= _LEAST_VALID]
    if suspect in finalists and DIAGONAL_FIRST in finalists:
        finalists.remove(DIAGONAL_FIRST if shown else suspect)
    winners = (
        order
        for order in finalists
        if all(_is_more_like_tissue(fits[order], fits[rival]) for rival in {*finalists} - {order})
    )
    shares = {order: fit.valid for order, fit in fits.items()}
    return OrderEvidence(shares, contenders, next(winners, None), suspect, among)


def _fit(scaled: np.ndarray, order: str, precision: np.ndarray | None) -> _Fit:
    tensors, diagonal = scaled[:, positions(order)], positions(order).diagonal()
    valid = is_positive_definite(tensors)
    impossible = ~is_positive_definite(tensors + _NOISE_ALLOWANCE * np.eye(3))
    floor = _THIN * np.abs(scaled[:, diagonal].mean(1))
    thick = is_positive_definite(tensors - floor[:, None, None] * np.eye(3))
    # The variance along (1, 1, 1) on the diagonal that the other five directions leave unexplained.
    spread = 0.0 if precision is None else 1 / precision[np.ix_(diagonal, diagonal)].sum()
    return _Fit(float(valid.mean()), float(impossible.mean()), float(thick.mean()), spread)


def _beats(one: _Fit, other: _Fit) -> bool:
    """By twice the valid tensors, by a fifth of the impossible ones, or by much thicker ones."""
    is_backed = one.isotropic_spread > _SLIGHTLY_MORE_SPREAD * other.isotropic_spread
    # A wrong order can have slightly more valid tensors than the true one. A fibre along (1, 0, 1)
    # is thin, so noise breaks it, but with xz and yy exchanged it is rounder and stays valid. So a
    # small lead in validity wins only together with another sign.
    return one.valid > other.valid and (
        one.valid > 2 * other.valid
        or other.impossible > 5 * one.impossible + 0.05
        or (_is_much_thicker(one, other) and (other.valid < _MOSTLY_VALID or is_backed))
    )


def _is_more_like_tissue(one: _Fit, other: _Fit) -> bool:
    return _has_more_spread(one, other) or _is_much_thicker(one, other)


def _has_more_spread(one: _Fit, other: _Fit) -> bool:
    # Free water, and noise in the unweighted image, add the same amount to xx, yy and zz. So the
    # three components that vary together most are likely to be the true diagonal.
    return one.isotropic_spread > _CLEARLY_MORE_SPREAD * other.isotropic_spread


def _is_much_thicker(one: _Fit, other: _Fit) -> bool:
    """A wrong order puts a small off-diagonal component on the diagonal, which thins tensors."""
    is_thicker = one.thick > _MOSTLY_THICK and other.thick < _SELDOM_THICK
    return is_thicker and not _has_more_spread(other, one)


def _precision_matrix(sample: np.ndarray) -> np.ndarray | None:
    """The components' inverse covariance, without outliers. None for a field without noise."""
    sizes = np.abs(sample).max(1)
    typical = np.sort(sizes)[len(sizes) // 2]
    usual = sample[sizes / _OUTLIER < typical] / typical
    if len(usual) < _LEAST_FOR_COVARIANCE:
        return None
    deviations = usual - usual.mean(0)
    variances, axes = np.linalg.eigh(deviations.T @ deviations / len(usual))
    return axes / variances @ axes.T if variances[0] > max(1e-4 * variances[-1], 1e-10) else None


def _most_prolate(scaled: np.ndarray) -> tuple[str | None, bool]:
    """A better place for the last three components, given the diagonal first, and if it is sure.

    Moving them keeps FA, and most tensors valid. But it lowers the mode (Ennis and Kindlmann 2006),
    which is 1 for a single fibre: the large xy then no longer lies with the large xx and yy.
    """
    tissue = scaled[(scaled[:, :3] > 0).all(1)]
    x, y, z = (tissue[:, :3] - tissue[:, :3].mean(1, keepdims=True)).T
    squared_norm = x * x + y * y + z * z + 2 * (tissue[:, 3:] ** 2).sum(1) + 1e-12
    if len(tissue) <= len(scaled) / 2 or np.ptp(x) < 1e-4:
        return None, False
    # Voxels count by their anisotropy, since a round tensor has no shape to judge. The most
    # anisotropic ones are mostly noise, and are left out.
    weights = squared_norm * (np.sqrt(squared_norm) < _MOST_ANISOTROPY * tissue[:, :3].mean(1))
    factor, modes = 3 * 6**0.5 * weights / squared_norm**1.5, {}
    for names in itertools.permutations(("xy", "xz", "yz")):
        xy, xz, yz = (tissue[:, 3 + names.index(name)] for name in ("xy", "xz", "yz"))
        determinant = x * y * z + 2 * xy * xz * yz - x * yz * yz - y * xz * xz - z * xy * xy
        modes["xx yy zz " + " ".join(names)] = factor * determinant
    best = max(modes, key=lambda order: modes[order].sum())
    gains, weight = modes[best] - modes[DIAGONAL_FIRST], weights.sum() + 1e-12
    margin = gains.sum() / np.sqrt((gains**2).sum() + 1e-24)
    figures = np.array([margin, gains.sum() / weight, modes[best].sum() / weight])
    # The margin treats voxels as separate evidence. In a straight bundle they all repeat one
    # tensor, which may truly be flat. So an order counts as shown only if directions vary: the
    # mean tensor must hold under a quarter of the voxels' squared anisotropy.
    shared = np.array([x, y, z, *(2**0.5 * tissue[:, 3:].T)]).mean(1)
    is_shown = (figures >= _SHOWN).all() and shared @ shared < 0.25 * squared_norm.mean()
    return best if (figures >= _SUSPECTED).all() else None, bool(is_shown)


def _resembles_tissue(sample: np.ndarray) -> np.ndarray:
    """In any order, most tissue has three positive components well above the other three."""
    ranked = np.sort(_upper(sample) if sample.shape[1] == 9 else sample, axis=1)
    return ranked[:, 3] / 2 > np.abs(ranked[:, :3]).max(1)


def _upper(rows: np.ndarray) -> np.ndarray:
    return rows[:, [3 * row + column for row, column in entries(UPPER)]]
