"""What the call promises whatever the images: repeatability, any array, progress and memory."""

import re
import subprocess
import sys
import threading
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows.dwi import memory
from support.heads import Raw, made_up_head, one_shell, wandering

HEAD = made_up_head(0.25)
STILL = HEAD.scan(directions=12)


@cache
def troubled():
    scan = HEAD.scan(20, 14, poses=wandering(15, 3), dropped=[(5, 12)])
    return replace(scan, signal=scan.signal.round(), mask=None)


@cache
def done():
    return troubled().denoised(threads=1)


def assert_same(result, other):
    for name in "tensors", "fitted", "mask", "motion", "noise_map", "error_left":
        np.testing.assert_array_equal(getattr(result, name), getattr(other, name), name)


def test_all_steps_together_halve_the_error_and_are_told():
    result, notes = done()
    assert HEAD.error(result.tensors) < 0.55 * HEAD.error(troubled().plain)
    assert abs(HEAD.diffusivity_shift(result.tensors)) < 0.02
    assert list(notes) == ["shells", "mask", "alignment", "fit", "gain"]
    assert isinstance(result, rf.Result) and result.tensors.dtype == np.float32
    assert np.array_equal(result.brain, result.mask) and not result.tensors[~result.mask].any()
    assert np.linalg.eigvalsh(result.tensors[result.mask].astype(float)).min() > 0


def test_the_parameters_repeat_a_result_on_any_number_of_threads():
    result, _ = done()
    assert_same(troubled().denoised(threads=3, **result.parameters)[0], result)


def test_the_images_type_and_order_in_memory_change_nothing_and_they_are_left_alone():
    signal = np.asfortranarray(troubled().signal.astype(">i2"))
    signal.flags.writeable = False
    assert_same(replace(troubled(), signal=signal).denoised()[0], done()[0])


@pytest.mark.parametrize("unit", [2.0**-70, 2.0**70])
def test_the_images_unit_changes_nothing(unit):
    usual, scaled = (replace(STILL, signal=STILL.signal * u, mask=None) for u in (1, unit))
    usual, scaled = (scan.denoised(align=False)[0] for scan in (usual, scaled))
    assert np.array_equal(scaled.tensors, usual.tensors)
    assert np.array_equal(scaled.noise_map, usual.noise_map * unit)


def test_flipping_and_swapping_the_axes_does_the_same_to_the_tensors():
    turn = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
    signal, mask = (array[::-1].swapaxes(0, 1) for array in (STILL.signal, STILL.mask))
    turned = replace(STILL, signal=signal, mask=mask, bvecs=STILL.bvecs @ turn.T)
    result, expected = (scan.denoised(align=False)[0].tensors for scan in (turned, STILL))
    np.testing.assert_allclose(result, turn @ expected[::-1].swapaxes(0, 1) @ turn.T, atol=5e-6)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(24))
def test_odd_series_give_finite_tensors_or_are_refused(seed):
    rng = np.random.default_rng(seed)
    shape = [(1, 1, 1), (3, 3, 3), (24, 24, 1), (1, 20, 20), (14, 14, 10), (40, 2, 2)][seed % 6]
    bvals, bvecs = one_shell(int(rng.choice([6, 7, 9, 20])))
    signal = rng.normal(np.where(bvals, 400, 1000), rng.choice([0, 30, 3000]), (*shape, len(bvals)))
    signal[rng.random(signal.shape) < rng.choice([0, 0.02, 0.6])] = rng.choice([0, np.nan, 1e12])
    mask = rng.random(shape) < 0.8 if seed % 4 == 0 else None
    try:
        result, _ = Raw(
            signal, bvals, bvecs, mask, [None, (2, 2, 9), (5, 5, 5)][seed // 8]
        ).denoised()
    except rf.InputError as error:
        # Most values of some series are wild.
        assert re.search("no signal|is empty|no darker|positive trace", str(error))
    else:
        assert np.isfinite(result.tensors).all() and np.isfinite(result.fitted).all()
        assert result.error_left is None or 0 < result.error_left < np.inf


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"signal": STILL.signal[:, :, 0]}, "add an axis"),
        ({"signal": STILL.signal.astype(complex)}, "real numbers"),
        ({"signal": 0 * STILL.signal}, "no signal"),
        ({"mask": STILL.mask[1:]}, "shape"),
        ({"mask": 0 * STILL.mask}, "empty"),
        ({"spacing": (2, 2)}, "3 positive numbers"),
        ({"align": "no"}, "True or False"),
        ({"flow": "fast"}, "no flow"),
        ({"strenght": 1}, "no parameter"),
        ({"weights": "absent.npz"}, "absent.npz"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_refused_before_the_work(change, cause):
    arguments = {"signal": STILL.signal, "bvals": STILL.bvals, "bvecs": STILL.bvecs} | change
    fractions = [0]
    with pytest.raises(rf.InputError, match=cause):
        rf.denoise_dwi(**arguments, progress=fractions.append)
    assert max(fractions) == 0


def test_progress_rises_to_one_in_small_steps_on_the_calling_thread():
    calls = []
    troubled().denoised(progress=lambda done: calls.append((done, threading.current_thread())))
    fractions, threads = zip(*calls, strict=True)
    assert (fractions[0], fractions[-1]) == (0, 1) and set(threads) == {threading.current_thread()}
    assert 0 <= np.diff(fractions).min() <= np.diff(fractions).max() < 0.4


@pytest.mark.parametrize("at", [0, 0.2, 0.5, 0.8])
def test_it_can_be_cancelled_at_any_stage(at):
    fractions = []
    with pytest.raises(rf.Cancelled):
        troubled().denoised(progress=lambda done: fractions.append(done) or done < at)
    assert sum(done >= at for done in fractions) == 1


def test_a_series_that_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 2e9)
    huge = np.broadcast_to(np.float32(1), (400, 400, 300, 13))
    with pytest.raises(rf.InputError, match="Out of memory"):
        rf.denoise_dwi(huge, STILL.bvals, STILL.bvecs, progress=pytest.fail)


def test_the_memory_estimate_covers_the_real_peak():
    signal = np.tile(troubled().signal, (2, 2, 1, 1))
    scan = replace(troubled(), signal=signal, mask=np.tile(HEAD.mask, (2, 2, 1)))
    done()
    tracemalloc.start()
    try:
        scan.denoised(threads=1)
        peak = tracemalloc.get_traced_memory()[1] + signal.nbytes
    finally:
        tracemalloc.stop()
    estimate = memory.peak_bytes(signal.shape, signal.dtype, fitted=int(scan.mask.sum()))
    assert peak < estimate < 2 * peak


def test_only_the_call_loads_scipy():
    program = "import sys; from riemannian_flows import *; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
