"""A run's tensors before and after in one slice, and the three pictures that compare them."""

from dataclasses import dataclass

import numpy as np

from ..core.result import Result
from ..files import TensorVolume
from ..measures import fractional_anisotropy, mean_diffusivity
from .slices import SIGNED, as_pixels, direction_colours, shade
from .views import View, anatomical_views

# The difference's colour scale ends at this change in FA, or at a multiple for a very noisy scan.
_FA_STEP = 0.2
_AIR_BRIGHTNESS = 0.25
# The range of white matter's diffusivity, as multiples of the slice's median.
_WHITE_MATTER_SIZE = (0.6, 1.3)
# A higher FA makes a voxel no likelier to be white matter.
_WHITE_MATTER_FA = 0.6


@dataclass(frozen=True)
class Plane:
    """Arrays are `(rows, columns, ...)` as on the screen, and tensors are in RAS."""

    view: View
    before: np.ndarray
    after: np.ndarray
    denoised: np.ndarray
    tissue: np.ndarray

    def paint(self, colours: np.ndarray) -> np.ndarray:
        """Pixels for RGB from 0 to 1, with air dimmed and the background blank."""
        brightness = np.where(self.tissue, 1, _AIR_BRIGHTNESS)[..., None]
        return as_pixels(colours * brightness, self.denoised)

    def white_matter(self) -> np.ndarray:
        """A score for each voxel. Failed fits along the rim have a high FA too, but score 0."""
        size = mean_diffusivity(self.before)
        least, most = np.median(size[self.tissue]) * np.array(_WHITE_MATTER_SIZE)
        sound = self.tissue & (size >= least) & (size <= most)
        return sound * fractional_anisotropy(self.after).clip(0, _WHITE_MATTER_FA) ** 2

    def fa_change(self) -> np.ndarray:
        return fractional_anisotropy(self.after) - fractional_anisotropy(self.before).clip(0, 1)

    def comparison(self, fa_scale: float) -> list[tuple[str, np.ndarray]]:
        """The names and pixels of colour FA before and after, and of the change in FA."""
        return [
            ("Before", self.paint(direction_colours(self.before))),
            ("After", self.paint(direction_colours(self.after))),
            ("Difference", self.paint(shade(0.5 + self.fa_change() / (2 * fa_scale), SIGNED))),
        ]


def fa_scale_of(planes: list[Plane]) -> float:
    """The end of a colour scale that holds nine in ten of the tissue's changes in FA."""
    changes = np.concatenate([plane.fa_change()[plane.tissue] for plane in planes])
    return _FA_STEP * max(float(np.ceil(np.quantile(np.abs(changes), 0.9) / _FA_STEP)), 1)


def planes_of(
    volume: TensorVolume, result: Result, region: np.ndarray | None = None
) -> list[Plane]:
    """The axial, coronal and sagittal slices through the middle of `region`, or of the tissue."""
    tissue, planes = result.tissue, []
    for view in anatomical_views(volume.affine, tissue if region is None else region):
        denoised = view.cut(result.brain)
        before, after = (
            volume.frame @ np.where(denoised[..., None, None], view.cut(side), 0) @ volume.frame.T
            for side in (volume.tensors, result.tensors)
        )
        planes.append(Plane(view, before, after, denoised, view.cut(tissue)))
    return planes
