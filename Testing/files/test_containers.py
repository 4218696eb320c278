"""The same tensors come out of every variant of each container."""

import gzip
import os
import subprocess
import sys
import unicodedata
import zlib
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pytest
from files.samples import (
    LPS,
    D,
    U,
    affine,
    as_stored,
    assert_same_field,
    edit,
    field,
    pick,
    write_mif,
    write_nifti,
    write_nrrd,
)
from scipy.spatial.transform import Rotation

from riemannian_flows import InputWarning
from riemannian_flows.files import EXTENSIONS, TensorVolume, describe, load, save, split_name

FSL = as_stored(field(), "fsl", "left-handed")[0]
ITK = pick(LPS @ field() @ LPS, U).astype(np.float32)
MRTRIX = pick(field(), D)


def itk_file(name="in.nhdr", values=ITK, **fields):
    return write_nrrd(name, values, "3D-symmetric-matrix", **{"encoding": "raw"} | fields)


def check(path, tolerance=1e-8):
    """It is read, and so is the copy that inherits its header."""
    volume = load(path)
    assert_same_field(volume, field(), tolerance=tolerance)
    copy = f"copy{split_name(path)[1]}"
    save(volume, copy)
    assert load(copy).tensors.tobytes() == volume.tensors.tobytes()
    np.testing.assert_array_equal(load(copy).affine, volume.affine)
    return volume, copy


@pytest.mark.parametrize("endianness", "<>")
@pytest.mark.parametrize("precision", ["f4", "f8"])
@pytest.mark.parametrize(
    ("kind", "name", "words"),
    [
        (nibabel.Nifti1Image, "in.nii", "NIfTI-1"),
        (nibabel.Nifti2Image, "in.nii.gz", "NIfTI-2"),
        (nibabel.Nifti1Pair, "in.img", "NIfTI-1 pair"),
        (nibabel.Nifti2Pair, "in.hdr.gz", "NIfTI-2 pair"),
    ],
)
def test_nifti_variants(kind, name, words, precision, endianness):
    _, copy = check(write_nifti(name, FSL.astype(precision), None, kind, endianness))
    assert describe(name)["format"] == words
    image = nibabel.load(copy)
    assert (type(image), image.get_data_dtype()) == (kind, endianness + precision)
    np.testing.assert_array_equal(image.get_fdata(), FSL)


@pytest.mark.parametrize("stored", ["i2", "u2", "i4"])
def test_scaled_integers_are_read_and_never_written(stored):
    image = nibabel.Nifti1Image(FSL, affine())
    image.set_data_dtype(stored)
    image.to_filename("in.nii")
    assert nibabel.load("in.nii").dataobj.inter != 0
    volume, _ = check("in.nii", tolerance=1e-7)
    assert not volume.tensors[0].any()
    finer = volume.tensors * np.float32(1.000001)
    save(volume.with_tensors(finer), "out.nii")
    np.testing.assert_array_equal(nibabel.load("out.nii").get_fdata(), pick(finer, U))


def test_nifti_geometry_comes_from_the_sform_then_the_qform():
    image = nibabel.Nifti1Image(FSL, None)
    image.set_qform(affine(), 1)
    image.set_sform(None, 0)
    image.to_filename("q.nii")
    assert_same_field(load("q.nii"), field())

    image.set_sform(affine("right-handed"), 2)
    image.to_filename("both.nii")
    np.testing.assert_allclose(load("both.nii").affine, affine("right-handed"), atol=1e-5)
    assert "disagree on left and right" in load("both.nii").doubts[0]


def test_nifti_in_metres():
    write_nifti("in.nii", FSL, np.diag([1e-3, 1e-3, 1e-3, 1]) @ affine(), xyzt_units=1)
    check("in.nii")


