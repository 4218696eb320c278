"""The simulated study of docs/worked-example.md, and the commands that the page runs on it."""

import re
import shlex
import subprocess
import sys

import nibabel
import numpy as np

from riemannian_flows import TensorVolume, save

from .data import ROOT

SUBJECTS = [f"sub-{number:02}" for number in range(1, 11)]
NOISY, MISFITTED = "sub-04", "sub-09"


def simulate_study(folder, anatomy, affine):
    """Subjects who differ a little in anisotropy, diffusivity and noise. The anatomy is in RAS."""
    sphere = anatomy.md[..., None, None] * np.eye(3)
    rng = np.random.default_rng(1)
    for seed, name in enumerate(SUBJECTS):
        anisotropy, diffusivity, snr = rng.normal((1, 1, 22), (0.03, 0.02, 2))
        truth = diffusivity * (sphere + anisotropy * (anatomy.tensors - sphere))
        fits = {"dti_tensor": anatomy.scan(6 if name == NOISY else snr, seed, truth)}
        if name == MISFITTED:
            # Fitted with b = 700 where the scanner used 1000.
            fits = {"dti_tensor": fits["dti_tensor"] / 0.7, "refitted": fits["dti_tensor"]}
        (folder / name).mkdir(parents=True)
        for stem, tensors in fits.items():
            save(TensorVolume(tensors, affine), folder / name / f"{stem}.nii.gz", layout="fsl")
        mask = nibabel.Nifti1Image(anatomy.brain.astype(np.uint8), affine)
        mask.to_filename(folder / name / "mask.nii.gz")


def run_example(folder):
    """Runs the page's blocks of code in `folder`, and yields what each one prints."""
    page = (ROOT / "docs/worked-example.md").read_text(encoding="utf-8")
    story = page.partition("## Follow along")[0]
    command = f'riemannian-flows() {{ {shlex.quote(sys.executable)} -m riemannian_flows "$@"; }}\n'
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", story, re.DOTALL):
        program = (
            ["bash", "-ec", command + code] if language == "sh" else [sys.executable, "-c", code]
        )
        ran = subprocess.run(program, cwd=folder, capture_output=True, encoding="utf-8")
        if ran.returncode:
            raise RuntimeError(f"{code} ended with {ran.returncode}:\n{ran.stdout}{ran.stderr}")
        yield ran.stdout + ran.stderr
