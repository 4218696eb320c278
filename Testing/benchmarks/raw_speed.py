"""Regenerates the speed table of docs/raw-images.md. Needs the data folder, MRtrix and Unix.

Rivals take turns, and each figure is the best of its rounds, which a busy machine disturbs least.
"""

import os
import sys
import tempfile
from dataclasses import replace

import nibabel
import numpy as np
from scipy import ndimage

from support.heads import BRIGHTNESS, head_like, real_scan, wandering

from .speed import run
from .tables import markdown, publish, use_data_folder

ROUNDS, SHAPE, SNR = 3, (128, 128, 60), 20
TEN_TIMES = 2, 2, 2.5
MRTRIX = " && ".join(
    f"{command} -quiet -force -nthreads 2"
    for command in (
        "dwi2mask dwi.nii.gz mask.nii -fslgrad dwi.bvec dwi.bval",
        "dwidenoise dwi.nii.gz clean.nii -mask mask.nii",
        "dwi2tensor clean.nii peer.nii.gz -mask mask.nii -fslgrad dwi.bvec dwi.bval",
    )
)


def write_inputs():
    """A moving head in 33 images, and the same in ten times as many voxels."""
    head = head_like(real_scan("philips-clinical"))
    scan = head.scan(1e6, 32, poses=wandering(33, 2), eddy=0.01)
    middle = scan.signal[:, :, 2:-2]
    margins = [(spare // 2, spare - spare // 2) for spare in np.subtract(SHAPE, middle.shape[:3])]
    scan = replace(scan, signal=np.pad(middle, [*margins, (0, 0)]))
    write(scan, "dwi", (1, 1, 1))
    write(scan, "tenfold", TEN_TIMES)


def write(scan, stem, factors):
    rng, images = np.random.default_rng(0), []
    for index in range(len(scan.bvals)):
        clean = ndimage.zoom(scan.signal[..., index], factors, order=0)
        real, imaginary = rng.standard_normal((2, *clean.shape), np.float32) * BRIGHTNESS / SNR
        images.append(np.hypot(clean + real, imaginary).astype(np.int16))
    # On a left-handed grid, FSL's vectors are those along the array's axes.
    affine = np.diag([*(scan.spacing / factors * [-1, 1, 1]), 1])
    nibabel.Nifti1Image(np.stack(images, -1), affine).to_filename(f"{stem}.nii.gz")
    np.savetxt(f"{stem}.bval", scan.bvals[None])
    np.savetxt(f"{stem}.bvec", scan.bvecs.T)


def ours(stem, flags=""):
    program = f'"{sys.executable}" -m riemannian_flows'
    return f"{program} denoise {stem}.nii.gz out.nii.gz --force --quiet --threads 2 {flags}"


def measure():
    """Seconds and peak bytes of each rival."""
    rivals = {"mrtrix": MRTRIX, "plain": ours("dwi", "--no-align"), "aligned": ours("dwi")}
    rounds = [{name: run(command) for name, command in rivals.items()} for _ in range(ROUNDS)]
    best = {name: np.min([taken[name] for taken in rounds], 0) for name in rivals}
    return best | {"tenfold": run(ours("tenfold"))}


def table(best):
    labels = {
        "mrtrix": "`dwi2mask`, `dwidenoise` in that mask, `dwi2tensor`",
        "plain": "`denoise --no-align`",
        "aligned": "`denoise`",
        "tenfold": "`denoise`, ten times the voxels",
    }
    rows = [
        (label, f"{best[name][0]:.1f}", f"{best[name][1] / 1e6:.0f}")
        for name, label in labels.items()
    ]
    return markdown(("Job", "Seconds", "MB"), rows)


def main():
    use_data_folder(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        # Byte code is kept, as in any installation.
        os.environ["PYTHONPYCACHEPREFIX"] = "python"
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        write_inputs()
        publish("raw-images.md", "speed", table(measure()))


if __name__ == "__main__":
    main()
