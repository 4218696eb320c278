"""Scalar and vector maps of tensors, and their names."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.background import foreground
from ..errors import InputError
from ..measures import fractional_anisotropy, mean_diffusivity
from .names import listed, shown, split_name

MAPS = {
    "fa": ("FA",),
    "md": ("MD",),
    "ad": ("AD",),
    "rd": ("RD",),
    "colour-fa": ("colourFA",),
    "eigenvalues": ("L1", "L2", "L3"),
    "eigenvectors": ("V1", "V2", "V3"),
}
"""The maps that can be asked for, and what each of their files adds to the output's name."""

_SYNONYMS = {"color-fa": "colour-fa", "rgb": "colour-fa", "evals": "eigenvalues"}
_SYNONYMS |= {"evecs": "eigenvectors"}


class MapFile(NamedTuple):
    mark: str
    path: Path
    is_extra: bool = False
    """Whether the caller brings its values, which are not computed from the tensors."""

    @property
    def kind(self) -> str:
        """In BIDS' words."""
        kinds = {} if self.is_extra else {"c": "dec", "V": "unit3vector"}
        return kinds.get(self.mark[0], "scalar")

    @property
    def components(self) -> int:
        return 1 if self.kind == "scalar" else 3

    @property
    def is_diffusivity(self) -> bool:
        return self.kind == "scalar" and self.mark != "FA" and not self.is_extra


def parse_maps(given: str | Iterable[str]) -> tuple[str, ...]:
    """Names in `MAPS`, in its order, from a list of them, from text with commas, or from "all"."""
    words = given.replace(",", " ").split() if isinstance(given, str) else given
    names = {str(word).lower().replace("_", "-") for word in words}
    names = {_SYNONYMS.get(name, name) for name in names}
    for unknown in sorted(names - {"all", *MAPS}):
        raise InputError(f"Unknown map '{shown(unknown, 40)}'. Choose {listed([*MAPS, 'all'])}.")
    return tuple(name for name in MAPS if names & {name, "all"})


def map_files(path: Path, maps: str | Iterable[str], extra: Iterable[str] = ()) -> list[MapFile]:
    """The files of the maps beside an output: `out_FA.nii.gz`, or BIDS' `..._param-fa_dwimap`."""
    stem, extension = split_name(path)
    if extension.lower() == ".dti":
        extension = ".nrrd"  # MITK takes every .dti for tensors.
    entity = re.fullmatch(r"(.*_param-)[a-zA-Z0-9]+(_.+)", stem)
    marks = [(mark, False) for chosen in parse_maps(maps) for mark in MAPS[chosen]]
    for mark in extra:
        if not (isinstance(mark, str) and re.fullmatch("[a-zA-Z0-9]+", mark)):
            raise InputError(
                f"A map's name takes only letters and digits, not '{shown(mark, 40)}'."
            )
        marks.append((mark, True))
    return [
        MapFile(mark, path.with_name(name + extension), is_extra)
        for mark, is_extra in marks
        for name in [f"{entity[1]}{mark.lower()}{entity[2]}" if entity else f"{stem}_{mark}"]
    ]


def compute_maps(
    tensors: np.ndarray, marks: list[str], colour_frame: np.ndarray
) -> Iterator[np.ndarray]:
    """Each map as float32 `(X, Y, Z, 1 or 3)`, in the tensors' frame and unit.

    Background is zero. `colour_frame` takes vectors to the axes of red, green and blue.
    """
    present = foreground(tensors)
    chosen = tensors[present].astype(np.float64)
    finite = np.isfinite(chosen).all((1, 2))
    present[present], chosen = finite, chosen[finite]
    maps = {"FA": fractional_anisotropy(chosen), "MD": mean_diffusivity(chosen)}
    if not set(marks) <= set(maps):
        values, vectors = np.linalg.eigh(chosen)
        for rank in 1, 2, 3:
            maps[f"L{rank}"], maps[f"V{rank}"] = values[:, -rank], vectors[..., -rank]
        maps["AD"], maps["RD"] = maps["L1"], (maps["L2"] + maps["L3"]) / 2
        maps["colourFA"] = np.abs(maps["V1"] @ colour_frame.T) * maps["FA"].clip(0, 1)[:, None]
    for mark in marks:
        columns = maps[mark] if maps[mark].ndim == 2 else maps[mark][:, None]
        volume = np.zeros((*present.shape, columns.shape[1]), np.float32)
        volume[present] = columns
        yield volume
