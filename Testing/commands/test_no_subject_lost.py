"""A batch names a subject that it cannot reach, and counts none twice."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="it takes POSIX's modes and links")

QUICK = "--flow total-variation --iterations 1 --output-dir out"


@pytest.fixture
def study(scan):
    return [scan(f"study/sub-0{seed}/dti.nii", seed) for seed in (1, 2)]


@pytest.mark.parametrize("pattern", ["study/*/dti.nii", "study/**/dti.nii", "study/sub-*/*.nii"])
def test_a_folder_that_cannot_be_read_is_named(study, pattern):
    # Root may read any folder, unless it gives up that right.
    as_user = ["setpriv", "--bounding-set", "-dac_override,-dac_read_search"] * (os.getuid() == 0)
    if as_user and not shutil.which("setpriv"):
        pytest.skip("root cannot be shut out without setpriv")
    study[1].parent.chmod(0)
    words = [*as_user, sys.executable, "-m", "riemannian_flows", "batch", pattern, *QUICK.split()]
    ran = subprocess.run(words, capture_output=True, text=True)
    study[1].parent.chmod(0o755)
    assert "study/sub-02 cannot be read" in ran.stderr and "1 of 1 are done" in ran.stdout


def test_a_link_to_a_folder_that_is_gone_is_named(run, study):
    Path("study/sub-03").symlink_to("/nowhere/sub-03")
    assert "study/sub-03 cannot be read" in run(f"batch study/*/dti.nii {QUICK}").err


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_tree_of_links_holds_no_new_subject(run, table, study, link):
    for path in study:
        linked = Path("again", path.parent.name, "dti.nii")
        linked.parent.mkdir(parents=True)
        link(path.absolute(), linked)
    assert run(f"batch study/*/dti.nii {QUICK}").code == 0
    assert "2 of 2 were done before" in run(f"batch again/*/dti.nii {QUICK}").out
    assert list(table()) == ["sub-01/dti.nii", "sub-02/dti.nii"]


@pytest.mark.parametrize("repeat", [shutil.copy, os.symlink])
def test_one_scan_under_two_names_is_done_but_flagged(run, table, study, repeat):
    study[1].unlink()
    repeat(study[0].absolute(), study[1])
    ran = run(f"batch study/*/dti.nii {QUICK}")
    assert ran.code == 0
    assert "sub-01/dti.nii and sub-02/dti.nii were made from the same file" in ran.err
    assert "It is the same scan as sub-01/dti.nii." in table()["sub-02/dti.nii"]["reasons"]
