"""Checks a gradient table, and chooses the images that suit a tensor."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..core.notes import Note, Severity, tell
from ..core.shapes import real_array
from ..engine.tensors.algebra import ENTRIES
from ..errors import InputError

UNWEIGHTED_B = 50
"""Images up to this b, in s/mm², count as unweighted."""
B_UNIT = 1000
"""The design matrix divides b by this, so that its columns are of one size."""
UNKNOWNS = 7
"""A tensor's six entries, and the logarithm of the unweighted signal."""

# Above this b the signal of brain tissue no longer falls as a tensor predicts.
_HIGHEST_SUITABLE_B = 1550
# Below this b the signal falls too little, so a higher shell is added if there is one.
_LOWEST_SUFFICIENT_B = 450
_HIGHEST_BELIEVABLE_B = 1e6
# A gap between sorted b-values starts a new shell if it is more than this share of the higher.
_SHELL_GAP = 0.08
# Vectors rounded to two decimals are this close to a length of 1.
_LENGTH_TOLERANCE = 0.02
_NO_LENGTH = 1e-3
# Even directions have a condition number of 1.6, and the poorest scheme in use has about 5.
_POOR_DIRECTIONS, _USELESS_DIRECTIONS = 10, 100
# Without an unweighted image, the lowest b must be under this share of the highest.
_LEAST_B_CONTRAST = 0.7
_BRIGHTNESS_SAMPLE, _LEAST_FOR_BRIGHTNESS, _AS_BRIGHT = 3000, 100, 0.97
_SAME_DIRECTION = np.cos(np.radians(1))


@dataclass(frozen=True)
class Shell:
    """The images of about one b-value."""

    b: float
    """Their mean, in s/mm². It is 0 for the unweighted images."""
    images: tuple[int, ...]
    """Their places in the series, counted from 0."""
    used: bool


@dataclass(frozen=True, eq=False)
class Table:
    """The gradients of the images that are fitted."""

    images: np.ndarray
    """Their places in the series, in rising order."""
    bvals: np.ndarray
    bvecs: np.ndarray
    """Unit vectors, or zeros for an unweighted image that has no direction."""
    shells: tuple[Shell, ...]
    """All of the series' shells in rising order, used or not."""
    notes: tuple[Note, ...]
    """What the user should be told about the table."""

    @property
    def unweighted(self) -> np.ndarray:
        return self.bvals <= UNWEIGHTED_B

    @property
    def least_weighted(self) -> np.ndarray:
        """True for the unweighted images or, if there are none, for the lowest shell."""
        return np.isin(self.images, self.shells[0].images)

    @property
    def places_by_shell(self) -> list[np.ndarray]:
        """For each shell that is used, the places of its images in this table."""
        return [np.flatnonzero(np.isin(self.images, s.images)) for s in self.shells if s.used]

    @property
    def design(self) -> np.ndarray:
        """`(images, 7)`: times a tensor's entries and log S₀, it gives each image's log signal."""
        weighting = -self.bvals[:, None] / B_UNIT * _products(self.bvecs)
        return np.column_stack([weighting, np.ones(len(weighting))])

    def turned(self, rotations: np.ndarray) -> "Table":
        """With each vector multiplied by its image's 3×3 matrix."""
        return replace(self, bvecs=np.einsum("nij,nj->ni", rotations, self.bvecs))


def checked_table(bvals: ArrayLike, bvecs: ArrayLike, images: int) -> Table:
    """The table of a series of so many `images`, or an `InputError` that names its fault.

    Nothing is told: the notes come back with the table.

    >>> from riemannian_flows.phantom import gradient_directions
    >>> bvecs = np.concatenate([[[0, 0, 0]], gradient_directions(6), gradient_directions(6)])
    >>> table = checked_table([5] + [1000] * 6 + [3000] * 6, bvecs, 13)
    >>> [(shell.b, shell.used) for shell in table.shells]
    [(0.0, True), (1000.0, True), (3000.0, False)]
    """
    bvals, bvecs = _checked_arrays(bvals, bvecs, images)
    lengths = np.linalg.norm(bvecs, axis=1)
    directed = lengths > _NO_LENGTH
    bvecs = np.where(directed[:, None], bvecs / np.maximum(lengths, _NO_LENGTH)[:, None], 0)
    derived = ~directed & (bvals > UNWEIGHTED_B)
    if not (directed & (bvals > UNWEIGHTED_B)).any():
        raise InputError(
            "No weighted image has a direction, so these are trace images, which scanners derive "
            "from a series. A tensor needs the series itself, with at least 6 directions."
        )
    bvals, notes = _scaled_by_lengths(np.where(directed, bvals, 0), lengths)
    shells = _chosen_shells(_grouped(bvals, np.flatnonzero(~derived)), bvals, bvecs)
    used = np.sort(np.concatenate([shell.images for shell in shells if shell.used]))
    notes += _describe(shells, bvecs[used][bvals[used] > UNWEIGHTED_B], np.flatnonzero(derived))
    return Table(used, bvals[used], bvecs[used], shells, tuple(notes))


