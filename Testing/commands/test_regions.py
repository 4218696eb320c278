"""The table of regions, from the library and from the commands."""

import csv
from pathlib import Path

import nibabel
import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows.phantom import make_phantom, simulate_scan

SHAPE = 24, 24, 8
NOISY = simulate_scan(make_phantom(SHAPE))
LABELS = np.zeros(SHAPE, np.int16)
LABELS[:12], LABELS[14:, :6] = 1002, 3


def test_the_figures_are_plain_means_and_deviations_in_mm2_per_s():
    after = rf.denoise(NOISY).tensors
    before = rf.TensorVolume(np.asfortranarray(1e3 * NOISY), np.eye(4), unit=1e-3)
    rows = rf.measure_regions(LABELS, before, after, names={3: "small"})
    assert [(row["label"], row["name"], row["voxels"]) for row in rows] == [
        (3, "small", 480),
        (1002, "", 2304),
    ]
    for row in rows:
        for side, field in ("before", NOISY), ("after", after):
            values = np.linalg.eigvalsh(field[row["label"] == LABELS].astype(float))
            md = values.mean(1)
            fa = np.sqrt(1.5 * ((values - md[:, None]) ** 2).sum(1) / (values**2).sum(1))
            rd = (values[:, 0] + values[:, 1]) / 2
            for name, each in {"fa": fa, "md": md, "ad": values[:, 2], "rd": rd}.items():
                assert row[f"{name}_{side}"] == pytest.approx(each.mean(), rel=1e-5)
                assert row[f"{name}_sd_{side}"] == pytest.approx(each.std(ddof=1), rel=1e-4)


def test_voxels_without_a_tensor_are_counted_apart_and_lower_no_mean():
    holed = NOISY.copy()
    holed[:2], holed[2, 0, 0], holed[14:] = 0, np.nan, 0
    empty, row = rf.measure_regions(LABELS.astype(float), holed)
    assert (empty["voxels"], empty["empty_voxels"], empty["fa_before"]) == (0, 480, None)
    assert (row["voxels"], row["empty_voxels"], row["fa_after"]) == (2304 - 385, 385, None)
    assert row["md_before"] == pytest.approx(np.nanmean(np.linalg.trace(holed[2:12])) / 3)


@pytest.mark.parametrize(
    ("labels", "after", "cause"),
    [
        (LABELS / 2, None, "whole numbers"),
        (LABELS[1:], None, "shaped"),
        (LABELS, NOISY[1:], "one grid"),
    ],
)
def test_bad_input_is_refused_with_its_cause(labels, after, cause):
    with pytest.raises(rf.InputError, match=cause):
        rf.measure_regions(labels, NOISY, after)


def write_labels(name, labels=LABELS):
    nibabel.Nifti1Image(labels, np.diag([-2.0, 2.0, 2.5, 1.0])).to_filename(name)


def rows_in(name):
    with open(name, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_command_writes_the_librarys_table_beside_the_output(run, scan):
    write_labels("labels.nii.gz")
    assert run(f"denoise {scan(layout='dtitk')} out.nii.gz --regions labels.nii.gz").code == 0
    rows = rows_in("out_regions.csv")
    expected = rf.measure_regions(LABELS, rf.load("dti.nii.gz"), rf.load("out.nii.gz"))
    assert [{key: str(value) for key, value in row.items()} for row in expected] == rows
    assert 5e-4 < float(rows[0]["md_after"]) < 2e-3
    assert "out_regions.csv will not match" in run("denoise dti.nii.gz out.nii.gz --force").err


def test_labels_on_another_grid_are_refused_before_anything_is_written(run, scan):
    nibabel.Nifti1Image(LABELS, np.diag([-1.3, 1.3, 1.3, 1])).to_filename("labels.nii.gz")
    ran = run(f"denoise {scan()} out.nii.gz --regions labels.nii.gz")
    assert ran.code == 3 and "labels.nii.gz" in ran.err
    assert not list(Path().glob("out*"))


def test_a_batch_writes_one_long_table_and_keeps_it_true(run, scan):
    for seed in range(2):
        write_labels(scan(f"sub-{seed}/dti.nii", seed).with_name("labels.nii"), LABELS + seed)
    plain = "batch sub-*/dti.nii --output-dir out"
    words = f"{plain} --regions {{dir}}/labels.nii"

    def listed():
        return [(row["subject"][:5], row["label"]) for row in rows_in("out/regions.csv")]

    assert run(plain).code == 0 and not Path("out/regions.csv").exists()
    assert run(words).code == 0
    both = [("sub-0", "3"), ("sub-0", "1002"), ("sub-1", "1"), ("sub-1", "4"), ("sub-1", "1003")]
    assert listed() == both
    own = rows_in("out/sub-1/dti_regions.csv")
    assert [{key: row[key] for key in own[0]} for row in rows_in("out/regions.csv")[2:]] == own
    for again in words, plain:
        assert "2 of 2 were done before" in run(again).out and listed() == both

    write_labels("sub-1/labels.nii", np.ones_like(LABELS))
    assert "1 of 2 were done before" in run(words).out and listed() == both[:3]
    scan("sub-0/dti.nii", seed=7)
    assert "only 1 of the folder's 2 subjects" in run(plain).err and listed() == both[2:3]
    assert not Path("out/sub-0/dti_regions.csv").exists()


def test_a_batch_follows_the_regions_names_and_keeps_its_table_when_maps_are_added(run, scan):
    write_labels("labels.nii")
    plain = f"batch {scan()} --output-dir out"
    for name in "left", "right":
        Path("labels.tsv").write_text(f"index\tname\n3\t{name}\n")
        assert run(plain, "--regions", "labels.nii").code == 0
        assert rows_in("out/regions.csv")[0]["name"] == name
    before = rows_in("out/regions.csv")
    assert run(plain, "--maps", "fa").code == 0 and Path("out/dti_FA.nii.gz").exists()
    assert rows_in("out/regions.csv") == before
