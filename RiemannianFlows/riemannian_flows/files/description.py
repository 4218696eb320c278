"""What a file is, and why we think so."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..core.background import find_fill, foreground
from ..core.notes import collected
from ..dwi.gradients import checked_table
from ..errors import InputError
from .containers import naming
from .containers.header import Header
from .contents import MOST_PARAMETERS, has_table, is_raw, raw_by_header
from .detection.anatomy import Anatomy, FrameCheck
from .dwi_volume import DwiVolume
from .finding import lenient_header
from .frames import FRAMES, Frame
from .grids import axis_codes, voxel_axes
from .layouts import LAYOUTS, unit_in_words
from .names import PathLike, as_path
from .reading import load
from .series import load_dwi, series_anatomy
from .storage import record_entries
from .volume import TensorVolume, Volume, check_volume


def describe(
    path: PathLike,
    layout: str | None = None,
    *,
    order: str | None = None,
    frame: str | None = None,
    unit: str | float | None = None,
    bvals: PathLike | None = None,
    bvecs: PathLike | None = None,
    grad: PathLike | None = None,
) -> dict[str, Any]:
    """The facts of a file, as data that JSON can hold. The arguments are those of its loader.

    - `content`: "tensors" or "raw images"
    - `path`, `sources` (every file read), `format` (such as "NIfTI-1 pair"), `data_type` (stored)
    - `layout`, `tools` (that write it), `order`, `frame` (in words), `frame_name` (as for `load`)
    - `reasons` (phrases: why this layout), `doubts` (phrases: what a conversion would assume)
    - `anatomy`: the `verdict`, `margin`, `mend`, `runner_up` and `phrase` of a `FrameCheck`
    - `shape`, `spacing` (mm), `orientation` (such as "LAS"), `affine`
    - `unit` (mm²/s per stored unit), `unit_name`, `median_diffusivity` (mm²/s, or None)
    - `voxels`: counts of `total`, `background`, `non_finite`, `not_positive_definite` (those that
      `denoise` repairs) and `valid`
    - `fill`: the constant tensor in the background, 3×3 as stored, or None
    - `record`: as `read_record` gives it

    Raw images have no `order`, unit, diffusivity, `voxels` or `fill`. Their frame is that of the
    gradient table, and their layout that of an output. They add `volumes`, `table` (where it is),
    `shells` (each a `b`, its `volumes`, and whether it is `used`) and `without_direction`.

    >>> from riemannian_flows import save
    >>> save(TensorVolume(np.tile(1e-3 * np.eye(3), (2, 2, 2, 1, 1)), np.eye(4)), "water.mif")
    >>> facts = describe("water.mif")
    >>> facts["layout"], facts["frame"], facts["voxels"]["valid"]
    ('mrtrix', 'scanner RAS', 8)
    """
    if bvals or bvecs or grad or (not (layout or order) and is_raw(path)):
        series = load_dwi(path, bvals=bvals, bvecs=bvecs, grad=grad, frame=frame)
        return _common_facts(path, series) | _series_facts(series)
    volume = load(path, layout, order=order, frame=frame, unit=unit)
    return _common_facts(path, volume) | _tensor_facts(volume)


def _common_facts(path: PathLike, volume: Volume) -> dict[str, Any]:
    assert volume._source is not None
    header, identity = volume._source.header, volume._source.identity
    convention, check = LAYOUTS[identity.layout], identity.anatomy
    base, mends = identity.frame
    axes = convention.axes if base == convention.frame_name else FRAMES[str(base)]
    return {
        "content": "raw images" if volume._source.is_raw else "tensors",
        "path": os.fspath(path),
        "sources": [os.fspath(file) for file in volume.sources],
        "format": header.format,
        "data_type": header.stored_type.name,
        "layout": convention.name,
        "tools": convention.tools,
        "frame": f"{axes}, after {', '.join(mends)}" if mends else axes,
        "frame_name": str(identity.frame),
        "reasons": identity.notes.reasons,
        "doubts": volume.doubts,
        "anatomy": vars(check) | {"phrase": str(check)},
        "shape": list(volume.shape),
        "spacing": list(volume.spacing),
        "orientation": axis_codes(volume.affine),
        "affine": volume.affine.tolist(),
        "record": record_entries(header),
    }


def _series_facts(series: DwiVolume) -> dict[str, Any]:
    assert series._source is not None
    count = len(series.bvals)
    shells = checked_table(series.bvals, series.bvecs, count).shells
    return {
        "volumes": count,
        "table": series._source.identity.notes.reasons[0],
        "shells": [{"b": one.b, "volumes": len(one.images), "used": one.used} for one in shells],
        "without_direction": count - sum(len(one.images) for one in shells),
    }


def _tensor_facts(volume: TensorVolume) -> dict[str, Any]:
    assert volume._source is not None
    voxels, diffusivity = _count_voxels(volume.tensors)
    fill = find_fill(volume.tensors)
    return {
        "order": volume._source.identity.order,
        "unit": volume.unit,
        "unit_name": unit_in_words(volume.unit),
        "median_diffusivity": diffusivity and diffusivity * volume.unit,
        "voxels": voxels,
        "fill": None if fill is None else fill.tolist(),
    }


def _count_voxels(tensors: np.ndarray) -> tuple[dict[str, int], float | None]:
    """By the engine's own rules. Also the median diffusivity of the valid ones, as stored."""
    from ..engine.tensors.algebra import trace
    from ..engine.volume.voxels import median, pack

    present = foreground(tensors)
    finite = np.isfinite(tensors[present]).all((1, 2))
    valid = np.empty(0)
    # Where `pack` refuses a volume, none of it is valid.
    with suppress(InputError), np.errstate(all="ignore"):
        packed = pack(tensors, None)
        valid = np.delete(trace(packed.field), packed.broken)
    counts = {
        "total": present.size,
        "background": present.size - len(finite),
        "non_finite": int((~finite).sum()),
        "not_positive_definite": int(finite.sum()) - len(valid),
        "valid": len(valid),
    }
    return counts, float(median(valid)) / 3 * packed.unit if len(valid) else None


