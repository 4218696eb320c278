"""Regenerates the tables of docs/formats.md: how often frame and order are found.

The argument is a data folder with clinical.nii.gz and `scans/*/`, each holding dwi.nii.gz,
mask.nii.gz and gradients.txt (x, y and z along the voxel axes, and b).
"""

import itertools
import sys
import tempfile
import time
import timeit
import warnings
from collections import Counter
from pathlib import Path

import nibabel
import numpy as np
from scipy.spatial.transform import Rotation

from riemannian_flows import InputError, denoise, load, save
from riemannian_flows.files import ORDERS, check_frame, likely_order
from riemannian_flows.files.detection.anatomy import Anatomy, degrees_apart
from riemannian_flows.files.frames import Frame, mended
from riemannian_flows.files.grids import voxel_axes
from riemannian_flows.files.layouts import entries
from riemannian_flows.phantom import fit_tensors
from support.data import DATA

from .tables import markdown, publish

SIZES = {
    "Whole scans": None,
    "32×32×16": (32, 32, 16),
    "20×22×6": (20, 22, 6),
    "10×10×10": (10, 10, 10),
    "One slice": (200, 200, 1),
}
CROPS = 20
FAULTS = [
    np.eye(3)[list(order)] * signs
    for order in itertools.permutations(range(3))
    for signs in ([1, 1, 1], [-1, 1, 1], [1, -1, 1], [1, 1, -1])
][1:]


def fitted(folder):
    """Tensors in the voxel axes, and the affine."""
    image = nibabel.load(folder / "dwi.nii.gz")
    mask = nibabel.load(folder / "mask.nii.gz").get_fdata() > 0
    table = np.loadtxt(folder / "gradients.txt")
    tensors = np.zeros((*mask.shape, 3, 3), np.float32)
    tensors[mask] = fit_tensors(image.get_fdata()[mask], table[:, :3] * np.sqrt(table[:, 3:]))
    return tensors, image.affine


def crops(tensors, size, generator, count=CROPS):
    """Boxes around voxels drawn from the mask."""
    if size is None:
        return [tensors]
    centres = generator.permutation(np.argwhere(tensors.any((3, 4))))[:count]
    starts = np.maximum(centres - np.array(size) // 2, 0)
    return [tensors[tuple(map(slice, start, start + size))] for start in starts]


def frame_outcomes(tensors, affine):
    """Of the check on the true frame, and on each of the 23 flipped and swapped ones."""
    anatomy, true = Anatomy(tensors, affine), voxel_axes(affine)
    yield f"true {anatomy.check(true, Frame())[0].verdict}"
    for fault in FAULTS:
        check, best = anatomy.check(true @ fault, Frame())
        is_right = degrees_apart(mended(true @ fault, best.mends, true), true) < 1
        yield "faulty mended" if check.mend and is_right else f"faulty {check.verdict}"


def order_outcomes(tensors, affine, generator, path):
    """Of loading an unmarked file in each named order, as scanned and turned at random."""
    for turn in np.eye(3), Rotation.random(rng=generator).as_matrix():
        turned = (turn @ tensors @ turn.T).astype(np.float32)
        for name, order in ORDERS.items():
            values = turned[..., *np.transpose(entries(order))]
            nibabel.save(nibabel.Nifti1Image(values, affine), path)
            group = "common" if name in ("upper", "lower", "diagonal") else "rare"
            with warnings.catch_warnings(record=True, action="always") as caught:
                try:
                    is_right = np.allclose(load(path).tensors, turned, atol=1e-8)
                except InputError:
                    yield f"{group} warned"
                    continue
            yield f"{group} {'warned' if caught else 'right' if is_right else 'wrong'}"


def shares(counts, group, *outcomes):
    total = sum(counts[f"{group} {outcome}"] for outcome in outcomes)
    return [f"{100 * counts[f'{group} {outcome}'] / total:.3g}%" for outcome in outcomes]


def cost(path):
    """The CPU time of detection over that of loading, denoising and saving, each at its best."""
    volume = load(path)

    def whole():
        volume = load(path)
        result = denoise(volume.tensors, spacing=volume.spacing, engine="numpy")
        save(volume.with_tensors(result.tensors), f"{folder}/out.nii.gz", force=True)

    with tempfile.TemporaryDirectory() as folder:
        detection, total = (
            min(timeit.repeat(work, timer=time.process_time, number=1, repeat=5))
            for work in (lambda: (likely_order(volume.tensors), check_frame(volume)), whole)
        )
    return (
        f"On `{path.name}`, the checks of order and frame take {detection / total:.0%} of the CPU "
        "time of loading, denoising and saving."
    )


def main(data):
    publish("formats.md", "cost", cost(data / "clinical.nii.gz"))
    scans = {folder.name: fitted(folder) for folder in sorted((data / "scans").iterdir())}
    brains = [scan for name, scan in scans.items() if name != "muscle"]
    groups = [(label, brains, size, CROPS) for label, size in SIZES.items()]
    groups.append(("Muscle, whole", [scans["muscle"]], None, 1))
    groups.append(("Muscle, 20×22×6", [scans["muscle"]], (20, 22, 6), 5 * CROPS))
    frame_rows, order_rows = [], []
    with tempfile.TemporaryDirectory() as folder:
        for label, members, size, count in groups:
            generator, counts, volumes = np.random.default_rng(1), Counter(), 0
            for tensors, affine in members:
                for number, crop in enumerate(crops(tensors, size, generator, count)):
                    volumes += 1
                    counts.update(frame_outcomes(crop, affine))
                    if number % 4 == 0:
                        counts.update(order_outcomes(crop, affine, generator, f"{folder}/a.nii"))
            true = shares(counts, "true", "agrees", "undecided", "disagrees")
            faulty = shares(counts, "faulty", "mended", "disagrees", "undecided", "agrees")
            frame_rows.append([label, volumes, *true, *faulty])
            outcomes = ("right", "warned", "wrong")
            order_rows.append(
                [label, *shares(counts, "common", *outcomes), *shares(counts, "rare", *outcomes)]
            )
    header = ["Field", "Volumes", "True frame: agrees", "undecided", "false alarm"]
    header += ["Faulty frame: right mend", "other mend", "undecided", "passed"]
    publish("formats.md", "frames", markdown(header, frame_rows))
    header = ["Field", "Upper, lower, diagonal: right", "warned or refused", "wrong"]
    header += ["Cyclic, Voigt: right", "warned or refused", "wrong"]
    publish("formats.md", "orders", markdown(header, order_rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else DATA)
