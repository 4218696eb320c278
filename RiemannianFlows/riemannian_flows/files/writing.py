"""From a `TensorVolume` to a file, with its sidecar and maps."""

import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.notes import Note, Severity, tell
from ..errors import InputError
from .atomic import atomic_write_all, check_writable
from .components import copy_voxels, store_components
from .containers.header import Bytes
from .detection.values import is_symmetric, sample_voxels
from .layouts import positions
from .maps import compute_maps
from .names import PathLike, as_path, shown
from .outputs import OutputPlan, plan_output
from .reading import load
from .record import Record, already_denoised
from .sidecar import describes_orientation, sidecar_path
from .storage import header_line, record_in
from .volume import LEAST_CONFIDENCE, TensorVolume, Volume, check_volume


def save(
    volume: TensorVolume,
    path: PathLike,
    *,
    layout: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    force: bool = False,
    threads: int | None = None,
    maps: str | Iterable[str] = (),
    extra_maps: Mapping[str, ArrayLike] | None = None,
) -> None:
    """Write a volume to `path`, whole or not at all. The extension chooses the container.

    - `layout`: the one to convert to. Without it, a loaded volume that stays in its container keeps
      its header, order, frame and unit. Any other keeps its layout if the container can hold it,
      and else becomes `slicer` in NRRD, `ants` in NIfTI and `mrtrix` in `.mif`.
    - `parameters`: anything that JSON can hold, for the header and `files.read_record`.
    - `force`: whether to replace existing files.
    - `threads`: the most that may compress.
    - `maps`: names in `files.MAPS`, or "all", to write beside the volume in its frame and unit.
    - `extra_maps`: more scalar maps on its grid by name, such as `{"noise": result.noise_map}`.

    A volume that came with a BIDS sidecar gets one. Its doubts are an `InputWarning` wherever they
    could make the output wrong.

    >>> volume = TensorVolume(np.tile(np.diag([1.7e-3, 3e-4, 3e-4]), (4, 4, 4, 1, 1)), np.eye(4))
    >>> save(volume, "fit.nii.gz", layout="fsl", maps=["fa", "md"])
    >>> sorted(file.name for file in Path().glob("fit[._]*"))
    ['fit.nii.gz', 'fit_FA.nii.gz', 'fit_MD.nii.gz']
    """
    check_volume(volume)
    if not isinstance(parameters, Mapping | None):
        raise InputError("The parameters must be a dictionary, such as result.parameters.")
    if parameters and "flow" in parameters and (second_pass := already_denoised(volume.history)):
        tell(second_pass)
    history = tuple(volume.history)
    record = Record(dict(parameters), earlier=history) if parameters else Record.of_passes(history)
    write_volume(
        volume,
        as_path(path),
        record,
        layout=layout,
        force=force,
        threads=threads,
        maps=maps,
        extra_maps=extra_maps,
    )


def write_volume(
    volume: TensorVolume,
    path: Path,
    record: Record,
    *,
    layout: str | None = None,
    force: bool = False,
    threads: int | None = None,
    maps: str | Iterable[str] = (),
    extra_maps: Mapping[str, ArrayLike] | None = None,
    beside: Mapping[Path, bytes] | None = None,
    is_conversion: bool = False,
) -> None:
    """As `save`, with a whole record. The files `beside` it appear with it, or not at all."""
    extras = {name: _as_map(name, one, volume.shape) for name, one in (extra_maps or {}).items()}
    plan, beside = plan_output(path, volume, layout, maps, extras), beside or {}
    is_conversion = is_conversion or not plan.source
    plan.protect_sources(volume)
    _check_symmetry(volume.tensors)
    with atomic_write_all([*plan.files, *beside], force=force) as files:
        _tell_of_risks(volume, plan, is_conversion)
        own = _contents(volume, plan, record, extras, threads)
        contents = chain(own, ([content] for content in beside.values()))
        for file, blocks in zip(files, contents, strict=True):
            file.writelines(blocks)


def check_output(
    path: PathLike,
    volume: Volume,
    layout: str | None = None,
    force: bool = False,
    *,
    maps: str | Iterable[str] = (),
    extra_maps: Iterable[str] = (),
) -> None:
    """Raise now the `InputError` that `save` would raise later for these names and this folder.

    The arguments are those of `save`, but the volume may also be the raw images that the tensors
    will be fitted to, and the extra maps' names are enough. Nothing is written.

    >>> check_output("new.nrrd", TensorVolume(np.ones((2, 2, 2, 3, 3)), np.eye(4)))
    """
    plan = plan_output(as_path(path), volume, layout, maps, extra_maps)
    plan.protect_sources(volume)
    for file in plan.files:
        check_writable(file, force=force)


def output_files(
    path: PathLike,
    volume: Volume | None = None,
    layout: str | None = None,
    maps: str | Iterable[str] = (),
    extra_maps: Iterable[str] = (),
) -> list[Path]:
    """Every file that `save` would write with these arguments, the volume's header first.

    Without a `volume`, the list lacks the sidecars that its input would bring, and takes a detached
    NRRD's data to be compressed.

    >>> [file.name for file in output_files("out.hdr", maps=["fa"])]
    ['out.hdr', 'out.img', 'out_FA.hdr', 'out_FA.img']
    """
    volume = volume or TensorVolume(np.zeros((1, 1, 1, 3, 3)), np.eye(4))
    return plan_output(as_path(path), volume, layout, maps, extra_maps).files


