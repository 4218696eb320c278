"""Saves this version's two scenes, which every later version's tests must open.

    cd Testing && python -m tools.slicer_release_scene

Run it once for a release. The scenes of earlier releases are never saved again.
"""

import tempfile
from pathlib import Path

import numpy as np

from riemannian_flows import __version__, files
from support.data import ROOT
from support.series import bending_fibres, write_series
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


def build_raw_scene(desktop, folder):
    """Raw images that were dropped, denoised, measured in two regions and shown side by side."""
    write_series(folder / "dwi.nii", truth=bending_fibres((12, 12, 6)))
    desktop.open_panel()
    desktop.drop(folder / "dwi.nii")
    desktop.click("apply")
    result = desktop.node("dwi denoised")
    label_node(desktop.scene, 1 + np.indices((12, 12, 6))[0] // 6, affine_of(result), "atlas")
    desktop.choose("regions", "atlas")
    for name in "table", "compare":
        desktop.click(name)


if __name__ == "__main__":
    scenes = ROOT / "Testing" / "slicer_tests" / "scenes"
    for place, build in (scenes, build_scene), (scenes / "raw", build_raw_scene):
        place.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory() as folder, desktop_application() as desktop:
            build(desktop, Path(folder))
            desktop.save(Path(folder) / "scene.mrb")
            (place / f"{__version__}.mrb").write_bytes((Path(folder) / "scene.mrb").read_bytes())
