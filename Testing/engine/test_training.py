"""The trainer's data, and, where PyTorch is installed, the trainer itself."""

from dataclasses import replace
from importlib.util import find_spec

import nibabel
import numpy as np
import pytest
from scipy import ndimage

from riemannian_flows import InputError, denoise, phantom
from riemannian_flows.core.parameters import DEFAULT_WEIGHTS
from riemannian_flows.engine.learned.coordinates import from_matrices, to_matrices
from riemannian_flows.engine.learned.general_2.features import Features
from riemannian_flows.engine.learned.model import in_turn
from riemannian_flows.engine.learned.weights import load_weights
from riemannian_flows.engine.tensors.algebra import ENTRIES
from riemannian_flows.engine.volume.grid import Grid
from riemannian_flows.training import examples, kinds, pairs, resampling
from riemannian_flows.training.__main__ import main
from riemannian_flows.training.acquisition import scanned
from riemannian_flows.training.alterations import ANATOMY, Pair
from riemannian_flows.training.fitting import without_noise_components
from riemannian_flows.training.repeats import repeated_scans
from riemannian_flows.training.scans import read_scans
from riemannian_flows.training.synthetic import synthetic_cord
from support.fields import random_field, relative_difference
from support.scans import truth

needs_torch = pytest.mark.skipif(
    find_spec("torch") is None, reason="PyTorch, of the extra `train`, is not installed"
)
GRADIENTS = phantom.protocol(16)
FIELD = truth("swirl")[0][:22, :22, :14]
LEFT_HANDED = np.diag([-1.0, 1, 1, 1])
MASK = ndimage.binary_erosion(np.ones(FIELD.shape[:3]), iterations=2)


