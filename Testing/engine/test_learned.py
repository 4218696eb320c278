"""The learned flow: what holds by construction, its strength, and its weights."""

import itertools
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import ortho_group

from riemannian_flows import Cancelled, InputError, denoise, phantom
from riemannian_flows.core.parameters import DEFAULT_WEIGHTS
from riemannian_flows.engine.denoising import edge_stopping_map
from riemannian_flows.engine.learned.general_1.shapes import shapes as first_shapes
from riemannian_flows.engine.learned.general_2.network import shapes
from riemannian_flows.engine.learned.general_2.repair import repair
from riemannian_flows.engine.learned.weights import load_weights
from riemannian_flows.engine.tensors.algebra import ENTRIES, POSITION
from riemannian_flows.measures import mean_diffusivity
from support.fields import (
    least_eigenvalues,
    random_field,
    random_mask,
    random_tensors,
    relative_difference,
)
from support.plain_flow import PlainFlow

pytestmark = pytest.mark.filterwarnings("ignore:Little could", "ignore:Almost no noise")
SPACING = np.array([1.0, 1.5, 2.2])
SCAN = phantom.simulate_scan(phantom.make_phantom((30, 30, 12)))


def random_weights(path, gain=1.0, model=2):
    """Weights that use every term strongly, and always find noise."""
    rng = np.random.default_rng(0)
    arrays = {
        name: gain * rng.standard_normal(shape) / shape[-1] ** 0.5
        for name, shape in (first_shapes(3, 8, 6, 5) if model == 1 else shapes(8, 6, 5)).items()
    }
    np.savez(path, format=model, **arrays | {"noise": 0 * arrays["noise"]})
    return str(path)


@pytest.fixture(params=["general-1", "general-2", 1, 2])
def weights(request, tmp_path):
    """The released weights of each model, and a file of random ones for it."""
    if isinstance(request.param, str):
        return request.param
    return random_weights(tmp_path / "w.npz", model=request.param)


@pytest.mark.parametrize("weights", ["general-1", 1], indirect=True)
def test_general_1_computes_what_its_plain_statement_does(weights):
    tensors, mask = random_field(0, (6, 5, 4)), random_mask(3, (6, 5, 4))
    tensors[2, 2, 2] = np.diag([2.5, 1, -0.3])
    mask[2, 2, 2] = True
    plain = PlainFlow(tensors, mask, SPACING, load_weights(weights).arrays)
    result = denoise(tensors, "learned", mask=mask, spacing=SPACING, weights=weights)
    assert relative_difference(result.tensors, tensors) > 0.02
    np.testing.assert_allclose(result.tensors[mask], plain.run(), atol=1e-9)
    assert result.noise == pytest.approx(plain.noise, rel=0.01)


@pytest.mark.parametrize("strength", [0.4, 1.7])
def test_it_is_independent_of_frame_unit_and_the_axes_order_and_direction(weights, strength):
    tensors, mask = random_field(1), random_mask(1)
    tensors[3, 3, 3] -= np.diag([0, 0, 2])
    change = 1e-3 * ortho_group.rvs(3, random_state=1)
    options = {"weights": weights, "strength": strength}
    expected = denoise(tensors, mask=mask, spacing=SPACING, **options).tensors
    for flip, order in enumerate(map(list, itertools.permutations(range(3)))):

        def moved(array, flip=flip, order=order):
            return np.flip(array.transpose(*order, *range(3, array.ndim)), flip % 3)

        turned = moved(change @ tensors @ change.T)
        result = denoise(turned, mask=moved(mask), spacing=7 * SPACING[order], **options)
        assert relative_difference(result.tensors, moved(change @ expected @ change.T)) < 1e-10


def test_the_bits_depend_neither_on_our_threads_nor_on_those_of_blas():
    program = """
import hashlib, sys, riemannian_flows as rf
from riemannian_flows import phantom
import numpy as np
tensors = phantom.make_phantom((40, 40, 18))
noise = np.random.default_rng(0).normal(0, 5e-5, tensors.shape).astype("f4")
result = rf.denoise(tensors + (noise + noise.mT), strength=1.5, threads=int(sys.argv[1]))
print(hashlib.sha256(result.tensors).hexdigest())
"""
    digests = {
        subprocess.check_output(
            [sys.executable, "-c", program, count], env=os.environ | {"OPENBLAS_NUM_THREADS": count}
        )
        for count in ("1", "3")
    }
    assert len(digests) == 1


