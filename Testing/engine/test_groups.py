"""The advice of docs/group-studies.md, by the benchmark's own measures."""

import numpy as np
import pytest

from riemannian_flows import denoise, load
from riemannian_flows.phantom import make_phantom
from support.data import real_file
from support.groups import Anatomy, effect_kept, false_differences, maps_of

ANATOMY = Anatomy(make_phantom((40, 40, 8)))


def raw(tensors):
    return tensors


def automatic(tensors):
    return denoise(tensors, threads=1).tensors


def group(method, snr):
    return maps_of(method(ANATOMY.scan(snr, 0)))[None]


def test_the_automatic_mode_removes_most_of_a_false_difference_and_a_fixed_noise_does_not():
    chosen = denoise(ANATOMY.scan(20, 0), threads=1).parameters

    def fixed(tensors):
        return denoise(tensors, **chosen | {"flow": "biharmonic"}, engine="numpy").tensors

    false = {
        method: false_differences(ANATOMY, group(method, 20), group(method, 10))[0]["whole brain"]
        for method in (raw, automatic, fixed)
    }
    assert false[raw] > 0.05
    assert abs(false[automatic]) < false[raw] / 4 < false[fixed]


def test_most_of_a_true_effect_in_a_brain_is_kept():
    brain = Anatomy(load(real_file("cases/simulated/reference.nii.gz")).tensors)
    affected = brain.with_effect(anisotropy=0.9)
    truth = (maps_of(affected) - maps_of(brain.tensors))[0]
    scans = [brain.scan(20, 0, tensors) for tensors in (brain.tensors, affected)]
    kept = {
        method: effect_kept(brain, *(maps_of(method(scan))[:1] for scan in scans), truth)
        for method in (raw, automatic)
    }
    assert kept[raw] == pytest.approx(np.ones(16), abs=0.1)
    assert kept[automatic].min() > 0.5
