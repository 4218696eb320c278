"""What `denoise` takes, refuses and returns."""

import threading

import numpy as np
import pytest

from riemannian_flows import Cancelled, InputError, InputWarning, denoise, load
from riemannian_flows.measures import mean_diffusivity
from riemannian_flows.run.summary import summarise
from support.data import real_file
from support.fields import (
    PAPER_FLOWS,
    least_eigenvalues,
    random_field,
    random_mask,
    relative_difference,
)
from support.scans import case

QUICK = {"flow": "self-snakes", "iterations": 2, "engine": "numpy"}
FIELD = random_field(0)


def changed(index, value):
    tensors = FIELD.copy()
    tensors[index] = value
    return tensors


@pytest.mark.parametrize(
    ("given", "returned"),
    [("f4", "f4"), ("f8", "f8"), (">f4", "f4"), ("f2", "f4"), ("i4", "f8")],
)
def test_the_precision_is_kept_and_the_input_untouched(given, returned):
    tensors = np.asfortranarray((100 * FIELD).astype(given))
    tensors.flags.writeable = False
    result = denoise(tensors, **QUICK)
    assert (result.tensors.dtype, result.tensors.shape) == (returned, tensors.shape)
    assert relative_difference(result.tensors, denoise(tensors.tolist(), **QUICK).tensors) < 1e-6
    np.testing.assert_array_equal(result.tensors, result.tensors.mT)


def test_a_named_flow_has_the_papers_defaults():
    assert denoise(FIELD, "self-snakes").parameters == {
        "flow": "self-snakes",
        "k": 1.0,
        "sigma": 1.0,
        "time_step": 0.01,
        "iterations": 50,
        "edge_weight": 1.0,
        "keep_diffusivity": False,
    }


def test_background_comes_back_bit_for_bit_and_does_not_leak():
    mask = random_mask(1)
    junk = changed(~mask, [[np.nan, 1, 2], [-0.0, -np.inf, 5], [6, 7, 1e300]])
    result = denoise(junk, mask=mask, **QUICK)
    assert result.tensors[~mask].tobytes() == junk[~mask].tobytes()
    zeros = denoise(changed(~mask, 0), **QUICK)
    np.testing.assert_array_equal(result.tensors[mask], zeros.tensors[mask])
    np.testing.assert_array_equal(zeros.brain, mask)
    assert not zeros.tensors[~mask].any()


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_voxel_that_is_not_finite_is_counted_and_becomes_background(value):
    result = denoise(changed((1, 2, 3, 0, 0), value), **QUICK)
    assert (result.non_finite, result.repaired) == (1, 0)
    np.testing.assert_array_equal(result.tensors, denoise(changed((1, 2, 3), 0), **QUICK).tensors)