def write_scan(folder, tensors, seed, affine):
    folder.mkdir()
    signal = 1000 * phantom.simulate_dwi(tensors, GRADIENTS, 25, seed)
    nibabel.save(nibabel.Nifti1Image(signal.astype("f4"), affine), folder / "dwi.nii.gz")
    nibabel.save(nibabel.Nifti1Image(MASK.astype("u1"), affine), folder / "mask.nii")
    b_values = (GRADIENTS**2).sum(1)
    return GRADIENTS / np.sqrt(np.maximum(b_values, 1))[:, None], b_values


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two runs of one head. The second has its first two axes exchanged, and FSL's tables.

    Its grid is right-handed, so those tables have x negated.
    """
    folder, swap = tmp_path_factory.mktemp("scans"), np.eye(4)[[1, 0, 2, 3]]
    table = write_scan(folder / "head-1", FIELD, 1, LEFT_HANDED)
    np.savetxt(folder / "head-1" / "gradients.txt", np.column_stack(table))
    swapped = (swap[:3, :3] @ FIELD @ swap[:3, :3]).swapaxes(0, 1)
    directions, b_values = write_scan(folder / "head-2", swapped, 2, LEFT_HANDED @ swap)
    np.savetxt(folder / "head-2" / "dwi.bvec", (directions * [-1, 1, 1]).T)
    np.savetxt(folder / "head-2" / "dwi.bval", b_values[None])
    return folder


def test_a_heads_other_run_becomes_a_target_in_the_right_frame(folder):
    first, _ = repeated_scans(read_scans([folder]))
    assert first.mask.sum() > 0.9 * MASK.sum()
    assert relative_difference(to_matrices(first.reference[first.mask]), FIELD[first.mask]) < 0.12


@pytest.fixture(scope="module")
def source(folder):
    scans = read_scans([folder])
    # A clean scan is drawn only from a mean of several runs.
    return pairs.Pairs([*scans, replace(repeated_scans(scans)[0], runs=4)])


@pytest.mark.parametrize("kind", kinds.KINDS, ids=lambda kind: kind.name)
def test_examples_of_every_kind_are_seeded_and_finite(source, kind, monkeypatch):
    monkeypatch.setattr(kinds, "random_kind", lambda _: kind)
    monkeypatch.setattr(pairs, "_SIDES", (14,))
    drawn = [examples.draw_example(source, np.random.default_rng(seed)) for seed in range(3)]
    for example in drawn:
        assert example.kind is kind
        patch = examples.cut_patch(example, np.random.default_rng(0))
        assert all(np.isfinite(values).all() for values in patch.values())
    again = examples.draw_example(source, np.random.default_rng(2))
    np.testing.assert_array_equal(again.voxels["measured"], drawn[2].voxels["measured"])


def test_a_simulated_cord_is_noisy_but_no_less_anisotropic_than_its_truth():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        field, mask = synthetic_cord(rng)
        noisy, true = scanned(rng, field, mask, kinds.CORD)[mask, :5], field[mask, :5]
        assert np.vdot(noisy, true) == pytest.approx(np.vdot(true, true), rel=1e-3)
        assert 0.05 < (noisy - true).std() < 0.6


def pair_of(tensors):
    """A field that is its own target."""
    field = from_matrices(tensors)
    fields = np.stack([field, field, field, 0 * field, 0 * field], -2).astype(np.float32)
    return Pair(fields, np.ones(tensors.shape[:3], bool), np.array([1, 1.2, 2]))


def example_of(tensors):
    return examples.make_example(pair_of(tensors), kinds.CLEAN, np.random.default_rng(0))


@pytest.mark.parametrize(
    "step", [resampling.register, resampling.enlarge, resampling.filter_slices]
)
def test_resampling_treats_input_and_target_alike_and_keeps_a_constant(step):
    constant = from_matrices(np.diag([2.0, 1, 0.5]))
    for seed in range(8):
        pair = pair_of(random_field(seed, (12, 12, 10)))
        pair.fields[..., ANATOMY, :] = constant
        step(np.random.default_rng(seed), pair)
        noisy, target, anatomy = pair.fields[pair.mask].swapaxes(0, 1)[:3]
        assert len(noisy) > 500
        np.testing.assert_allclose(noisy, target, atol=1e-5)
        np.testing.assert_allclose(anatomy, np.broadcast_to(constant, anatomy.shape), atol=1e-4)


def test_principal_components_take_most_noise_out_of_simple_images():
    rng = np.random.default_rng(0)
    clean = rng.uniform(5, 10, (11, 10, 9, 1)) * rng.uniform(0.5, 1, 20)
    cleaned = without_noise_components(clean + rng.normal(size=clean.shape))
    assert (cleaned - clean).std() < 0.4


def test_a_large_example_keeps_part_of_its_voxels_and_the_figures_of_all(monkeypatch):
    tensors = random_field(0, (9, 8, 7))
    whole = example_of(tensors)
    monkeypatch.setattr(examples, "_MOST_VOXELS", 100)
    part = example_of(tensors)
    np.testing.assert_array_equal(part.whole["volume"], whole.whole["volume"])
    kept = np.ravel_multi_index(part.positions.T, (9, 8, 7))
    np.testing.assert_array_equal(part.voxels["measured"], whole.voxels["measured"][kept])
    lost = ~np.isin(whole.neighbours[:, kept], kept)
    assert len(kept) == 100 and lost.any()
    np.testing.assert_array_equal(kept[part.neighbours[~lost]], whole.neighbours[:, kept][~lost])
    patch = examples.cut_patch(part, np.random.default_rng(0))
    assert (patch["links"][0, :, :100][lost] == examples.PATCH - 1).all()


def test_a_wrong_folder_is_refused_by_cause(folder, tmp_path):
    with pytest.raises(InputError, match="holds no scan"):
        read_scans([tmp_path])
    with pytest.raises(InputError, match="not all, of these heads: head"):
        read_scans([folder], ["head"])
    table = write_scan(tmp_path / "one", FIELD, 0, np.eye(4))
    with pytest.raises(InputError, match="gradient table"):
        read_scans([tmp_path])
    np.savetxt(tmp_path / "one" / "gradients.txt", np.column_stack(table)[1:])
    with pytest.raises(InputError, match="16"):
        read_scans([tmp_path])


def torch_setting(tensors):
    """The released weights, and a batch that shows the network all of `tensors`, twice."""
    import torch

    from riemannian_flows.training import network

    example, count = example_of(tensors), tensors[..., 0, 0].size
    grid = Grid(np.ones(tensors.shape[:3], bool), (1, 1.2, 2))
    entries = tensors.reshape(-1, 3, 3)[:, *np.transpose(ENTRIES)].T
    features = Features(entries, grid, np.ones(count, bool), in_turn)
    links, is_open = features.link(np.arange(count))
    everything = {
        "voxel_sample": features.voxel[:, :count],
        "link_sample": links,
        "open_links": is_open,
    }
    rng = np.random.default_rng(0)
    item = examples.overview(example, rng) | everything | examples.cut_patch(example, rng)
    arrays = load_weights(DEFAULT_WEIGHTS).arrays
    weights = {name: torch.tensor(array, requires_grad=True) for name, array in arrays.items()}

    def run():
        batch = network.stacked([item] * 2)
        return network.Steps().run(weights, network.find_context(weights, batch), batch)[
            :, 1, :count
        ]

    return weights, run


@needs_torch
def test_the_network_that_is_trained_is_the_one_that_runs():
    tensors = random_field(0, (9, 8, 7))
    result = to_matrices(torch_setting(tensors)[1]().T.detach().numpy())
    result *= np.median(from_matrices(tensors)[..., 5])
    expected = denoise(tensors, spacing=(1, 1.2, 2)).tensors.reshape(-1, 3, 3)
    assert relative_difference(expected, tensors.reshape(-1, 3, 3)) > 0.1
    assert relative_difference(result, expected) < 1e-3


@needs_torch
def test_the_gradients_that_are_written_by_hand_are_those_of_the_result():
    weights, run = torch_setting(random_field(0, (9, 8, 7)))
    matrix = weights["embedding"]
    (run().double() ** 2).sum().backward()
    step, sums = 1e-3 * matrix.grad / matrix.grad.norm(), []
    for move in (step, -2 * step):
        matrix.data += move
        sums.append(float((run().detach().double() ** 2).sum()))
    assert (sums[0] - sums[1]) / 2e-3 == pytest.approx(float(matrix.grad.norm()), rel=0.02)


@needs_torch
def test_a_seed_gives_the_same_weights_and_they_denoise(folder, tmp_path, monkeypatch, capsys):
    import torch

    from riemannian_flows.training import trainer

    monkeypatch.setattr(examples, "PATCH", 512)
    monkeypatch.setattr(pairs, "_SIDES", (14,))
    monkeypatch.setattr(trainer, "_PATCHES", 2)
    monkeypatch.setattr(trainer, "_WARM_UP", 5)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    # That setting would outlast the test, and change the arithmetic of the others.
    monkeypatch.setattr(torch, "set_flush_denormal", lambda _: None)

    def trained(name, *options):
        assert main([str(folder), str(tmp_path / name), "--examples", "6", *options]) == 0
        return load_weights(str(tmp_path / name))

    noisy = phantom.simulate_scan(FIELD)
    result = denoise(noisy, weights=trained("new.npz", "--steps", "15").name).tensors
    assert relative_difference(result, FIELD) < 0.9 * relative_difference(noisy, FIELD)

    first, second = (
        trained(f"{start}.npz", "--steps", "2", "--start", start)
        for start in ("general-1", "general-2")
    )
    assert "Going on from general-2 instead" in capsys.readouterr().out
    assert first.name[-12:] == second.name[-12:]
    released = load_weights("general-2").arrays["voxel"]
    assert 0 < relative_difference(first.arrays["voxel"], released) < 0.1
