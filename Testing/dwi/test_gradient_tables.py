"""Which images of a series are fitted, and which tables are refused."""

import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows.core.notes import Severity
from riemannian_flows.dwi.gradients import checked_table
from riemannian_flows.dwi.quick_fit import quick_fit
from riemannian_flows.phantom import gradient_directions
from support.heads import Raw, one_shell

TRUTH = 1e-3 * np.array([[1.5, 0.2, -0.1], [0.2, 0.5, 0.3], [-0.1, 0.3, 0.8]])
BVALS, BVECS = one_shell(12)


def shells(*parts):
    """From pairs of a b-value and a number of images."""
    bvals = np.concatenate([np.full(count, float(b)) for b, count in parts])
    vectors = [gradient_directions(count) * (b > 0) for b, count in parts]
    return bvals, np.concatenate(vectors)


def signal_of(bvals, bvecs):
    decay = np.exp(-bvals * np.einsum("ni,ij,nj->n", bvecs, TRUTH, bvecs))
    return np.tile(800 * decay, (4, 4, 3, 1))


def kinds(bvals, bvecs):
    return {note.kind: note for note in checked_table(bvals, bvecs, len(bvals)).notes}


def with_first(array, value):
    array = array.copy()
    array[0] = value
    return array


@pytest.mark.parametrize(
    ("bvals", "bvecs"),
    [
        (BVALS, BVECS),
        (BVALS[None], BVECS.T),
        (BVALS.tolist(), BVECS.tolist()),
        (BVALS, with_first(BVECS, np.nan)),
        (with_first(BVALS, 5), BVECS),
        (BVALS, with_first(BVECS, [1, 0, 0])),
    ],
    ids=["plain", "rows", "lists", "NaN at b = 0", "b = 5", "a vector at b = 0"],
)
def test_every_way_to_write_a_table_gives_the_true_tensor(bvals, bvecs):
    result = rf.denoise_dwi(
        signal_of(BVALS, BVECS), bvals, bvecs, mask=np.ones((4, 4, 3)), strength=0
    )
    np.testing.assert_allclose(result.tensors[1, 2, 1], TRUTH, atol=1e-8)


def test_a_slight_weighting_with_a_direction_is_unweighted_but_fitted_as_it_is():
    bvals, bvecs = with_first(BVALS, 40), with_first(BVECS, [1, 0, 0])
    assert checked_table(bvals, bvecs, 13).shells[0].b == 0
    np.testing.assert_allclose(
        quick_fit(signal_of(bvals, bvecs), bvals, bvecs)[0, 0, 0], TRUTH, atol=1e-8
    )


@pytest.mark.parametrize("vector", [0, np.nan])
def test_a_trace_image_is_left_out_and_named(vector):
    signal = np.concatenate([signal_of(BVALS, BVECS), np.full((4, 4, 3, 1), 5e4)], -1)
    scan = Raw(signal, np.r_[BVALS, 1000], np.vstack([BVECS, [vector] * 3]), None, np.ones(3))
    result, notes = scan.denoised(strength=0)
    np.testing.assert_allclose(result.tensors[0, 0, 0], TRUTH, atol=1e-8)
    assert result.images.tolist() == list(range(13))
    assert notes["shells"].figures["without_direction"] == [13]


@pytest.mark.parametrize(
    ("parts", "used"),
    [
        ([(0, 2), (1000, 12), (2000, 12), (3000, 12)], [0, 1000]),
        ([(0, 1), (300, 6), (700, 12), (2000, 20)], [0, 300, 700]),
        ([(0, 1), (3000, 12)], [0, 3000]),
        ([(0, 1), (200, 6), (2000, 12), (4000, 12)], [0, 200, 2000]),
        ([(0, 1), (1000, 3), (2000, 12), (3000, 12)], [0, 1000, 2000]),
        ([(500, 6), (1000, 12)], [500, 1000]),
        ([(1000, 12), (2500, 12), (5000, 12)], [1000, 2500]),
    ],
)
def test_the_lowest_shells_that_give_a_good_tensor_are_used(parts, used):
    bvals, bvecs = shells(*parts)
    result, notes = Raw(signal_of(bvals, bvecs), bvals, bvecs, None, np.ones(3)).denoised()
    assert [shell.b for shell in result.shells if shell.used] == used
    assert set(bvals[result.images]) == set(used)
    np.testing.assert_allclose(result.fitted[0, 0, 0], TRUTH, atol=2e-8)
    assert ("leaves out" in notes["shells"].finding) == (len(used) < len(parts))
    assert ("no-unweighted" in notes) == (used[0] > 0)