def test_analyze_has_no_orientation():
    volume = load(write_nifti("in.hdr", FSL, None, nibabel.AnalyzeImage))
    np.testing.assert_array_equal(pick(volume.tensors, U), FSL)
    assert volume.spacing == pytest.approx((2, 2.5, 3))
    assert "no qform or sform" in volume.doubts[0]


def test_an_axis_too_long_for_nifti_1_gets_nifti_2():
    save(TensorVolume(field((40_000, 2, 1)), np.eye(4)), "long.nii")
    assert nibabel.load("long.nii").header["sizeof_hdr"] == 540


@pytest.mark.parametrize("name", ["in.nrrd", "in.nhdr"])
@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
@pytest.mark.parametrize("stored", ["<f4", ">f4", ">f8"])
def test_nrrd_variants(name, encoding, stored):
    _, copy = check(itk_file(name, ITK.astype(stored), encoding=encoding))
    np.testing.assert_array_equal(np.moveaxis(nrrd.read(copy)[0], 0, -1), ITK)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"NRRD", b"\xef\xbb\xbfNRRD"),
        (b"data file:", b"space:=right-anterior-superior\ndatafile:"),
        (b"left-posterior-superior", b"LPS"),
        (b"type: float", b"Type: FLOAT \t"),
        (b"3D-symmetric-matrix domain", b"3d-SYMMETRIC-matrix   space"),
        (b"(1,0,0) (0,1,0)", b"( 1, 0, 0 )(0,1,0)"),
        (b"type:", b"# caf\xe9 \xff\nname:=a: b\ntype:"),
        (b"data file: in.raw", b"data file: C:\\Users\\scans\\in.raw"),
        (b"type:", b"note: this:=that\ntype:"),
        (b"data file: in.raw", b"data file: IN.RAW"),
        (b"data file: in.raw", b"data file: LIST 4\nin.raw"),
        (b"data file:", b"modality:=DWMRI\ndata file:"),
    ],
)
def test_nrrd_spellings(old, new):
    check(edit(itk_file(), old, new))


@pytest.mark.parametrize("name", ["in.nrrd", "in.nhdr"])
def test_windows_line_ends_in_nrrd(name):
    header, blank, data = itk_file(name).read_bytes().partition(b"\n\n")
    Path(name).write_bytes((header + blank).replace(b"\n", b"\r\n") + data)
    check(name)


@pytest.mark.parametrize(
    "skip", [b"byte skip: 11", b"byte skip: -1", b"line skip: 2\nbyte skip: 3"]
)
def test_nrrd_skips(skip):
    edit(itk_file(), b"data file", skip + b"\ndata file")
    Path("in.raw").write_bytes(b"one\ntwo\nabc" + Path("in.raw").read_bytes())
    check("in.nhdr")


@pytest.mark.parametrize("encoding", ["raw", "gzip"])
def test_nrrd_with_a_large_skip(encoding):
    data = bytes(20_000_000) + np.moveaxis(ITK, -1, 0).tobytes("F")
    edit(itk_file(encoding=encoding), b"data file", b"byte skip: 20000000\ndata file")
    (data_file,) = Path().glob("in.raw*")
    data_file.write_bytes(data if encoding == "raw" else gzip.compress(data, 1))
    check("in.nhdr")


def test_nifti_with_a_large_offset():
    content = bytearray(write_nifti("in.nii", FSL).read_bytes())
    content[108:112] = np.float32(2**25).tobytes()
    Path("in.nii").write_bytes(content[:352].ljust(2**25, b"\0") + content[352:])
    check("in.nii")


def test_mih_with_one_file_a_volume():
    header = write_mif("in.mif", MRTRIX).read_bytes().partition(b"file:")[0]
    for number in range(6):
        Path(f"part {number}.dat").write_bytes(b"skip" + MRTRIX[..., number].tobytes("F"))
        header += f"file: part {number}.dat 4\n".encode()
    Path("in.mih").write_bytes(header)
    assert len(check("in.mih")[0].sources) == 7


