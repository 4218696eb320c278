"""What every container's header tells, and can do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..grids import is_invertible
from ..layouts import Layout
from .streams import BadFile, damaged

RECORD_KEY = "riemannian_flows"
"""The header entry that says how an output was made."""


Bytes = bytes | memoryview


class Signature(NamedTuple):
    """A header's claim to a layout."""

    layout: str
    evidence: str
    reliable: bool
    """Whether it is enough when the values fit several orders."""


class Header(ABC):
    """What is known of a volume before its values are read."""

    container: ClassVar[str]
    format: str
    """The container's variant, in words."""
    path: Path
    shape: tuple[int, ...]
    """Three lengths, fastest in the file first."""
    value_shape: tuple[int, ...]
    """The axes of one voxel's values, such as `(6,)`, `(1, 6)` or `(3, 3)`."""
    component_axis: int = 3
    """Their place among the file's four axes, 0 being the fastest."""
    stored_type: np.dtype
    scaling: tuple[float, float] = (1.0, 0.0)
    """Slope and intercept, from stored numbers to values."""
    affine: np.ndarray
    positioned: bool = True
    """False if the header gives no orientation, so that the affine is only a convention."""
    frame: np.ndarray | None = None
    """The tensors' axes in RAS, in a container that has a place for them."""
    states_frame: bool = False
    """Whether that place is filled, so that `frame` is more than a default."""
    usual_frame: str | None = None
    """The likeliest frame, for a kind of file that no one layout stands for."""
    assembled: str = ""
    """Where tensors are put together from several files or a part of one, a phrase that says so."""
    is_piece: bool = False
    """Whether the file is one of a set."""
    has_order: bool = False
    """Whether the components were put in order here, so that the file's own does not matter."""
    signature: Signature | None = None
    from_afni: bool = False
    """Whether AFNI has written the file, which says nothing of who fitted the tensors."""
    like_dipy: bool = False
    """Whether the header is as DIPY's `--nifti_tensor` leaves it, and so not as ANTs does."""
    entries: Mapping[str, str] = MappingProxyType({})
    """The free keys of a NRRD or MRtrix header. The values of a repeated key are one a line."""
    doubts: tuple[str, ...] = ()
    """What had to be assumed about the orientation."""
    record: str | None = None
    scene_record: str | None = None
    """That of a node which was denoised in Slicer, and which Slicer itself has saved."""

    def input_files(self) -> list[Path]:
        """The files that are read, the header first."""
        return [self.path]

    @abstractmethod
    def read_numbers(self) -> np.ndarray:
        """The stored numbers, unscaled, as a view shaped `(X, Y, Z, components)`."""

    @property
    def components(self) -> int:
        """Values per voxel."""
        return math.prod(self.value_shape)

    @property
    def count(self) -> int:
        return math.prod(self.shape) * self.components

    @property
    def precision(self) -> np.dtype:
        """The float that holds the values without loss."""
        return np.promote_types(self.stored_type, np.float32).newbyteorder("=")

    @property
    def exact_type(self) -> np.dtype:
        """The smallest type that holds the values: the stored one, unless they are scaled."""
        return self.stored_type.newbyteorder("=") if self.scaling == (1, 0) else self.precision

    def read_values(self) -> np.ndarray:
        """The scaled values as floats, `(X, Y, Z, components)`."""
        numbers = self.read_numbers()
        if self.scaling == (1, 0):
            return numbers.astype(self.precision, copy=False)
        slope, intercept = self.scaling
        values = np.empty_like(numbers, self.precision)
        with np.errstate(all="ignore"):
            for component in range(self.components):
                values[..., component] = numbers[..., component] * np.float64(slope) + intercept
        if intercept and numbers.dtype.kind != "f":
            # With an intercept, no stored integer may scale to exactly zero. Background then holds
            # the nearest one, and is set back to zero here.
            rounding = 0.51 * abs(slope) + 2e-7 * abs(intercept)  # NIfTI-1 keeps both in float32.
            values[(np.abs(values) <= rounding).all(-1)] = 0
        return values

    def unflatten(self, numbers: np.ndarray) -> np.ndarray:
        """A file's run of numbers as a view shaped `(X, Y, Z, components)`."""
        sizes = list(self.shape)
        sizes.insert(self.component_axis, self.components)
        return np.moveaxis(numbers.reshape(sizes, order="F"), self.component_axis, -1)

    def check_grid(self) -> None:
        if min(*self.shape, self.components) < 1:
            raise damaged("an axis has no voxels")
        if (long := [size for size in self.value_shape if size > 1])[1:] and long != [3, 3]:
            raise BadFile(
                f"is shaped {'×'.join(map(str, self.shape + self.value_shape))}, which is not one "
                "volume of tensors nor one series of images. Save each in its own file."
            )
        if not is_invertible(self.affine):
            raise damaged("its voxel sizes or directions are zero, parallel or not numbers")


class WritableHeader(Header):
    """The header of one container. It also serves as the template of an output."""

    @staticmethod
    @abstractmethod
    def recognises(start: bytes) -> bool:
        """Whether a file that starts so, once decompressed, is of this container."""

    @classmethod
    @abstractmethod
    def read(cls, path: Path) -> Self: ...

    @classmethod
    @abstractmethod
    def create(
        cls, shape: Sequence[int], affine: np.ndarray, layout: Layout, like: Header | None
    ) -> Self:
        """The header that the layout's own tool would expect. `like` has the same grid."""

    @abstractmethod
    def for_map(self, components: int) -> Self:
        """The header of a scalar or vector map of these tensors."""

    def with_frame(self, frame: np.ndarray) -> Self:
        """A header that states this frame, if the container has a place for it."""
        return self

    def output_files(self, path: Path) -> list[Path]:
        """The files that make up an output of this name, the header first."""
        return [path]

    @abstractmethod
    def encode(
        self, values: np.ndarray, path: Path, record: str, threads: int | None
    ) -> list[Iterable[Bytes]]:
        """The bytes of each output file, for float values shaped `(X, Y, Z, components)`."""

    def flatten(self, values: np.ndarray, byte_order: str = "<") -> memoryview:
        """The inverse of `unflatten`, as bytes."""
        in_file_order = np.moveaxis(values, -1, self.component_axis).T
        stored = np.ascontiguousarray(in_file_order, byte_order + values.dtype.str[1:])
        return stored.reshape(-1).view(np.uint8).data

    def allocate(self, precision: np.dtype) -> np.ndarray:
        """Room for values, laid out so that `flatten` need not copy them."""
        return self.unflatten(np.empty(self.count, precision))
