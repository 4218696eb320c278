"""Finds the anatomy among failed fits, and in the air that a fit without a mask includes.

A measured tensor shows diffusion in at least two directions, and has much the shape of its
neighbours. A fit to air is pure noise and does neither, whatever the fitting tool then did to it.
Every decision here is a quantile or a vote among nearby voxels, so a few voxels cannot turn it,
however wild their values are.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.notes import Note, Severity
from ..tensors import algebra
from . import voxels
from .grid import Grid

# Fluid has under eight times the diffusivity of living tissue, though more beside fixed tissue. So
# a tensor that many times the usual size is suspect, and one off by the second factor is wild.
_SUSPECT, _WILD = 8, 20
# A fit has failed if its middle eigenvalue is below this share of both its own size and the usual
# one. That holds for half of the fits to air, even after a tool has raised negative eigenvalues.
_NO_DIFFUSION = 0.05
# A voxel is plainly air if more than this share of the fits around it have failed.
_PLAIN_AIR = 0.27

# See `_Field.roughness`. Anatomy alone can reach the first value, so less never counts against a
# voxel. Tissue stays below the second even at an SNR of 3, and most air is above it.
_ALWAYS_CALM, _AIR_ROUGHNESS = 0.04, 0.3
# A voxel this many times as rough as the calm part of the volume is not of the same kind.
_ROUGHER = 4
# Tissue may be the lesser part even of what is not plainly air, so it is judged at this quantile.
_CALM_PART = 0.15
# The anatomy starts where the share of air-like voxels nearby is at most this much above twice that
# in the calm part. It then grows by so many layers, but not where the share is above the second.
_SURELY_INSIDE, _SURELY_OUTSIDE, _LAYERS = 0.125, 0.6, 3

# Even a good mask lets in some air and some failed fits. The user is told from these shares on.
_SOME_AIR, _MANY_OVERSIZED = 0.03, 0.01
# With this share of air, the volume is taken to have no mask.
_MUCH_AIR = 0.1

_VOTING_PASSES = 3
_SAMPLE = 3000
_CHUNK = 8192
_TINY = 1e-30
_GIVE_A_MASK = "Give a mask of the anatomy (--mask on the command line)."


@dataclass(frozen=True)
class Anatomy:
    """Each array has one value for each voxel of the field."""

    tissue: np.ndarray
    """True for the voxels that count in statistics. There is always at least one."""
    wild: np.ndarray
    """True for fits that are far too large or too small to be measurements. None is tissue."""
    diffusivity: float
    """The tissue's median, in the field's unit."""
    notes: tuple[Note, ...]
    """What the user should be told. The caller tells them."""


def find_tissue(tensors: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
    """True for the voxels of `(..., 3, 3)` tensors that are not background, air or a wild fit."""
    packed = voxels.pack(tensors, mask)
    grid = Grid(packed.brain, (1.0,) * packed.brain.ndim)
    return packed.spread(find_anatomy(packed.field, grid).tissue)


def find_anatomy(entries: np.ndarray, grid: Grid) -> Anatomy:
    """`entries` are `(6, voxels)`, as `voxels.pack` gives them."""
    field = _Field(entries, grid)
    usual = field.usual_diffusivity()
    oversized = field.norms > _SUSPECT * usual
    wild = (field.norms > _WILD * usual) | (field.norms < usual / _WILD)
    # A rim of failed fits has every size. Its smaller ones are known by the company they keep.
    if (oversized & ~wild).any():
        wild[oversized] |= (wild & oversized)[grid.neighbours[:, oversized]].any(0)
    failed = field.failed(usual) & ~oversized
    air = _plain_air(field, failed)

    tissue, in_doubt = _with_enclosed(~air, grid) & ~wild, 0.0
    if air.mean() >= _SOME_AIR or field.is_rough_outside(usual):
        tissue, in_doubt = _separate(field, tissue, failed, air, wild)
    if not tissue.any():
        tissue = ~wild if not wild.all() else np.ones_like(wild)
    notes = _notes(tissue, wild, oversized, in_doubt)
    diffusivity = field.median_size(tissue)
    return Anatomy(tissue, wild & ~tissue, diffusivity, tuple(notes))


class _Field:
    """The tensors, and what can be measured of each."""

    # The off-diagonal entries occur twice. Dividing by 3 makes a sphere's norm its diffusivity.
    _COUNTS = np.array([1, 2, 1, 2, 2, 1]) / 3

    def __init__(self, entries: np.ndarray, grid: Grid) -> None:
        self.grid, self._entries = grid, entries
        self._counts = self._COUNTS.astype(entries.dtype)
        self.sizes = algebra.trace(entries) / 3
        self.norms = np.sqrt(algebra.inner(entries, entries) / 3)
        own = np.arange(grid.size, dtype=grid.neighbours.dtype)
        open_faces = (grid.neighbours != own).sum(0, dtype=np.int8)
        self.missing_faces = open_faces.max() - open_faces

    def roughness(self, chosen: np.ndarray) -> np.ndarray:
        """How much the shape of each chosen tensor differs from its neighbours', from 0 to 1.

        It is 1 less the cosine of the angle between two tensors, so sizes do not count. Along each
        axis only the more similar neighbour is taken, so a sharp border does not count either.
        A good scan gives about 0.01, an SNR of 5 gives 0.12, and a voxel with no neighbour 1.
        """
        found = np.ones(len(chosen), self.norms.dtype)
        for span in _chunks(len(chosen)):
            own = chosen[span]
            others = self.grid.neighbours.take(own, 1)
            here = self._entries.take(own, 1) * self._counts[:, None] / (self.norms[own] + _TINY)
            products = np.einsum("ev,efv->fv", here, self._entries.take(others, 1))
            cosines = products / (self.norms[others] + _TINY) * (others != own)
            axes = (others[::2] != own) | (others[1::2] != own)
            alike = np.maximum(cosines[::2], cosines[1::2]).clip(0).sum(0)
            found[span] -= alike / np.maximum(axes.sum(0), 1)
        return found

    def usual_diffusivity(self) -> float:
        """The median size of the tensors that look measured, judged without knowing any size."""
        sample = _spread_over(np.arange(self.grid.size))
        sound = _diffuses(self._entries[:, sample], _NO_DIFFUSION * self.norms[sample])
        calm = sound & (self.roughness(sample) < _AIR_ROUGHNESS)
        # The sample depends on how the volume is stored, and the answer must not. So the sample
        # only corrects the median of all sizes, which air drags down, by a whole power of two.
        overall = self.median_size(slice(None))
        measured = self.median_size(sample[calm if calm.any() else sound])
        return overall * 2.0 ** round(math.log2(measured / overall))

    def median_size(self, chosen: np.ndarray | slice) -> float:
        positive = (sizes := self.sizes[chosen])[sizes > 0]
        return float(voxels.median(positive if positive.size else self.sizes[self.sizes > 0]))

    def failed(self, usual: float) -> np.ndarray:
        """Whether each tensor shows no diffusion, in a volume of the `usual` diffusivity."""
        failed = np.empty(self.grid.size, bool)
        for span in _chunks(self.grid.size):
            least = _NO_DIFFUSION * np.minimum(self.norms[span], usual)
            failed[span] = ~_diffuses(self._entries[:, span], least)
        # A phantom's fibres can be as thin as a failed fit, but they agree with their neighbours.
        thin = np.flatnonzero(failed & (self.sizes > usual / 2))
        failed[thin] = self.roughness(thin) > _ALWAYS_CALM
        return failed

    def is_rough_outside(self, usual: float) -> bool:
        """Whether the outermost voxels are far rougher than the calmest within, fluid aside.

        This is the only sign of air if a tool has replaced or dropped the fits that failed.
        """
        is_outer = self.missing_faces > 0
        outer, inner = (
            self.roughness(_spread_over(np.flatnonzero(part)))
            for part in (is_outer, ~is_outer & (self.sizes < 2 * usual))
        )
        if not outer.size or not inner.size:
            return False
        return _quantile(outer, 0.75) > max(2 * _ALWAYS_CALM, _ROUGHER * _quantile(inner, 0.1))


def _plain_air(field: _Field, failed: np.ndarray) -> np.ndarray:
    """Where many of the fits nearby have failed."""
    if not failed.any():
        return failed
    # A missing neighbour votes against, or in a thin mask two noisy voxels would be a majority.
    return _local_mean(failed.astype(np.int16), field.grid, field.missing_faces) > _PLAIN_AIR


def _separate(
    field: _Field, kept: np.ndarray, failed: np.ndarray, air: np.ndarray, wild: np.ndarray
) -> tuple[np.ndarray, float]:
    """Narrows what is `kept` if the volume has no mask. Also gives the share left in doubt."""
    solid = ~air & ~wild & (field.missing_faces <= 1)
    if not solid.any():
        return kept, 0
    grid = field.grid
    roughness = field.roughness(np.arange(grid.size))
    calm = _quantile(_local_mean(roughness, grid)[solid], _CALM_PART)
    rough = _quantile(roughness[air], 0.5) if air.any() else _AIR_ROUGHNESS
    limit = max(_ALWAYS_CALM, min(_ROUGHER * calm, (calm + rough) / 2))
    body = _calm_body(grid, solid, failed, roughness / limit) & ~wild
    rest = ~body & ~wild
    if body.any() and air.mean() >= _MUCH_AIR:
        return body, 0
    if not body.any() or rest.mean() < _MUCH_AIR:
        return kept, 0

    # With little plain air, the rest could be the fringe of a thin mask. That is somewhat rougher
    # than the body, and a small fringe more so than a large one.
    contrast = 2 if rest.sum() > body.sum() / 2 else 3
    outside, inside = (_quantile(roughness[part], 0.5) for part in (rest, body))
    if outside <= max(limit, contrast * inside):
        return kept, 0
    # It could also be where a brain's signal is weakest. Air shows itself by failed fits, by the
    # holes where a tool dropped them, or by outweighing the body.
    has_holes = np.mean(field.missing_faces[rest] > 0) > 0.5
    if air.mean() >= _SOME_AIR or has_holes or rest.sum() > body.sum():
        return body, 0
    return kept, float(np.mean(kept & rest))


def _calm_body(grid: Grid, solid: np.ndarray, failed: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The calm, `solid` parts and what they enclose. `excess` is the roughness over its limit."""
    votes = _local_mean((failed | (excess > 1)).astype(np.int16), grid)
    body = solid & (votes < _SURELY_INSIDE + 2 * _quantile(votes[solid], _CALM_PART))
    # Peeling off one layer removes the islands of air that agree by chance.
    body &= body[grid.neighbours].all(0)
    may_join = (votes < _SURELY_OUTSIDE) & ~failed & (excess < _ROUGHER)
    for _ in range(_LAYERS):
        body |= may_join & body[grid.neighbours].any(0)
    return _with_enclosed(body, grid)


