"""Damaged files give a result or an `InputError`. Set FUZZ_ROUNDS for a longer run."""

import gzip
import os
import random
import re
import tracemalloc
import warnings
from pathlib import Path

import nibabel
import numpy as np
import pytest
from files.samples import U, affine, edit, field, pick, write_mif, write_nifti, write_nrrd
from files.series import VECTORS, B, images, nrrd_keys, write_fsl, write_mrtrix, write_slicer

from riemannian_flows import InputError, InputWarning, load_dwi
from riemannian_flows.files import (
    TensorVolume,
    describe,
    is_raw,
    load,
    load_labels,
    load_mask,
    probe,
    save,
    split_name,
)

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 150))
VOLUME = TensorVolume(field((4, 3, 3)), affine())
VALUES = pick(VOLUME.tensors, U)
ONES = np.ones(VOLUME.shape, np.int16)
WORDS = [
    *b"0 1 -1 2 3 4 7 9 1e9 1e308 1e-320 nan inf none LIST END %d %s ( ) () , : := # \\ .".split(),
    *b"SKIPLIST zrl [0:5] a[].dat 0:99999999 1,5 ; -2 -1e308 NRRD0006".split(),
    *b'[] {} null true "" hex gzip bzip2 text bit int8 uint64 double big'.split(),
    *(b"", b" ", b"\n", b"\r", b"\0", b"\xff", "²".encode(), b"9" * 20, b"9" * 5000, b"[" * 5000),
]
FIELDS = [
    *(b"byte skip", b"line skip", b"spacings", b"space units", b"old min", b"old max"),
    *(b"data file", b"space dimension", b"scaling", b"transform", b"layout", b"dim", b"vox"),
    *(b"axis mins", b"axis maxs", b"centerings", b"file", b"dw_scheme"),
]
NUMBERS = [
    np.array(value).astype(kind).tobytes()
    for kind, values in {
        "<i2": (0, 1, -1, 2, 6, 7, 32, 128, 1005, 1536, 32767),
        "<i8": (2**31, 2**62, -(2**63)),
        "<f4": (np.nan, np.inf, -1, 3e38, 1e-44),
        "<f8": (np.nan, -np.inf, 1e308, 1e-320),
    }.items()
    for value in values
]


def ours(name, layout=None):
    save(VOLUME, name, layout=layout, parameters={"k": 1.0})
    return Path(name)


SEEDS = {
    "nifti": lambda: ours("a.nii"),
    "nifti-2": lambda: write_nifti("a.nii", VALUES, None, nibabel.Nifti2Image, qform_code=1),
    "pair": lambda: ours("a.hdr", "fsl"),
    "nrrd": lambda: ours("a.nrrd", "teem"),
    "nrrd text": lambda: write_nrrd("a.nrrd", VALUES, "3D-symmetric-matrix", encoding="ascii"),
    "nhdr": lambda: write_nrrd("a.nhdr", VALUES, "list", encoding="raw"),
    "mif": lambda: ours("a.mif"),
    "mih": lambda: ours("a.mih"),
    "nifti mask": lambda: write_nifti("a.nii", ONES),
    "nrrd mask": lambda: write_nrrd("a.nhdr", ONES[..., None], "scalar"),
    "mif mask": lambda: write_mif("a.mif", ONES, datatype="Int16LE"),
}


def mutated(content, chance):
    at = chance.randrange(min(len(content), chance.choice([130, 600, 10_000])))
    if not content.startswith((b"NRRD", b"mrtrix")) or chance.random() < 0.15:
        new = chance.choice([*NUMBERS, chance.randbytes(1), chance.randbytes(4)])
        at -= at % min(len(new), 4)
        return content[:at] + new + content[at + len(new) :]
    size = len(re.split(rb"\n\n|\nEND\n", content)[0])
    lines = content[:size].split(b"\n")
    line, how = chance.randrange(len(lines)), chance.random()
    if how < 0.6:
        parts = re.split(rb'([ ,():"])', lines[line])
        parts[chance.randrange(len(parts))] = chance.choice(WORDS)
        lines[line] = b"".join(parts)
    elif how < 0.8:
        words = chance.choice([b" ", b","]).join(chance.choices(WORDS, k=chance.randint(1, 4)))
        lines.insert(line + 1, chance.choice(FIELDS) + b": " + words)
    else:
        lines[line] = chance.choice([b"#", *lines])
    header = b"\n".join(lines)
    if content.startswith(b"mrtrix"):  # Keep the data where the header says.
        rest = content[size:].replace(b"\0" * (len(header) - size), b"", 1)
        return header + rest.replace(b"END\n", b"END\n" + bytes(max(size - len(header), 0)), 1)
    return header + content[size:]


