"""`--scheduler` on a real Dask cluster of processes, which listens on 127.0.0.1 only."""

import json
import os
import signal
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest

from riemannian_flows.commands.batch import cluster as on_cluster
from riemannian_flows.commands.batch.ledger import Ledger
from riemannian_flows.commands.batch.task import Task, perform
from riemannian_flows.run.file_job import FileJob

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

QUICK = "--flow total-variation --iterations 2 --engine numpy"
BATCH = f"batch sub-*/dti.nii --output-dir out {QUICK}"
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
SETTINGS = {
    "distributed.scheduler.allowed-failures": 0,
    # By default a LocalCluster gives up for good a worker that takes over 15 s to restart.
    "distributed.deploy.lost-worker-timeout": "1 hour",
}


@pytest.fixture
def study(scan):
    return [scan(f"sub-{seed}/dti.nii", seed) for seed in range(4)]


@pytest.fixture
def cluster(accidents, tmp_path):
    with (
        # Dask sets the variables of its workers in this process, where later tests inherit them.
        mock.patch.dict(os.environ),
        dask.config.set(SETTINGS),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=True,
            local_directory=str(tmp_path / "dask"),
            **LOOPBACK,
        ) as cluster,
    ):
        yield cluster


def test_a_cluster_does_the_same_work_despite_bad_and_deadly_subjects(run, study, table, cluster):
    study[0].write_bytes(b"")
    Path("sub-1/kills").touch()
    ran = run(BATCH, "--scheduler", cluster.scheduler_address)
    assert ran.code == 5
    assert [row["status"] for row in table().values()] == ["failed", "failed", "done", "done"]
    assert "sub-1/dti.nii: Every worker that tried it died" in ran.err

    study[0].unlink()
    Path("sub-1/kills").unlink()
    Path("dask.json").write_text(json.dumps({"address": cluster.scheduler_address}))
    ran = run(BATCH, "--scheduler", "dask.json")
    assert ran.code == 0
    assert "2 of 3 were done before" in ran.out
    for source in study[1:]:
        run(f"denoise {source} alone.nii --force {QUICK}")
        assert Path("out", source).read_bytes() == Path("alone.nii").read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_withdraws_the_subjects_that_have_not_begun(start, study, cluster, wait_for):
    stalls = [source.with_name("stalls") for source in study]
    for marker in stalls:
        marker.touch()
    process = start(BATCH, "--scheduler", cluster.scheduler_address)
    wait_for(lambda: len(list(Path().glob("sub-*/worker-*"))) == 2)
    process.send_signal(signal.SIGINT)
    assert process.communicate()[1] == b"riemannian-flows: error: Stopped by SIGINT.\n"
    with distributed.Client(cluster, set_as_default=False) as client:

        def held():
            return sum(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values())

        wait_for(lambda: held() == 2)
        for marker in stalls:
            marker.unlink()
        wait_for(lambda: held() == 0)
    entries = Ledger(Path("out")).read_all(pytest.fail)
    assert sorted(entry.status for entry in entries) == ["done", "done", "pending", "pending"]


def test_a_cluster_that_loses_its_last_worker_says_that_it_waits(tmp_path, monkeypatch, wait_for):
    monkeypatch.setattr(on_cluster, "_SECONDS_BETWEEN_WORKER_COUNTS", 0)
    job = FileJob(tmp_path / "dti.nii", None, {}, {"flow": "auto"}, None, 1)
    tasks = [Task(job, Ledger(tmp_path), name, report=False, force=False) for name in "ab"]
    said = []
    with distributed.LocalCluster(
        n_workers=1, processes=False, local_directory=str(tmp_path), **LOOPBACK
    ) as cluster:

        def say(text):
            said.append(text)
            cluster.scale(1)

        outcomes = on_cluster.run_on_cluster(tasks, cluster.scheduler_address, 1, say)
        assert next(outcomes)[0] is tasks[0] and not said
        cluster.scale(0)
        wait_for(lambda: not cluster.scheduler.workers and not cluster.workers)
        assert [task for task, _ in outcomes] == tasks[1:]
        assert said == [f"Waiting for workers to join {cluster.scheduler_address}."]


def test_a_scheduler_that_dies_is_one_clear_error(start, study, table, wait_for):
    settings = {"port": 0, "scheduler_file": "dask.json", **LOOPBACK}
    script = (
        "import asyncio, distributed\n"
        "async def serve():\n"
        f"    await (await distributed.Scheduler(**{settings})).finished()\n"
        "asyncio.run(serve())"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL) as scheduler:
        try:
            wait_for(lambda: Path("dask.json").exists() and Path("dask.json").stat().st_size)
            process = start(BATCH, "--scheduler", "dask.json")
            assert process.stdout.readline().startswith(b"Waiting for workers")
        finally:
            scheduler.kill()
    (message,) = process.communicate(timeout=120)[1].decode().splitlines()
    assert process.returncode == 4
    assert "again to resume" in message
    assert {row["status"] for row in table().values()} == {"pending"}


def test_a_scheduler_that_does_not_answer_is_named(run, study):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        ran = run(BATCH, "--scheduler", address)
    assert ran.code == 4
    assert ran.err == f"riemannian-flows: error: No Dask scheduler answers at {address}.\n"
    assert "absent.json is missing" in run(BATCH, "--scheduler", "absent.json").err


def test_a_worker_with_another_version_or_file_system_says_so(tmp_path):
    job = FileJob(tmp_path / "dti.nii", None, {}, {"flow": "auto"}, None, 1)
    task = Task(job, Ledger(tmp_path / "out"), "dti.nii", report=False, force=False)
    assert "shared file system" in perform(task).error
    assert "not 0.1" in perform(replace(task, version="0.1")).error
