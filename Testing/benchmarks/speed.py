"""Regenerates the table of docs/speed.md. Needs ../shared/data, MRtrix, Teem, numba and Unix.

Rivals take turns, and each figure is the best of its rounds, which a busy machine disturbs least.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np

import riemannian_flows as rf
from riemannian_flows import phantom
from riemannian_flows.engine.backends.selection import Engines
from riemannian_flows.engine.curvature.curvature_flow import CurvatureFlow
from riemannian_flows.engine.tensors.repair import Start
from riemannian_flows.engine.volume import voxels
from riemannian_flows.engine.volume.grid import Grid
from riemannian_flows.flows import resolve
from support.data import real_file

from .tables import markdown, publish

ROUNDS = 5
CLINICAL = real_file("clinical.nii.gz")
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


def steps(volume):
    """Nanoseconds per voxel: eigh, then a self-snakes step in NumPy and compiled."""
    packed = voxels.pack(volume.tensors, None)
    start, grid = Start(packed.field, packed.median_diffusivity), Grid(packed.brain, volume.spacing)
    matrices = volume.tensors[packed.brain].astype(np.float64)
    with Engines("numpy", grid, 1, list) as plain, Engines("numba", grid, 2, list) as compiled:
        flows = [
            CurvatureFlow(engines.for_steps(1), start, resolve("self-snakes"))
            for engines in (plain, compiled)
        ]
        rivals = [
            (lambda: np.linalg.eigh(matrices), 1),
            (flows[0].advance, 2),
            (flows[1].advance, 20),
        ]
        rounds = [[timed(*rival) for rival in rivals] for _ in range(3 * ROUNDS)]
    return np.min(rounds[1:], 0) / grid.size * 1e9


def timed(function, repeats):
    started = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - started) / repeats


def write_inputs(volume):
    brain = volume.tensors.any((-2, -1))
    gradients = phantom.protocol(32)
    dwi = 1000 * phantom.simulate_dwi(volume.tensors.clip(-4e-3, 4e-3), gradients, 20)
    nibabel.Nifti1Image(dwi.astype(np.float32), volume.affine).to_filename("dwi.nii")
    nibabel.Nifti1Image(brain.astype(np.uint8), volume.affine).to_filename("mask.nii")
    shutil.copy(CLINICAL, "clinical.nii.gz")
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
    run(ours(flags="--engine numpy"))
    cold = run(ours(flags="--engine numba"))[0]
    rivals = {
        "default": ours(),
        "dwidenoise": "dwidenoise -quiet -force -nthreads 2 -mask mask.nii dwi.nii peer.nii",
        "numpy": ours(program="without_numba.py"),
        "numba": ours(flags="--engine numba"),
        "snakes": ours(flags="--flow self-snakes"),
        "tenfold": ours("tenfold.nii.gz"),
        "nrrd": ours("raw.nrrd"),
        "teem": f"{tend} log -i raw.nrrd -o t.nrrd && {blur} && {tend} exp -i t.nrrd -o t.nrrd",
    }
    rounds = [{name: run(command) for name, command in rivals.items()} for _ in range(ROUNDS + 1)]
    seconds, peak = (
        {name: min(taken[name][i] for taken in rounds[1:]) for name in rivals} for i in (0, 1)
    )
    return seconds | {"cold": cold}, peak


def report(step, seconds, peak, volume):
    eigh, plain, compiled = step
    megabytes = {name: f"{size / 1e6:.0f} MB" for name, size in peak.items()}

    def versus(first, second):
        ratio = seconds[first] / seconds[second]
        return f"**{ratio:.2f}×** ({seconds[first]:.2f} s / {seconds[second]:.2f} s)"

    added = (peak["tenfold"] - peak["numba"]) / 9
    rows = [
        [
            "NumPy self-snakes step on one thread / one float64 `eigh`",
            "≤ 0.6",
            f"**{plain / eigh:.2f}** ({plain:.0f} / {eigh:.0f} ns per voxel)",
        ],
        [
            "That step / the compiled step on two threads",
            "≥ 10",
            f"**{plain / compiled:.1f}×** ({plain:.0f} / {compiled:.0f} ns per voxel)",
        ],
        [
            "`dwidenoise -nthreads 2` / the default `denoise` command",
            "≥ 2.5",
            versus("dwidenoise", "default"),
        ],
        ["The same, with numba not installed", "> 1", versus("dwidenoise", "numpy")],
        ["The same, with `--engine numba`", "", versus("dwidenoise", "numba")],
        [
            "Peak memory of the default command",
            "≤ 500 MB",
            f"**{megabytes['default']}** ({megabytes['numba']} with `--engine numba`)",
        ],
        ["Ten times the voxels: time", "≤ 12", versus("tenfold", "default")],
        [
            "Ten times the voxels: memory",
            "≤ 10",
            f"**{peak['tenfold'] / peak['default']:.1f}×** ({megabytes['tenfold']})",
        ],
        [
            "The default command on raw NRRD / Teem's log-Euclidean blur",
            "1, as a far goal",
            versus("nrrd", "teem"),
        ],
        ["`--flow self-snakes`, 50 iterations, file to file", "", f"{seconds['snakes']:.1f} s"],
        [
            "Compiling the automatic mode, on numba's first run",
            "",
            f"{seconds['cold'] - seconds['numba']:.1f} s",
        ],
        [
            "Memory for each further brain voxel, with its share of background",
            "",
            f"{added / np.count_nonzero(volume.tensors.any((-2, -1))):.0f} bytes",
        ],
    ]
    return markdown(["Measure", "Aim", "Measured"], rows)


if __name__ == "__main__":
    volume = rf.load(CLINICAL)
    step = steps(volume)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        # An empty cache for numba, and byte code kept as in any installation.
        os.environ |= {"NUMBA_CACHE_DIR": "numba", "PYTHONPYCACHEPREFIX": "python"}
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        subprocess.run([sys.executable, "-c", "import numba, nibabel, scipy.linalg"], check=True)
        write_inputs(volume)
        seconds, peak = commands()
    publish("speed.md", "speed", report(step, seconds, peak, volume))
