"""Tensor files made without the code under test, from each tool's published convention."""

import json
import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from riemannian_flows import InputError

SHAPE = (8, 7, 5)
U = ([0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2])
L = ([0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2])
D = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
ORDERS = {"fsl": U, "dipy": L, "mrtrix": D}
LPS = np.diag([-1.0, -1, 1])
TILT = Rotation.from_euler("xyz", (20, -15, 25), degrees=True).as_matrix()
# The body's axes that each grid follows before it is tilted.
GRIDS = {
    "right-handed": np.eye(3),
    "left-handed": np.diag([-1.0, 1, 1]),
    "sagittal": np.array([[0.0, 0, -1], [-1, 0, 0], [0, 1, 0]]),
    "coronal": np.array([[1.0, 0, 0], [0, 0, 1], [0, 1, 0]]),
}
NIFTI_LAYOUTS = ["ants", "dtitk", "fsl", "mrtrix", "afni", "tortoise", "dipy", "bids", "matrix"]
NRRD_LAYOUTS = ["slicer", "itk", "teem"]


def affine(grid="left-handed"):
    return nibabel.affines.from_matvec(TILT @ GRIDS[grid] * (2, 2.5, 3), (-11, 7, 3.5))


def field(shape=SHAPE, seed=0):
    """Randomly turned tensors in mm²/s, with background along two faces."""
    turns = Rotation.random(np.prod(shape), seed).as_matrix()
    tensors = (turns * (1.4e-3, 0.6e-3, 0.4e-3) @ turns.mT).reshape(*shape, 3, 3)
    tensors = ((tensors + tensors.mT) / 2).astype(np.float32)
    tensors[0] = tensors[:, -1] = 0
    return tensors


@cache
def _bundles():
    generator, sides = np.random.default_rng(0), np.array([2, 2.5, 3])
    places = np.moveaxis(np.indices((26, 22, 18)), 0, -1) * sides
    tensors = np.tile(0.8e-3 * np.eye(3), (*places.shape[:3], 1, 1))
    for direction in Rotation.random(40, 1).as_matrix()[:, 0]:
        offsets = places - generator.uniform(5, 48, 3)
        inside = np.linalg.norm(np.cross(offsets, direction), axis=-1) < 4
        tensors[inside] = 0.4e-3 * np.eye(3) + 1.2e-3 * np.outer(direction, direction)
    noise = generator.normal(0, 4e-5, tensors.shape)
    tensors += noise + noise.mT
    tensors[0] = 0
    return tensors


def bundles(grid="left-handed"):
    """Noisy fibre bundles that run every way, as RAS tensors on `affine(grid)`."""
    axes = TILT @ GRIDS[grid]
    tensors = (axes @ _bundles() @ axes.T).astype(np.float32)
    return (tensors + tensors.mT) / 2


def in_axes(ras, axes):
    return (axes.T @ ras @ axes).astype(np.float32)


def pick(tensors, order):
    return tensors[..., order[0], order[1]]


def write_nifti(path, values, grid=None, kind=nibabel.Nifti1Image, endianness="<", **fields):
    image = kind(values, affine() if grid is None else grid, kind.header_class(None, endianness))
    image.set_data_dtype(values.dtype)
    for name, value in fields.items():
        image.header[name] = value
    image.to_filename(path)
    return Path(path)


def write_nrrd(path, values, kind, grid=None, **fields):
    """`values` is `(X, Y, Z, components)`. A field set to None is left out."""
    grid = LPS @ (affine() if grid is None else grid)[:3]
    header = {
        "space": "left-posterior-superior",
        "kinds": [kind, "domain", "domain", "domain"],
        "space directions": np.vstack([[np.nan] * 3, grid[:, :3].T]),
        "space origin": grid[:, 3],
        "measurement frame": np.eye(3),
    } | {name.replace("_", " "): value for name, value in fields.items()}
    header = {name: value for name, value in header.items() if value is not None}
    nrrd.write(str(path), np.moveaxis(values, -1, 0), header)
    return Path(path)


def write_mif(path, values, grid=None, end="\n", datatype="Float32LE", more=()):
    grid = affine() if grid is None else grid
    sides = np.linalg.norm(grid[:3, :3], axis=0)
    lines = [
        "mrtrix image",
        f"dim: {','.join(map(str, values.shape))}",
        f"vox: {','.join(map(str, [*sides, 1][: values.ndim]))}",
        f"layout: {','.join(f'+{axis}' for axis in range(values.ndim))}",
        f"datatype: {datatype}",
        *(f"transform: {','.join(map(str, row))}" for row in grid[:3] / [*sides, 1]),
        *more,
        "file: . 640",
        "END",
    ]
    header = "".join(line + end for line in lines).encode().ljust(640, b"\0")
    Path(path).write_bytes(header + values.tobytes("F"))
    return Path(path)


