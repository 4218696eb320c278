"""From a file of raw images and its gradient table to a `DwiVolume`."""

import re
from pathlib import Path

import numpy as np

from ..core.notes import Note, Severity, tell
from ..dwi.gradients import UNWEIGHTED_B, checked_table
from ..errors import InputError
from .containers import naming
from .containers.header import Header
from .containers.streams import BadFile
from .detection.anatomy import Anatomy
from .detection.claims import check_given, given_claim
from .detection.decision import identify_series
from .detection.packing import find_packed
from .detection.values import is_symmetric, sample_of, signed_volumes
from .dwi_volume import DwiVolume
from .finding import files_of, lenient_header
from .gradients.forms import Gradients, read_gradients
from .gradients.places import named_tables, table_files
from .grids import voxel_axes
from .limits import check_size
from .names import BIDS_SERIES, PathLike, as_path, listed, split_name, warn_about
from .packed import contents_in_words
from .volume import Source

# The anatomy is judged in a box of this many voxels a side, which takes the same time on any scan.
_BOX = 42
# The highest b of a table lies within these in ms/µm², and above the last in s/m².
_B_IN_MS_PER_UM2, _B_IN_S_PER_M2 = (0.2, 20), 1e7
_NOT_RAW = "not raw images. Read it with load, and give it no gradient table."


def load_dwi(
    path: PathLike,
    *,
    bvals: PathLike | None = None,
    bvecs: PathLike | None = None,
    grad: PathLike | None = None,
    frame: str | None = None,
) -> DwiVolume:
    """Read raw diffusion-weighted images and their gradient table, from NIfTI, NRRD or MRtrix.

    The table is the header's own, or is found beside the file, unless it is named:

    - `bvals`, `bvecs`: the two files of FSL's form. One may be given and the other found.
    - `grad`: one file, with MRtrix's four columns or with B-matrices.
    - `frame`: the axes of the table's vectors, or what mends them, as in `load`.

    If the fibres contradict the table's axes, the volume's `doubts` say so and name the mend. A
    table that does not match the images, or cannot give a tensor, raises `InputError`.

    >>> from riemannian_flows.files import is_raw
    >>> header = "NRRD0005\\ntype: short\\ndimension: 4\\nsizes: 7 1 1 1\\nencoding: text\\n"
    >>> _ = Path("dwi.nrrd").write_text(header + "kinds: list space space space\\n\\n9 3 3 4 4 5 5")
    >>> _ = Path("dwi.bval").write_text("0 900 900 900 900 900 900")
    >>> _ = Path("dwi.bvec").write_text("0 1 0 0 .6 .6 0\\n0 0 1 0 .8 0 .6\\n0 0 0 1 0 .8 .8")
    >>> series = load_dwi("dwi.nrrd")
    >>> is_raw("dwi.nrrd"), series.signal.shape, series.signal.dtype.name, len(series.sources)
    (True, (1, 1, 1, 7), 'int16', 3)
    """
    path, given = as_path(path), given_claim(None, None, frame, None)
    named = named_tables(bvals, bvecs, grad)
    with naming(path), np.errstate(all="ignore"):
        header = lenient_header(path)
        if header.assembled or (header.container == "NRRD" and header.signature):
            raise BadFile(f"holds tensors, {_NOT_RAW}")
        check_given(header, given)
        tables = table_files(header, named)
        try:
            table = read_gradients(header, tables)
            b, vectors = _checked(header, table)
        except BadFile:
            # If these are no raw images at all, that is the cause to name, and not the table.
            if header.components >= 6 and header.exact_type.kind == "f":
                _read_signal(header)
            raise
        signal = _read_signal(header)
        _check_brightness(header.path, signal[_central_box(signal)], b, vectors)
        anatomy = series_anatomy(signal, b, vectors, header.affine)
        is_bids = table.layout == "fsl" and re.fullmatch(BIDS_SERIES, split_name(header.path)[0])
        layout = {"NRRD": "slicer", "MRtrix": "mrtrix"}.get(header.container, table.layout)
        layout = "bids" if is_bids and layout == "fsl" else layout
        identity = identify_series(header, anatomy, given, table, layout)
        files = (*files_of(header), *(file.absolute() for file in tables.paths))

    vectors = vectors @ np.linalg.solve(voxel_axes(header.affine), identity.axes).T
    source = Source(header, identity, files, None, None, is_raw=True)
    return DwiVolume(signal, b, _unit(vectors), header.affine, _source=source)


def series_anatomy(
    signal: np.ndarray, bvals: np.ndarray, bvecs: np.ndarray, affine: np.ndarray
) -> Anatomy:
    """What the fibres in the middle of a series show of the axes that `bvecs` are along."""
    from ..dwi.quick_fit import quick_fit

    with np.errstate(all="ignore"):
        return Anatomy(quick_fit(signal[_central_box(signal)], bvals, bvecs), affine)


