"""A tensor field with its place in the world."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import InputError
from .containers.header import Header
from .detection.decision import Identity
from .grids import is_invertible
from .layouts import layout_named
from .record import Pass
from .sidecar import Sidecar

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

LEAST_CONFIDENCE = 0.5
"""Teem's layouts start each voxel with a confidence. A lower one marks background."""


class Source(NamedTuple):
    """What `save` needs to write a file like the one that was loaded."""

    header: Header
    identity: Identity
    files: tuple[Path, ...]
    sidecar: Sidecar | None
    values: np.ndarray | None
    """The file's own, where they include a confidence, which the tensors cannot carry."""
    is_raw: bool = False
    """Whether the file holds raw images. `identity` then has the frame of their gradient table."""

    @property
    def holds_only_tensors(self) -> bool:
        """Whether other tensors could take their place in a file like it, with nothing lost."""
        return not (self.is_raw or self.header.assembled)


class Volume(ABC):
    """What tensors and raw images have in common: a grid, and the files that they came from."""

    affine: np.ndarray
    _source: Source | None

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @property
    def spacing(self) -> tuple[float, ...]:
        """The voxel's sides in millimetres."""
        return tuple(np.linalg.norm(self.affine[:3, :3], axis=0).tolist())

    @property
    def doubts(self) -> list[str]:
        """What may be wrong with the file's frame and unit. Denoising depends on none of it."""
        notes = self._source and self._source.identity.notes
        return [*notes.cautions, *notes.frame, *notes.unit] if notes else []

    @property
    def sources(self) -> tuple[Path, ...]:
        """Every file that it was read from, as absolute paths, the header first."""
        return self._source.files if self._source else ()

    def _fitting(self, tensors: ArrayLike) -> np.ndarray:
        given, tensors = type(tensors).__name__, np.asarray(tensors)
        if not tensors.ndim:
            raise InputError(f"Give an array of tensors, such as result.tensors, not a {given}.")
        if tensors.shape != (*self.shape, 3, 3):
            raise InputError(
                f"The new tensors are shaped {tensors.shape}, the volume's {(*self.shape, 3, 3)}."
            )
        return tensors


@dataclass(frozen=True, eq=False)
class TensorVolume(Volume):
    """Tensors on a grid. `TensorVolume(tensors, affine)` takes them to be in RAS and mm²/s.

    >>> volume = TensorVolume(np.zeros((4, 5, 6, 3, 3)), np.diag([2.0, 2, 3, 1]))
    >>> volume.shape, volume.spacing
    ((4, 5, 6), (2.0, 2.0, 3.0))
    """

    tensors: np.ndarray = field(repr=False)
    """`(X, Y, Z, 3, 3)`, float32 or float64, in the frame and unit below."""
    affine: np.ndarray
    """4×4, from voxel indices to RAS millimetres."""
    frame: np.ndarray = field(default_factory=lambda: np.eye(3))
    """3×3 matrix M: the tensor in RAS is `M D Mᵀ`."""
    unit: float = 1.0
    """mm²/s per stored unit."""
    layout: str | None = None
    """The name of the layout it was read in, which `save` keeps where it can."""
    history: tuple[Pass, ...] = field(default=(), repr=False, kw_only=True)
    """The recorded passes over these tensors, oldest first: each a `version` and `parameters`."""
    _source: Source | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        tensors = np.asarray(self.tensors)
        if tensors.shape[3:] != (3, 3) or not tensors.size or tensors.dtype.kind not in "fiu":
            raise InputError(
                "The tensors must be real numbers shaped (X, Y, Z, 3, 3), "
                f"not {tensors.dtype} shaped {tensors.shape}."
            )
        precision = np.float32 if tensors.dtype.char in "ef" else np.float64
        object.__setattr__(self, "tensors", tensors.astype(precision, copy=False))
        object.__setattr__(self, "affine", checked_affine(self.affine))
        object.__setattr__(self, "frame", _matrix("frame", self.frame, 3))
        _check_unit(self.unit)
        if self.layout is not None:
            object.__setattr__(self, "layout", layout_named(self.layout).name)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of voxels along each axis."""
        return self.tensors.shape[:3]

    def with_tensors(self, tensors: ArrayLike) -> TensorVolume:
        """The same grid, frame, unit and file header around other `tensors` of the same shape.

        >>> volume = TensorVolume(np.ones((2, 2, 2, 3, 3)), np.eye(4), unit=1e-3)
        >>> volume.with_tensors(2 * volume.tensors).unit
        0.001
        """
        return replace(self, tensors=self._fitting(tensors))

    def tensors_in(self, frame: ArrayLike | None = None, unit: float = 1.0) -> np.ndarray:
        """A copy of the tensors in another frame and unit: by default RAS and mm²/s.

        `frame` is 3×3, with the new axes as columns in RAS. `unit` is in mm²/s.

        >>> volume = TensorVolume(np.ones((1, 1, 1, 3, 3)), np.eye(4))
        >>> volume.tensors_in(np.diag([-1, -1, 1]), unit=1e-3)[0, 0, 0, 0].tolist()
        [1000.0, 1000.0, -1000.0]
        """
        turn = self.frame
        if frame is not None:
            turn = np.linalg.solve(_matrix("frame", frame, 3), turn)
        _check_unit(unit)
        # Entries within rounding of 0 or ±1 are made exact, so that a mere flip or swap of axes
        # changes no digit of the tensors.
        turn = np.where(np.abs(turn - turn.round()) < 1e-12, turn.round(), turn)
        if self.unit == unit and np.array_equal(turn, np.eye(3)):
            return self.tensors.copy()
        congruence = np.kron(turn, turn).T * (self.unit / unit)
        turned = np.zeros(self.tensors.shape, self.tensors.dtype)
        with np.errstate(invalid="ignore", over="ignore"):
            for old, new in zip(self.tensors, turned.reshape(len(turned), -1, 9), strict=True):
                rows = old.reshape(-1, 9)
                present = np.flatnonzero(np.einsum("vi->v", np.abs(rows)))
                # The upper triangle is copied to the lower, or rounding would break the symmetry.
                new[present] = (rows[present] @ congruence)[:, [0, 1, 2, 1, 4, 5, 2, 5, 8]]
        return turned


def check_volume(volume: object, kind: type = TensorVolume) -> None:
    if not isinstance(volume, kind):
        kinds = "a TensorVolume" if kind is TensorVolume else "a TensorVolume or a DwiVolume"
        raise InputError(
            f"The volume must be {kinds}, not a {type(volume).__name__}. "
            "Get one from load(), or from volume.with_tensors(result.tensors)."
        )


def checked_affine(values: ArrayLike) -> np.ndarray:
    affine = _matrix("affine", values, 4)
    if not np.allclose(affine[3], [0, 0, 0, 1]):
        raise InputError("The affine's last row must be 0, 0, 0, 1. Is it transposed?")
    return affine


def _matrix(name: str, values: ArrayLike, size: int) -> np.ndarray:
    with suppress(TypeError, ValueError):
        matrix = np.array(values, dtype=np.float64)
        if matrix.shape == (size, size) and is_invertible(matrix):
            return matrix
    raise InputError(f"The {name} must be a finite, invertible {size}×{size} matrix.")


def _check_unit(unit: object) -> None:
    if not isinstance(unit, Real) or not 0 < float(unit) < np.inf:
        raise InputError(f"The unit must be a positive number of mm²/s, not {unit!r}.")
