"""One scan gives the same tensors and the same record, whichever way it is denoised."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from riemannian_flows import files
from riemannian_flows.commands import batch, main
from riemannian_flows.commands.batch.task import perform
from riemannian_flows.mrml import denoise_node, read_record
from support.slicer_cli import SCRIPT
from support.slicer_scene import centred_affine, noisy_phantom, ras_tensors

NOISY = noisy_phantom()
AFFINE = centred_affine(NOISY.shape, np.eye(3), (2, 2, 2.5))


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(batch, "run_locally", lambda todo, _: ((t, perform(t)) for t in todo))
    files.save(files.TensorVolume(NOISY, AFFINE), "scan.nrrd")


@pytest.fixture
def script(monkeypatch):
    def script(*words):
        monkeypatch.setattr(sys, "path", list(sys.path))
        monkeypatch.setattr(sys, "argv", [str(SCRIPT), *words])
        with pytest.raises(SystemExit, match=r"^0$"):
            runpy.run_path(str(SCRIPT), run_name="__main__")

    return script


def comparable(record):
    """Less what tells of the computer, and not of the tensors."""
    kept = {key: record[key] for key in ("version", "parameters", "notes")}
    return kept | {name: x for name, x in record["summary"].items() if name != "seconds"}


def test_the_same_tensors_and_the_same_record(desktop, script):
    assert main(["denoise", "scan.nrrd", "command.nrrd"]) == 0
    assert main(["batch", "scan.nrrd", "--output-dir", "batch"]) == 0
    script("scan.nrrd", "through-the-scene.nrrd")
    script("scan.nrrd", "script.nii.gz")
    node = desktop.load(Path("scan.nrrd").absolute())
    for view in desktop.views.values():
        view.show(node)
    desktop.open_panel()
    desktop.click("apply")
    results = [desktop.node("scan denoised"), denoise_node(node)]

    names = "command.nrrd", "batch/scan.nrrd", "through-the-scene.nrrd", "script.nii.gz"
    first, *others = [
        *((files.load(name).tensors_in(), files.read_record(name)) for name in names),
        *((ras_tensors(result), read_record(result)) for result in results),
    ]
    assert not np.allclose(first[0], NOISY, atol=1e-5)
    for tensors, record in others:
        np.testing.assert_array_equal(tensors, first[0])
        assert comparable(record) == comparable(first[1])


def test_the_commands_see_the_record_that_the_cli_module_wrote(script, capsys):
    script("scan.nrrd", "smooth.nrrd", "--strength", "0.5")
    assert files.read_record("smooth.nrrd")["parameters"]["strength"] == 0.5
    capsys.readouterr()
    assert main(["info", "smooth.nrrd"]) == 0
    assert "--strength 0.5" in capsys.readouterr().out
    assert main(["batch", "*.nrrd", "--output-dir", "batch"]) == 0
    assert "Left out as already denoised" in capsys.readouterr().err
    assert [path.name for path in Path("batch").glob("*.nrrd")] == ["scan.nrrd"]