@pytest.mark.parametrize("strength", [0, 0.5, 1, 2])
@pytest.mark.parametrize(("model", "gain"), [(1, 1), (1, 30), (2, 1), (2, 10)])
@pytest.mark.filterwarnings("ignore::riemannian_flows.InputWarning")
def test_whatever_the_weights_every_tensor_is_positive_definite(tmp_path, model, gain, strength):
    rng = np.random.default_rng(2)
    tensors = random_tensors(rng, (7, 7, 6), spread=2) * 1e-3
    tensors[rng.random((7, 7, 6)) < 0.2] -= 2e-3 * np.eye(3)
    tensors[1, 1, 1] *= 1e20
    tensors[4, 4, 4] *= 1e-20
    weights = random_weights(tmp_path / "w.npz", gain, model)
    result = denoise(tensors.astype(np.float32), weights=weights, strength=strength)
    assert result.tensors.dtype == np.float32
    assert (least_eigenvalues(result.tensors) > 0).all()


@pytest.mark.parametrize("strength", [0.3, 1, 2])
def test_whatever_the_weights_the_mean_diffusivity_is_kept(weights, strength):
    tensors = random_field(3)
    result = denoise(tensors, weights=weights, strength=strength).tensors
    assert mean_diffusivity(result).mean() == pytest.approx(mean_diffusivity(tensors).mean(), 1e-12)
    assert relative_difference(mean_diffusivity(result), mean_diffusivity(tensors)) > 1e-3


def test_background_is_untouched_and_a_masks_border_is_like_the_volumes_face():
    tensors, box = random_field(4, (9, 8, 7)), np.s_[2:8, 1:6, 2:7]
    mask = np.zeros(tensors.shape[:3], bool)
    mask[box] = True
    tensors[0, 0, 0] = np.nan
    result = denoise(tensors, mask=mask).tensors
    assert result[~mask].tobytes() == tensors[~mask].tobytes()
    np.testing.assert_array_equal(result[box], denoise(tensors[box]).tensors)


def test_a_slice_is_the_same_alone_as_masked():
    mask = np.zeros(SCAN.shape[:3])
    mask[:, :, 5] = 1
    masked = denoise(SCAN, mask=mask, spacing=(2, 2, 1)).tensors[:, :, 5]
    assert relative_difference(denoise(SCAN[:, :, 5]).tensors, masked) < 1e-5


@pytest.mark.parametrize("shape", [(1, 1, 1), (9, 1, 1), (2, 2, 2), (4, 4, 4), (6, 6)])
@pytest.mark.parametrize("options", [{}, {"flow": "self-snakes", "iterations": "auto"}])
def test_no_volume_is_too_small(shape, options):
    assert (least_eigenvalues(denoise(random_field(5, shape), **options).tensors) > 0).all()


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_a_failed_fit_takes_no_part(factor):
    tensors, others = random_field(6), np.ones((7, 6, 5), bool)
    tensors[3, 3, 2] *= factor
    others[3, 3, 2] = False
    result = denoise(tensors).tensors
    assert relative_difference(result[others], denoise(tensors, mask=others).tensors[others]) < 2e-3
    np.testing.assert_array_equal(result[3, 3, 2], tensors[3, 3, 2])


def roughness(tensors):
    return sum(np.linalg.norm(np.diff(tensors, axis=axis)) for axis in range(3))


def test_more_strength_or_iterations_smooth_more():
    tensors = random_field(7, (12, 12, 8), noise=0.1)
    tensors = (tensors + tensors.mT) / 2
    results = [denoise(tensors, strength=s).tensors for s in (0, 0.5, 1, 1.3, 2)]
    results += [denoise(tensors, "learned", iterations=n).tensors for n in (21, 60)]
    np.testing.assert_array_equal(results[0], tensors)
    assert (np.diff([roughness(result) for result in results]) < 0).all()
    assert (np.diff([relative_difference(result, tensors) for result in results]) > 0).all()
    np.testing.assert_array_equal(denoise(tensors, "learned", iterations=20).tensors, results[4])


@pytest.mark.parametrize("answers", [3, 12, 25])
def test_it_can_be_cancelled_at_any_stage(answers):
    replies = iter([None] * answers + [False])
    with pytest.raises(Cancelled):
        denoise(SCAN, strength=2, progress=lambda _: next(replies))


def test_its_map_is_low_at_edges():
    truth = phantom.make_phantom((30, 30, 12))
    edges = np.zeros(truth.shape[:3], bool)
    edges[1:] = np.abs(np.diff(truth, axis=0)).max((-2, -1)) > 5e-4
    stop = edge_stopping_map(SCAN, "auto")
    assert 0 <= stop.min() <= stop.max() <= 1
    assert stop[edges].mean() < 0.8 * np.median(stop)


