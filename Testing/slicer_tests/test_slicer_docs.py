"""The examples run, and the messages that the docs quote exist."""

import ast
import re
import shlex
import subprocess
import sys
import types

import numpy as np
import slicer

from riemannian_flows import files
from riemannian_flows.mrml import read_record
from support.data import ROOT
from support.slicer_app import MODULE_FOLDER
from support.slicer_cli import cli_logic, run_cli
from support.slicer_scene import affine_of, label_node, noisy_phantom, stored


def examples(language):
    page = (ROOT / "docs" / "slicer-scripting.md").read_text("utf-8")
    return "".join(re.findall(f"```{language}\n(.*?)```", page, re.DOTALL))


def test_the_python_examples(panel, monkeypatch, tmp_path):
    def run(logic, node, parameters, wait_for_completion):
        return run_cli(panel, logic, **parameters)

    monkeypatch.setitem(sys.modules, "RiemannianFlows", panel.module)
    monkeypatch.setattr(slicer, "cli", types.SimpleNamespace(run=run), raising=False)
    slicer.modules.riemannianflowscli = cli_logic(panel, tmp_path)
    label_node(panel.scene, np.ones((20, 18, 4)), affine_of(panel.node("scan")), "brain")
    names = {"slicer": slicer}
    exec(examples("python"), names)
    assert names["fa"] and np.array_equal(stored(names["same"]), stored(names["result"]))
    assert read_record(names["output"])["summary"]["voxels"] == 20 * 18 * 4


def test_the_shell_examples_with_python_in_place_of_slicer(session, tmp_path):
    files.save(files.TensorVolume(noisy_phantom(), np.eye(4)), tmp_path / "scan.nrrd")
    storage = slicer.vtkMRMLVolumeArchetypeStorageNode()
    storage.SetFileName(str(tmp_path / "brain.nrrd"))
    assert storage.WriteData(label_node(session.scene, np.ones((20, 18, 4)), np.eye(4)))
    for line in examples("sh").splitlines():
        script, *words = shlex.split(line[line.index("RiemannianFlows/") :])
        subprocess.run([sys.executable, ROOT / script, *words], cwd=tmp_path, check=True)
        assert files.load(tmp_path / words[1]).shape == (20, 18, 8)


def test_every_message_in_troubleshooting_is_in_the_source():
    texts = "\n".join(
        node.value
        for path in MODULE_FOLDER.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    page = (ROOT / "docs" / "troubleshooting.md").read_text("utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    quoted = re.findall("`(.*?)`", " ".join(cells))
    assert quoted and [words for words in quoted if words not in texts] == []