def use(path, as_mask):
    if as_mask:
        assert load_mask(path, VOLUME).shape == load_labels(path, VOLUME).values.shape
        return
    describe(path)
    volume, copy = load(path), f"copy{split_name(path)[1]}"
    try:
        save(volume, copy, force=True)
        again = load(copy)
    except InputError as error:
        raise AssertionError("what was read could not be written and read again") from error
    # Tensors that were taken from among other volumes are written in a layout's own frame.
    if np.array_equal(again.frame, volume.frame):
        np.testing.assert_array_equal(again.tensors, volume.tensors)
    else:
        np.testing.assert_allclose(again.tensors_in(), volume.tensors_in(), atol=1e-8)
    np.testing.assert_array_equal(again.affine, volume.affine)
    save(volume, "converted.nii", layout="afni", force=True)


@pytest.mark.parametrize("seed", SEEDS)
def test_damaged_files(seed, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    warnings.simplefilter("ignore", InputWarning)
    path, chance, outcomes = SEEDS[seed](), random.Random(seed), set()
    original = path.read_bytes()
    use(path, "mask" in seed)
    tracemalloc.start()
    try:
        for _ in range(ROUNDS):
            content = original
            for _ in range(chance.randint(1, 3)):
                content = mutated(content, chance)
            path.write_bytes(gzip.compress(content) if chance.random() < 0.1 else content)
            try:
                use(path, "mask" in seed)
                outcomes.add("read")
            except InputError as error:
                outcomes.add("refused")
                lines = str(error).split("\n")
                assert len(lines) <= 2 and len(lines[0]) < 700 and "".join(lines).isprintable()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert outcomes == {"read", "refused"}


def table_beside(name, rows):
    np.savetxt(name, rows, "%.4g")
    return write_nifti("dwi.nii", SIGNAL), Path(name)


def segmentation():
    path = write_nrrd("a.nhdr", np.stack([ONES, 0 * ONES], -1), "list")
    keys = "".join(f"Segment{n}_{key}:={n}\n" for n in (0, 1) for key in ("Name", "Layer"))
    return edit(path, b"type:", f"{keys}Segment0_LabelValue:=1\ntype:".encode()), path


SIGNAL = images(VOLUME.tensors)
MATRICES = B[:, None] * pick(VECTORS[:, :, None] * VECTORS[:, None], U)
TABLES = {
    "bvec": lambda: (write_fsl(signal=SIGNAL), Path("dwi.bvec")),
    "bval": lambda: (write_fsl(signal=SIGNAL), Path("dwi.bval")),
    "b": lambda: table_beside("dwi.b", np.column_stack([VECTORS, B])),
    "bmtxt": lambda: table_beside("dwi.bmtxt", MATRICES),
    "mif": lambda: 2 * [write_mrtrix(signal=SIGNAL)],
    "nhdr": lambda: 2 * [write_slicer(signal=SIGNAL)],
    "nhdr matrices": lambda: 2 * [write_slicer(signal=SIGNAL, keys=nrrd_keys(matrices=True))],
    "segmentation": segmentation,
}


def mutated_table(content, chance):
    if content.startswith((b"NRRD", b"mrtrix")):
        return mutated(content, chance)
    parts = re.split(rb"(\s)", content)
    parts[chance.randrange(len(parts))] = chance.choice([*WORDS, chance.randbytes(2)])
    return b"".join(parts)


@pytest.mark.parametrize("seed", TABLES)
def test_damaged_tables(seed):
    warnings.simplefilter("ignore", InputWarning)
    (path, damaged), chance, outcomes = TABLES[seed](), random.Random(seed), set()
    original = damaged.read_bytes()
    for _ in range(ROUNDS // 2):
        content = original
        for _ in range(chance.randint(1, 2)):
            content = mutated_table(content, chance)
        damaged.write_bytes(content)
        assert is_raw(path) in (True, False) and probe(path) in (None, "raw", "native-raw")
        try:
            if seed == "segmentation":
                assert load_labels(path, VOLUME).values.shape == VOLUME.shape
            else:
                series = load_dwi(path)
                lengths = np.linalg.norm(series.bvecs, axis=1)
                assert np.isfinite(series.bvals).all() and np.allclose(lengths, lengths > 0)
            outcomes.add("read")
        except InputError as error:
            outcomes.add("refused")
            assert len(str(error)) < 700 and str(error).replace("\n", "", 1).isprintable()
    assert outcomes == {"read", "refused"}