def check_frame(volume: TensorVolume | DwiVolume) -> FrameCheck:
    """Ask the anatomy whether a volume's frame is right, or has a flipped or swapped axis.

    `load` does this itself, and lists a disagreement in `doubts`. The result's `mend` applies to
    the volume as it stands. It takes fibres that turn: a uniform field is undecided.

    >>> uniform = np.tile(np.diag([1.7e-3, 3e-4, 3e-4]), (9, 9, 9, 1, 1))
    >>> check_frame(TensorVolume(uniform, np.eye(4))).verdict
    'undecided'
    """
    check_volume(volume, Volume)
    if isinstance(volume, DwiVolume):
        anatomy = series_anatomy(volume.signal, volume.bvals, volume.bvecs, volume.affine)
        return anatomy.check(voxel_axes(volume.affine), Frame())[0]
    return Anatomy(volume.tensors, volume.affine).check(volume.frame, Frame())[0]


def probe(path: PathLike) -> Literal["native", "tensors", "piece", "native-raw", "raw"] | None:
    """What a file is to 3D Slicer. It never raises, and reads values only if the header is silent.

    - "native": tensors in a NRRD file whose header leads Slicer's own reader to the right result
    - "tensors": any other tensor file, which needs `load`
    - "piece": one file of a whole set, which is also a scalar or vector volume in its own right
    - "native-raw": raw images in a NRRD file whose table Slicer's own reader gets right
    - "raw": any other raw images that have a table, which need `load_dwi`
    - None: anything else

    >>> print(probe("absent.nii.gz"))
    None
    """
    path = as_path(path)
    try:
        with naming(path), collected(pass_on=False):
            header = lenient_header(path)
            if header.assembled:
                return "piece"
            if raw_by_header(header) is not False and has_table(header):
                # Fewer than seven images can give no tensor, and are left to Slicer to show.
                if header.components > 6 and is_raw(path):
                    return "native-raw" if _is_slicers_own_series(path, header) else "raw"
            elif header.components > MOST_PARAMETERS:
                return None
            signature = header.signature if header.container != "MRtrix" else None
            if not (signature and signature.reliable and header.components in (6, 7, 9, 10)):
                load(path)
                return "tensors"
    except InputError:
        return None
    # Slicer guesses a missing frame, ignores Teem's confidence, and goes by the extension.
    is_native = header.states_frame and signature.layout != "teem" and not header.doubts
    return "native" if is_native and path.suffix.lower() in (".nrrd", ".nhdr") else "tensors"


def _is_slicers_own_series(path: Path, header: Header) -> bool:
    """Slicer guesses a missing frame, and takes a table only from a numbered gradient an image."""
    keys = (f"DWMRI_gradient_{image:04d}" for image in range(header.components))
    return (
        path.suffix.lower() in (".nrrd", ".nhdr")
        and header.entries.get("modality") == "DWMRI"
        and all(key in header.entries for key in keys)
        and header.states_frame
        and not header.doubts
    )
