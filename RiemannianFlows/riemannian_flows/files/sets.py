"""Tensors that come in several files: eigenvalues and eigenvectors, or one file a component."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .containers import naming, read_header
from .containers.header import Header, Signature
from .containers.streams import BadFile
from .layouts import LAYOUTS, UPPER, entries, layouts_of
from .names import listed, shown, split_name
from .record import parsed

_ROWS, _COLUMNS = np.transpose(entries(UPPER))


def _from_components(parts: list[np.ndarray], first: Header) -> np.ndarray:
    return np.concatenate(parts, -1)


def _from_six_eigen_files(parts: list[np.ndarray], first: Header) -> np.ndarray:
    return _compose(np.concatenate(parts[3:], -1), np.stack(parts[:3], -2))


def _from_two_eigen_files(parts: list[np.ndarray], first: Header) -> np.ndarray:
    """DIPY's matrices of columns and MRtrix's nine volumes both store vector after vector."""
    is_by_vector = first.value_shape[-2:] == (3, 3) or bool(first.signature)
    return from_eigen_volumes(parts[1], parts[0], is_by_vector)


def from_eigen_volumes(values: np.ndarray, entries: np.ndarray, is_by_vector: bool) -> np.ndarray:
    """Components from three eigenvalues and the nine `entries` of their vectors."""
    vectors = entries.reshape(*entries.shape[:3], 3, 3)
    if is_by_vector:
        return _compose(values, vectors)
    # A script that reshapes DIPY's matrices to nine volumes stores them row after row. Both
    # readings give vectors at right angles, but only the true one gives a smooth field.
    readings = [_compose(values, reading) for reading in (vectors, vectors.swapaxes(-2, -1))]
    smoother, rougher = sorted(readings, key=_roughness)
    if _roughness(smoother) >= 0.9 * _roughness(rougher):
        raise BadFile(
            "has eigenvalues and eigenvectors, but the nine volumes could be the rows or the "
            "columns of the vectors' matrix. Save them as evals and evecs, the latter shaped "
            "X,Y,Z,3,3 with the vectors as columns."
        )
    return smoother


def _compose(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Σ λ v vᵀ in the order `UPPER`, from vectors of any length, one in each row."""
    components = np.zeros((*values.shape[:3], 6), np.result_type(values, vectors))
    present = values.any(-1) & vectors.any((-2, -1))
    with np.errstate(all="ignore"):
        rows = vectors[present].astype(np.float64)
        rows /= np.linalg.norm(rows, axis=-1, keepdims=True).clip(1e-300)
        overlap = np.abs((rows * np.roll(rows, 1, axis=1)).sum(-1)).max(-1)
        products = rows[..., _ROWS] * rows[..., _COLUMNS]
        components[present] = np.einsum("ve,vec->vc", values[present], products)
    if np.count_nonzero(overlap > 0.1) > len(overlap) / 2:
        raise BadFile(
            "belongs to a set whose eigenvectors are not at right angles. "
            "Check that all its files come from one fit, and were not resampled."
        )
    return components


