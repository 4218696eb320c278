"""The simulated study of docs/group-studies.md."""

import nibabel
import numpy as np

from riemannian_flows import TensorVolume, save
from riemannian_flows.measures import fractional_anisotropy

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
        nibabel.Nifti1Image(labels_of(anatomy), affine).to_filename(folder / name / "labels.nii.gz")


def labels_of(anatomy):
    """1 for white matter, and 2 for the rest of the brain."""
    return (anatomy.brain * (2 - (fractional_anisotropy(anatomy.tensors) > 0.3))).astype(np.uint8)
