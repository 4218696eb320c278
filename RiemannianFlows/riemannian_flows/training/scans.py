"""Reads the scans to train on, and fits tensors to some or all of their images."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ..dwi.gradients import checked_table
from ..engine.learned.coordinates import DEVIATOR, from_matrices
from ..errors import InputError
from ..files import DwiVolume, load, load_dwi, load_mask
from .fitting import fitted, weighting

# Lower b-values, in s/mm², give no direction.
UNWEIGHTED = 50
# A tensor takes six directions.
FEWEST_DIRECTIONS = 6


@dataclass(frozen=True, eq=False)
class RawScan:
    """`signal` is `(X, Y, Z, N)`. Each of the N `gradients` has the length `sqrt(b)`."""

    name: str
    signal: np.ndarray
    gradients: np.ndarray
    mask: np.ndarray
    affine: np.ndarray

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def b_values(self) -> np.ndarray:
        return (self.gradients**2).sum(1)

    def fitted(self, images: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The coordinates `(X, Y, Z, 6)` of the tensors, and zeros outside the mask."""
        return fitted(self.signal[..., images], self.gradients[images], self.mask)


@dataclass(frozen=True, eq=False)
class RepeatedScan:
    """The coordinates of one run's tensors, and of other runs' on the same grid."""

    name: str
    noisy: np.ndarray
    reference: np.ndarray
    mask: np.ndarray
    spacing: np.ndarray
    # How many runs went into the reference. One that was supplied is taken to be of several.
    runs: int = 4


Scan = RawScan | RepeatedScan


def head_of(name: str) -> str:
    """Runs named `anna-1` and `anna-2` are of the head `anna`."""
    return re.sub(r"-\d+$", "", name)


def split_images(
    rng: Generator, scan: RawScan, share: float, tries: int = 60
) -> tuple[np.ndarray, np.ndarray, float]:
    """Two well-conditioned sets of images, and the first's share of their deviators' variance.

    The first gets about `share` of the directions.
    """
    weighted, unweighted = (np.flatnonzero((scan.b_values > UNWEIGHTED) == is_) for is_ in (1, 0))
    count = round(len(weighted) * share)
    count = min(max(count, FEWEST_DIRECTIONS), len(weighted) - FEWEST_DIRECTIONS)
    rows = weighting(scan.gradients) / scan.b_values.max()

    def variances(order: np.ndarray) -> list[float]:
        normals = (
            rows[part].T @ rows[part] + 1e-6 * np.eye(6) for part in np.split(order, [count])
        )
        return [np.trace(np.linalg.inv(normal)[DEVIATOR, DEVIATOR]) for normal in normals]

    order = min((rng.permutation(weighted) for _ in range(tries)), key=lambda o: sum(variances(o)))
    shared = len(unweighted) < 2
    first = np.r_[unweighted if shared else unweighted[::2], order[:count]]
    second = np.r_[unweighted if shared else unweighted[1::2], order[count:]]
    return first, second, variances(order)[0] / sum(variances(order))


def read_scans(folders: Sequence[Path], left_out: Sequence[str] = ()) -> list[Scan]:
    """Every scan that is one of `folders`, or lies directly in one, but the heads `left_out`."""
    scans: list[Scan] = []
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder.")
        found = [scan for path in (folder, *sorted(folder.iterdir())) if (scan := _read(path))]
        if not found:
            raise InputError(f"{folder} holds no scan: no folder in it has a dwi.nii.gz.")
        scans += found
    heads = {head_of(scan.name) for scan in scans}
    if not set(left_out) < heads:
        raise InputError(
            f"Leave out some, but not all, of these heads: {', '.join(sorted(heads))}."
        )
    return [scan for scan in scans if head_of(scan.name) not in left_out]


def _read(folder: Path) -> Scan | None:
    if _image(folder, "dwi"):
        return _read_raw(folder)
    noisy, reference = _image(folder, "noisy"), _image(folder, "reference")
    if not (noisy and reference):
        return None
    first, second = load(noisy), load(reference)
    if first.shape != second.shape or not np.allclose(first.affine, second.affine, atol=1e-3):
        raise InputError(f"{noisy} and {reference} are not on one grid.")
    fields = [from_matrices(v.tensors_in().astype(np.float32)) for v in (first, second)]
    mask = np.asarray((np.isfinite(fields).all(-1) & np.any(fields, -1)).all(0))
    return RepeatedScan(folder.resolve().name, fields[0], fields[1], mask, np.array(first.spacing))


def _image(folder: Path, stem: str) -> Path | None:
    paths = (folder / f"{stem}{suffix}" for suffix in (".nii.gz", ".nii"))
    return next((path for path in paths if path.is_file()), None)


def _read_raw(folder: Path) -> RawScan:
    images, outline = (_image(folder, stem) for stem in ("dwi", "mask"))
    if not (images and outline):
        raise InputError(f"{folder} has no mask.nii.gz.")
    series = _series(images)
    table = checked_table(series.bvals, series.bvecs, series.signal.shape[3])
    signal = np.ascontiguousarray(series.signal[..., table.images], np.float32)
    mask = load_mask(outline, series) & np.isfinite(signal).all(-1)
    if not mask.any():
        raise InputError(f"{outline} holds no voxel with finite values.")
    gradients = table.bvecs * np.sqrt(table.bvals)[:, None]
    return RawScan(folder.resolve().name, np.nan_to_num(signal), gradients, mask, series.affine)


def _series(images: Path) -> DwiVolume:
    own_table = images.with_name("gradients.txt")
    if own_table.exists():
        return load_dwi(images, grad=own_table, frame="voxel")
    return load_dwi(images)
