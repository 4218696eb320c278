"""Gradient tables as tools and people save them give the same gradients, or a named cause."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from files.samples import LPS, TILT, D, L, U, affine, edit, refusal, write_nifti
from files.series import (
    VECTORS,
    B,
    as_bvec,
    assert_table,
    grid_axes,
    images,
    nrrd_keys,
    write_fsl,
    write_mrtrix,
    write_slicer,
)

from riemannian_flows import InputWarning, load_dwi


def text(rows, between=" ", form="{:.6f}", end="\n"):
    return "".join(between.join(form.format(x) for x in row) + end for row in rows)


def numbered(rows):
    """As pandas writes a frame."""
    lines = ["," + ",".join(map(str, range(len(rows[0]))))]
    return "\n".join(lines + [f"{n},{','.join(map(str, row))}" for n, row in enumerate(rows)])


SPELLINGS = {
    "plain": text,
    "tabs and Windows": lambda rows: text(rows, "\t", end="\t\r\n") + "\r\n\r\n",
    "old Macintosh": lambda rows: text(rows, end="\r"),
    "commas": lambda rows: text(rows, ","),
    "commas and spaces": lambda rows: text(rows, ", ", "{:g}"),
    "decimal commas": lambda rows: text(rows, "  ").replace(".", ","),
    "semicolons": lambda rows: text(rows, ";", "{:g}").replace(".", ","),
    "quoted decimal commas": lambda rows: text(rows, "|", '"{:.5f}"').translate({46: 44, 124: 44}),
    "thousands": lambda rows: text(rows, "\t", "{:,g}"),
    "accounts": lambda rows: re.sub(r"-([0-9.]+)", r"(\1)", text(rows, ",")),
    "exponents": lambda rows: text(rows, form="{:+.7E}"),
    "Fortran": lambda rows: text(rows, form="{:.7e}").replace("e", "D"),
    "typographic minus": lambda rows: text(rows, "\N{NO-BREAK SPACE}").replace(
        "-", "\N{MINUS SIGN}"
    ),
    "titles": lambda rows: (
        "Subject 12\n# b, 1000\ngradient table\n\n" + text(rows, ",") + "end of table"
    ),
    "byte order mark": lambda rows: "\ufeff" + text(rows),
    "UTF-16": lambda rows: text(rows, "\t").encode("utf-16"),
    "Windows-1252": lambda rows: ("b (s/mm²)\n" + text(rows)).encode("cp1252"),
    "JSON": lambda rows: json.dumps(rows.tolist()),
    "printed by NumPy": lambda rows: str(rows),
    "pandas": numbered,
}


def write(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("turned", [np.transpose, np.asarray], ids=["rows", "columns"])
def test_spellings(spelling, turned):
    path, spell = write_fsl(), SPELLINGS[spelling]
    write("dwi.bvec", spell(turned(as_bvec())))
    write("dwi.bval", spell(turned(B[:, None])))
    assert_table(load_dwi(path))
    write("table.b", spell(turned(np.column_stack([VECTORS, B]))))
    assert_table(load_dwi(path, grad="table.b"))


@pytest.mark.parametrize(
    "content",
    [
        "13\n" + text(as_bvec()),
        "".join(f"{n}: {text([row], ', ')}" for n, row in enumerate(as_bvec())),
        "".join(f"{axis} {text([row])}" for axis, row in zip("xyz", as_bvec().T, strict=True)),
        "z;x;y\n" + text(as_bvec()[:, [2, 0, 1]], ";"),
        "".join(f"g{'xyz'[n]} {text([as_bvec()[:, n]])}" for n in (2, 0, 1)),
        "NaN nan -nan\n" + text(as_bvec()[1:]),
        "n/a n/a n/a\n" + text(as_bvec()[1:]),
    ],
    ids=[
        "count first",
        "DTIStudio",
        "labels",
        "headings in another order",
        "labels in another order",
        "NaN",
        "n/a",
    ],
)
def test_more_spellings_of_vectors(content):
    path = write_fsl()
    write("dwi.bvec", content)
    assert_table(load_dwi(path))


@pytest.mark.parametrize(
    ("bvals", "bvecs"),
    [
        ("bvals", "bvecs"),
        ("bvals.txt", "bvecs.txt"),
        ("dwi.BVAL", "dwi.BVEC"),
        ("dwi.bvals", "dwi.bvecs"),
        ("dwi.bval.txt", "dwi_bvecs.txt"),
        ("bvals", "dwi.eddy_rotated_bvecs"),
    ],
)
def test_names_beside_the_series(bvals, bvecs):
    path = write_fsl()
    os.rename("dwi.bval", bvals)
    os.rename("dwi.bvec", bvecs)
    if not Path("bvecs").exists() and "txt" not in bvecs:
        write("bvecs", "of the series before eddy")
    assert_table(series := load_dwi(path))
    assert len(series.sources) == 3


def test_a_named_table_outranks_the_others():
    wrong = np.column_stack([VECTORS[:, ::-1], B])
    write("rotated", text(as_bvec()))
    assert_table(load_dwi(write_fsl(bvecs=wrong[:, :3]), bvecs="rotated"))
    assert_table(load_dwi(write_mrtrix("other.mif", rows=wrong), bvals="dwi.bval", bvecs="rotated"))
    assert "once" in refusal(load_dwi, "dwi.nii", bvecs="rotated", grad="rotated")
    assert "absent does not exist" in refusal(load_dwi, "dwi.nii", bvals="absent")
    assert "denoise_dwi" in refusal(load_dwi, "dwi.nii", bvals=B)


def test_a_headers_table_outranks_one_beside_it():
    write_fsl(bvecs=as_bvec()[:, ::-1])
    assert_table(load_dwi(write_mrtrix()))


def test_small_b_values_and_an_appended_trace_stay_as_they_are():
    b, vectors = [1.29, *B[1:], 1000], np.vstack([[1, 0, 0], VECTORS[1:], [0, 0, 0]])
    signal = images(b=b, vectors=vectors[[*range(13), 1]])
    assert_table(
        load_dwi(write_fsl(signal=signal, b=b, bvecs=as_bvec(vectors=vectors))), b, vectors
    )


def test_a_series_needs_no_unweighted_image_if_it_has_two_shells():
    series = load_dwi(write_fsl(signal=images()[..., 1:], b=B[1:], bvecs=as_bvec()[1:]))
    assert_table(series, B[1:], VECTORS[1:])


def test_lengths_scale_one_nominal_b():
    lengths, nominal = np.sqrt(B / 1000)[:, None], np.full(13, 1000)
    assert_table(load_dwi(write_mrtrix(rows=np.column_stack([VECTORS * lengths, nominal]))))
    with pytest.warns(InputWarning, match="squared length"):
        assert_table(load_dwi(write_fsl(b=nominal, bvecs=as_bvec() * lengths)))


def test_b_values_in_other_units():
    assert_table(load_dwi(write_fsl(b=B * 1e6)))
    with pytest.warns(InputWarning, match="ms/µm²"):
        assert_table(load_dwi(write_fsl(b=B / 1e3)))


@pytest.mark.parametrize(
    ("order", "factor", "axes", "layout"),
    [
        (U, 2, grid_axes("right-handed"), "tortoise"),
        (D, 2, TILT @ LPS, "afni"),
        (U, 1, grid_axes("right-handed"), "tortoise"),
        (L, 1, grid_axes("right-handed"), "tortoise"),
    ],
)
def test_b_matrices(order, factor, axes, layout):
    vectors = VECTORS @ axes
    unit_matrices = vectors[:, order[0]] * vectors[:, order[1]]
    unit_matrices *= np.where(np.equal(*order), 1, factor)
    path = write_nifti("dwi.nii", images(), affine("right-handed"))
    write("dwi.bmtxt", text(unit_matrices * B[:, None]))
    assert_table(series := load_dwi(path))
    assert series.with_tensors(np.zeros((*series.shape, 3, 3))).layout == layout
    assert "does not state its frame" in series.doubts[0]
    write("matrices", text(unit_matrices))
    write("values", text([B]))
    assert_table(load_dwi(path, bvals="values", grad="matrices"))


def test_caminos_and_dsi_studios_tables():
    path = write_nifti("dwi.nii", images())
    rows = np.column_stack([VECTORS @ grid_axes(), B * 1e6])
    write("dwi.scheme", "# g_x g_y g_z b\nVERSION: BVECTOR\n" + text(rows))
    assert_table(load_dwi(path))
    write("b_table.txt", text(np.column_stack([B, VECTORS @ TILT @ LPS]), "\t"))
    assert_table(load_dwi(path, grad="b_table.txt"))


def test_nrrd_b_matrices_and_repeats():
    assert_table(load_dwi(write_slicer(keys=nrrd_keys(matrices=True))))
    keys = {"DWMRI_NEX_0000": "3"}
    for key, value in nrrd_keys().items():
        is_moved = key[-4:].isdigit() and int(key[-4:])
        keys[f"{key[:-4]}{int(key[-4:]) + 2:04d}" if is_moved else key] = value
    picks = [0, 0, *range(13)]
    series = load_dwi(write_slicer(keys=keys, signal=images()[..., picks]))
    assert_table(series, B[picks], VECTORS[picks])


def test_a_nrrd_whose_highest_shell_was_taken_out_is_read_as_slicer_does_with_a_warning():
    keys = nrrd_keys() | {"DWMRI_b-value": "4000"}
    keys |= {
        k: text([np.array(v.split(), float) / 2], end="") for k, v in keys.items() if "_00" in k
    }
    with pytest.warns(InputWarning, match="true b is 1000"):
        assert_table(load_dwi(write_slicer(keys=keys)), 4 * B)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        (
            "dwi.bval",
            text([B[1:]]),
            "13 images, but its gradient table (dwi.bval and dwi.bvec) has 12",
        ),
        ("dwi.bval", text([B]).replace("500", "5OO", 1), "dwi.bval has '5oo.000000' in line 1"),
        ("dwi.bval", text([0 * B]), "no image is diffusion-weighted"),
        ("dwi.bval", text([-B]), "b-value of image 1 is -1000"),
        ("dwi.bval", text(as_bvec().T), "exchanged"),
        ("dwi.bval", "", "dwi.bval is empty"),
        ("dwi.bval", " \n", "no numbers"),
        ("dwi.bval", "0 " * 2_000_000, "too large"),
        ("dwi.bvec", text(as_bvec().T[:2]), "dwi.bvec has 2 rows of 13 numbers"),
        ("dwi.bvec", text(as_bvec()[:7]) + "oops\n" + text(as_bvec()[7:]), "'oops' in line 8"),
        ("dwi.bvec", text(as_bvec() * (1, 1, 0)), "plane"),
        ("dwi.bvec", text(0 * as_bvec()), "trace images"),
        ("dwi.bvec", text(np.random.default_rng(0).normal(size=(13, 6))), "no B-matrices"),
    ],
    ids=range(13),
)
def test_a_table_that_cannot_be_used_is_refused_with_its_cause(name, content, cause):
    path = write_fsl()
    write(name, content)
    assert cause in refusal(load_dwi, path)


def test_half_a_table():
    path = write_fsl()
    os.remove("dwi.bval")
    assert "Put the .bval beside it" in refusal(load_dwi, path)


def test_a_trace_image_does_not_pass_for_the_unweighted_one_in_silence():
    signal = images(b=np.full(13, 1000))
    signal[..., 0] = signal[..., 1:].mean(-1)
    with pytest.warns(InputWarning, match="brightness of image 0"):
        load_dwi(write_fsl(signal=signal, b=np.full(13, 1000)))


def test_a_header_cannot_claim_endless_images():
    path = edit(write_slicer(), b"sizes: 13", b"sizes: 999999999")
    edit(path, b"modality", b"DWMRI_NEX_0012:=999999987\nmodality")
    assert "limit of 10,000" in refusal(load_dwi, path)


def test_a_table_in_another_order_than_the_images():
    assert "image 12 (counted from 0)" in refusal(load_dwi, write_fsl(signal=images()[..., ::-1]))
    picks, moved = [0, 0, *range(13)], [0, 0, 1, 0, *range(2, 13)]
    path = write_fsl(signal=images()[..., moved], b=B[picks], bvecs=as_bvec()[picks])
    with pytest.warns(InputWarning, match="brightness of image 2 and 3"):
        load_dwi(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"DWMRI_b-value", b"DWMRI_b", "DWMRI_b-value is missing"),
        (b"b-value:=1000", b"b-value:=high", "DWMRI_b-value has 'high'"),
        (b"gradient_0005", b"gradient_0050", "lacks image 5"),
        (b"gradient_0012", b"other_0012", "has 12 b-values"),
        (b"gradient_0000:=0.0 ", b"gradient_0000:=", "has 2 numbers, not 3"),
        (b"modality", b"DWMRI_NEX_0000:=999999999\nmodality", "far more rows"),
    ],
)
def test_a_damaged_nrrd_table(old, new, cause):
    assert cause in refusal(load_dwi, edit(write_slicer(), old, new))
