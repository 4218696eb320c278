"""Reading a mask onto a volume's grid."""

import itertools

import numpy as np

from .containers import naming, read_header
from .containers.header import Header
from .containers.streams import BadFile
from .finding import locate
from .grids import axis_codes
from .limits import check_size
from .names import PathLike, as_path, warn_about
from .volume import Volume, check_volume

_SIZE_TOLERANCE = 0.005
_POSITION_TOLERANCE = 0.1  # In voxels.


def load_mask(path: PathLike, volume: Volume) -> np.ndarray:
    """Read the mask at `path` onto the grid of `volume`, as booleans shaped `volume.shape`.

    Every value but zero and NaN is inside. The mask is placed by its own geometry, so its axes may
    be in another order or direction and it may be cropped. It must have the volume's voxel size
    and overlap it.

    >>> from riemannian_flows import TensorVolume, save
    >>> tensors = np.zeros((4, 4, 4, 3, 3))
    >>> tensors[1:3] = 1e-3 * np.eye(3)
    >>> volume = TensorVolume(tensors, np.eye(4))
    >>> save(volume, "slab.nii.gz", maps=["md"])
    >>> int(load_mask("slab_MD.nii.gz", volume).sum())
    32
    """
    check_volume(volume, Volume)
    path = as_path(path)
    with naming(path):
        header = read_header(locate(path))
        if header.components != 1:
            raise BadFile(
                f"has {header.components} values per voxel, and a mask has one. "
                "Give a single volume."
            )
        check_size(header, 10)
        with np.errstate(invalid="ignore"):
            marked = np.abs(header.read_values()[..., 0]) > 0
        if not marked.any():
            raise BadFile("is an empty mask: every voxel is zero. Check how it was made.")
        return placed(marked, header, volume)


def placed(marked: np.ndarray, header: Header, volume: Volume) -> np.ndarray:
    """Values on the grid of `header`, moved to that of `volume`. Zero where they do not reach."""
    to_mask, path = _placement(header, volume), header.path
    mask = _resample(marked, to_mask, volume.shape)
    if not mask.any():
        raise _mismatch("does not overlap the tensors", header, volume)
    outside = np.count_nonzero(marked) - np.count_nonzero(mask)
    corners = np.array(list(itertools.product(*((0, n - 1) for n in volume.shape), [1])))
    if np.abs(corners @ (to_mask - to_mask.round()).T).max() > _POSITION_TOLERANCE:
        warn_about(
            path, "is shifted or turned against the tensors' grid. Its nearest voxels are used."
        )
    elif outside > 0 and sorted(header.shape) == sorted(mask.shape):
        warn_about(
            path, f"is shifted against the tensors' grid: {outside:,} of its voxels lie outside."
        )
    return mask


def _placement(header: Header, volume: Volume) -> np.ndarray:
    """The matrix from the volume's indices to the mask's."""
    headers = [header, volume._source.header] if volume._source else [header]
    positioned = all(one.positioned for one in headers)
    to_mask = np.linalg.solve(header.affine, volume.affine) if positioned else np.eye(4)
    if not positioned and header.shape != volume.shape:
        raise _mismatch("has another shape, and no orientation to place it by", header, volume)
    sides = np.linalg.norm(header.affine[:3, :3], axis=0)[np.abs(to_mask[:3, :3]).argmax(0)]
    # Tools give a single slice any thickness, so the size along an axis of one voxel may differ.
    differ = (np.abs(sides / volume.spacing - 1) > _SIZE_TOLERANCE) & (np.array(volume.shape) > 1)
    if differ.any() and not any(map(_is_bare_array, headers)):
        raise _mismatch("has another voxel size than the tensors", header, volume)
    if not positioned and not np.allclose(header.affine, volume.affine, atol=1e-3):
        warn_about(
            header.path, "is matched voxel by voxel, since it or the tensors lack an orientation."
        )
    return to_mask


def _is_bare_array(header: Header) -> bool:
    """Whether an array was saved without geometry, so that its voxel size of 1 means nothing."""
    return not header.positioned and np.array_equal(np.abs(header.affine[:3, :3]), np.eye(3))


def _resample(marked: np.ndarray, to_mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if marked.shape == shape and np.abs(to_mask - np.eye(4)).max() * sum(shape) < 0.1:
        return np.ascontiguousarray(marked)
    padded = np.pad(marked, 1)
    mask = np.empty(shape, marked.dtype)
    j, k = np.ogrid[: shape[1], : shape[2]]
    for i in range(shape[0]):
        nearest = (
            np.floor(a * i + b * j + c * k + d + 1.5).clip(0, size - 1).astype(np.intp)
            for (a, b, c, d), size in zip(to_mask[:3], padded.shape, strict=True)
        )
        mask[i] = padded[tuple(nearest)]
    return mask


def _mismatch(cause: str, header: Header, volume: Volume) -> BadFile:
    return BadFile(
        f"{cause}. Resample it onto the tensors' grid.\n"
        f"Mask: {_geometry(header.shape, header.affine)}. "
        f"Tensors: {_geometry(volume.shape, volume.affine)}."
    )


def _geometry(shape: tuple[int, ...], affine: np.ndarray) -> str:
    sides = "×".join(f"{side:.4g}" for side in np.linalg.norm(affine[:3, :3], axis=0))
    origin = ", ".join(f"{value:.1f}" for value in affine[:3, 3])
    return f"{'×'.join(map(str, shape))} voxels of {sides} mm, {axis_codes(affine)} from ({origin})"
