"""Regenerates the table of docs/formats.md: how often frame and order are found.

The argument is a data folder with `scans/*/`, each holding dwi.nii.gz,
mask.nii.gz and gradients.txt (x, y and z along the voxel axes, and b).
"""

import itertools
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import nibabel
import numpy as np
from scipy.spatial.transform import Rotation

from riemannian_flows import InputError, load
from riemannian_flows.files import ORDERS
from riemannian_flows.files.detection.anatomy import Anatomy, degrees_apart
from riemannian_flows.files.frames import Frame, mended
from riemannian_flows.files.grids import voxel_axes
from riemannian_flows.files.layouts import entries
from riemannian_flows.phantom import fit_tensors
from support.data import DATA

from .tables import markdown, publish

SIZES = {
    "Whole brains": None,
    "32×32×16": (32, 32, 16),
    "20×22×6": (20, 22, 6),
    "10×10×10": (10, 10, 10),
}
COLUMNS = {
    "False alarm": "true disagrees",
    "Fault's mend named": "faulty mended",
    "Fault confirmed as right": "faulty agrees",
    "Usual order wrong": "common wrong",
    "`cyclic` or `voigt` wrong": "rare wrong",
}
CROPS = 8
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


def crops(tensors, size, generator):
    """Boxes around voxels drawn from the mask."""
    if size is None:
        return [tensors]
    centres = generator.permutation(np.argwhere(tensors.any((3, 4))))[:CROPS]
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


def share(counts, outcome):
    """Among the outcomes whose names start with the same word."""
    total = sum(count for name, count in counts.items() if name.split()[0] == outcome.split()[0])
    return f"{100 * counts[outcome] / total:.1f}%".replace(".0%", "%")


def main(data):
    scans = {folder.name: fitted(folder) for folder in sorted((data / "scans").iterdir())}
    others = [scan for name, scan in scans.items() if name.startswith(("muscle", "cord"))]
    brains = [scan for name, scan in scans.items() if not name.startswith(("muscle", "cord"))]
    groups = [(label, brains, size) for label, size in SIZES.items()]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for label, members, size in [*groups, ("Muscle, cords", others, None)]:
            generator, counts, volumes = np.random.default_rng(1), Counter(), 0
            for tensors, affine in members:
                for number, crop in enumerate(crops(tensors, size, generator)):
                    volumes += 1
                    counts.update(frame_outcomes(crop, affine))
                    if number % 4 == 0:
                        counts.update(order_outcomes(crop, affine, generator, f"{folder}/a.nii"))
            rows.append([f"{label} ({volumes})", *(share(counts, o) for o in COLUMNS.values())])
    publish("formats.md", "detection", markdown(["Volumes", *COLUMNS], rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else DATA)
