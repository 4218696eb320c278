"""The trainer's data, and, where PyTorch is installed, the trainer itself."""

import subprocess
import sys
from importlib.util import find_spec

import nibabel
import numpy as np
import pytest
from scipy import ndimage

from riemannian_flows import InputError, denoise, phantom
from riemannian_flows.core.parameters import DEFAULT_WEIGHTS
from riemannian_flows.engine.learned.general_1.coordinates import from_matrices, to_matrices
from riemannian_flows.engine.learned.weights import load_weights
from riemannian_flows.training import examples, pairs
from riemannian_flows.training.alterations import Pair
from riemannian_flows.training.repeats import repeated_scans
from riemannian_flows.training.scans import read_scans
from support.fields import random_field, relative_difference
from support.scans import truth

needs_torch = pytest.mark.skipif(
    find_spec("torch") is None, reason="PyTorch, of the extra `train`, is not installed"
)
GRADIENTS = phantom.protocol(16)
FIELD = truth("swirl")[0][:22, :22, :14]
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
    """Two runs of one head. The second has its first two axes exchanged, and FSL's tables."""
    folder, swap = tmp_path_factory.mktemp("scans"), np.eye(4)[[1, 0, 2, 3]]
    table = write_scan(folder / "head-1", FIELD, 1, np.eye(4))
    np.savetxt(folder / "head-1" / "gradients.txt", np.column_stack(table))
    swapped = (swap[:3, :3] @ FIELD @ swap[:3, :3]).swapaxes(0, 1)
    directions, b_values = write_scan(folder / "head-2", swapped, 2, swap)
    np.savetxt(folder / "head-2" / "dwi.bvec", directions.T)
    np.savetxt(folder / "head-2" / "dwi.bval", b_values[None])
    return folder


def test_a_heads_other_run_becomes_a_target_in_the_right_frame(folder):
    first, _ = repeated_scans(read_scans([folder]))
    assert first.mask.sum() > 0.9 * MASK.sum()
    assert relative_difference(to_matrices(first.reference[first.mask]), FIELD[first.mask]) < 0.12


def test_examples_of_every_kind_are_seeded_and_finite(folder, monkeypatch):
    for kind in pairs.KINDS:
        monkeypatch.setitem(pairs.KINDS, kind, 1 / len(pairs.KINDS))
    source = pairs.Pairs(read_scans([folder]))
    drawn = [examples.draw_example(source, np.random.default_rng(seed)) for seed in range(40)]
    assert {int(example.whole["kind"]) for example in drawn} == set(range(len(pairs.KINDS)))
    for example in drawn:
        patch = examples.cut_patch(example, np.random.default_rng(0))
        assert all(np.isfinite(values).all() for values in patch.values())
    again = examples.draw_example(source, np.random.default_rng(39))
    np.testing.assert_array_equal(again.voxels["measured"], drawn[39].voxels["measured"])


def example_of(tensors):
    fields = np.stack([from_matrices(tensors)] * 4, -2).astype(np.float32)
    pair = Pair(fields, np.ones(tensors.shape[:3], bool), np.ones(3))
    return examples.make_example(pair, "clean scan", np.random.default_rng(0))


def test_a_large_example_keeps_part_of_its_voxels_and_the_figures_of_all(monkeypatch):
    tensors = random_field(0, (9, 8, 7))
    whole = example_of(tensors)
    monkeypatch.setattr(examples, "_MOST_VOXELS", 100)
    part = example_of(tensors)
    np.testing.assert_array_equal(part.whole["volume"], whole.whole["volume"])
    kept = np.ravel_multi_index(part.positions.T, (9, 8, 7))
    np.testing.assert_array_equal(part.voxels["start"], whole.voxels["start"][kept])
    lost = ~np.isin(whole.neighbours[:, kept], kept)
    assert len(kept) == 100 and lost.any()
    np.testing.assert_array_equal(kept[part.neighbours[~lost]], whole.neighbours[:, kept][~lost])
    patch = examples.cut_patch(part, np.random.default_rng(0))
    assert (patch["linked"][:, :100][lost] == examples.PATCH - 1).all()


def test_a_wrong_folder_is_refused_by_cause(folder, tmp_path):
    with pytest.raises(InputError, match="holds no scan"):
        read_scans([tmp_path])
    with pytest.raises(InputError, match="not all, of these heads: head"):
        read_scans([folder], ["head"])
    table = write_scan(tmp_path / "one", FIELD, 0, np.eye(4))
    with pytest.raises(InputError, match=r"needs a gradients\.txt"):
        read_scans([tmp_path])
    np.savetxt(tmp_path / "one" / "gradients.txt", np.column_stack(table)[1:])
    with pytest.raises(InputError, match="there are 16 gradients"):
        read_scans([tmp_path])


@needs_torch
def test_the_network_that_is_trained_is_the_one_that_runs(monkeypatch):
    import torch

    from riemannian_flows.training import batches, network

    monkeypatch.setattr(examples, "_JITTER", 0)
    tensors = random_field(0, (9, 8, 7))
    patch = examples.cut_patch(example_of(tensors), np.random.default_rng(0))
    batch = batches.stack_patches([patch] * 2)
    weights = {name: torch.tensor(a) for name, a in load_weights(DEFAULT_WEIGHTS).arrays.items()}
    result = to_matrices(network.run(weights, batch)[:, 1, : 9 * 8 * 7].T.numpy())
    result *= np.median(from_matrices(tensors)[..., 5])
    assert relative_difference(result, denoise(tensors).tensors.reshape(-1, 3, 3)) < 1e-3


@needs_torch
def test_a_seed_gives_the_same_weights_and_they_denoise(folder, tmp_path):
    names = [tmp_path / "first.npz", tmp_path / "second.npz"]
    for name in names:
        options = ["--steps", "40", "--examples", "12", "--seed", "3"]
        command = [sys.executable, "-m", "riemannian_flows.training", folder, name, *options]
        subprocess.run(command, check=True)
    first, second = (load_weights(str(name)) for name in names)
    assert first.name[-12:] == second.name[-12:]
    noisy = phantom.simulate_scan(FIELD)
    result = denoise(noisy, weights=names[0]).tensors
    assert relative_difference(result, FIELD) < 0.9 * relative_difference(noisy, FIELD)
