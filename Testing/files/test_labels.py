"""Label maps land on the volume's grid with their numbers and names."""

from pathlib import Path

import numpy as np
import pytest
from files.samples import SHAPE, affine, edit, field, refusal, write_mif, write_nifti, write_nrrd

from riemannian_flows import TensorVolume
from riemannian_flows.files import load_labels

VOLUME = TensorVolume(field(), affine())
LABELS = np.zeros(SHAPE, np.int32)
LABELS[2:4, 1:3], LABELS[5, 3:6, 1:] = 2, 20_000_001


def segmentation(layers, segments):
    keys = "".join(
        f"Segment{n}_{key}:={value}\n"
        for n, one in enumerate(segments)
        for key, value in one.items()
    )
    path = write_nrrd("in.seg.nrrd", layers.astype("u1"), "list")
    return edit(path, b"type:", f"{keys}type:".encode())


def test_labels_keep_every_digit_on_a_flipped_and_cropped_grid():
    flipped = affine() @ [[-1, 0, 0, 5], [0, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1]]
    labels = load_labels(write_nifti("in.nii", LABELS[5:1:-1, 1:], flipped), VOLUME)
    np.testing.assert_array_equal(labels.values, LABELS)
    assert labels.names == {}


def test_floats_that_are_whole_numbers():
    values = np.where(LABELS, LABELS.clip(0, 9), np.nan).astype("f4")
    found = load_labels(write_mif("in.mif", values), VOLUME).values
    np.testing.assert_array_equal(found, LABELS.clip(0, 9))


@pytest.mark.parametrize(
    "content",
    [
        "\ufeffindex\tname\r\n0\tair\r\n2\tfórnix\r\nx\r\n".encode(),
        'My atlas\n\nName; Index\n"fórnix\0";2,0\n'.encode("cp1252"),
    ],
)
def test_names_from_a_bids_table(content):
    Path("dseg.tsv").write_bytes(content)
    assert load_labels(write_nifti("sub-1_dseg.nii", LABELS), VOLUME).names == {2: "fórnix"}


def test_names_from_a_segmentation():
    segments = [
        {"Name": "a\\\\b\\nc", "Layer": 0, "LabelValue": 2},
        {"Name": "脳", "LabelValue": 9},
    ]
    labels = load_labels(segmentation(LABELS.clip(0, 9)[..., None], segments), VOLUME)
    np.testing.assert_array_equal(labels.values, LABELS.clip(0, 9))
    assert labels.names == {2: "a\\b c", 9: "脳"}


def test_layers_are_merged_unless_they_overlap():
    segments = [{"Name": "left"}, {"Name": "right"}]
    labels = load_labels(segmentation(np.stack([LABELS > 2, LABELS == 2], -1), segments), VOLUME)
    np.testing.assert_array_equal(labels.values, np.select([LABELS > 2, LABELS == 2], [1, 2]))
    assert labels.names == {1: "left", 2: "right"}
    overlapping = segmentation(np.stack([LABELS > 2, LABELS > 0], -1), segments)
    assert "overlap" in refusal(load_labels, overlapping, VOLUME)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (LABELS.clip(0, 1) / 2, "whole numbers"),
        (-LABELS, "whole numbers"),
        (0 * LABELS, "no regions"),
        (np.stack([LABELS] * 3, -1), "3 values per voxel"),
    ],
)
def test_what_is_no_label_map(values, cause):
    assert cause in refusal(load_labels, write_nifti("in.nii", values), VOLUME)
