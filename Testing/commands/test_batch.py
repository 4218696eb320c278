import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from riemannian_flows import denoise
from riemannian_flows.commands.batch.ledger import Entry
from riemannian_flows.commands.batch.naming import assign
from riemannian_flows.commands.batch.table import COLUMNS
from riemannian_flows.files import load, read_record
from riemannian_flows.measures import mean_diffusivity
from riemannian_flows.report.spreadsheet import as_csv

QUICK = "--flow total-variation --iterations 2 --engine numpy"
BATCH = f"batch sub-*/dti.nii --output-dir out {QUICK}"
NAMES = [f"sub-{number}/dti.nii" for number in range(3)]

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and links")


@pytest.fixture
def study(scan):
    return [scan(name, seed) for seed, name in enumerate(NAMES)]


def worked_on(ran):
    return sorted(line.split("] ")[1] for line in ran.out.splitlines() if line.startswith("["))


def statuses(rows):
    return [row["status"] for row in rows.values()]


def test_each_subject_gets_what_denoise_gives_it(run, scan, study, table):
    scan(NAMES[1], 1, layout="dtitk")
    assert run(BATCH, "--jobs", 2).code == 0
    assert list(table()) == NAMES
    for name, row in table().items():
        run(f"denoise {name} alone.nii --force {QUICK}")
        assert Path("out", name).read_bytes() == Path("alone.nii").read_bytes()
        diffusivity = mean_diffusivity(load("alone.nii").tensors_in()).mean()
        assert float(row["md_after"]) == pytest.approx(diffusivity, rel=1e-5)
        assert (row["status"], row["voxels"], row["iterations"]) == ("done", "4608", "2")


def test_a_second_run_does_only_what_is_missing_or_changed(run, scan, study, table):
    run(BATCH)
    first = table()
    os.utime(NAMES[0], (0, 0))
    assert worked_on(run(BATCH, "--time-step", 0.01, "--threads", 1)) == []
    assert table() == first

    Path("out", NAMES[0]).unlink()
    times = os.stat(NAMES[1])
    scan(NAMES[1], seed=9)
    os.utime(NAMES[1], ns=(times.st_atime_ns, times.st_mtime_ns))
    assert worked_on(run(BATCH)) == NAMES[:2]

    ran = run(f"batch {NAMES[2]} --output-dir out {QUICK} --iterations 3")
    assert worked_on(ran) == NAMES[2:]
    assert "2 of the folder's subjects were made with other parameters" in ran.err
    assert read_record(Path("out", NAMES[2]))["parameters"]["iterations"] == 3
    assert [row["iterations"] for row in table().values()] == ["2", "2", "3"]


@pytest.mark.parametrize(("name", "data"), [("a.nhdr", "a.raw.gz"), ("a.hdr", "a.img")])
def test_a_change_to_a_detached_data_file_is_noticed(run, scan, name, data):
    command = f"batch {scan(name)} --output-dir out {QUICK}"
    run(command)
    assert worked_on(run(command)) == []
    shutil.copyfile(scan(f"other/{name}", seed=1).with_name(data), data)
    assert worked_on(run(command)) == [name]


def test_the_estimated_noise_and_the_noise_parameter_have_a_column_each(run, scan, table):
    assert len(set(COLUMNS)) == len(COLUMNS)
    volume = load(scan("a.nii"))
    command = "batch a.nii --output-dir out --flow biharmonic --engine numpy --report"
    run(command, "--iterations", "auto")
    result = denoise(volume.tensors, "biharmonic", iterations="auto", spacing=volume.spacing)
    assert float(table()["a.nii"]["estimated_noise"]) == pytest.approx(result.noise, rel=1e-5)
    assert table()["a.nii"]["noise"] == "0.0"
    assert f">{result.noise:.1%}<" in Path("out/summary.html").read_text("utf-8")
    run(command, "--iterations", 1)
    assert table()["a.nii"]["estimated_noise"] == ""
    assert f">{result.noise:.1%}<" not in Path("out/summary.html").read_text("utf-8")


