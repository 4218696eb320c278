"""The whole tutorial, in the desktop application that RIEMANNIAN_FLOWS_SLICER names."""

import json
import os
import re
import subprocess

import pytest

from riemannian_flows import files
from support.data import ROOT
from support.slicer_scene import centred_affine, noisy_phantom

SLICER = os.environ.get("RIEMANNIAN_FLOWS_SLICER")
DEADLINE_SECONDS = 900


@pytest.mark.skipif(not SLICER, reason="RIEMANNIAN_FLOWS_SLICER names no desktop application")
def test_the_tutorial(tmp_path):
    tensors, scan = noisy_phantom((32, 32, 28)), tmp_path / "scan.nii.gz"
    files.save(files.TensorVolume(tensors, centred_affine(tensors.shape)), scan, layout="fsl")
    words = ["--no-splash", "--disable-settings"]
    words += ["--additional-module-paths", ROOT / "RiemannianFlows"]
    words += [
        "--python-script",
        ROOT / "Testing" / "tools" / "slicer_tutorial.py",
        tmp_path,
        scan,
    ]
    # Slicer brings its own Python and Qt, and needs a real display.
    hidden = ("PYTHONPATH", "QT_QPA_PLATFORM")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    # glibc then overwrites freed memory, so that using it crashes every time.
    environment |= {"MALLOC_PERTURB_": "165", "GLIBC_TUNABLES": "glibc.malloc.tcache_count=0"}
    done = subprocess.run([SLICER, *words], env=environment, capture_output=True, text=True)
    # Slicer prints and swallows the exceptions of slots and observers.
    printed = done.stdout + done.stderr
    assert not re.search(r'File ".*(riemannian_flows|RiemannianFlows\.py)', printed), printed
    failures = json.loads((tmp_path / "result.json").read_text())["failures"]
    assert not failures, "\n".join(failures.values())
    assert done.returncode == 0
