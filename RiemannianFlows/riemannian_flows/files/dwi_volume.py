"""Raw diffusion-weighted images with their place in the world."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..core.shapes import real_array
from ..errors import InputError
from .grids import voxel_axes
from .record import Pass
from .volume import Source, TensorVolume, Volume, checked_affine


@dataclass(frozen=True, eq=False)
class DwiVolume(Volume):
    """A series of images on a grid, and the gradient of each.

    >>> bvecs = np.concatenate([[[0, 0, 0]], np.eye(3), (1 - np.eye(3)) / 2**0.5])
    >>> series = DwiVolume(np.ones((4, 5, 6, 7)), [0] + [1000] * 6, bvecs, np.diag([2.0, 2, 3, 1]))
    >>> series.shape, series.spacing
    ((4, 5, 6), (2.0, 2.0, 3.0))
    """

    signal: np.ndarray = field(repr=False)
    """`(X, Y, Z, N)`, in the file's own type unless the file scales its numbers."""
    bvals: np.ndarray = field(repr=False)
    """`(N,)`, in s/mm²."""
    bvecs: np.ndarray = field(repr=False)
    """`(N, 3)` along the array's axes: unit vectors, or zero for an image without a direction."""
    affine: np.ndarray
    """4×4, from voxel indices to RAS millimetres."""
    _source: Source | None = field(default=None, repr=False, kw_only=True)
    history: ClassVar[tuple[Pass, ...]] = ()
    """Always empty, since only tensors are denoised."""

    def __post_init__(self) -> None:
        signal = real_array(self.signal, "signal")
        bvals, bvecs = real_array(self.bvals, "bvals"), real_array(self.bvecs, "bvecs")
        if signal.ndim != 4 or (bvals.shape, bvecs.shape) != (signal.shape[3:], (bvals.size, 3)):
            raise InputError(
                "The signal, bvals and bvecs must be shaped (X, Y, Z, N), (N,) and (N, 3), "
                f"not {signal.shape}, {bvals.shape} and {bvecs.shape}."
            )
        object.__setattr__(self, "signal", signal)
        object.__setattr__(self, "bvals", bvals.astype(np.float64))
        object.__setattr__(self, "bvecs", bvecs.astype(np.float64))
        object.__setattr__(self, "affine", checked_affine(self.affine))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of voxels along each axis."""
        return self.signal.shape[:3]

    def with_tensors(self, tensors: ArrayLike) -> TensorVolume:
        """A volume of `tensors` on this grid. They must be along the array's axes, in mm²/s.

        `save` writes it in the layout of the tools that the series came from.
        """
        layout = self._source.identity.layout if self._source else None
        axes = voxel_axes(self.affine)
        return TensorVolume(
            self._fitting(tensors), self.affine, axes, 1.0, layout, _source=self._source
        )
