"""Reads the scans to train on, and fits tensors to some or all of their images."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
from numpy.random import Generator

from ..engine.learned.general_1.coordinates import DEVIATOR, from_matrices
from ..errors import InputError
from ..files import load
from ..phantom import fit_tensors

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

    def fitted(self, images: np.ndarray | slice = slice(None), box: tuple = ()) -> np.ndarray:
        """The coordinates `(X, Y, Z, 6)` of the tensors in `box`, and zeros outside the mask."""
        mask = self.mask[box]
        field = np.zeros((*mask.shape, 6), np.float32)
        signal = self.signal[box][mask][:, images]
        # A few voxels of no signal would make the weighted fit singular.
        signal = np.maximum(signal, 1e-3 * np.median(signal.max(1))).astype(np.float64)
        field[mask] = from_matrices(fit_tensors(signal, self.gradients[images]))
        return field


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
    rows = from_matrices(scan.gradients[:, :, None] * scan.gradients[:, None, :])
    rows /= scan.b_values.max()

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
    paths = [_image(folder, stem) for stem in ("dwi", "mask")]
    if not all(paths):
        raise InputError(f"{folder} has no mask.nii.gz.")
    image, outline = (nibabel.Nifti1Image.from_filename(str(path)) for path in paths)
    signal, mask = image.get_fdata(dtype=np.float32), outline.get_fdata() > 0
    table = _gradient_table(folder)
    if signal.ndim != 4 or signal.shape != (*mask.shape, len(table)):
        raise InputError(
            f"In {folder} the images have the shape {signal.shape}, but the mask has "
            f"{mask.shape} and there are {len(table)} gradients."
        )
    if np.count_nonzero(table[:, 3] > UNWEIGHTED) < FEWEST_DIRECTIONS or not mask.any():
        raise InputError(
            f"{folder} needs six weighted images or more, and a mask that is not empty."
        )
    lengths = np.maximum(np.linalg.norm(table[:, :3], axis=1, keepdims=True), 1e-9)
    gradients = table[:, :3] / lengths * np.sqrt(table[:, 3:])
    mask &= np.isfinite(signal).all(-1)
    return RawScan(folder.resolve().name, signal, gradients, mask, image.affine)


def _gradient_table(folder: Path) -> np.ndarray:
    """Rows of x, y, z and b. Their frame matters only for registering a head's runs."""
    try:
        if (folder / "gradients.txt").exists():
            table = np.loadtxt(folder / "gradients.txt", ndmin=2)
        else:
            rows = [np.loadtxt(folder / name, ndmin=2) for name in ("dwi.bvec", "dwi.bval")]
            table = np.concatenate([row if len(row) <= 3 else row.T for row in rows]).T
    except (OSError, ValueError) as error:
        raise InputError(
            f"{folder} needs a gradients.txt, or a dwi.bvec and a dwi.bval: {error}"
        ) from error
    if table.shape[1] != 4:
        raise InputError(f"The gradients in {folder} must each have x, y, z and b.")
    return table
