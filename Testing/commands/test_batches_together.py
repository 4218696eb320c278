"""Several batches in one output folder, each a process of its own."""

import errno
import os
import signal
from pathlib import Path

import pytest

from riemannian_flows.commands.batch import locks
from riemannian_flows.files import read_record

QUICK = "--output-dir out --flow total-variation --iterations 2 --engine numpy --jobs 1"
BATCH = f"batch sub-*/dti.nii {QUICK}"
NAMES = [f"sub-{number}/dti.nii" for number in range(4)]

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture(autouse=True)
def study(scan):
    for seed, name in enumerate(NAMES):
        scan(name, seed)


@pytest.fixture
def stalled(start, accidents, wait_for):
    """Start a batch, and return it and its worker's number once that hangs in `sub-1`."""

    def stalled(command):
        Path("sub-1/stalls").touch()
        process = start(command)
        (marker,) = wait_for(lambda: list(Path("sub-1").glob("worker-*")))
        marker.unlink()
        return process, int(marker.name.split("-")[1])

    return stalled


def ended(process):
    out, err = (text.decode() for text in process.communicate(timeout=120))
    assert process.returncode == 0, err
    return out


def worked_on(*outputs):
    return sorted(line.split()[1] for out in outputs for line in out.splitlines() if "] " in line)


def assert_all_done(table):
    assert {name: row["status"] for name, row in table().items()} == dict.fromkeys(NAMES, "done")
    assert all(row["fa_after"] for row in table().values())
    assert not list(Path("out").rglob("*.lock"))


def test_batches_that_start_together_do_each_subject_once(start, table):
    outputs = [ended(process) for process in [start(BATCH) for _ in range(3)]]
    assert worked_on(*outputs) == NAMES
    assert all("4 of 4 are done" in out for out in outputs)
    assert_all_done(table)


def test_a_batch_with_other_parameters_says_that_it_waits_and_then_redoes(start, stalled, table):
    first, _ = stalled(BATCH)
    second = start(BATCH, "--iterations", 3, "--quiet")
    assert b"Waiting for it to end" in second.stderr.readline()
    Path("sub-1/stalls").unlink()
    assert worked_on(ended(first)) == NAMES
    ended(second)
    assert_all_done(table)
    for name, row in table().items():
        assert int(row["iterations"]) == read_record(f"out/{name}")["parameters"]["iterations"] == 3


def test_array_jobs_on_different_subjects_do_not_wait_for_each_other(start, stalled, table):
    slow, _ = stalled(f"batch {NAMES[1]} {QUICK}")
    for process in [start(f"batch {name} {QUICK}") for name in NAMES if name != NAMES[1]]:
        assert "1 of 1 are done" in ended(process)
    assert [row["status"] for row in table().values()] == ["done", "pending", "done", "done"]
    Path("sub-1/stalls").unlink()
    ended(slow)
    assert_all_done(table)


@posix_only
def test_a_killed_batch_holds_up_neither_one_that_waits_nor_a_later_one(start, stalled, table):
    first, _ = stalled(BATCH)
    second = start(BATCH)
    assert b"Waiting" in second.stderr.readline()
    for process in second, first:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert list(Path("out").rglob("*.lock"))

    third, _ = stalled(BATCH)
    fourth = start(BATCH)
    assert b"Waiting" in fourth.stderr.readline()
    os.killpg(third.pid, signal.SIGKILL)
    Path("sub-1/stalls").unlink()
    assert worked_on(ended(fourth)) == NAMES[1:]
    assert_all_done(table)


@posix_only
def test_a_worker_that_outlives_its_batch_keeps_its_subject_to_itself(start, stalled, table):
    first, orphan = stalled(BATCH)
    first.kill()
    first.wait()
    os.kill(orphan, signal.SIGSTOP)
    try:
        Path("sub-1/stalls").unlink()
        second = start(BATCH, "--jobs", 2)
        # One worker does both later subjects, so the other has not got past the orphan's.
        while b"[2/3]" not in (line := second.stdout.readline()):
            assert line and b"sub-1" not in line
        assert not Path("out", NAMES[1]).exists()
    finally:
        os.kill(orphan, signal.SIGCONT)
    ended(second)
    assert_all_done(table)


def test_a_file_system_without_locks_works_and_is_named(run, table, monkeypatch):
    """Stands in for Lustre mounted without `flock`."""

    def unsupported(_descriptor):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(locks, "_lock", unsupported)
    assert "cannot be locked" in run(BATCH).err
    assert_all_done(table)
