"""Runs the command as users do, in a folder of small simulated scans."""

import csv
import os
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from riemannian_flows.commands import batch, main
from riemannian_flows.commands.batch.task import perform
from riemannian_flows.files import TensorVolume, save
from riemannian_flows.phantom import make_phantom, simulate_scan
from support.deadline import deadline  # noqa: F401

SHAPE = 24, 24, 8
AFFINE = np.diag([-2.0, 2.0, 2.5, 1.0])

# Loaded by every Python that a test starts. A worker dies, or stalls, on opening such a subject.
ACCIDENTS = """
import multiprocessing, os, pathlib, signal, sys, time

def watch(event, arguments):
    if event == "open" and str(arguments[0]).endswith(".nii") and multiprocessing.parent_process():
        path = pathlib.Path(arguments[0])
        if path.with_name("kills").exists():
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        if path.with_name("stalls").exists():
            path.with_name(f"worker-{os.getpid()}").touch()
            while path.with_name("stalls").exists():
                time.sleep(0.02)

sys.addaudithook(watch)
"""


class Ran(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Run in this process. The first argument is split at spaces, and the others are not.

    A worker takes a second to start, so a batch has real ones only where the test gives --jobs.
    """

    def run(words, *more):
        arguments = [*words.split(), *map(str, more)]
        with pytest.MonkeyPatch.context() as patch:
            if "--jobs" not in arguments:
                patch.setattr(batch, "run_locally", lambda todo, _: ((t, perform(t)) for t in todo))
            try:
                code = main(arguments)
            except SystemExit as stop:
                code = stop.code
        return Ran(code, *capsys.readouterr())

    return run


@pytest.fixture
def start():
    """Start a process of its own, in a group of its own, as a shell does."""
    started = []
    # A background job ignores Ctrl-C, and its children would inherit that and never stop.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)

    def start(words, *more, env=(), **settings):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = subprocess.Popen(
            [sys.executable, "-m", "riemannian_flows", *words.split(), *map(str, more)],
            env=os.environ | dict(env),
            start_new_session=True,
            **(pipes | settings),
        )
        started.append(process)
        return process

    yield start
    signal.signal(signal.SIGINT, inherited)
    for process in started:
        with process:
            process.kill()


@cache
def _noisy(seed):
    return simulate_scan(make_phantom(SHAPE), seed=seed)


@pytest.fixture
def scan():
    """Write a noisy scan. Each seed is another subject."""

    def scan(name="dti.nii.gz", seed=0, **settings):
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        save(
            TensorVolume(_noisy(seed), AFFINE, np.sign(AFFINE[:3, :3])),
            path,
            force=True,
            **settings,
        )
        return path

    return scan


@pytest.fixture
def mask():
    """Write a mask of the first `width` planes."""
    import nibabel

    def mask(name="mask.nii.gz", width=12):
        inside = np.zeros(SHAPE, np.uint8)
        inside[:width] = 1
        nibabel.save(nibabel.Nifti1Image(inside, AFFINE), name)
        return inside.astype(bool)

    return mask


@pytest.fixture
def table():
    """The rows of a batch's CSV, by output name."""

    def table(folder="out"):
        with open(Path(folder, "summary.csv"), encoding="utf-8-sig", newline="") as file:
            return {row["output"]: row for row in csv.DictReader(file)}

    return table


@pytest.fixture
def accidents(tmp_path, tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("accidents")
    (folder / "sitecustomize.py").write_text(ACCIDENTS)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    yield
    # A test that failed must not leave its workers stalled for ever.
    for marker in tmp_path.glob("*/stalls"):
        marker.unlink()


@pytest.fixture
def wait_for():
    def wait_for(condition):
        end = time.monotonic() + 120
        while not (found := condition()):
            assert time.monotonic() < end, "it never happened"
            time.sleep(0.02)
        return found

    return wait_for