def _roughness(components: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return sum(float(np.nansum(np.abs(np.diff(components, axis=axis)))) for axis in range(3))


class _Kind(NamedTuple):
    words: str
    members: tuple[tuple[str, int], ...]
    """The part of the name that tells each apart, as a pattern, and its values per voxel."""
    assemble: Callable[[list[np.ndarray], Header], np.ndarray]
    frame: str | None = None
    """The likeliest, for a kind that no one tool has made its own."""

    def split(self, stem: str) -> tuple[str, int, str] | None:
        """What comes before a member's mark, the member's place, and what comes after."""
        marks = "|".join(f"({pattern})" for pattern, _ in self.members)
        found = re.fullmatch(rf"(.*)(?:{marks})((?:[^a-z0-9].*)?)", stem, re.I | re.S)
        if not found:
            return None
        before, *groups, after = found.groups()
        return before, next(i for i, group in enumerate(groups) if group), after


_KINDS = (
    _Kind(
        "three eigenvalues and three eigenvectors",
        (("V1", 3), ("V2", 3), ("V3", 3), ("L1", 1), ("L2", 1), ("L3", 1)),
        _from_six_eigen_files,
    ),
    _Kind(
        "eigenvalues and eigenvectors",
        (("evecs|evec|eigvecs|eigenvectors", 9), ("evals|eval|eigvals|eigenvalues", 3)),
        _from_two_eigen_files,
    ),
    _Kind(
        "six components",
        (("xx", 1), ("xy|yx", 1), ("xz|zx", 1), ("yy", 1), ("yz|zy", 1), ("zz", 1)),
        _from_components,
        "voxel",
    ),
)


class Assembly(Header):
    """Six components that are put together from other volumes. Such a header is never written."""

    container = "set"
    value_shape = (6,)

    def __init__(self, members: list[Header], usual_frame: str | None) -> None:
        self.members, first = members, members[0]
        self.path, self.shape, self.affine = first.path, first.shape, first.affine
        self.positioned, self.doubts, self.record = first.positioned, first.doubts, first.record
        self.stored_type = np.result_type(*(member.precision for member in members))
        self.frame, self.states_frame = first.frame, first.states_frame
        self.usual_frame = usual_frame or (None if first.container == "NIfTI" else "voxel")
        # Our own record names the layout, and so the frame, for certain. The marks of MRtrix and
        # AFNI are also on files that they only copied, so their frame is only the likeliest.
        recorded = (parsed(first.record) or {}).get("layout")
        traced = first.signature.layout if first.signature else "afni" * first.from_afni
        if (tool := recorded or traced) in layouts_of("NIfTI"):
            self.signature = Signature(tool, f"{tool} wrote it", False)
            self.usual_frame = None if recorded else LAYOUTS[tool].frame_name

    def input_files(self) -> list[Path]:
        return [path for member in self.members for path in member.input_files()]


class SetHeader(Assembly):
    """The headers of a set, as one of six components in the order `UPPER`."""

    is_piece = has_order = True

    def __init__(self, kind: _Kind, members: list[Header]) -> None:
        self._kind, first = kind, members[0]
        for member, (_, count) in zip(members, kind.members, strict=True):
            name = shown(member.path.name)
            if member.components != count:
                raise BadFile(f"needs {count} values per voxel in {name}, not {member.components}.")
            if member.shape != first.shape or not np.allclose(
                member.affine, first.affine, atol=0.01
            ):
                raise BadFile(
                    f"belongs to a set in which {name} and {shown(first.path.name)} lie on "
                    "different grids. Check that all its files come from one fit."
                )
        super().__init__(members, kind.frame)
        self.format = f"{len(members)} {first.container} files"
        self.assembled = f"it is one of a set of files that hold {kind.words}"

    def read_numbers(self) -> np.ndarray:
        parts = []
        for member in self.members:
            with naming(member.path):
                parts.append(member.read_values())
        return self._kind.assemble(parts, self.members[0])

    @property
    def tensor_name(self) -> str:
        """For one file that holds the same tensors: `dti_tensor.nii.gz` for `dti_V1.nii.gz`."""
        stem, extension = split_name(self.path)
        before, _, after = self._kind.split(stem) or ("", 0, "")
        # Without the D of Dxx, or the t of txx.
        before = re.sub(r"(?<![a-z0-9])[dt]$", "", before, flags=re.I)
        word = "diffusivity" if before.endswith("param-") else "tensor"
        return f"{before}{'_' * before[-1:].isalnum()}{word}{after}{extension}"


def whole_set(header: Header) -> Header:
    """The set that a file belongs to by its name and shape, or else its own header."""
    stem, extension = split_name(header.path)
    # A file that declares tensors is no piece, whatever it is called.
    is_whole = header.components == 6 or (header.container == "NRRD" and header.signature)
    for kind in () if is_whole else _KINDS:
        if (parts := kind.split(stem)) and kind.members[parts[1]][1] == header.components:
            found = _members(kind, header.path, parts)
            missing = [
                parts[0] + _spelt_like(pattern, stem[len(parts[0]) :]) + parts[2] + extension
                for place, (pattern, _) in enumerate(kind.members)
                if place not in found
            ]
            if missing:
                alone = "is no tensor volume by itself, but may be" if len(found) == 1 else "is"
                raise BadFile(
                    f"{alone} one of a set of files that hold {kind.words}, which lacks "
                    f"{shown(listed(missing, 'and'), 200)}. Put the whole set in one folder, or "
                    "give the file of tensors (dtifit writes it with --save_tensor)."
                )
            members = []
            for _, path in sorted(found.items()):
                with naming(path):
                    members.append(read_header(path))
            return SetHeader(kind, members)
    return header


def with_prefix(prefix: Path, files: list[Path]) -> list[Path]:
    """One member of each set among `files` whose names are the prefix and a member's mark."""
    sets: dict[object, Path] = {}
    for path in files:
        for kind in _KINDS:
            before, place, after = kind.split(split_name(path)[0]) or ("", 0, "?")
            if not after and re.fullmatch(re.escape(prefix.name) + r"[-_.]?[dtDT]?", before):
                # The name alone proves nothing, since V1 may also mean a first visit. A member must
                # have the right number of values too.
                with suppress(BadFile):
                    if read_header(path).components == kind.members[place][1]:
                        sets.setdefault((kind, before), path)
    return list(sets.values())


def _members(kind: _Kind, path: Path, parts: tuple[str, int, str]) -> dict[int, Path]:
    """By their places. Where a folder has two forms of one, that with the same extension counts."""
    found = {}
    extension = split_name(path)[1]
    others = [other for other in sorted(path.parent.iterdir()) if split_name(other)[1]]
    for other in sorted(others, key=lambda other: split_name(other)[1] == extension):
        theirs = kind.split(split_name(other)[0])
        if theirs and theirs[::2] == parts[::2]:
            found[theirs[1]] = other
    return found | {parts[1]: path}


def _spelt_like(pattern: str, example: str) -> str:
    mark = pattern.partition("|")[0]
    return mark.upper() if example[0].isupper() else mark.lower()