def check_brightness(values: np.ndarray, table: Table) -> None:
    """Weighting darkens an image, so `(images, voxels)` that say otherwise have another table."""
    lowest, voxels = table.least_weighted, values.shape[1]
    levels = np.median(values[:, :: 1 + voxels // _BRIGHTNESS_SAMPLE], axis=1)
    if np.median(levels[~lowest]) >= np.median(levels[lowest]):
        raise InputError(
            "The images that the table calls weighted are no darker than the unweighted ones. "
            "Check that the table is this scan's and in its order, and that the mask holds tissue."
        )
    strong = np.where(~lowest & (table.bvals >= _LOWEST_SUFFICIENT_B), levels, -np.inf)
    dimmest = np.where(lowest, levels, np.inf).argmin()
    if voxels >= _LEAST_FOR_BRIGHTNESS and strong.max() > _AS_BRIGHT * levels[dimmest]:
        pair = table.images[[strong.argmax(), dimmest]].tolist()
        finding = (
            f"Image {pair[0]} is at least as bright as image {pair[1]} (counted from 0), although "
            "the table gives it far more weighting."
        )
        remedy = "Check that the table is this scan's, and in its order."
        tell(Note("table-mismatch", Severity.WARNING, finding, remedy, {"images": pair}))


def _checked_arrays(bvals: ArrayLike, bvecs: ArrayLike, images: int) -> tuple[np.ndarray, ...]:
    b, vectors = real_array(bvals, "bvals").astype(float), real_array(bvecs, "bvecs").astype(float)
    if b.size != max(b.shape, default=0):
        raise InputError(f"bvals must be one number for each image, not of the shape {b.shape}.")
    if vectors.ndim != 2 or 3 not in vectors.shape:
        raise InputError(f"bvecs must have the shape (images, 3), not {vectors.shape}.")
    b, vectors = b.ravel(), vectors if vectors.shape[1] == 3 else vectors.T
    if not len(b) == len(vectors) == images:
        raise InputError(
            f"The gradient table does not match the series: there are {images} images, "
            f"{len(b)} b-values and {len(vectors)} vectors."
        )
    if (wrong := np.flatnonzero(~np.isfinite(b) | (b < 0))).size:
        raise InputError(f"The b-value of image {wrong[0]} is {b[wrong[0]]:g}, which cannot be.")
    if not UNWEIGHTED_B < b.max(initial=0) < _HIGHEST_BELIEVABLE_B:
        raise InputError(
            f"The highest b-value is {b.max(initial=0):g}, so either no image is "
            "diffusion-weighted, or the b-values are not in s/mm², in which 1000 is usual."
        )
    # Some tools divide a zero vector by its length, which leaves NaN for all three components.
    vectors[np.isnan(vectors).all(1) | ((b <= UNWEIGHTED_B) & ~np.isfinite(vectors).all(1))] = 0
    if (wrong := np.flatnonzero(~np.isfinite(vectors).all(1))).size:
        raise InputError(f"The vector of image {wrong[0]} is {vectors[wrong[0]].tolist()}.")
    return b, vectors


def _scaled_by_lengths(bvals: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, list[Note]]:
    """Some scanners give several shells one nominal b, and shorten the vectors of the lower."""
    weighted = bvals > UNWEIGHTED_B
    b, length = bvals[weighted], lengths[weighted]
    if np.abs(length - 1).max() <= _LENGTH_TOLERANCE:
        return bvals, []
    figures = {"shortest": float(length.min()), "longest": float(length.max())}
    found = f"The gradient vectors are {length.min():.3g} to {length.max():.3g} long, not 1"
    one_b = np.ptp(b) <= _SHELL_GAP * b.max()
    if one_b and length.min() < 1 - _LENGTH_TOLERANCE <= length.max() <= 1 + _LENGTH_TOLERANCE:
        finding = f"{found}, so each b-value was multiplied by its vector's squared length."
        note = Note("gradient-lengths", Severity.NOTICE, finding, figures=figures)
        return bvals * lengths**2, [note]
    finding = f"{found}. Only their directions were used, with the b-values as they are."
    remedy = "If the lengths are meant to scale b, the diffusivities are wrong: scale the b-values."
    return bvals, [Note("gradient-lengths", Severity.WARNING, finding, remedy, figures)]


def _grouped(bvals: np.ndarray, images: np.ndarray) -> list[Shell]:
    nominal = np.where(bvals > UNWEIGHTED_B, bvals, 0)
    rising = images[np.argsort(nominal[images], kind="stable")]
    starts = np.flatnonzero(np.diff(nominal[rising]) > _SHELL_GAP * nominal[rising][1:]) + 1
    return [
        Shell(float(nominal[group].mean().round()), tuple(sorted(group.tolist())), used=False)
        for group in np.split(rising, starts)
    ]


def _chosen_shells(shells: list[Shell], bvals: np.ndarray, bvecs: np.ndarray) -> tuple[Shell, ...]:
    """All that suit a tensor, and as many higher ones as it takes to determine it well."""
    suitable = sum(shell.b <= _HIGHEST_SUITABLE_B for shell in shells)
    for count in range(max(suitable, 1), len(shells) + 1):
        images = np.concatenate([shell.images for shell in shells[:count]])
        directions = bvecs[images][bvals[images] > UNWEIGHTED_B]
        lowest, highest = shells[0].b, shells[count - 1].b
        contrasted = lowest < _LEAST_B_CONTRAST * highest
        if contrasted and highest >= _LOWEST_SUFFICIENT_B:
            # The low shells of some protocols have three directions, or one.
            strong = bvecs[images][bvals[images] > max(highest / 4, UNWEIGHTED_B)]
            if _condition(strong) < _POOR_DIRECTIONS:
                break
    if (distinct := _count_distinct(directions)) < 6:
        raise InputError(
            f"A tensor needs at least 6 different directions, and the table has {distinct}."
        )
    if _condition(directions) > _USELESS_DIRECTIONS:
        raise InputError(
            f"The {distinct} gradient directions cannot give a tensor, because they lie in one or "
            "two planes or on one cone. Check that the table has all three components."
        )
    if not contrasted:
        raise InputError(
            f"There is no unweighted image, and every b-value is near {highest:g}, so the "
            "diffusivity cannot be told from the brightness. Add the b = 0 image to the series."
        )
    return tuple(replace(shell, used=index < count) for index, shell in enumerate(shells))


def _products(bvecs: np.ndarray) -> np.ndarray:
    """Times a tensor's six entries, the diffusivity along each vector."""
    rows, columns = np.transpose(ENTRIES)
    return bvecs[:, rows] * bvecs[:, columns] * np.where(rows == columns, 1, 2)


def _condition(directions: np.ndarray) -> float:
    """How many times noisier the worst combination of a tensor's entries is than the best."""
    if len(directions) < 6:
        return np.inf
    # With this scale the answer does not depend on the frame.
    scale = [1 if row == column else 0.5**0.5 for row, column in ENTRIES]
    singular = np.linalg.svd(_products(directions) * scale, compute_uv=False)
    return float(singular[0] / max(singular[-1], 1e-12))


def _count_distinct(directions: np.ndarray) -> int:
    repeats = np.triu(np.abs(directions @ directions.T) > _SAME_DIRECTION, 1).any(0)
    return int(np.count_nonzero(~repeats))


def _describe(shells: tuple[Shell, ...], directions: np.ndarray, derived: np.ndarray) -> list[Note]:
    used, unused = ([shell for shell in shells if shell.used is flag] for flag in (True, False))
    distinct = _count_distinct(directions)
    finding = f"The fit uses {_in_words(used)}, in {distinct} directions."
    if unused:
        finding += f" It leaves out {_in_words(unused)}: a tensor describes lower b-values better."
    if derived.size:
        which = ", ".join(map(str, derived))
        finding += (
            f" It leaves out image {which} (counted from 0), which has a b-value but no "
            "direction, as a scanner's trace and ADC images do."
        )
    figures = {
        "used": [{"b": shell.b, "images": len(shell.images)} for shell in used],
        "left_out": [{"b": shell.b, "images": len(shell.images)} for shell in unused],
        "without_direction": derived.tolist(),
        "directions": distinct,
    }
    severity = Severity.NOTICE if unused or derived.size else Severity.INFO
    notes = [Note("shells", severity, finding, figures=figures)]
    if shells[0].b:
        finding = (
            "There is no unweighted image, so its signal is extrapolated from the shells. "
            "Diffusivities may come out lower than with one."
        )
        notes.append(Note("no-unweighted", Severity.NOTICE, finding))
    if (condition := _condition(directions)) > _POOR_DIRECTIONS:
        finding = "The gradient directions are bunched, so the tensors are poorly determined."
        remedy = "Check that the table is this scan's, and whole."
        figures = {"condition": round(condition, 1)}
        notes.append(Note("poor-directions", Severity.WARNING, finding, remedy, figures))
    return notes


def _in_words(shells: list[Shell]) -> str:
    """Such as "1 unweighted image and 30 images at b = 1000"."""

    def images(count: int, kind: str = "") -> str:
        return f"{count} {kind}image{'s' * (count != 1)}"

    weighted = [shell for shell in shells if shell.b]
    parts = [images(len(shell.images), "unweighted ") for shell in shells if not shell.b]
    if len(weighted) > 3:
        count = sum(len(shell.images) for shell in weighted)
        parts.append(f"{images(count)} at b = {weighted[0].b:g} to {weighted[-1].b:g}")
    else:
        parts += [f"{images(len(shell.images))} at b = {shell.b:g}" for shell in weighted]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