def test_wildcards_pass_over_data_files_and_sidecars(run, scan, mask, table):
    for name in "a.hdr", "b.nhdr", "c.v2.nii":
        scan(f"in/{name}")
    mask("mask.hdr")
    for name in "in/c.v2.json", "in/d.BRIK", "mask.json":
        Path(name).touch()
    run(f"batch in/* in/c.v2.ni --mask mask.* --output-dir out {QUICK} --jobs 1")
    assert {name: row["voxels"] for name, row in table().items()} == {
        **dict.fromkeys(["a.hdr", "b.nhdr", "c.v2.nii"], "2304"),
        **dict.fromkeys(["d.BRIK", "c.v2.ni"], ""),
    }


def test_bad_subjects_are_named_and_the_rest_are_done(run, scan, study, table):
    Path(NAMES[0]).write_bytes(Path(NAMES[0]).read_bytes()[:999])
    ran = run(f"batch sub-typo/dti.nii {BATCH[6:]} --jobs 1")
    assert ran.code == 5
    assert f"2 of 4 failed: sub-typo/dti.nii, {NAMES[0]}" in ran.err
    assert statuses(table()) == ["failed", "done", "done", "failed"]
    assert "truncated" in table()[NAMES[0]]["message"]
    assert not Path("out/sub-0").exists()

    scan(NAMES[0])
    ran = run(BATCH)
    assert (ran.code, worked_on(ran), statuses(table())) == (0, NAMES[:1], ["done"] * 3)


def test_a_killed_worker_costs_one_subject(run, study, table, accidents):
    Path("sub-1/kills").touch()
    ran = run(BATCH, "--jobs", 1)
    assert ran.code == 5
    assert f"{NAMES[1]}: Its worker" in ran.err
    assert statuses(table()) == ["done", "failed", "done"]


@posix_only
def test_ctrl_c_ends_the_workers_and_keeps_what_is_done(
    run, start, study, table, accidents, wait_for
):
    Path("sub-1/stalls").touch()
    process = start(BATCH, "--jobs", 1)
    (worker,) = wait_for(lambda: list(Path("sub-1").glob("worker-*")))
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate()[1] == b"riemannian-flows: error: Stopped by SIGINT.\n"
    assert process.returncode == -signal.SIGINT
    with pytest.raises(ProcessLookupError):
        os.kill(int(worker.name.split("-")[1]), 0)
    assert statuses(table()) == ["done", "pending", "pending"]
    Path("sub-1/stalls").unlink()
    assert worked_on(run(BATCH)) == NAMES[1:]


def test_workers_stop_when_the_command_is_killed(run, start, study, accidents, wait_for):
    Path("sub-1/stalls").touch()
    process = start(BATCH, "--jobs", 1)
    wait_for(lambda: list(Path("sub-1").glob("worker-*")))
    process.kill()
    process.wait()
    Path("sub-1/stalls").unlink()
    # The pipes close only when the worker has ended too.
    assert b"Traceback" not in process.communicate(timeout=120)[1]
    assert worked_on(run(BATCH)) == NAMES[1:]


def test_an_output_written_just_before_a_kill_is_redone_without_force(run, scan):
    scan(NAMES[0])
    run(BATCH)
    (record,) = Path("out/.riemannian-flows").iterdir()
    unfinished = {"status": "pending", "made": None, "writing": True}
    record.write_text(json.dumps(json.loads(record.read_text()) | unfinished))
    ran = run(BATCH)
    assert (ran.code, worked_on(ran)) == (0, NAMES[:1])


def test_files_that_it_did_not_write_are_replaced_only_with_force(run, scan):
    scan(NAMES[0])
    run(BATCH)
    for mine, code in (Path("out", NAMES[0]), 5), (Path("out/summary.csv"), 3):
        mine.write_text("mine")
        ran = run(BATCH)
        assert (ran.code, mine.read_text()) == (code, "mine")
        assert "--force" in ran.err
    assert worked_on(run(BATCH, "--force")) == NAMES[:1]


