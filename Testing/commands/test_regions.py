"""The table of regions, from the library and from the commands."""

import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows.phantom import make_phantom, simulate_scan

SHAPE = 24, 24, 8
NOISY = simulate_scan(make_phantom(SHAPE))
LABELS = np.zeros(SHAPE, np.int16)
LABELS[:12], LABELS[14:, :6] = 1002, 3


def test_the_figures_are_plain_means_and_deviations_in_mm2_per_s():
    after = rf.denoise(NOISY).tensors
    before = rf.TensorVolume(np.asfortranarray(1e3 * NOISY), np.eye(4), unit=1e-3)
    rows = rf.measure_regions(LABELS, before, after, names={3: "small"})
    assert [(row["label"], row["name"], row["voxels"]) for row in rows] == [
        (3, "small", 480),
        (1002, "", 2304),
    ]
    for row in rows:
        for side, field in ("before", NOISY), ("after", after):
            values = np.linalg.eigvalsh(field[row["label"] == LABELS].astype(float))
            md = values.mean(1)
            fa = np.sqrt(1.5 * ((values - md[:, None]) ** 2).sum(1) / (values**2).sum(1))
            rd = (values[:, 0] + values[:, 1]) / 2
            for name, each in {"fa": fa, "md": md, "ad": values[:, 2], "rd": rd}.items():
                assert row[f"{name}_{side}"] == pytest.approx(each.mean(), rel=1e-5)
                assert row[f"{name}_sd_{side}"] == pytest.approx(each.std(ddof=1), rel=1e-4)


def test_voxels_without_a_tensor_are_counted_apart_and_lower_no_mean():
    holed = NOISY.copy()
    holed[:2], holed[2, 0, 0], holed[14:] = 0, np.nan, 0
    empty, row = rf.measure_regions(LABELS.astype(float), holed)
    assert (empty["voxels"], empty["empty_voxels"], empty["fa_before"]) == (0, 480, None)
    assert (row["voxels"], row["empty_voxels"], row["fa_after"]) == (2304 - 385, 385, None)
    assert row["md_before"] == pytest.approx(np.nanmean(np.linalg.trace(holed[2:12])) / 3)


@pytest.mark.parametrize(
    ("labels", "after", "cause"),
    [
        (LABELS / 2, None, "whole numbers"),
        (LABELS[1:], None, "shaped"),
        (LABELS, NOISY[1:], "one grid"),
    ],
)
def test_bad_input_is_refused_with_its_cause(labels, after, cause):
    with pytest.raises(rf.InputError, match=cause):
        rf.measure_regions(labels, NOISY, after)