def test_a_labs_weights_are_recorded_by_their_content(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_weights(tmp_path / "lab #1.npz")
    first = denoise(SCAN, weights="lab #1.npz")
    assert first.parameters["weights"].startswith(f"{tmp_path / 'lab #1.npz'}#")
    monkeypatch.chdir("..")
    np.testing.assert_array_equal(denoise(SCAN, **first.parameters).tensors, first.tensors)
    random_weights(tmp_path / "lab #1.npz", gain=0.5)
    with pytest.raises(InputError, match="no longer holds the weights"):
        denoise(SCAN, **first.parameters)


class Witness:
    """Makes a folder when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda arrays, _: arrays.pop("voxel"), "voxel"),
        (lambda arrays, _: arrays.update(format=9), "format is 9"),
        (lambda arrays, _: arrays.update(noise=np.zeros(3)), "noise has the wrong shape"),
        (lambda arrays, _: arrays["mobilities"].fill(np.nan), "mobilities .* not finite"),
        (lambda arrays, path: arrays.update(voxel=np.array([Witness(path)])), "[Oo]bject arrays"),
    ],
)
def test_a_spoilt_file_of_weights_is_refused_and_never_unpickled(tmp_path, spoil, cause):
    arrays = dict(np.load(random_weights(tmp_path / "w.npz")))
    spoil(arrays, tmp_path / "unpickled")
    np.savez(tmp_path / "w.npz", **arrays)
    with pytest.raises(InputError, match=f"not a file of weights.*{cause}"):
        denoise(SCAN, weights=tmp_path / "w.npz")
    assert not (tmp_path / "unpickled").exists()


def test_other_things_are_no_weights(tmp_path):
    (tmp_path / "w.pt").write_bytes(pickle.dumps({}))
    for weights, cause in [
        (tmp_path / "w.pt", "not a file of weights"),
        ("general-0", f"no weights named 'general-0'.*{DEFAULT_WEIGHTS}"),
        (tmp_path, "no such file"),
        (3, "a name or a path"),
    ]:
        with pytest.raises(InputError, match=cause):
            denoise(SCAN, weights=weights)


@pytest.mark.parametrize("factor", [1e-30, 100, 1e30, 1e300])
def test_absurdly_scaled_weights_are_refused_by_name(tmp_path, factor):
    arrays = load_weights(DEFAULT_WEIGHTS).arrays
    scaled = {name: factor * array.astype(float) for name, array in arrays.items()}
    np.savez(tmp_path / "w.npz", format=load_weights(DEFAULT_WEIGHTS).model.format, **scaled)
    with pytest.raises(InputError, match=r"w\.npz is not a file of weights"):
        denoise(SCAN, weights=tmp_path / "w.npz")


def test_a_damaged_byte_is_refused_or_changes_no_weight(tmp_path):
    path = tmp_path / "w.npz"
    np.savez_compressed(path, **dict(np.load(random_weights(path))))
    content, name, refused = path.read_bytes(), load_weights(str(path)).name, 0
    for place in [*range(0, len(content), 151), *range(len(content) - 200, len(content), 3)]:
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x21]) + content[place + 1 :])
        try:
            assert load_weights(str(path)).name == name
        except InputError as error:
            assert f"{path} is not a file of weights" in str(error)
            refused += 1
    assert refused > 40


@pytest.mark.parametrize("flow", ["auto", "self-snakes", "biharmonic"])
def test_the_amount_applied_is_the_typical_change_of_a_component(flow):
    result = denoise(SCAN, flow, engine="numpy")
    change = (result.tensors - SCAN)[result.tissue] / np.median(mean_diffusivity(SCAN))
    change -= mean_diffusivity(change)[:, None, None] * np.eye(3)
    # For Gaussian changes of five components, this median is 2.086 standard deviations.
    typical = np.median(np.linalg.norm(change, axis=(1, 2))) / 2.086
    assert result.applied == pytest.approx(typical, rel=0.01)


def test_the_amount_applied_follows_the_strength():
    none, half, whole = (denoise(SCAN, strength=strength).applied for strength in (0, 0.5, 1))
    assert none == 0 and half == pytest.approx(whole / 2, rel=0.02)


def repaired(tensors, margin):
    field = tensors[:, *np.transpose(ENTRIES)].T.copy()
    repair(field, margin, 1)
    return field.T[:, POSITION]


def test_the_repair_keeps_the_trace_and_takes_the_nearest_tensor():
    diagonals = [(2, 1, -0.6), (4, -0.3, -0.7), (1.5, 1, 0.5), (1, -2, -3)]
    expected = [(1.66, 0.66, 0.08), (2.8, 0.1, 0.1), (1.5, 1, 0.5), (0.14, 0.005, 0.005)]
    turn = ortho_group.rvs(3, random_state=2)
    given, right = (turn * np.array(d)[:, None] @ turn.T for d in (diagonals, expected))
    np.testing.assert_allclose(repaired(given, 0.1), right, atol=1e-12)


def test_the_repair_of_a_wild_fit_invents_no_diffusivity():
    tensors = SCAN.copy()
    tensors[9, 9, 5] = np.diag([-1.522, -0.0025, 1.532])
    result = denoise(tensors).tensors
    assert mean_diffusivity(result[9, 9, 5]) == pytest.approx(2.5e-3, rel=1e-3)
    assert mean_diffusivity(result).max() < 1.2 * mean_diffusivity(SCAN).max()