def _checked(header: Header, table: Gradients) -> tuple[np.ndarray, np.ndarray]:
    """The b-values in s/mm² and the unit vectors of a table that can give a tensor."""
    b, lengths = table.bvals.copy(), np.linalg.norm(np.nan_to_num(table.bvecs), axis=1)
    highest = np.nan_to_num(b).max()
    if highest > _B_IN_S_PER_M2:
        b /= 1e6
    elif _B_IN_MS_PER_UM2[0] < highest < _B_IN_MS_PER_UM2[1] and b.min() < highest / 4:
        b *= 1e3
        warn_about(
            header.path,
            f"has b-values of at most {highest:g}, which are taken to be in ms/µm², so "
            f"{1e3 * highest:g} s/mm². If they are not, the diffusivities are wrong.",
        )
    # An image with a b but no direction is usually the trace, which scanners append. Some tables
    # instead give one nominal b to every image, and mark the unweighted ones by zero vectors.
    early = (lengths == 0) & (np.arange(len(b)) < np.flatnonzero(lengths).max(initial=0))
    if early.any() and (b > UNWEIGHTED_B).all():
        b[early] = 0
        finding = "Every image has a b-value, so those without a direction count as unweighted."
        tell(Note("gradient-lengths", Severity.INFO, finding))
    try:
        checked = checked_table(b, table.bvecs, header.components)
    except InputError as error:
        raise BadFile(f"cannot be fitted with its table ({table.origin}). {error}") from None
    # The vectors leave here with unit length, so what their lengths meant is applied and told now.
    for note in checked.notes:
        if note.kind == "gradient-lengths":
            tell(note)
    weighted = checked.images[b[checked.images] * lengths[checked.images] > UNWEIGHTED_B]
    if not np.allclose(checked.bvals[np.isin(checked.images, weighted)], b[weighted]):
        b = np.where(lengths > 0, b * lengths**2, b)
    return b, _unit(table.bvecs)


def _unit(vectors: np.ndarray) -> np.ndarray:
    vectors = np.nan_to_num(vectors, posinf=0, neginf=0)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 1e-3, vectors / lengths.clip(1e-3), 0) + 0.0


def _read_signal(header: Header) -> np.ndarray:
    is_scaled = header.scaling != (1, 0)
    check_size(header, is_scaled * header.components * header.precision.itemsize)
    signal = header.read_values() if is_scaled else header.read_numbers()
    if not signal.dtype.isnative:
        signal = signal.byteswap(inplace=True).view(header.exact_type)
    sample = sample_of(signal)
    if not len(sample):
        raise BadFile("holds no images: every voxel is zero or NaN. Export it again.")
    signed = signed_volumes(sample)
    if len(signed) == 9 and signed.any() and is_symmetric(sample):
        raise BadFile(f"holds tensors, {_NOT_RAW}")
    if signed.any() and (packing := find_packed(sample)):
        what = "tensors" if len(signed) == 6 else contents_in_words(packing, len(signed))
        raise BadFile(f"holds {what}, {_NOT_RAW}")
    if signed.sum() > len(signed) // 10:
        raise BadFile(
            f"is not a series of raw images: {signed.sum()} of its {len(signed)} volumes are "
            "negative in much of the tissue. Give magnitude images."
        )
    return signal


def _central_box(signal: np.ndarray) -> tuple[slice, ...]:
    """Around the centre of the first image's brightness, and within the grid."""
    image, box = np.nan_to_num(signal[..., 0], posinf=0).clip(0), []
    for axis, size in enumerate(image.shape):
        profile = image.sum(tuple({0, 1, 2} - {axis}), np.float64).cumsum()
        start = np.searchsorted(profile, profile[-1] / 2) - _BOX // 2
        start = max(0, min(int(start), size - _BOX))
        box.append(slice(start, start + _BOX))
    return tuple(box)


def _check_brightness(path: Path, signal: np.ndarray, b: np.ndarray, vectors: np.ndarray) -> None:
    """Weighting darkens an image, so brightness shows whether the table is in the images' order."""
    levels = np.nan_to_num(signal[::2, ::2], posinf=0, neginf=0).mean((0, 1, 2), np.float64)
    unweighted, directed = b <= UNWEIGHTED_B, vectors.any(1)
    strong = directed & ~unweighted & (b >= b[directed].max() / 2)
    if not (unweighted.any() and strong.any()):
        return
    bright, dark = np.median(levels[unweighted]), np.median(levels[strong])
    if levels[strong].max() > 1.25 * bright:
        brightest = np.flatnonzero(strong)[levels[strong].argmax()]
        raise BadFile(
            f"does not match its gradient table: image {brightest} (counted from 0) is far "
            f"brighter than the unweighted ones, yet has b = {b[brightest]:.0f}. Check that the "
            "table is this series', and in its order."
        )
    odd = (unweighted & (levels < 1.1 * dark)) | (strong & (levels > 0.95 * bright))
    odd &= bright > 1.5 * dark
    # Tissue always darkens, so "unweighted" images that are no brighter must be something else.
    odd |= unweighted & (bright < 1.05 * dark)
    if odd.any():
        images = listed(map(str, np.flatnonzero(odd)[:10]), "and")
        warn_about(
            path,
            f"may not match its gradient table: the brightness of image {images} (counted from 0) "
            "does not suit its b-value. Check that the table is in the images' order.",
        )