def test_inputs_are_never_replaced(run, study):
    ran = run(f"batch sub-*/dti.nii --output-dir . --force {QUICK}")
    assert ran.code == 3
    assert "is an input" in ran.err
    assert sorted(os.listdir()) == ["sub-0", "sub-1", "sub-2"]


@posix_only
def test_links_to_one_file_are_separate_subjects_and_spellings_are_not(run, scan, table):
    for name in NAMES[:2]:
        Path(name).parent.mkdir()
        Path(name).symlink_to(scan("store/object.nii").absolute())
    assert worked_on(run(f"batch sub-1/../sub-0/dti.nii {BATCH[6:]}")) == NAMES[:2]


def test_each_subject_has_its_own_mask(run, study, mask, table):
    mask("sub-0/sub-0_mask.nii", 6)
    mask("sub-1/sub-1_mask.nii.gz", 12)
    command = f"{BATCH} --mask {{dir}}/{{folder}}_mask.*"
    ran = run(command)
    assert ran.code == 5
    assert f"{NAMES[2]}: There is no mask" in ran.err
    assert [row["voxels"] for row in table().values()] == ["1152", "2304", ""]
    mask("sub-0/sub-0_mask.nii", 7)
    assert worked_on(run(command)) == NAMES[:1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("none-*/dti.nii --output-dir out", "No file matches"),
        ("sub-*/dti.nii --output-dir out --mask absent.nii", "no mask"),
        ("sub-*/dti.nii --output-dir out --mask {subject}.nii", "{subject}"),
        ("sub-*/dti.nii --output-dir sub-0/dti.nii", "Cannot make the folder"),
    ],
)
def test_what_would_fail_for_every_subject_is_refused_at_once(run, study, flags, cause):
    ran = run(f"batch {flags}")
    assert ran.code == 3
    assert cause in ran.err
    assert not Path("out").exists()


def test_reports_are_added_later_and_never_left_stale(run, scan):
    scan(NAMES[0])
    page = Path("out/sub-0/dti.html")
    run(BATCH)
    assert worked_on(run(BATCH, "--report")) == NAMES[:1]
    assert worked_on(run(BATCH, "--report")) == []
    assert page.exists()
    assert 'href="sub-0/dti.html"' in Path("out/summary.html").read_text("utf-8")
    run(BATCH, "--iterations", 3)
    assert not page.exists()
    assert "href" not in Path("out/summary.html").read_text("utf-8")


def test_the_cohorts_page_replaces_no_page_of_a_single_run(run, scan):
    scan(NAMES[0])
    run(f"denoise {NAMES[0]} one.nii --report one.html {QUICK}")
    single = Path("one.html").read_bytes()
    refused = run(BATCH, "--report", "one.html")
    assert refused.code == 3 and "--force" in refused.err
    assert Path("one.html").read_bytes() == single
    assert run(BATCH, "--force", "--report", "one.html").code == 0
    assert run(BATCH, "--report", "one.html").code == 0


def test_the_cohorts_page_cannot_be_a_subjects_own(run, scan):
    scan(NAMES[0])
    run(BATCH)
    refused = run(BATCH, "--force", "--report", "out/sub-0/dti.html")
    assert refused.code == 3 and f"is the page of {NAMES[0]}" in refused.err


@pytest.mark.parametrize("transfer", [shutil.move, shutil.copytree])
def test_a_moved_or_copied_study_is_not_redone(run, scan, table, transfer):
    scan("old/001/dti.nii")
    run(f"batch old/001/dti.nii --output-dir old/out {QUICK}")
    transfer("old", "new")
    ran = run(f"batch new/001/dti.nii --output-dir new/out {QUICK}")
    assert (ran.code, worked_on(ran)) == (0, [])
    assert table("new/out")["dti.nii"]["input"] == str(Path("new/001/dti.nii").absolute())


