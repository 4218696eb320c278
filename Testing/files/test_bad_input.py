"""A file that cannot be used is refused with its cause, and cheaply."""

import gzip
import os
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from files.samples import (
    SHAPE,
    D,
    U,
    affine,
    edit,
    field,
    pick,
    refusal,
    write_as,
    write_mif,
    write_nifti,
    write_nrrd,
)

from riemannian_flows import denoise
from riemannian_flows.files import EXTENSIONS, TensorVolume, limits, load, load_mask, save

KIND = "3D-symmetric-matrix"
WRITERS = {
    "nifti": lambda values: write_nifti("in.nii", values),
    "nrrd": lambda values: write_nrrd("in.nrrd", values, "list"),
    "mif": lambda values: write_mif("in.mif", values.astype("f4")),
}


def good(extension):
    save(TensorVolume(field(), affine()), f"in{extension}")
    return Path(f"in{extension}")


def signal(count):
    values = np.random.default_rng(0).uniform(200, 600, (*SHAPE, count))
    values[..., 0] = 1000
    return values


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_missing_empty_and_foreign_files(extension):
    path = Path(f"in{extension}")
    assert f"{path} does not exist" in refusal(load, path)
    good(extension)
    for content, cause in (b"", "is empty"), (b"<html>" * 100, "is not a"):
        for file in Path().iterdir():
            file.write_bytes(content)
        assert cause in refusal(load, path)


@pytest.mark.parametrize("extension", [".nii", ".nii.gz", ".nrrd", ".mif", ".mif.gz", ".img"])
def test_a_file_cut_anywhere_is_refused(extension):
    path = good(extension)
    content = path.read_bytes()
    for size in *range(1, 900, 23), len(content) // 2, len(content) - 5, len(content) - 1:
        path.write_bytes(content[:size])
        message = refusal(load, path)
        assert size < 900 or "truncated" in message


def test_a_flipped_bit_in_compressed_data_is_noticed():
    path = good(".nii.gz")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert "Copy or export it again" in refusal(load, path)


@pytest.mark.parametrize(
    ("extension", "lost"), [(".nhdr", "in.raw.gz"), (".hdr", "in.img"), (".img", "in.hdr")]
)
def test_a_missing_half_is_named(extension, lost):
    path = good(extension)
    os.remove(lost)
    assert f"{lost}, which is missing" in refusal(load, path)


@pytest.mark.parametrize("container", WRITERS)
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (signal(1), "scalar volume"),
        (signal(3), "vector"),
        (signal(6), "DWI"),
        (signal(7), "DWI"),
        (signal(10), "DWI"),
        (signal(33), "DWI"),
        (0 * signal(6), "every voxel is zero"),
        (np.nan * signal(6), "NaN"),
    ],
)
def test_other_volumes_are_named(container, values, cause):
    assert cause in refusal(load, WRITERS[container](values))


def test_causes_particular_to_one_container():
    assert "not symmetric" in refusal(load, write_nrrd("a.nrrd", signal(9), "3D-matrix"))
    assert "complex" in refusal(load, write_nifti("a.nii", signal(6).astype("c8")))
    assert "8×7×5×2×3" in refusal(load, write_nifti("a.nii", field()[..., :2, :]))
    dwi = edit(write_nrrd("a.nhdr", signal(9), "list"), b"type", b"modality:=DWMRI\ntype")
    assert "is a DWI series" in refusal(load, dwi)
    Path("a.nii").write_text("version https://example.org/spec/v1\noid sha256:0\n")
    assert "Git LFS" in refusal(load, "a.nii")


