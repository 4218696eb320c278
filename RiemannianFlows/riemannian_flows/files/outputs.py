"""What `save` will write: which files, under which header, and in which order, frame and unit."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .atomic import location, protect
from .containers import CONTAINERS
from .containers.header import Header, WritableHeader
from .layouts import UPPER, Layout, layout_named, layouts_of
from .maps import MapFile, map_files
from .names import EXTENSIONS, extension_of, shown
from .sets import Assembly
from .sidecar import (
    describes_orientation,
    orientation_entries,
    output_entries,
    read_entries,
    sidecar_path,
)
from .storage import Storage
from .volume import Source, TensorVolume, Volume

# The scan's own sidecar tells of echo times and the like, so tensors fitted to it get a new one.
_FITTED = {"Model": {"Description": "Diffusion Tensor"}}


class OutputPlan(NamedTuple):
    path: Path
    header: WritableHeader
    layout: Layout
    storage: Storage
    axes: np.ndarray
    """The frame that is written, as columns in RAS."""
    source: Source | None
    """The volume's, if the output is to be like it."""
    maps: list[MapFile]
    sidecars: dict[Path, dict[str, Any]]

    @property
    def files(self) -> list[Path]:
        files = self.header.output_files(self.path)
        for one in self.maps:
            files += self.header.for_map(one.components).output_files(one.path)
        return [*files, *self.sidecars]

    def protect_sources(self, volume: Volume) -> None:
        """A file may be saved in its own place, but nothing else may take the place of a source."""
        files, source = self.files, volume._source
        if len(set(files)) < len(files):
            raise InputError(
                f"{shown(self.path)} is the name of one of its own maps. Choose another."
            )
        if source and not _is_in_place(files[0], source):
            protect(source.files, files)


def plan_output(
    path: Path,
    volume: Volume,
    layout: str | None,
    maps: str | Iterable[str],
    extra_maps: Iterable[str] = (),
) -> OutputPlan:
    """For raw images, the plan is that of the tensors that will be fitted to them."""
    container, source = EXTENSIONS[extension_of(path)], volume._source
    on_own_grid = (
        source
        and source.header.shape == volume.shape
        and np.array_equal(source.header.affine, volume.affine)
    )
    like = source.header if source and on_own_grid else None
    if (
        layout is None
        and isinstance(volume, TensorVolume)
        and source
        and source.holds_only_tensors
        and isinstance(like, WritableHeader)
        and like.container == container
        and np.array_equal(source.identity.axes, volume.frame)
        and (source.identity.layout, source.identity.unit) == (volume.layout, volume.unit)
    ):
        # The output keeps the input's header. Flips and swaps that mended the input are applied to
        # the values, so the output is in the plain frame and needs none.
        identity, kept = source.identity, source
        target, axes, frame = layout_named(identity.layout), identity.base_axes, identity.frame.base
        header = like if frame == "header" else like.with_frame(axes)
        notes = {"frame": identity.notes.frame, "unit": identity.notes.unit}
        settled = tuple(fact for fact, guesses in notes.items() if not guesses)
        frame = frame if header is like else "header"
        storage = Storage(
            target.name, identity.order, identity.unit, len(settled) < 2, frame, settled
        )
    else:
        target, kept = _target(path, container, layout, volume), None
        like = like.members[0] if isinstance(like, Assembly) else like
        header = CONTAINERS[container].create(volume.shape, volume.affine, target, like)
        axes = target.frame(volume.affine)
        storage = Storage(target.name, target.order, target.unit, False, target.frame_name)
    files = map_files(path, maps, extra_maps)
    sidecars = _sidecars(path, header, storage, files, source, is_like_source=bool(kept))
    return OutputPlan(path, header, target, storage, axes, kept, files, sidecars)


def _target(path: Path, container: str, layout: str | None, volume: Volume) -> Layout:
    possible = layouts_of(container)
    if layout is None:
        usual = "itk" if extension_of(path) == ".dti" else possible[0]
        own = volume._source and volume._source.identity.layout
        own = volume.layout if isinstance(volume, TensorVolume) else own
        layout = own if own in possible else usual
    target = layout_named(str(layout))
    if target.name not in possible:
        fitting = [name for name, kind in EXTENSIONS.items() if kind in target.containers]
        raise InputError(
            f"{shown(path)} is {container}, which cannot hold the {target.name} layout. "
            f"End the name in {fitting[0]}, or choose from {', '.join(possible)}."
        )
    return target


def _sidecars(
    path: Path,
    header: Header,
    storage: Storage,
    maps: list[MapFile],
    source: Source | None,
    *,
    is_like_source: bool,
) -> dict[Path, dict[str, Any]]:
    own, is_nifti = sidecar_path(path), header.container == "NIfTI"
    content = source.sidecar.content if source and source.sidecar else None
    present: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        present = (read_entries(own) or {}) if own.is_file() else {}
    if content is None:
        # The input had no sidecar, so the output needs none, unless it is BIDS or an older file of
        # its name left one behind that would misdescribe it.
        is_stale = is_nifti and describes_orientation(present)
        if not (is_stale or storage.layout == "bids"):
            return {}
        content = dict(_FITTED) if source and source.is_raw else {}
    # Readers trust a sidecar's frame, so one that we only guessed is not written. Nor is one
    # written for tensors in another order than the only one that BIDS defines.
    is_stated = storage.layout == "bids" or describes_orientation(content)
    frame = storage.frame if is_nifti and is_stated and not storage.is_guess("frame") else None
    # A sidecar that could not be understood leaves the frame a guess, unless the user gave it.
    if is_like_source and source and source.sidecar and source.sidecar.doubts:
        frame = None if source.identity.notes.cautions else frame
    is_bids = storage.order == UPPER and header.value_shape == (6,)
    sidecars = {own: output_entries(content, "tensor", frame if is_bids else None, storage.unit)}
    # What the input's sidecar said of its orientation is as true of a file that is stored alike.
    if (
        is_like_source
        and source
        and source.sidecar
        and source.sidecar.frame in (None, storage.frame)
    ):
        sidecars[own] |= (
            {} if describes_orientation(sidecars[own]) else orientation_entries(content)
        )
    for one in maps:
        unit = storage.unit if one.is_diffusivity else None
        sidecars[sidecar_path(one.path)] = output_entries(content, one.kind, frame, unit)

    # As with dti.nii and dti.nrrd, an output can share its input's sidecar. That stays as it is,
    # unless it would be untrue.
    if source and location(own) in map(location, source.files):
        old = source.identity
        is_same = (old.order, old.frame.base, old.unit) == (storage.order, frame, storage.unit)
        if (is_same and describes_orientation(content)) or not (is_stated and is_nifti):
            del sidecars[own]
    return sidecars


def _is_in_place(header_file: Path, source: Source) -> bool:
    return source.holds_only_tensors and location(header_file) == location(source.files[0])
