"""The task pages of the manual do what they say."""

import os

import nibabel
import numpy as np
import pytest

from riemannian_flows.phantom import make_phantom
from support.groups import Anatomy, maps_of
from support.manual import run_page
from support.pages import Page
from support.study import MISFITTED, NOISY, SUBJECTS, labels_of, simulate_study

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the commands are for a POSIX shell")


def test_the_group_study_happens_as_the_page_tells_it(tmp_path, table):
    anatomy = Anatomy(make_phantom((24, 24, 6)))
    simulate_study(tmp_path / "study", anatomy, np.diag([2.0, 2, 2, 1]))
    steps = run_page("group-studies.md", tmp_path)

    def to_look_at():
        rows = table("denoised").items()
        return {name[:6]: row["reasons"] for name, row in rows if row["verdict"] == "check"}

    def written():
        return {path.parent.name: path.stat().st_mtime_ns for path in tmp_path.glob("d*/*/*FA*")}

    assert "fsl" in next(steps)
    next(steps)
    reasons, first = to_look_at(), written()
    assert list(reasons) == [NOISY, MISFITTED]
    assert "noise" in reasons[NOISY] and "Mean diffusivity" in reasons[MISFITTED]
    assert "Look at 2 of 10 subjects." in Page("denoised/summary.html").text
    assert "the noise is high" in Page(f"denoised/{NOISY}/dti_tensor.html").text

    next(steps)
    assert list(to_look_at()) == [NOISY]
    assert [name for name in SUBJECTS if written()[name] != first[name]] == [MISFITTED]

    (listed,) = steps
    rows = [line.split() for line in listed.splitlines()]
    kept = [name for name in SUBJECTS if name != NOISY]
    assert [(row[0][:6], row[1]) for row in rows] == [(n, label) for n in kept for label in "12"]
    true_fa, labels = maps_of(anatomy.tensors)[0], labels_of(anatomy)
    for subject, label, _, fa_after in rows:
        fa = nibabel.load(f"denoised/{subject.replace('.nii', '_FA.nii')}").get_fdata().squeeze()
        assert float(fa_after) == pytest.approx(fa[labels == int(label)].mean(), abs=1e-6)
        assert np.abs(fa - true_fa).mean() < 0.05
