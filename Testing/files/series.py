"""Raw images and their tables, made without the code under test from each tool's convention."""

from pathlib import Path

import numpy as np
from files.samples import GRIDS, LPS, TILT, affine, field, write_mif, write_nifti, write_nrrd
from scipy.spatial.transform import Rotation

VECTORS = np.vstack([np.zeros(3), Rotation.random(12, 3).as_matrix()[:, 0]])
"""In RAS."""
B = np.array([0.0, *[1000] * 6, *[500] * 6])
MEASURED = Rotation.from_euler("zx", (70, 30), degrees=True).as_matrix()


def images(ras=None, b=B, vectors=VECTORS, kind=np.float32):
    ras = field() if ras is None else ras
    weighting = np.einsum("...ij,ni,nj->...n", ras, vectors, vectors) * b
    return (1000 * np.exp(-weighting) * ras.any((3, 4))[..., None]).astype(kind)


def grid_axes(grid="left-handed"):
    return TILT @ GRIDS[grid]


def as_bvec(grid="left-handed", vectors=VECTORS):
    """Along the grid, with x negated if that is right-handed."""
    axes = grid_axes(grid)
    return vectors @ axes * (-np.sign(np.linalg.det(axes)), 1, 1)


def write_fsl(name="dwi.nii", grid="left-handed", signal=None, b=B, bvecs=None):
    stem = name.partition(".")[0]
    np.savetxt(f"{stem}.bval", [b], "%g")
    np.savetxt(f"{stem}.bvec", (as_bvec(grid) if bvecs is None else bvecs).T, "%.6f")
    return write_nifti(name, images() if signal is None else signal, affine(grid))


def write_mrtrix(name="dwi.mif", grid="left-handed", rows=None, signal=None):
    rows = np.column_stack([VECTORS, B]) if rows is None else rows
    path = write_mif(name, images() if signal is None else signal, affine(grid))
    lines = "".join(f"dw_scheme: {','.join(f'{x:.6g}' for x in row)}\n" for row in rows)
    header, data = path.read_bytes()[:640].rstrip(b"\0"), path.read_bytes()[640:]
    header = header.replace(b"file: . 640", f"{lines}file: . 2048".encode())
    path.write_bytes(header.ljust(2048, b"\0") + data)
    return path


def nrrd_keys(frame=MEASURED, matrices=False):
    rows = VECTORS @ frame * np.sqrt(B / 1000)[:, None]
    if matrices:
        rows = rows[:, [0, 0, 0, 1, 1, 2]] * rows[:, [0, 1, 2, 1, 2, 2]]
    name = "B-matrix" if matrices else "gradient"
    keys = {f"DWMRI_{name}_{n:04d}": " ".join(map(str, row)) for n, row in enumerate(rows)}
    return {"modality": "DWMRI", "DWMRI_b-value": "1000"} | keys


def write_slicer(name="dwi.nhdr", grid="left-handed", keys=None, frame=MEASURED, signal=None):
    stated = None if frame is None else (LPS @ frame).T
    signal = images() if signal is None else signal
    path = write_nrrd(name, signal, "list", affine(grid), measurement_frame=stated)
    keys = nrrd_keys(LPS if frame is None else frame) if keys is None else keys
    lines = "".join(f"{key}:={value}\n" for key, value in keys.items())
    path.write_bytes(path.read_bytes().replace(b"\ntype:", f"\n{lines}type:".encode(), 1))
    return Path(path)


def assert_table(series, b=B, vectors=VECTORS, tolerance=1e-4):
    """The same b-values and the same lines in RAS. A gradient's sign means nothing."""
    in_ras = series.bvecs @ (series.affine[:3, :3] / series.spacing).T
    np.testing.assert_allclose(series.bvals, b, rtol=10 * tolerance)
    found, right = (np.einsum("ni,nj->nij", v, v) for v in (in_ras, vectors))
    np.testing.assert_allclose(found, right, atol=tolerance)


def fitted(series):
    """Ordinary least squares, along the array's axes."""
    products = np.einsum("ni,nj->nij", series.bvecs, series.bvecs).reshape(-1, 9)
    design = np.column_stack([-series.bvals[:, None] * products, np.ones(len(products))])
    logs = np.log(np.maximum(series.signal, 1e-3, dtype=np.float64))
    tensors = (logs @ np.linalg.pinv(design, 1e-9).T)[..., :9].reshape(*series.shape, 3, 3)
    return (tensors * (series.signal[..., :1, None] > 0)).astype(np.float32)