def _diffuses(entries: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """Whether each middle eigenvalue is above `least`, by Descartes' rule of signs."""
    shifted = algebra.plus_identity(entries, -least)
    cofactors, determinant = algebra.adjugate(shifted)
    has_sum, has_pairs = algebra.trace(shifted) > 0, algebra.trace(cofactors) > 0
    return np.where(determinant > 0, has_sum & has_pairs, has_sum | ~has_pairs)


def _with_enclosed(body: np.ndarray, grid: Grid) -> np.ndarray:
    """Adds the voxels that have some of `body` before them and behind them, along every axis.

    Air comes from outside. A noisy part within is a lesion, or lies far from the scanner's coils.
    """
    if body.all() or not body.any():
        return body
    box = np.zeros_like(grid.box)
    box[grid.box] = body
    enclosed = np.ones_like(box)
    for axis in np.flatnonzero(np.array(box.shape) > 1):
        along, found = np.moveaxis(box, axis, 0), np.moveaxis(enclosed, axis, 0)
        for order in range(len(along)), reversed(range(len(along))):
            passed = np.zeros_like(along[0])
            for index in order:
                passed |= along[index]
                found[index] &= passed
    return body | enclosed[grid.box]


def _local_mean(values: np.ndarray, grid: Grid, zeros: np.ndarray | int = 0) -> np.ndarray:
    """A missing neighbour counts as the voxel itself, except for so many that count as `zeros`."""
    for _ in range(_VOTING_PASSES):
        total = values * (1 - zeros)
        for row in grid.neighbours:
            total += values.take(row, mode="wrap")
        values = total
    return values / np.float32((1 + len(grid.neighbours)) ** _VOTING_PASSES)


def _quantile(values: np.ndarray, share: float) -> float:
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def _spread_over(places: np.ndarray) -> np.ndarray:
    """A sample, by multiples of the golden ratio, which never fall in step with the grid."""
    if len(places) <= _SAMPLE:
        return places
    shares = np.sort(np.arange(_SAMPLE) * (5**0.5 - 1) / 2 % 1)
    return places[(shares * len(places)).astype(int)]


def _chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))


