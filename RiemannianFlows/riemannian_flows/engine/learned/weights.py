"""The learned flow's weights: what a file of them holds, and how one is named and found."""

import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from .features import AXIS_FEATURES, LINK_FEATURES, VOLUME_FEATURES, VOXEL_FEATURES

FORMAT = 1
# A released file never changes, as records name it.
RELEASED = Path(__file__).with_name("released")

# What a step measures anew on each link and at each voxel, and what it makes of that.
LINK_INVARIANTS, VOXEL_INVARIANTS = 4, 13
CONDUCTANCES, MOBILITIES = 3, 7
# A lab's own file is recorded as its path, `#` and this many digits of its SHA-256.
_DIGITS = 12
_LARGEST_FILE = 10_000_000


def shapes(steps: int, voxel: int, link: int, context: int) -> dict[str, tuple[int, ...]]:
    """Each array's shape, for these numbers of steps and of hidden values.

    A matrix multiplies a column of inputs. Where it has one column more, the last input is 1.
    """
    return {
        "axis_context": (context, AXIS_FEATURES + VOLUME_FEATURES + 1),
        "volume_context": (context, context + VOLUME_FEATURES + 1),
        "noise": (1, context + 1),
        "embedding": (voxel, VOXEL_FEATURES),
        "embedding_bias": (voxel, context + 1),
        "link_ends": (steps, link, voxel),
        "link_invariants": (steps, link, LINK_INVARIANTS + LINK_FEATURES),
        "link_bias": (steps, link, 2 * context + 1),
        "conductances": (steps, CONDUCTANCES, link),
        "voxel": (steps, voxel, voxel + VOXEL_INVARIANTS),
        "voxel_links": (steps, voxel, link),
        "voxel_bias": (steps, voxel, context + 1),
        "mobilities": (steps, MOBILITIES, voxel),
    }


@dataclass(frozen=True)
class Weights:
    # Finds the same numbers again, or fails.
    name: str
    arrays: Mapping[str, np.ndarray]


def load_weights(name: str) -> Weights:
    """The released weights of this name, or else those in the file at this path."""
    released = {path.stem: path for path in RELEASED.glob("*.npz")}
    if name in released:
        return Weights(name, _read(released[name]))
    recorded = re.fullmatch(rf"(.+)#([0-9a-f]{{{_DIGITS}}})", name, re.DOTALL)
    path = Path(recorded[1] if recorded else name).expanduser().absolute()
    if not path.is_file():
        raise InputError(
            f"There are no weights named {name!r}, and no such file. Give the path of a file "
            f"that the trainer wrote, or choose from {', '.join(sorted(released))}."
        )
    # Importing this takes 10 ms, which the released weights need not pay.
    import hashlib

    arrays = _read(path)
    content = b"".join(array.astype("<f4").tobytes() for array in arrays.values())
    digest = hashlib.sha256(content).hexdigest()[:_DIGITS]
    if recorded and recorded[2] != digest:
        raise InputError(f"{path} no longer holds the weights that were recorded as {name!r}.")
    return Weights(f"{path}#{digest}", arrays)


def _read(path: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST_FILE:
                raise ValueError("it is far too large")
        with np.load(path, allow_pickle=False) as file:
            if file["format"] != FORMAT:
                raise ValueError(f"its format is {file['format']}, and this version reads {FORMAT}")
            steps, link, voxel = file["link_ends"].shape
            expected = shapes(steps, voxel, link, len(file["axis_context"]))
            arrays = {name: file[name].astype(np.float32) for name in expected}
        for name, array in arrays.items():
            if array.shape != expected[name] or not np.isfinite(array).all():
                raise ValueError(f"its array {name} has the wrong shape or is not finite")
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a file of weights for the learned flow: {error}"
        ) from error
    return arrays
