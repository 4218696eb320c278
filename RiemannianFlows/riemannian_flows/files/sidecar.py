"""The JSON file beside a volume, by the draft of BIDS' diffusion derivatives (BEP016)."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from .containers.header import Header
from .containers.streams import decoded
from .layouts import parse_unit, unit_flag
from .names import shown, split_name

_FRAMES = {"xyz": "ras", "ijk": "voxel", "bvec": "fsl"}
_ENCODING = "OrientationEncoding"
# Earlier drafts kept the frame at the top level.
_OLD_KEYS = ("ReferenceAxes", "OrientationRepresentation")
# Editing by hand leaves comments and last commas. Strings are matched too, so as to be kept whole.
_SLIPS = re.compile(r'("(?:[^"\\]++|\\.)*+"?)|(?://|#)[^\r\n]*+|,(?=\s*+[]}])')
_MAX_BYTES = 16 << 20
# From a file in sub-01/ses-1/dwi up to the dataset's root.
_MAX_DEPTH = 3


class Sidecar(NamedTuple):
    """What a volume's own sidecar and those that it inherits from say."""

    paths: list[Path]
    """The most general first."""
    content: dict[str, Any]
    frame: str | None
    unit: float | None
    other_content: str | None
    """What the volume holds, if it is not a tensor."""
    doubts: list[str]


def sidecar_path(path: Path) -> Path:
    return path.with_name(split_name(path)[0] + ".json")


def read_sidecar(header: Header) -> Sidecar | None:
    """None unless the file is NIfTI and has one. What cannot be understood becomes a doubt."""
    paths = sidecar_files(header)
    if not paths:
        return None
    content: dict[str, Any] = {}
    doubts = []
    for path in paths:
        if (entries := read_entries(path)) is None:
            doubts.append(f"its sidecar {shown(path.name)} is not valid JSON, so it is ignored")
        content |= entries or {}
    encoding = content.get(_ENCODING)
    encoding = encoding if isinstance(encoding, dict) else {}
    reference = encoding.get("Reference", encoding.get(_OLD_KEYS[0], content.get(_OLD_KEYS[0])))
    frame, unit = _FRAMES.get(str(reference).strip().lower()), None
    if reference is not None and frame is None:
        doubts.append(f"its sidecar's unknown frame '{shown(reference, 30)}' is ignored")
    elif encoding and frame is None:
        doubts.append("its sidecar gives no Reference, so the frame is assumed")
    # Pipelines often copy the raw scan's sidecar, whose unit is "arbitrary". So a unit that is not
    # one of diffusivity is ignored without a doubt.
    with suppress(InputError):
        unit = parse_unit(content.get("Units"))
    kind = shown(encoding.get("Type", "tensor"), 30).lower()
    other = None if kind == "tensor" or header.assembled else kind
    return Sidecar(paths, content, frame, unit, other, doubts)


def sidecar_files(header: Header) -> list[Path]:
    """Those that apply to a volume by BIDS' principle of inheritance, the most general first."""
    if not (header.container == "NIfTI" or header.assembled):
        return []
    found = [*inherited_files(header.path, ".json"), sidecar_path(header.path)]
    return [path for path in found if path.is_file()]


def inherited_files(path: Path, extension: str) -> list[Path]:
    """Those with a part of a BIDS name, in its folder or above. The most general comes first."""
    *entities, suffix = split_name(path)[0].split("_")
    found = []
    if entities and all("-" in entity for entity in entities):
        folders = path.absolute().parents[: _MAX_DEPTH + 1]
        roots = [i for i, up in enumerate(folders) if (up / "dataset_description.json").is_file()]
        for folder in reversed(folders[: roots[0] + 1] if roots else folders[:1]):
            for other in sorted(folder.glob(f"*{extension}"), key=lambda path: len(path.name)):
                *others, ending = other.stem.split("_")
                if ending == suffix and set(others) < set(entities):
                    found.append(other)
    return found


def read_entries(path: Path) -> dict[str, Any] | None:
    """None for a file that is not a JSON object."""
    with open(path, "rb") as file:
        text = file.read(_MAX_BYTES)
    for attempt in text, _SLIPS.sub(r"\1", decoded(text)):
        with suppress(ValueError, RecursionError):
            entries = json.loads(attempt)
            return entries if isinstance(entries, dict) else None
    return None


def describes_orientation(content: dict[str, Any]) -> bool:
    return bool(orientation_entries(content))


def orientation_entries(content: dict[str, Any]) -> dict[str, Any]:
    return {key: content[key] for key in (_ENCODING, *_OLD_KEYS) if key in content}


def output_entries(
    content: dict[str, Any], kind: str, frame: str | None, unit: float | None
) -> dict[str, Any]:
    """An input's entries, made true of an output that holds `kind`, in BIDS' word.

    Without a `frame` that BIDS has a name for, the output's orientation is left unsaid.
    """
    entries = {key: value for key, value in content.items() if key not in (*_OLD_KEYS, "Units")}
    old = entries.pop(_ENCODING, None)
    reference = next((word for word, name in _FRAMES.items() if name == frame), None)
    if kind == "tensor" and reference:
        kept = old if isinstance(old, dict) and old.get("Type") == kind else {}
        kept = {key: value for key, value in kept.items() if key not in _OLD_KEYS}
        stated = {"EncodingAxis": 3, "Reference": reference, "TensorRank": 2, "Type": kind}
        entries[_ENCODING] = kept | stated
    elif kind != "scalar" and reference:
        entries[_ENCODING] = {"EncodingAxis": 3, "Reference": reference, "Type": kind}
    if kind != "tensor":
        entries.pop("Description", None)
    if unit:
        name = unit_flag(unit)
        entries["Units"] = name.replace("2/", "^2/") if "/" in name else f"{name} mm^2/s"
    return entries