@pytest.mark.parametrize("layout", ["ants", "mrtrix"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_conversion_keeps_the_space_and_a_distinct_qform(kind, layout):
    image, scanner = kind(FSL, None), np.diag([-2, 2.5, 3, 1])
    image.set_sform(affine(), "mni")
    image.set_qform(scanner, "aligned")
    image.to_filename("in.nii")
    save(load("in.nii"), "out.nii.gz", layout=layout, maps="fa")
    assert_same_field(load("out.nii.gz"), field())
    for name in "out.nii.gz", "out_FA.nii.gz":
        header = nibabel.load(name).header
        assert (header["sform_code"], header["qform_code"]) == (4, 2)
        np.testing.assert_allclose(header.get_qform(), scanner, atol=1e-5)
        np.testing.assert_allclose(header.get_sform(), affine(), atol=1e-5)


def test_any_qform_is_written_and_read_as_nibabel_does():
    turns = [*Rotation.random(20, 0).as_matrix(), *Rotation.create_group("O").as_matrix()]
    for number, turn in enumerate(turns):
        grid = nibabel.affines.from_matvec(turn * (1, 2, 3 * (-1) ** number), (5, 6, 7))
        save(TensorVolume(field(), grid), "ours.nii", force=True)
        qform, code = nibabel.load("ours.nii").get_qform(coded=True)
        assert code == 1
        np.testing.assert_allclose(qform, grid, atol=1e-4)
        image = nibabel.Nifti1Image(FSL, None)
        image.set_qform(grid, 1)
        image.to_filename("theirs.nii")
        np.testing.assert_allclose(load("theirs.nii").affine, image.get_qform(), atol=1e-6)


def test_a_dti_file_is_written_as_mitk_writes_it():
    save(TensorVolume(field(), affine()), "out.dti", maps="fa")
    assert nrrd.read_header("out.dti")["kinds"][0] == "3D-symmetric-matrix"
    assert nrrd.read("out_FA.nrrd")[0].shape == (8, 7, 5)


def test_nrrd_in_one_file_a_slice():
    edit(itk_file(), b"in.raw", b"slice%02d.raw 5 1 -1")
    for number, part in enumerate(np.split(np.fromfile("in.raw", np.uint8), 5)):
        part.tofile(f"slice{5 - number:02d}.raw")
    check("in.nhdr")


@pytest.mark.parametrize("space", ["right-anterior-superior", "left-anterior-superior"])
def test_nrrd_spaces(space):
    flip = np.diag([1.0 if "right" in space else -1.0, 1, 1])
    placed = flip @ affine()[:3]
    directions = np.vstack([[np.nan] * 3, placed[:, :3].T])
    values = pick(flip @ field() @ flip, U)
    check(
        itk_file(values=values, space=space, space_directions=directions, space_origin=placed[:, 3])
    )


@pytest.mark.parametrize("shape", [(10, 7, 5), (7, 7, 5)])
def test_nrrd_with_components_last_and_nothing_declared(shape):
    nrrd.write("in.nrrd", pick(field(shape), U))
    np.testing.assert_array_equal(load("in.nrrd").tensors, field(shape))


@pytest.mark.parametrize("dimensions", [2, 3])
def test_nrrd_of_one_slice(dimensions):
    header = {
        "kinds": ["3D-symmetric-matrix", "domain", "domain"],
        "space dimension": dimensions,
        "space directions": np.array([[np.nan] * 3, [2, 0, 0], [0, 3, 0]])[:, :dimensions],
        "space origin": np.ones(dimensions),
    }
    nrrd.write("in.nrrd", np.moveaxis(ITK[:, :, 2], -1, 0), header)
    volume = load("in.nrrd")
    assert volume.spacing == (2, 3, 2)
    save(volume, "out.nrrd")
    np.testing.assert_array_equal(np.moveaxis(nrrd.read("out.nrrd")[0], 0, -1), ITK[:, :, 2])


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(("datatype", "stored"), [("Float32LE", "<f4"), ("float64be", ">f8")])
def test_mif_variants(datatype, stored, end):
    more = ["comments: café # and a comment", "", "no colon"]
    _, copy = check(write_mif("in.mif", MRTRIX.astype(stored), None, end, datatype, more))
    assert "comments: café\n".encode() in Path(copy).read_bytes()


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("stem", ["Zéraï 脳 v1.2", " LIST 100%d", "-x"])
def test_names_in_any_case_and_script(stem, extension):
    for name in stem + extension.upper(), f"other {stem}{extension.title()}":
        save(TensorVolume(field(), affine()), name)
        assert name in os.listdir()
        assert_same_field(load(name), field())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such names")
@pytest.mark.parametrize("stem", ["a\nencoding: hex\nb", "a:=b", "a\\b", "a "])
def test_a_name_cannot_add_to_a_detached_header(stem):
    save(TensorVolume(field(), affine()), f"{stem}.nhdr")
    assert_same_field(load(f"{stem}.nhdr"), field())


@pytest.mark.parametrize("written", ["utf-8", "cp1252"])
@pytest.mark.parametrize("on_disk", ["NFC", "NFD"])
def test_a_data_file_is_found_after_moving_between_systems(written, on_disk):
    edit(itk_file(), b"in.raw", "café.raw".encode(written))
    os.rename("in.raw", unicodedata.normalize(on_disk, "café.raw"))
    check("in.nhdr")


def test_home_folder(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    save(TensorVolume(field(), affine()), "~/a.nii")
    assert load("~/a.nii").tensors.tobytes() == load("a.nii").tensors.tobytes()


@pytest.mark.parametrize(
    "pack",
    [
        lambda data: data,
        lambda data: gzip.compress(data) + bytes(500),
        lambda data: b"".join(gzip.compress(data[at : at + 99]) for at in range(0, len(data), 99)),
    ],
    ids=["not compressed", "padded", "many members"],
)
def test_gzip_variants(pack):
    Path("in.nii.gz").write_bytes(pack(write_nifti("plain.nii", FSL).read_bytes()))
    check("in.nii.gz")


def test_content_counts_for_more_than_the_name():
    """Slicer writes NRRD even when asked for a .nii.gz."""
    volume = load(itk_file("in.nrrd").rename("in.nii.gz"))
    save(volume, "out.nii.gz")
    assert nibabel.load("out.nii.gz").shape == (8, 7, 5, 1, 6)
    assert_same_field(load("out.nii.gz"), field())


def test_surplus_data_is_reported():
    with write_mif("in.mif", MRTRIX).open("ab") as file:
        file.write(bytes(8))
    with pytest.warns(InputWarning, match="more data than its header describes"):
        load("in.mif")


def test_compression_is_one_member_whatever_the_threads():
    tensors = np.zeros((64, 64, 40, 3, 3), np.float32)
    tensors[20:28, 20:27, 20:25] = field()
    volume = TensorVolume(tensors, np.eye(4))
    save(volume, "plain.nii")
    for threads in 1, 3:
        save(volume, f"{threads}.nii.gz", threads=threads)
    packed = Path("1.nii.gz").read_bytes()
    assert packed == Path("3.nii.gz").read_bytes()
    assert zlib.decompress(packed, 31) == Path("plain.nii").read_bytes()
    np.testing.assert_array_equal(load("1.nii.gz").tensors, tensors)


@pytest.mark.parametrize("name", ["a.mif", "a.nrrd", "a.nii.gz"])
def test_reading_and_writing_need_only_numpy(name):
    save(TensorVolume(field(), affine()), name)
    script = (
        "import sys; from riemannian_flows.files import load, save\n"
        f"save(load('{name}'), 'copy-{name}')\n"
        "print(*{'nibabel', 'nrrd', 'scipy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
