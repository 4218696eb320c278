"""The one record, as headers and nodes of every version hold it."""

import json
import warnings

import nibabel
import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows.core.notes import Note, Severity, collected, tell
from riemannian_flows.files.record import Record, as_line
from riemannian_flows.files.writing import write_volume
from riemannian_flows.phantom import make_phantom, simulate_scan

NOTE = Note("odd", Severity.WARNING, "It is odd: very.", "Look at it.", {"share": 0.5})
EARLIER = {"version": "1.0.0", "parameters": {"flow": "biharmonic"}}
RECORD = Record(
    {"flow": "learned"}, "1.1.0", (EARLIER,), True, 0.1, None, {"fa_after": 0.3}, (NOTE,)
)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd", "a.mif"])
def test_a_record_survives_each_container_and_a_conversion(tmp_path, name):
    volume = rf.TensorVolume(np.tile(1e-3 * np.eye(3), (2, 2, 2, 1, 1)), np.eye(4))
    write_volume(volume, tmp_path / name, RECORD)
    rf.files.convert(tmp_path / name, tmp_path / "b.nii")
    for path in tmp_path / name, tmp_path / "b.nii":
        entries = rf.files.read_record(path)
        assert (entries["version"], entries["summary"]) == (rf.__version__, RECORD.summary)
        assert entries["notes"][0]["figures"] == NOTE.figures
        assert Record.read(as_line(entries)).notes == (NOTE,)
        assert rf.load(path).history == RECORD.passes


def test_the_texts_of_a_node_of_1_1_0_become_notes_that_weigh_as_they_did():
    stored = {
        "format_version": 1,
        "version": "1.1.0",
        "parameters": {"flow": "learned"},
        "doubts": ["the frame is a guess"],
        "warnings": ["Little could be gained.", "x: the frame is a guess.", "It was cut short."],
    }
    assert [(n.kind, n.severity, n.text) for n in Record.read(json.dumps(stored)).notes] == [
        ("layout", "warning", "Directions or units may be wrong: the frame is a guess."),
        ("little-gain", "notice", "Little could be gained."),
        ("warning", "warning", "It was cut short."),
    ]


def test_a_note_is_a_python_warning_only_where_nobody_listens():
    with warnings.catch_warnings(action="error"), collected(pass_on=False) as notes:
        tell(NOTE)
        tell(NOTE)
    assert notes == [NOTE]
    with pytest.warns(rf.InputWarning, match="It is odd: very. Look at it.") as caught:
        tell(NOTE)
        tell(Note("plain", Severity.INFO, "All is well."))
    assert [warning.filename for warning in caught] == [__file__]


def negated(values):
    values[..., 1:3] *= -1


def exchanged(values):
    values[[0, 1]] = values[[1, 0]]


def nudged(values):
    values[1, 1, 1, 0] = np.nextafter(values[1, 1, 1, 0], 1)


@pytest.mark.parametrize("change", [negated, exchanged, nudged])
def test_any_change_of_the_values_ends_the_records_say_on_the_layout(tmp_path, change):
    tensors = simulate_scan(make_phantom((12, 12, 4)))
    rf.save(rf.TensorVolume(tensors, np.eye(4)), tmp_path / "ours.nii", layout="fsl")
    image = nibabel.load(tmp_path / "ours.nii")
    values = image.get_fdata(dtype=np.float32).copy()

    def is_trusted():
        nibabel.Nifti1Image(values, None, image.header).to_filename(tmp_path / "theirs.nii")
        return "unchanged" in " ".join(rf.files.describe(tmp_path / "theirs.nii")["reasons"])

    assert is_trusted()
    change(values)
    assert not is_trusted()