def test_bad_names_and_layouts():
    assert "is a folder" in refusal(load, ".")
    assert "a\\nb\\x1b.nii does not exist" in refusal(load, "a\nb\x1b.nii")
    assert "does not exist" in refusal(load, "a\0.nii")
    assert "Choose from slicer" in refusal(load, good(".nii"), "spm")
    assert "give ants" in refusal(load, write_as("fsl", field()), "itk")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_pipe_is_not_waited_for():
    os.mkfifo("in.nii")
    assert "not an ordinary file" in refusal(load, "in.nii")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"sizes: 6 8", b"sizes: 6 -8", "sizes"),
        (b"sizes: 6 8", b"sizes: 6 8.5", "sizes"),
        (b"sizes: 6", b"sizes: 7", "kinds"),
        (b"type: float", b"type: block", "type"),
        (b"type: float", b"type: float\ntype: double", "twice"),
        (b"endian: little\n", b"", "'endian' is missing"),
        (b"encoding: raw", b"encoding: zip", "encoding"),
        (b"(1,0,0) (0,1,0)", b"(1,0,0) (1,0,0)", "measurement frame"),
        (b"(1,0,0) (0,1,0)", b"(1,0,0) (0,nan,0)", "measurement frame"),
        (b"measurement frame", b"measurment frame", "measurment frame"),
        (b"space origin: (11,", b"space origin: (11,0,", "space origin"),
        (b"NRRD0005", b"NRRD0009", "NRRD0009"),
    ],
)
def test_a_damaged_nrrd_header_names_its_field(old, new, cause):
    path = write_nrrd("in.nhdr", pick(field(), U), KIND, encoding="raw")
    assert cause in refusal(load, edit(path, old, new))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"+0,+1", b"+1,+1", "layout"),
        (b"dim: 8", b"dim: x", "dim"),
        (b"vox: ", b"vox:-", "vox"),
        (b"layout:", b"vox: 2,2\nlayout:", "vox"),
        (b"Float32LE", b"CFloat32 ", "cfloat32"),
        (b". 640", b". 100", "file"),
        (b"transform", b"transfxrm", "transform"),
    ],
)
def test_a_damaged_mif_header_names_its_entry(old, new, cause):
    assert cause in refusal(load, edit(write_mif("in.mif", pick(field(), D)), old, new))


def test_decimal_commas_in_text_data():
    write_nrrd("in.nhdr", pick(field(), U), KIND, encoding="ascii")
    Path("in.txt").write_text(Path("in.txt").read_text().replace(".", ","))
    assert "decimals have points" in refusal(load, "in.nhdr")


def claiming(extension, side):
    """A small file whose header claims a cube of voxels."""
    if ".nii" in extension:
        content = good(".nii").read_bytes()
        content = content[:42] + struct.pack("<3h", side, side, side) + content[48:]
    elif ".mif" in extension:
        content = write_mif("in.mif", pick(field(), D)).read_bytes()
        content = content.replace(b"8,7,5", f"{side},{side},{side}".encode())
    else:
        path = write_nrrd("in.nrrd", pick(field(), U), KIND, encoding=extension)
        return edit(path, b"8 7 5", f"{side} {side} {side}".encode())
    path = Path(f"in{extension}")
    path.write_bytes(gzip.compress(content) if ".gz" in extension else content)
    return path


def cheap_refusal(path):
    refusal(load, path)  # The readers' imports are not to be counted.
    tracemalloc.start()
    try:
        message = refusal(load, path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    return message


@pytest.mark.parametrize(
    "kind", [".nii", ".nii.gz", ".mif", ".mif.gz", "raw", "gzip", "bzip2", "ascii"]
)
@pytest.mark.parametrize(("side", "cause"), [(200, "truncated"), (30_000, "limit of 500,000,000")])
def test_a_huge_claim_is_refused_without_allocating_it(kind, side, cause):
    assert cause in cheap_refusal(claiming(kind, side))


def test_more_than_memory_holds_is_refused_from_the_header(monkeypatch):
    assert 1e8 < limits.usable_memory() < 1e15
    monkeypatch.setattr(limits, "usable_memory", lambda: 2e8)
    assert "480.0 MB of memory" in cheap_refusal(claiming(".nii.gz", 200))


def test_compressed_data_that_goes_on_is_not_unpacked():
    Path("in.nii.gz").write_bytes(gzip.compress(good(".nii").read_bytes() + bytes(50_000_000), 1))
    assert "unpacks to far more" in cheap_refusal("in.nii.gz")


@pytest.mark.parametrize("line", [b"a: b\n", b"a" * 1000], ids=["many lines", "one line"])
def test_a_header_that_does_not_end(line):
    Path("in.mif.gz").write_bytes(
        gzip.compress(b"mrtrix image\n" + line * (20_000_000 // len(line)), 1)
    )
    assert "does not end" in refusal(load, "in.mif.gz")


def test_the_wrong_object_is_named():
    volume = load(good(".nii"))
    result = denoise(volume.tensors, "total-variation", iterations=0, engine="numpy")
    for wrong in result, result.tensors:
        assert "with_tensors" in refusal(save, wrong, "out.nii")
        assert "TensorVolume" in refusal(load_mask, "mask.nii", wrong)
    assert "not a str" in refusal(save, "out.nii", volume)
    assert "result.tensors" in refusal(volume.with_tensors, result)
    assert "result.parameters" in refusal(save, volume, "out.nii", parameters=result)
    for frame in "LPS", volume.affine, np.zeros((3, 3)):
        assert "3×3" in refusal(volume.tensors_in, frame)
    for unit in 0, "mm²/s":
        assert "positive number" in refusal(volume.tensors_in, unit=unit)
    assert not Path("out.nii").exists()
