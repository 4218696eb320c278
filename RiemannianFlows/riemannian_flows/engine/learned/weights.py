"""The learned flow's weights: what a file of them holds, and how one is named and found."""

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..tensors.algebra import DIAGONAL
from ..volume.grid import Grid
from . import general_1, general_2
from .model import Arrays, LearnedFlow, Model, Run, in_turn

MODELS = (general_1.MODEL, general_2.MODEL)

# A lab's own file is recorded as its path, `#` and this many digits of its SHA-256.
_DIGITS = 12
_LARGEST_FILE = 10_000_000
# Training leaves its largest weight between 0.1 and 10.
_PLAUSIBLE = (1e-3, 100)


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
    _try_out(model, arrays, path)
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
            with np.errstate(over="ignore"):
                arrays = {name: file[name].astype(np.float32) for name in expected}
        for name, array in arrays.items():
            if array.shape != expected[name] or not np.isfinite(array).all():
                raise ValueError(f"its array {name} has the wrong shape or is not finite")
        largest = max(float(np.abs(array).max()) for array in arrays.values())
        if not _PLAUSIBLE[0] < largest < _PLAUSIBLE[1]:
            raise ValueError(f"its largest number is {largest:.2g}, which no training gives")
    # A damaged archive can raise almost anything, from zlib's errors to a RuntimeError.
    except Exception as error:
        raise _refusal(path, error) from error
    return model, arrays


def _try_out(model: Model, arrays: Arrays, path: Path) -> None:
    """Refuse weights that overflow on a small, ordinary field."""
    grid = Grid(np.ones((4, 4, 4), bool), (1, 1, 1))
    field = 0.1 * np.sin(np.arange(6 * grid.size, dtype=np.float32) ** 2).reshape(6, -1)
    field[list(DIAGONAL)] += 1
    try:
        with np.errstate(over="raise", invalid="raise"):
            flow = model.flow(arrays, field, grid, np.ones(grid.size, bool), in_turn)
            flow.field_at(1, lambda _: None)
    except (ArithmeticError, ValueError) as error:
        raise _refusal(path, f"they fail on a sample ({error})") from error


def _refusal(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is not a file of weights for the learned flow: {cause}")
