"""What Teem and MRtrix read, we read alike, and no header keeps us busy."""

import bz2
import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from files.samples import (
    LPS,
    D,
    U,
    affine,
    assert_same_field,
    edit,
    field,
    pick,
    refusal,
    run,
    write_mif,
    write_nifti,
    write_nrrd,
)

from riemannian_flows import InputWarning, load, save
from riemannian_flows.files.containers import streams

ITK = pick(LPS @ field() @ LPS, U).astype(np.float32)
DATA = np.moveaxis(ITK, -1, 0).tobytes("F")
SLICES = [DATA[at : at + len(DATA) // 5] for at in range(0, len(DATA), len(DATA) // 5)]
MRTRIX = pick(field(), D)
VOLUMES = [MRTRIX[..., volume].tobytes("F") for volume in range(6)]


def nhdr(changes=(), files=(), values=ITK, kind="3D-symmetric-matrix", **fields):
    path = write_nrrd("in.nhdr", values, kind, encoding="raw", **fields)
    for old, new in dict(changes).items():
        edit(path, old.encode(), new.encode())
    for name, content in dict(files).items():
        Path(name).write_bytes(content)
    # pynrrd ends a detached header with an empty line, which Teem takes for a listed file.
    path.write_bytes(path.read_bytes().rstrip() + b"\n")
    return path


def mih(entry, files, changes=()):
    header = write_mif("in.mif", MRTRIX).read_bytes().partition(b"file:")[0]
    Path("in.mih").write_bytes(header + f"file: {entry}\nEND\n".encode())
    for old, new in dict(changes).items():
        edit("in.mih", old.encode(), new.encode())
    for name, content in files.items():
        Path(name).write_bytes(content)
    return "in.mih"


def zero_runs(data):
    def packed(run):
        count = len(run[0])
        return bytes([0, count]) if count < 256 else b"\0\0" + count.to_bytes(2, "little")

    return re.sub(b"\0+", packed, data)


def with_old_macintosh_line_ends():
    path = write_nrrd("in.nrrd", ITK, "3D-symmetric-matrix", encoding="raw")
    header, _, data = path.read_bytes().partition(b"\n\n")
    path.write_bytes(header.replace(b"\n", b"\r") + b"\r\r" + data)
    return path


GZIP = {"encoding: raw": "encoding: gz"}
NRRDS = {
    "version 6": lambda: nhdr({"NRRD0005": "NRRD0006"}),
    "space without hyphens": lambda: nhdr({"left-posterior-superior": "LeftPosteriorSuperior"}),
    "space with spaces": lambda: nhdr({"left-posterior-superior": "left posterior superior"}),
    "kind with sym": lambda: nhdr(kind="3D-sym-matrix"),
    "kind with tensor": lambda: nhdr(kind="3D-symmetric-tensor"),
    "masked kind": lambda: nhdr(values=np.insert(ITK, 0, 1, -1), kind="3D-masked-sym-tensor"),
    "a field like a key": lambda: nhdr({"type:": "content: a:=b\ntype:"}),
    "words after a number": lambda: nhdr({"dimension: 4": "dimension: 4 axes"}),
    "Windows' NaN": lambda: nhdr({"kinds:": "old min: -nan(ind)\nkinds:"}),
    "old Macintosh line ends": with_old_macintosh_line_ends,
    "bytes after the data": lambda: nhdr(
        {"data file": "byte skip: -4\ndata file"}, {"in.raw": b"start" + DATA + b"end"}
    ),
    "gzip at the end": lambda: nhdr(
        GZIP | {"data file": "byte skip: -1\ndata file"}, {"in.raw": gzip.compress(b"odd" + DATA)}
    ),
    "gzip before the end": lambda: nhdr(
        GZIP | {"data file": "byte skip: -3\ndata file"},
        {"in.raw": gzip.compress(b"odd" + DATA + b"ok")},
    ),
    "gzip that was unpacked": lambda: nhdr(GZIP),
    "runs of zeros": lambda: nhdr({"encoding: raw": "encoding: zrl"}, {"in.raw": zero_runs(DATA)}),
    "a list with skips": lambda: nhdr(
        {"in.raw": "SKIPLIST" + "".join(f"\n{3 + n * len(SLICES[0])} all" for n in range(5))},
        {"all": b"odd" + DATA},
    ),
    "a pattern with a per cent sign": lambda: nhdr(
        {"in.raw": "5%%-%d 0 4 1"}, {f"5%-{n}": part for n, part in enumerate(SLICES)}
    ),
}


@pytest.mark.parametrize("form", NRRDS)
def test_forms_of_nrrd(form):
    path = NRRDS[form]()
    volume = load(path)
    assert_same_field(volume, field())
    assert volume.doubts == [] and volume.layout in ("itk", "teem")
    save(volume, "ours.nrrd")
    for name in path, "ours.nrrd":
        run(f"unu save -i {name} -f nrrd -e raw -o teems.nrrd")
        np.testing.assert_array_equal(load("teems.nrrd").tensors_in(), volume.tensors_in())


@pytest.mark.parametrize(
    ("space", "flip"),
    [
        ("RightAnteriorSuperior", (1, 1, 1)),
        ("leftanteriorsuperior", (-1, 1, 1)),
        ("LAS", (-1, 1, 1)),
    ],
)
def test_every_spelling_of_a_space(space, flip):
    flip = np.diag(flip)
    placed, values = flip @ affine()[:3], pick(flip @ field() @ flip, U)
    directions = np.vstack([[np.nan] * 3, placed[:, :3].T])
    path = nhdr(values=values, space=space, space_directions=directions, space_origin=placed[:, 3])
    assert_same_field(load(path), field())
    assert load(path).doubts == []


def test_spacing_follows_from_the_axes_ends():
    ends = "axis mins: nan 0 0 0\naxis maxs: nan 16 21 16\ncenters: ??? cell cell node\nkinds:"
    absent = dict.fromkeys(("space", "space_directions", "space_origin", "measurement_frame"))
    assert load(nhdr({"kinds:": ends}, **absent)).spacing == (2, 3, 4)


WHOLE = {"a.dat": b"".join(VOLUMES)}
MIHS = {
    "any numbers": lambda: mih("v[].dat", {f"v{5 * n}.dat": v for n, v in enumerate(VOLUMES)}),
    "a range": lambda: mih(
        "v[1:6].dat 2", {f"v{n:02d}.dat": b"at" + v for n, v in enumerate([b"", *VOLUMES])}
    ),
    "a falling range": lambda: mih(
        "v[10:-2:0]", {f"v{10 - 2 * n}": v for n, v in enumerate(VOLUMES)}
    ),
    "a list": lambda: mih("v[4,5,0:3]", {f"v{(n + 4) % 6}": v for n, v in enumerate(VOLUMES)}),
    "two numbers": lambda: mih("v[]-[]", {f"v{n // 3}-{n % 3}": v for n, v in enumerate(VOLUMES)}),
    "sizes with spaces": lambda: mih("a.dat", WHOLE, {"8,7,5,6": "8 7 5 6"}),
    "sizes as a range": lambda: mih("a.dat", WHOLE, {"8,7,5,6": "8:7, 5:6"}),
    "a side that is NaN": lambda: mih("a.dat", WHOLE, {"layout": "vox: 2,nan,3,nan\nlayout"}),
    "a second file line": lambda: mih("a.dat 0\nfile: b.dat 0", WHOLE | {"b.dat": bytes(6720)}),
    "a second file that is absent": lambda: mih("a.dat\nfile: b.dat", WHOLE),
}


@pytest.mark.parametrize("form", MIHS)
def test_forms_of_mrtrix(form):
    volume = load(MIHS[form]())
    assert_same_field(volume, field())
    run("mrconvert in.mih theirs.mif")
    assert_same_field(load("theirs.mif"), field())


def test_a_transform_of_nans_counts_as_none():
    path = mih("a.dat", WHOLE, {"transform:": "transform: nan,nan,nan,nan\ntransform:"})
    assert "no transform" in load(path).doubts[0]


def test_mrtrix_reads_our_detached_header_whatever_its_name():
    save(load(mih("a.dat", WHOLE)), "run[1].mih")
    Path("run[1].mih").rename("moved.mih")
    run("mrconvert moved.mih theirs.mif")
    assert_same_field(load("theirs.mif"), field())


@pytest.mark.parametrize("entry", ["v[].dat", "v[0:5].dat", "v[0:99999999999].dat", "v[][].dat"])
def test_a_numbered_file_that_is_missing(entry):
    files = {f"v{n}.dat": volume for n, volume in enumerate(VOLUMES[:5])}
    assert re.search("data file|truncated", refusal(load, mih(entry, files)))


@pytest.mark.parametrize("skip", ["1000000000000000", "-1", "-1000000000000000"])
@pytest.mark.parametrize(("encoding", "pack"), [("bzip2", bz2.compress), ("gzip", gzip.compress)])
def test_a_stream_that_goes_on_is_not_unpacked(skip, encoding, pack, monkeypatch):
    monkeypatch.setattr(streams, "_FREE_SKIP", 1 << 20)
    changes = {
        "encoding: raw": f"encoding: {encoding}",
        "data file": f"byte skip: {skip}\ndata file",
    }
    # The damaged end is reached only by a reader that unpacks everything.
    path = nhdr(changes, {"in.raw": pack(bytes(1 << 20)) * 40 + pack(DATA)[:-9]})
    assert "far deeper" in refusal(load, path)


def test_nor_is_it_for_the_offset_of_nifti_or_mrtrix():
    content = bytearray(write_nifti("in.nii", MRTRIX).read_bytes())
    content[108:112] = np.float32(1e15).tobytes()
    Path("in.nii.gz").write_bytes(gzip.compress(content))
    content = write_mif("in.mif", MRTRIX).read_bytes().replace(b". 640", b". " + b"9" * 15)
    Path("in.mif.gz").write_bytes(gzip.compress(content))
    assert "far deeper" in refusal(load, "in.nii.gz") and "far deeper" in refusal(load, "in.mif.gz")


def test_a_file_that_is_listed_again_and_again_is_read_once():
    names = "".join(f"\n{'./' * n}part" for n in range(5))
    path = nhdr({"in.raw": f"LIST{names}"}, {"part": SLICES[1] + b"surplus"})
    with pytest.warns(InputWarning, match="more data") as caught:
        load(path)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "write",
    [
        lambda: nhdr({"in.raw": "in%d.raw 1 999999999 1"}),
        lambda: nhdr({"data file": "line skip: 999999999999\ndata file"}),
        lambda: nhdr({"in.raw": "a " * 1_000_000 + "\n#" * 100_000}),
        lambda: nhdr({"in.raw": "\u0301\u0316" * 500_000}),
        lambda: mih("a" + " " * 2_000_000 + "b", {}),
        lambda: mih("[" * 500_000, {}),
        lambda: mih("a.dat", WHOLE, {"8,7,5,6": "1:999999999999"}),
    ],
    ids=range(7),
)
def test_headers_that_would_take_hours_if_followed(write):
    assert "damaged header" in refusal(load, write())