def convert(
    input_path: PathLike,
    output_path: PathLike,
    *,
    layout: str | None = None,
    to: str | None = None,
    force: bool = False,
    order: str | None = None,
    frame: str | None = None,
    unit: str | float | None = None,
    maps: str | Iterable[str] = (),
) -> tuple[str, str]:
    """Read a file and write it in the layout `to`. Returns the names of the two layouts.

    `layout`, `order`, `frame` and `unit` describe the input, as in `load`. `force` and `maps` are
    as in `save`. Without `to`, the layout is chosen as `save` chooses it, but an input that departs
    from its tool's order or frame, or whose `unit` was given, is brought into line with that tool.

    >>> save(TensorVolume(np.tile(1e-3 * np.eye(3), (2, 2, 2, 1, 1)), np.eye(4)), "ball.mif")
    >>> convert("ball.mif", "ball.nii.gz", to="fsl")
    ('mrtrix', 'fsl')
    """
    volume = load(input_path, layout, order=order, frame=frame, unit=unit)
    plan = plan_output(as_path(output_path), volume, to, ())
    own = plan.layout
    if plan.source and (
        plan.storage.order != own.order
        or (own.name != "bids" and plan.storage.frame not in (None, own.frame_name))
        or (unit is not None and volume.unit != own.unit)
    ):
        to = own.name
    record = (volume._source and record_in(volume._source.header)) or Record()
    write_volume(volume, plan.path, record, layout=to, force=force, maps=maps, is_conversion=True)
    return str(volume.layout), own.name


def _as_map(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != shape or array.dtype.kind not in "fiub":
        raise InputError(f"The map '{shown(name, 40)}' must be real numbers shaped {shape}.")
    return array.astype(np.float32, copy=False)[..., None]


def _tell_of_risks(volume: TensorVolume, plan: OutputPlan, is_conversion: bool) -> None:
    if not (source := volume._source):
        return
    # Scalar maps of diffusivity keep the stored unit, so only directions can go wrong.
    if volume.doubts and (is_conversion or any(one.components > 1 for one in plan.maps)):
        what = "the conversion of" if is_conversion else "the directions in the maps of"
        what = "the gradient table of" if source.is_raw else what
        finding = f"Check {what} {shown(source.header.path)}: {'; '.join(volume.doubts)}."
        tell(Note("doubtful-output", Severity.NOTICE, finding))
    # Whoever converts has asked for another layout, and expects its description to change.
    sidecar = plan.sidecars.get(sidecar_path(plan.path))
    was_stated = source.sidecar and describes_orientation(source.sidecar.content)
    if was_stated and sidecar is not None and not describes_orientation(sidecar):
        finding = (
            f"The sidecar of {shown(plan.path.name)} leaves out OrientationEncoding, since BIDS "
            "cannot describe how these tensors are stored."
        )
        severity = Severity.INFO if is_conversion else Severity.NOTICE
        tell(Note("sidecar", severity, finding, "Convert to the bids layout to keep it."))


def _check_symmetry(tensors: np.ndarray) -> None:
    """Six components would silently keep half of other matrices."""
    some = tensors[:: 1 + len(tensors) // 8, ::2]
    sample = sample_voxels(some.reshape(*some.shape[:3], 9), some[..., 0, 0] != 0)
    if len(sample) and not is_symmetric(sample):
        raise InputError("The tensors are not symmetric. Check the order of their components.")


def _contents(
    volume: TensorVolume,
    plan: OutputPlan,
    record: Record,
    extras: Mapping[str, np.ndarray],
    threads: int | None,
) -> Iterator[Iterable[Bytes]]:
    """The bytes of each of `plan.files` in turn."""
    tensors = volume.tensors
    if not (np.array_equal(plan.axes, volume.frame) and plan.storage.unit == volume.unit):
        tensors = volume.tensors_in(plan.axes, plan.storage.unit)
    values = _stored_values(tensors, plan)
    line = header_line(record, plan.storage, values)
    yield from plan.header.encode(values, plan.path, line, threads)

    if plan.maps:
        # A NRRD file's frame can be any, while its viewers colour by the body's axes.
        colour_frame = plan.axes if plan.header.container == "NRRD" else np.eye(3)
        marks = [one.mark for one in plan.maps if not one.is_extra]
        computed = compute_maps(tensors, marks, colour_frame) if marks else ()
        for one, values in zip(plan.maps, chain(computed, extras.values()), strict=True):
            yield from plan.header.for_map(one.components).encode(values, one.path, line, threads)
    for entries in plan.sidecars.values():
        yield [f"{json.dumps(entries, indent=2)}\n".encode()]


def _stored_values(tensors: np.ndarray, plan: OutputPlan) -> np.ndarray:
    if plan.layout.name == "slicer" and not plan.source:
        # The reader behind Slicer's CLI modules takes nothing else.
        with np.errstate(over="ignore", invalid="ignore"):
            tensors = tensors.astype(np.float32, copy=False)
    values = plan.header.allocate(tensors.dtype)
    has_confidence = plan.header.components in (7, 10)
    store_components(tensors, plan.storage.order, values[..., 1:] if has_confidence else values)
    if plan.source and (old := plan.source.values) is not None:
        # What the confidence hid goes back, unless the caller has put a tensor there.
        with np.errstate(invalid="ignore"):
            hidden = old[..., 0] < LEAST_CONFIDENCE
        values[..., 0] = np.where(hidden, 1, old[..., 0])
        xx = values[..., 1 + positions(plan.storage.order)[0, 0]]
        copy_voxels(values, old, hidden & (xx == 0))
    elif has_confidence:
        values[..., 0] = np.isfinite(tensors).all((3, 4)) & tensors.any((3, 4))
    return values