def _notes(
    tissue: np.ndarray, wild: np.ndarray, oversized: np.ndarray, in_doubt: float
) -> Iterator[Note]:
    if in_doubt:
        finding = (
            f"{in_doubt:.0%} of the voxels are far noisier than the rest. They count as tissue, "
            "but may be fits to air."
        )
        yield Note("air", Severity.WARNING, finding, _GIVE_A_MASK, {"in_doubt": in_doubt})
    # Tiny tensors count as air: that is what air becomes once the images have been denoised.
    share = float(np.mean(~tissue & ~(wild & oversized)))
    if share >= _SOME_AIR:
        finding = (
            f"{share:.0%} of the voxels look like fits to air, and count in no mean. Scalp, or the "
            "fluid and muscle around a cord, may still count."
        )
        severity = Severity.WARNING if share >= _MUCH_AIR else Severity.NOTICE
        yield Note("air", severity, finding, _GIVE_A_MASK, {"share": share})
    if oversized.sum() > max(_MANY_OVERSIZED * len(oversized), 1):
        count, counted = int(oversized.sum()), int(np.count_nonzero(oversized & tissue))
        fate = f"{counted:,} of them may be fluid, and still" if counted else "They do not"
        finding = (
            f"Many tensors ({count:,}) are over {_SUSPECT} times the usual size, as failed fits at "
            f"the rim of a mask often are. {fate} count in the means."
        )
        figures = {"count": count, "counted": counted}
        yield Note("wild-fits", Severity.WARNING, finding, _GIVE_A_MASK, figures)