def test_broken_tensors_are_repaired_and_valid_ones_left_alone():
    tensors = changed((0, 0, 0), np.diag([2, 1, -0.5]))
    tensors[1, 1, 1], tensors[2, 2, 2] = np.diag([2, 1, 0]), np.diag([2, 1, 1e-4])
    result = denoise(tensors, "total-variation", iterations=0)
    assert result.repaired == 2
    floor = 0.05 * np.median(mean_diffusivity(tensors))
    tensors[0, 0, 0] = tensors[1, 1, 1] = np.diag([2, 1, floor])
    np.testing.assert_allclose(result.tensors, tensors, rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"tensors": np.ones((4, 4, 4, 6))}, r"shape .* not \(4, 4, 4, 6\).*load"),
        ({"tensors": np.ones((4, 3, 3))}, "shape"),
        ({"tensors": np.ones((0, 4, 4, 3, 3))}, "nothing to denoise"),
        ({"tensors": "dti.nii"}, "real numbers"),
        ({"tensors": FIELD.astype(complex)}, "real numbers"),
        ({"tensors": [[1], [1, 2]]}, "regular shape"),
        ({"tensors": changed((1, 2, 3, 0, 1), 9)}, r"symmetric.*\(1, 2, 3\)"),
        ({"tensors": 0 * FIELD}, "every tensor is zero"),
        ({"tensors": -FIELD}, "positive trace"),
        ({"mask": np.zeros((7, 6, 5))}, "mask is empty"),
        ({"mask": np.full((7, 6, 5), np.nan)}, "mask is empty"),
        ({"mask": np.ones((5, 6, 7))}, r"mask has the shape \(5, 6, 7\)"),
        ({"tensors": changed(0, 0), "mask": changed(slice(1, None), 0)[..., 0, 0]}, "the mask"),
        ({"spacing": (1, 1)}, "spacing must be 3 positive"),
        ({"spacing": (1, 0, 1)}, "spacing"),
        ({"spacing": (1, np.nan, 1)}, "spacing"),
        ({"spacing": (1, 1e-9, 1)}, "too unequal"),
        ({"flow": "snakes"}, "no flow named 'snakes'.*self-snakes"),
        ({"k": 0}, "k must be"),
        ({"sigma": -1}, "sigma must be"),
        ({"time_step": np.nan}, "time_step must be"),
        ({"iterations": 2.5}, "iterations must be a whole"),
        ({"iterations": -1}, "iterations must be"),
        ({"edge_weight": "1"}, "edge_weight must be"),
        ({"keep_diffusivity": "no"}, "True or False"),
        ({"steps": 3}, "no parameter named 'steps'"),
        ({"engine": "cuda"}, "no engine named 'cuda'"),
        ({"threads": 0}, "threads must be"),
    ],
)
def test_bad_arguments_are_refused_by_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        denoise(**{"tensors": FIELD} | QUICK | arguments)


def test_the_automatic_mode_says_that_it_ignores_parameters():
    with pytest.warns(InputWarning, match="ignores sigma"):
        denoise(FIELD, sigma=2)


@pytest.mark.parametrize(
    "options", [{}, {"flow": "self-snakes"}, {"flow": "total-variation", "iterations": "auto"}]
)
def test_progress_rises_to_one_on_the_calling_thread(options):
    calls = []
    denoise(FIELD, progress=lambda done: calls.append((done, threading.get_ident())), **options)
    fractions, threads = zip(*calls, strict=True)
    assert (fractions[0], fractions[-1]) == (0, 1)
    assert list(fractions) == sorted(fractions)
    assert len(set(fractions)) > 3
    assert set(threads) == {threading.get_ident()}


@pytest.mark.parametrize("flow", ["self-snakes", "biharmonic"])
def test_a_run_can_be_cancelled_inside_one_long_iteration(flow):
    answers = iter([None] * 20 + [False])
    with pytest.raises(Cancelled):
        denoise(FIELD, flow, time_step=1000, iterations=1, progress=lambda _: next(answers))


@pytest.mark.parametrize("flow", [*PAPER_FLOWS, "auto"])
def test_the_clinical_scan_comes_out_whole(flow):
    volume = load(real_file("clinical.nii.gz"))
    result = denoise(volume.tensors, flow, spacing=volume.spacing)
    assert (np.count_nonzero(result.brain), result.repaired) == (203_438, 5_673)
    assert (least_eigenvalues(result.tensors[result.brain]) > 0).all()


def test_self_snakes_denoises_a_real_brain():
    trial = case("prisma")
    assert trial.score(denoise(trial.noisy, "self-snakes").tensors).overall <= 0.90


@pytest.mark.parametrize("name", ["mrtrix.nii.gz", "oblique_mrtrix.mif.gz"])
def test_failed_fits_own_neither_the_result_nor_its_summary(name):
    tensors = load(real_file(f"formats/{name}")).tensors
    summary = summarise(tensors, denoise(tensors))
    assert 0.5e-3 < summary.md_before < 1.5e-3
    assert summary.md_after == pytest.approx(summary.md_before, rel=0.02)
