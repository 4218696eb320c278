"""Batch folders as each release wrote them. Every later version must pass this as it stands.

`tools/release_folder.py` writes them. Three subjects of four are done in `auto`.
"""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from riemannian_flows.files import load, read_record
from riemannian_flows.report import SIGNATURE

FOLDERS = Path(__file__).with_name("folders")
RELEASES = sorted(path.stem for path in FOLDERS.glob("*.zip"))
DONE = ["sub-0/dti.nii.gz", "sub-1/dti.nhdr", "sub-2/dti.hdr"]
BATCH = f"batch {' '.join(DONE)} --output-dir auto --mask mask.hdr"
ALL = BATCH.replace(" --", " sub-3/dti.nii.gz --", 1)


def unpacked(release):
    shutil.unpack_archive(FOLDERS / f"{release}.zip")
    return contents()


def contents():
    return {path: path.read_bytes() for path in Path("auto").glob("sub-[012]/*")}


@pytest.mark.parametrize("release", RELEASES)
def test_finished_subjects_are_kept_and_the_rest_is_done(run, table, release):
    before, rows = unpacked(release), table("auto")
    ran = run(ALL)
    assert ran.code == 0
    assert "3 of 4 were done before" in ran.out
    assert contents() == before
    assert [row["status"] for row in table("auto").values()] == ["done"] * 4
    for name in DONE:
        for column in "version", "flow", "fa_after", "estimated_noise", "iterations":
            assert table("auto")[name][column] == rows[name][column]
        assert load(Path("auto", name)).history[0]["version"] == release

    snakes = f"batch {DONE[0]} --output-dir snakes --mask mask.hdr --flow self-snakes"
    ran = run(snakes, "--iterations", 2)
    assert (ran.err, ran.out.splitlines()[0]) == ("", "1 of 1 were done before.")


@pytest.mark.parametrize("release", RELEASES)
def test_a_changed_data_file_is_noticed_and_its_output_replaced_without_force(run, release):
    before = unpacked(release)
    # The folder has moved, and only an unchanged input is known again in its new place.
    run(BATCH)
    data = bytearray(Path("sub-2/dti.img").read_bytes())
    data[402] ^= 1
    Path("sub-2/dti.img").write_bytes(data)
    ran = run(BATCH)
    assert ran.code == 0
    assert "2 of 3 were done before" in ran.out
    assert {path.parent.name for path in before if before[path] != contents()[path]} == {"sub-2"}


def test_the_automatic_modes_of_1_0_0_and_today_are_never_mixed_in_silence(run, table):
    unpacked("1.0.0")
    assert run(BATCH).err == ""

    first, *_, last = run(ALL, "--quiet").err.splitlines()
    assert "An earlier version began this folder (3 made with the biharmonic flow)" in first
    assert "mixes methods: 3 made with the biharmonic flow; 1 made with the learned flow" in last
    assert [row["flow"] for row in table("auto").values()] == ["biharmonic"] * 3 + ["learned"]
    assert "mixes methods" in run(ALL).err

    assert "mixes" not in run(ALL, "--force").err
    assert {read_record(Path("auto", name))["parameters"]["flow"] for name in DONE} == {"learned"}


def test_the_cohorts_page_of_1_0_0_is_brought_up_to_date(run):
    unpacked("1.0.0")
    page = Path("auto/summary.html")
    page.write_text(f'<!DOCTYPE html>{SIGNATURE}<div class="cohort"><table></table></div>')
    assert run(BATCH).code == 0
    assert "All subjects" in page.read_text("utf-8")


@pytest.mark.parametrize("release", RELEASES)
def test_what_a_release_wrote_is_repeated_by_the_flags_that_info_prints(run, release):
    unpacked(release)
    raw = [("sub-4/dwi.nii.gz", path) for path in Path("raw").glob("sub-4/*.nii.gz")]
    assert len(raw) == (release not in ("1.0.0", "1.1.0"))
    for source, output in (DONE[0], f"auto/{DONE[0]}"), (DONE[0], f"snakes/{DONE[0]}"), *raw:
        (flags,) = re.findall(rf"riemannian-flows {release} (.*)", run("info", output).out)
        assert run(f"denoise {source} again.nii --mask mask.hdr --force {flags}").code == 0
        # Another processor may round differently.
        np.testing.assert_allclose(
            load("again.nii").tensors_in(), load(output).tensors_in(), atol=1e-7
        )


@pytest.mark.parametrize("release", [r for r in RELEASES if r not in ("1.0.0", "1.1.0")])
def test_a_subject_of_raw_images_is_kept_with_its_regions(run, release):
    unpacked(release)
    regions = Path("raw/regions.csv").read_bytes()
    ran = run("batch sub-4/dwi.nii.gz --output-dir raw --mask mask.hdr --regions mask.hdr")
    assert "1 of 1 were done before" in ran.out
    assert Path("raw/regions.csv").read_bytes() == regions


def test_a_study_that_1_1_0_began_goes_on_with_its_weights_or_is_warned_of(run, table):
    unpacked("1.1.0")
    ran = run(ALL, "--weights", "general-1")
    assert "3 of 4 were done before" in ran.out and "mixes methods" not in ran.err
    assert {row["weights"] for row in table("auto").values()} == {"general-1"}
    shutil.rmtree("auto")
    unpacked("1.1.0")
    assert "mixes methods: 3 made with the learned flow and the weights general-1" in run(ALL).err