def as_stored(ras, layout, grid):
    """The values that a layout's tool would store for RAS tensors, and their frame."""
    axes = TILT @ GRIDS[grid]
    left_handed = axes * (-np.sign(np.linalg.det(axes)), 1, 1)
    measured = Rotation.from_euler("zx", (70, 30), degrees=True).as_matrix()
    order, frame, scale = {
        "ants": (L, axes, 1),
        "dtitk": (L, axes, 1e3),
        "fsl": (U, left_handed, 1),
        "mrtrix": (D, np.eye(3), 1),
        "afni": (L, TILT @ LPS, 1),
        "tortoise": (D, axes, 1e6),
        "dipy": (L, left_handed, 1),
        "bids": (U, np.eye(3), 1),
        "matrix": (np.divmod(np.arange(9), 3), axes, 1),
        "slicer": (np.divmod(np.arange(9), 3), measured, 1),
        "itk": (U, measured, 1),
        "teem": (U, measured, 1),
    }[layout]
    return pick(frame.T @ ras @ frame * scale, order).astype(np.float32), frame


def write_as(layout, ras, grid="left-handed"):
    """A file in the working folder, with the marks that the layout's tool leaves."""
    values, frame = as_stored(ras, layout, grid)
    grid = affine(grid)
    if layout in NRRD_LAYOUTS:
        kind = {"slicer": "3D-matrix", "itk": "3D-symmetric-matrix"}.get(layout)
        if layout == "teem":
            kind = "3D-masked-symmetric-matrix"
            values = np.concatenate([values.any(-1, keepdims=True), values], -1)
        return write_nrrd(f"{layout}.nrrd", values, kind, grid, measurement_frame=(LPS @ frame).T)
    if layout in ("ants", "dtitk"):
        return write_nifti(f"{layout}.nii.gz", values[:, :, :, None], grid, intent_code=1005)
    if layout == "afni":
        return write_afni(values, grid)
    if layout == "tortoise":
        return write_nifti("dwi_L1_DT.nii", values, grid)
    if layout == "bids":
        write_sidecar("bids.json", "xyz")
    descrip = "MRtrix version: 3.0.3" if layout == "mrtrix" else ""
    return write_nifti(f"{layout}.nii.gz", values, grid, descrip=descrip)


def write_sidecar(path, reference, **entries):
    encoding = {"EncodingAxis": 3, "Reference": reference, "TensorRank": 2, "Type": "tensor"}
    Path(path).write_text(json.dumps({"OrientationEncoding": encoding} | entries))


def write_afni(values, grid):
    image = nibabel.Nifti1Image(values[:, :, :, None], grid)
    labels = b'<AFNI_atr atr_name="BRICK_LABS" >\n "Dxx~Dxy~Dyy~Dxz~Dyz~Dzz"\n</AFNI_atr>'
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("afni", labels))
    image.to_filename("afni.nii")
    return Path("afni.nii")


def edit(path, old, new):
    content = Path(path).read_bytes()
    assert old in content
    Path(path).write_bytes(content.replace(old, new, 1))
    return path


def assert_same_field(volume, ras, grid=None, tolerance=1e-8):
    """The same RAS tensor at each point in space, whatever the order of the axes."""
    to_volume = np.linalg.solve(volume.affine, affine() if grid is None else grid)
    places = nibabel.affines.apply_affine(to_volume, np.moveaxis(np.indices(ras.shape[:3]), 0, -1))
    assert volume.tensors.size == ras.size
    np.testing.assert_allclose(places, places.round(), atol=1e-3)
    assert places.round().min() == 0
    found = volume.tensors_in()[*np.moveaxis(places.round().astype(int), -1, 0)]
    np.testing.assert_allclose(found, ras, rtol=0, atol=tolerance)


def refusal(call, *arguments, **options):
    """The message of the `InputError` that the call must raise, in at most two lines."""
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    assert len(str(caught.value).splitlines()) <= 2
    return str(caught.value)


def run(command):
    """A program of MRtrix, Teem or ANTs. The test is skipped without it."""
    name, *arguments = command.split()
    program = shutil.which(f"teem-{name}") or shutil.which(name)
    program = program or shutil.which(name, path=os.environ.get("ANTSPATH", ""))
    if not program:
        pytest.skip(f"{name} is not installed (Debian: mrtrix3, teem-apps; conda-forge: ants)")
    done = subprocess.run([program, *arguments], capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr
    return done.stdout