def test_b_values_that_scatter_are_one_shell():
    bvals = BVALS * np.linspace(0.985, 1.015, 13)
    assert [len(shell.images) for shell in checked_table(bvals, BVECS, 13).shells] == [1, 12]


def test_short_vectors_under_one_nominal_b_are_a_lower_shell():
    bvals, bvecs = shells((0, 1), (500, 6), (1000, 12))
    nominal, scaled = np.where(bvals > 0, 1000, 0), bvecs * np.sqrt(bvals / 1000)[:, None]
    np.testing.assert_allclose(checked_table(nominal, scaled, 19).bvals, bvals)
    # Here the b-values hold the same lengths already, so they must not be scaled twice.
    np.testing.assert_allclose(checked_table(bvals, scaled, 19).bvals, bvals)
    assert kinds(bvals, scaled)["gradient-lengths"].severity is Severity.WARNING


def test_bunched_directions_are_doubted():
    bunched = BVECS * [0.15, 0.15, 1]
    bunched[1:] /= np.linalg.norm(bunched[1:], axis=1, keepdims=True)
    assert "poor-directions" in kinds(BVALS, bunched) and list(kinds(BVALS, BVECS)) == ["shells"]


FLAT = np.c_[np.cos(np.arange(13) / 4), np.sin(np.arange(13) / 4), np.zeros(13)]


@pytest.mark.parametrize(
    ("bvals", "bvecs", "cause"),
    [
        (BVALS[:-1], BVECS, "13 images, 12 b-values and 13 vectors"),
        (BVALS, BVECS[:, :2], "shape"),
        (BVECS, BVECS, "one number for each image"),
        (BVALS / 1000, BVECS, "s/mm²"),
        (BVALS * 1e6, BVECS, "s/mm²"),
        (-BVALS, BVECS, "image 1 is -1000"),
        (with_first(BVALS, np.nan), BVECS, "image 0 is nan"),
        (BVALS, BVECS * [1, 1, np.nan], "vector of image 1"),
        (BVALS, 0 * BVECS, "trace images"),
        (BVALS, np.tile(np.eye(3), (5, 1))[:13], "has 3"),
        (BVALS, np.vstack([BVECS[:6], -BVECS[1:6], BVECS[1:3]]), "has 5"),
        (BVALS, FLAT, "planes"),
        (np.full(13, 1000), gradient_directions(13), "no unweighted image"),
        (["a"] * 13, BVECS, "real numbers"),
    ],
)
def test_a_table_that_cannot_give_a_tensor_is_refused_with_the_cause(bvals, bvecs, cause):
    with pytest.raises(rf.InputError, match=cause):
        rf.denoise_dwi(np.ones((4, 4, 3, 13)), bvals, bvecs)


def test_a_table_in_another_order_than_the_images_is_refused_or_doubted():
    with pytest.raises(rf.InputError, match="no darker"):
        rf.denoise_dwi(
            np.roll(signal_of(BVALS, BVECS), -1, -1), BVALS, BVECS, mask=np.ones((4, 4, 3))
        )
    bvals, bvecs = shells((0, 3), (1000, 12))
    signal = np.tile(signal_of(bvals, bvecs), (2, 2, 1, 1))
    signal[..., [2, 8]] = signal[..., [8, 2]]
    _, notes = Raw(signal, bvals, bvecs, None, np.ones(3)).denoised(align=False)
    assert notes["table-mismatch"].figures["images"] == [8, 2]
