"""The learned flow's weights: what a file of them holds, and how one is named and found."""

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..volume.grid import Grid
from . import general_1
from .model import Arrays, LearnedFlow, Model, Run

MODELS = (general_1.MODEL,)

# A lab's own file is recorded as its path, `#` and this many digits of its SHA-256.
_DIGITS = 12
_LARGEST_FILE = 10_000_000


@dataclass(frozen=True)
class Weights:
    # Finds the same numbers again, or fails.
    name: str
    model: Model
    arrays: Arrays

    def flow(self, field: np.ndarray, grid: Grid, tissue: np.ndarray, run: Run) -> LearnedFlow:
        return self.model.flow(self.arrays, field, grid, tissue, run)


def load_weights(name: str) -> Weights:
    """The released weights of this name, or else those in the file at this path."""
    released = {model.name: model.released for model in MODELS}
    if name in released:
        return Weights(name, *_read(released[name]))
    recorded = re.fullmatch(rf"(.+)#([0-9a-f]{{{_DIGITS}}})", name, re.DOTALL)
    path = Path(recorded[1] if recorded else name).expanduser().absolute()
    if not path.is_file():
        raise InputError(
            f"There are no weights named {name!r}, and no such file. Give the path of a file "
            f"that the trainer wrote, or choose from {', '.join(sorted(released))}."
        )
    # Importing this takes 10 ms, which the released weights need not pay.
    import hashlib

    model, arrays = _read(path)
    content = b"".join(array.astype("<f4").tobytes() for array in arrays.values())
    digest = hashlib.sha256(content).hexdigest()[:_DIGITS]
    if recorded and recorded[2] != digest:
        raise InputError(f"{path} no longer holds the weights that were recorded as {name!r}.")
    return Weights(f"{path}#{digest}", model, arrays)


def _read(path: Path) -> tuple[Model, Arrays]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST_FILE:
                raise ValueError("it is far too large")
        with np.load(path, allow_pickle=False) as file:
            model = next((model for model in MODELS if model.format == file["format"]), None)
            if model is None:
                raise ValueError(f"its format is {file['format']}, which this version cannot read")
            expected = model.shapes_in(file)
            arrays = {name: file[name].astype(np.float32) for name in expected}
        for name, array in arrays.items():
            if array.shape != expected[name] or not np.isfinite(array).all():
                raise ValueError(f"its array {name} has the wrong shape or is not finite")
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a file of weights for the learned flow: {error}"
        ) from error
    return model, arrays