def test_another_subject_never_takes_the_output_of_one_whose_input_is_gone(run, scan, table):
    for seed in range(2):
        assert run(f"batch {scan(f'{seed}/dti.nii', seed)} --output-dir out {QUICK}").code == 0
        shutil.rmtree(str(seed))
    assert list(table()) == ["1/dti.nii", "dti.nii"]


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        ("a/1/dti.nii a/2/dti.nii", "1/dti.nii 2/dti.nii"),
        ("a/x.nii a/y.nrrd", "x.nii y.nrrd"),
        ("a/sub-1/dwi/dti.nii", "sub-1/dwi/dti.nii"),
        ("a/x.nii a/x.nii.gz a/X.nrrd a/x-2.nii", "x.nii x-2.nii.gz X-3.nrrd x-2-2.nii"),
        ("a/summary.nii", "a/summary.nii"),
    ],
)
def test_output_names(tmp_path, inputs, outputs):
    entries = assign([tmp_path / name for name in inputs.split()], [], tmp_path / "out")
    assert [entry.output for entry in entries] == outputs.split()


def test_names_stay_when_a_study_grows(tmp_path, scan):
    old, new = (scan(f"{site}/sub-1/dti.nii").absolute() for site in "ab")
    known = [Entry("sub-1/dti.nii", str(old), "../a/sub-1/dti.nii")]
    entries = assign([new, old], known, tmp_path / "out")
    assert [entry.output for entry in entries] == ["b/sub-1/dti.nii", "sub-1/dti.nii"]


def test_a_folder_in_format_1_resumes(run, table):
    """Every later version must pass this as it stands."""
    Path("dti.nii").write_bytes(b"a")
    Path("out/.riemannian-flows").mkdir(parents=True)
    Path("out/dti.nii").write_bytes(b"a")
    stamp = {
        "status": "1 0 0 0",
        "sha256": "ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb",
    }
    record = {
        "format": 1,
        "output": "dti.nii",
        "input": "/elsewhere/dti.nii",
        "relative_input": "../dti.nii",
        "status": "done",
        "message": "",
        "made": {
            "parameters": {"flow": "total-variation", "iterations": 2},
            "layout": None,
            "stamps": {"input": stamp, "output": stamp},
            "figures": {"voxels": 7, "version": "1.0.0"},
        },
        "writing": False,
    }
    Path("out/.riemannian-flows/609c1f76bf59526e727cf755aabe6c7c.json").write_text(
        json.dumps(record)
    )
    ran = run(f"batch dti.nii --output-dir out {QUICK}")
    assert (ran.code, worked_on(ran), table()["dti.nii"]["voxels"]) == (0, [], "7")


def test_a_later_format_is_refused_and_a_damaged_record_is_survived(run, scan):
    scan(NAMES[0])
    run(BATCH)
    (record,) = Path("out/.riemannian-flows").iterdir()
    whole = record.read_text()
    record.write_text('{"format": 2}')
    ran = run(BATCH)
    assert (ran.code, record.read_text()) == (3, '{"format": 2}')
    assert "later version" in ran.err
    for damaged in whole[:50], whole.replace('"sub-0/dti.nii"', '"../dti.nii"'):
        record.write_text(damaged)
        ran = run(BATCH, "--force")
        assert (ran.code, worked_on(ran)) == (0, NAMES[:1])
        assert "is damaged" in ran.err


def test_spreadsheets_see_names_as_text_and_figures_as_numbers():
    row = {"input": '=1+1,"é"', "output": "a;@b", "status": " -x\ny", "md_before": np.float64(-0.5)}
    line = as_csv(COLUMNS, [row]).decode("utf-8-sig").splitlines()[1]
    assert line.startswith('''"'=1+1,""é""","a;'@b","' -x y",''')
    assert ",-0.5," in line
