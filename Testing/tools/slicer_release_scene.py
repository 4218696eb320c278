"""Saves this version's scene, which every later version's tests must open.

    cd Testing && python -m tools.slicer_release_scene

Run it once for a release. The scenes of earlier releases are never saved again.
"""

import tempfile
from pathlib import Path

import numpy as np

from riemannian_flows import __version__, files
from support.data import ROOT
from support.slicer_app import desktop_application
from support.slicer_scene import OBLIQUE, affine_of, centred_affine, fibres, label_node

SETTINGS = {"k": 0.5, "sigma": 0.75, "time_step": 0.05, "iterations": 4, "glyph_spacing": 16}


def build_scene(desktop, folder):
    """An imported FSL volume, denoised inside a mask and shown side by side."""
    shape = (10, 10, 10)
    ripple = 1 + 0.1 * (np.indices(shape).sum(0) % 3)[..., None, None]
    affine = centred_affine(shape, OBLIQUE * [-1, 1, 1])
    desktop.file = folder / "scan.nii"
    volume = files.TensorVolume(fibres(shape=shape) * ripple, affine)
    files.save(volume, desktop.file, layout="fsl")
    desktop.open_panel()
    desktop.click("import_file")
    labels = np.ones(shape)
    labels[0] = 0
    label_node(desktop.scene, labels, affine_of(desktop.node("scan")))
    desktop.choose("mask", "mask")
    desktop.choose("flow", "Self-snakes")
    for name, value in SETTINGS.items():
        desktop.type(name, value)
    for name in "fa", "apply", "compare":
        desktop.click(name)


if __name__ == "__main__":
    path = ROOT / "Testing" / "slicer_tests" / "scenes" / f"{__version__}.mrb"
    path.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, desktop_application() as desktop:
        build_scene(desktop, Path(folder))
        desktop.save(Path(folder) / "scene.mrb")
        path.write_bytes((Path(folder) / "scene.mrb").read_bytes())
