"""Writes the batch folder of a release, which every later version must resume.

    cd Testing && python -m tools.release_folder /tmp/study commands/folders

The folder's path ends up in the archive, so choose a neutral one.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np

import riemannian_flows as rf
from riemannian_flows.phantom import make_phantom, simulate_scan
from support.series import bending_fibres, write_series

SHAPE = 14, 14, 6
INPUTS = ["sub-0/dti.nii.gz", "sub-1/dti.nhdr", "sub-2/dti.hdr", "sub-3/dti.nii.gz"]

if __name__ == "__main__":
    study, archives = (Path(name).absolute() for name in sys.argv[1:3])
    study.mkdir()
    os.chdir(study)
    affine = np.diag([-2.0, 2.0, 2.0, 1.0])
    for seed, name in enumerate(INPUTS):
        Path(name).parent.mkdir()
        tensors = simulate_scan(make_phantom(SHAPE), seed=seed).astype(np.float32)
        rf.save(rf.TensorVolume(tensors, affine), name)
    nibabel.Nifti1Pair(np.ones(SHAPE, np.uint8), affine).to_filename("mask.hdr")

    def batch(*words):
        command = [sys.executable, "-m", "riemannian_flows", "batch", *words]
        subprocess.run([*command, "--mask", "mask.hdr"], check=True)

    # The last subject is left for the version that resumes.
    batch(*INPUTS[:-1], "--output-dir", "auto", "--maps", "fa")
    batch(INPUTS[0], "--output-dir", "snakes", "--flow", "self-snakes", "--iterations", "2")
    write_series("sub-4/dwi.nii.gz", truth=bending_fibres(SHAPE), affine=affine)
    batch("sub-4/dwi.nii.gz", "--output-dir", "raw", "--regions", "mask.hdr")
    shutil.make_archive(str(archives / rf.__version__), "zip")
    shutil.rmtree(study)
