"""What other tools do to raw images. Each function takes and returns `(X, Y, Z, images)`."""

import subprocess
import tempfile
from pathlib import Path

import nibabel
import numpy as np
from dipy.denoise.localpca import mppca
from scipy import ndimage


def _mrtrix(command, images):
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "given.nii"), Path(folder, "result.nii")
        nibabel.save(nibabel.Nifti1Image(images.astype(np.float32), np.eye(4)), given)
        subprocess.run([command, "-quiet", "-nthreads", "0", given, result], check=True)
        return np.nan_to_num(nibabel.load(result, mmap=False).get_fdata(dtype=np.float32))


def dwidenoise(images):
    return _mrtrix("dwidenoise", images)


def dipy_mppca(images):
    """Where it gives no number, the images stay as they were."""
    result = mppca(images, mask=images.any(-1), patch_radius=2, suppress_warning=True)
    return np.where(np.isfinite(result), result, images)


def unringed(images):
    return _mrtrix("mrdegibbs", images)


def unringed_and_resampled(images):
    """Then shifted by a third of a voxel within the slices, with linear interpolation."""
    shifted = (
        ndimage.shift(image, (1 / 3, 1 / 3, 0), order=1)
        for image in unringed(images).transpose(3, 0, 1, 2)
    )
    return np.stack(list(shifted), -1)
