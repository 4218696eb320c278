"""Regenerates the table of docs/speed.md. Needs the data folder, MRtrix, Teem, numba and Unix.

Rivals take turns, and each figure is the best of its rounds, which a busy machine disturbs least.
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np

import riemannian_flows as rf
from riemannian_flows import phantom
from riemannian_flows.core.flows import resolve
from riemannian_flows.engine.backends.selection import Engines
from riemannian_flows.engine.curvature.curvature_flow import CurvatureFlow
from riemannian_flows.engine.volume import voxels
from riemannian_flows.engine.volume.grid import Grid
from support.data import ROOT

from .tables import markdown, publish, use_data_folder

ROUNDS = 5
FIRST_RELEASE = "91cbbe5"
# A child's peak memory starts from its parent's, so a small Python stands between.
MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1], shell=True, check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - started, peak * (1 if sys.platform == "darwin" else 1024))
"""
WITHOUT_NUMBA = """
import runpy, sys
sys.modules["numba"] = None
runpy.run_module("riemannian_flows", run_name="__main__")
"""
CALL = """
import riemannian_flows as rf
volume = rf.load("clinical.nii.gz")
print(rf.denoise(volume.tensors, spacing=volume.spacing).seconds)
"""


def steps(volume):
    """Nanoseconds per voxel of a self-snakes step, in NumPy and compiled."""
    packed = voxels.pack(volume.tensors, None)
    start, grid = packed.start(), Grid(packed.brain, volume.spacing)
    with Engines("numpy", grid, 1, list) as plain, Engines("numba", grid, 2, list) as compiled:
        rivals = [
            (CurvatureFlow(engines.for_steps(1), start, resolve("self-snakes")).advance, repeats)
            for engines, repeats in ((plain, 2), (compiled, 20))
        ]
        rounds = [[timed(*rival) for rival in rivals] for _ in range(3 * ROUNDS)]
    return np.min(rounds[1:], 0) / grid.size * 1e9


def timed(function, repeats):
    started = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - started) / repeats


def calls():
    """Seconds of a process's first call of `denoise`: today's, and that of the first release."""
    archive = subprocess.check_output(
        ["git", "archive", FIRST_RELEASE, "RiemannianFlows"], cwd=ROOT
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall("first", filter="data")
    command = [sys.executable, "-c", CALL]
    environments = [
        os.environ | {"PYTHONPATH": str(root / "RiemannianFlows")} for root in (ROOT, Path("first"))
    ]
    rounds = [
        [float(subprocess.check_output(command, env=environment)) for environment in environments]
        for _ in range(2 * ROUNDS)
    ]
    return dict(zip(("call", "first call"), np.min(rounds, 0), strict=True))


def write_inputs(volume):
    brain = volume.tensors.any((-2, -1))
    gradients = phantom.protocol(32)
    dwi = 1000 * phantom.simulate_dwi(volume.tensors.clip(-4e-3, 4e-3), gradients, 20)
    nibabel.Nifti1Image(dwi.astype(np.float32), volume.affine).to_filename("dwi.nii")
    nibabel.Nifti1Image(brain.astype(np.uint8), volume.affine).to_filename("mask.nii")
    rf.save(volume, "gzip.nrrd", layout="teem")
    run(f"{teem('unu')} save -f nrrd -e raw -i gzip.nrrd -o raw.nrrd")
    rf.save(replace(volume, tensors=np.tile(volume.tensors, (2, 1, 5, 1, 1))), "tenfold.nii.gz")
    Path("without_numba.py").write_text(WITHOUT_NUMBA)


def teem(tool):
    return shutil.which(f"teem-{tool}") or tool


def run(command):
    """Seconds and peak bytes."""
    printed = subprocess.check_output([sys.executable, "-S", "-c", MEASURE, command])
    return [float(word) for word in printed.split()]


def commands():
    def ours(source="clinical.nii.gz", flags="", program="-m riemannian_flows"):
        target = f"out.{source.partition('.')[2]}"
        return f'"{sys.executable}" {program} denoise {source} {target} --force {flags}'

    tend, unu = teem("tend"), teem("unu")
    blur = f"{unu} resample -s = x1 x1 x1 -k gauss:1,3 -i t.nrrd -o t.nrrd"
    rivals = {
        "default": ours(),
        "dwidenoise": "dwidenoise -quiet -force -nthreads 2 -mask mask.nii dwi.nii peer.nii",
        "numpy": ours(program="without_numba.py"),
        "snakes": ours(flags="--flow self-snakes"),
        "numpy snakes": ours(flags="--flow self-snakes", program="without_numba.py"),
        "nrrd": ours("raw.nrrd"),
        "no steps": ours("raw.nrrd", "--flow total-variation --iterations 0"),
        "teem": f"{tend} log -i raw.nrrd -o t.nrrd && {blur} && {tend} exp -i t.nrrd -o t.nrrd",
    }
    # The first round fills the caches.
    rounds = [{name: run(command) for name, command in rivals.items()} for _ in range(ROUNDS + 1)]
    best = {name: np.min([taken[name] for taken in rounds[1:]], 0) for name in rivals}
    # Last, since the gigabytes that it frees slow down whatever runs next.
    best["tenfold"] = np.min([run(ours("tenfold.nii.gz")) for _ in range(2)], 0)
    return ({name: figures[i] for name, figures in best.items()} for i in (0, 1))


def report(step, seconds, peak):
    def versus(first, second):
        ratio = seconds[first] / seconds[second]
        return f"{ratio:.2f}×", f"{seconds[first]:.2f} s / {seconds[second]:.2f} s"

    def megabytes(name):
        return f"{peak[name] / 1e6:.0f} MB"

    plain, compiled = step
    rows = {
        "The default on raw NRRD / Teem's log-Euclidean blur": versus("nrrd", "teem"),
        "The same with no flow: start-up, reading and writing": versus("no steps", "teem"),
        "`dwidenoise` / the default on `.nii.gz`": versus("dwidenoise", "default"),
        "The default with numba installed / without": versus("default", "numpy"),
        "The call of `denoise` alone / that of version 1.0.0": versus("call", "first call"),
        "Peak memory of the default": (megabytes("default"), ""),
        "Ten times the voxels: time": versus("tenfold", "default"),
        "Ten times the voxels: memory": (
            f"{peak['tenfold'] / peak['default']:.1f}×",
            f"{megabytes('tenfold')} / {megabytes('default')}",
        ),
        "A self-snakes step: NumPy on one thread / compiled on two": (
            f"{plain / compiled:.1f}×",
            f"{plain:.0f} / {compiled:.0f} ns per voxel",
        ),
        "`--flow self-snakes` without numba / with it": versus("numpy snakes", "snakes"),
    }
    return markdown(["Measure", "Result", "From"], [[name, *cells] for name, cells in rows.items()])


if __name__ == "__main__":
    clinical = use_data_folder(__doc__) / "clinical.nii.gz"
    volume = rf.load(clinical)
    step = steps(volume)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        # An empty cache for numba, and byte code kept as in any installation.
        os.environ |= {"NUMBA_CACHE_DIR": "numba", "PYTHONPYCACHEPREFIX": "python"}
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        shutil.copy(clinical, "clinical.nii.gz")
        write_inputs(volume)
        seconds, peak = commands()
        seconds |= calls()
    publish("speed.md", "speed", report(step, seconds, peak))
