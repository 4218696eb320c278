"""What only Windows does: its shell, its code pages, and its locks on open files."""

import json
import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import pytest

from riemannian_flows.commands.batch import local
from riemannian_flows.commands.flags import quoted
from riemannian_flows.files import atomic

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows, or Wine")

QUICK = "--flow total-variation --iterations 1"
SCRIPT = Path(__file__).parents[2] / "RiemannianFlows" / "RiemannianFlowsCLI.py"


def folder():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_a_quoted_word_comes_through_the_command_prompt_whole():
    words = [r"C:\R&D\a.nii", "a b\\", "x^y", "(1)", "a|b<c>d", "50%", "a,b;c=d", ""]
    Path("show.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    line = " ".join(map(quoted, [sys.executable, "show.py", *words]))
    assert json.loads(subprocess.check_output(line, shell=True)) == words


def test_an_open_table_stops_a_batch_before_the_work(run, scan):
    assert run(f"batch {scan('a.nii')} --output-dir out {QUICK} --report").code == 0
    scan("b.nii", 1)
    with open("out/summary.csv"):
        ran = run(f"batch a.nii b.nii --output-dir out {QUICK} --report")
    assert ran.code == 3 and "summary.csv" in ran.err and "close any program" in ran.err
    assert not list(Path("out").glob("b*"))


@pytest.mark.parametrize("held", ["out.nhdr", "out.raw.gz"])
def test_the_open_file_of_an_output_is_the_one_named(run, scan, held):
    command = f"denoise {scan()} out.nhdr {QUICK} --force"
    assert run(command).code == 0
    before = folder()
    with open(held):
        ran = run(command)
    assert ran.code == 3 and f"Cannot write {held}:" in ran.err
    assert folder() == before


def test_so_it_is_if_it_was_opened_during_the_work():
    paths = [Path("a.nhdr"), Path("a.raw")]
    for path in paths:
        path.write_text("old")
    refused = pytest.raises(ValueError, match=r"Cannot write a\.raw:")
    with open("a.raw"), refused, atomic.atomic_write_all(paths, force=True):
        pass
    assert folder() == dict.fromkeys(paths, b"old")


def test_a_read_only_output_is_refused_before_the_work(run, scan):
    Path("out.nii").write_text("old")
    os.chmod("out.nii", 0o444)
    assert "read-only" in run(f"denoise {scan()} out.nii --force").err


def test_a_stopped_batch_lets_its_worker_clean_up(run, scan, monkeypatch):
    workers = []

    def interrupt(*_, **__):
        workers.extend(multiprocessing.active_children())
        raise KeyboardInterrupt

    monkeypatch.setattr(local, "wait", interrupt)
    monkeypatch.setattr(local, "_SECONDS_TO_CLEAN_UP", 100)
    with pytest.raises(KeyboardInterrupt):
        run(f"batch {scan()} --output-dir out --jobs 1")
    assert [worker.exitcode for worker in workers] == [0]
    assert not list(Path().rglob("*.part"))


def test_the_script_writes_names_in_utf_8_as_slicer_reads_them():
    name = r"Zéraï 脳\absent.nii"
    done = subprocess.run([sys.executable, SCRIPT, name, "out.nii"], capture_output=True)
    assert done.returncode == 1 and name in done.stderr.decode("utf-8")
