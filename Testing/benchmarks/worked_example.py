"""Runs docs/worked-example.md and redraws its pictures. Needs Chromium."""

import argparse
import tempfile
from pathlib import Path

import nibabel
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from riemannian_flows import load
from riemannian_flows.measures import fractional_anisotropy
from riemannian_flows.report.glyphs import BACKGROUND
from riemannian_flows.report.slices import as_pixels
from riemannian_flows.report.views import anatomical_views
from support.data import DATA, ROOT
from support.groups import Anatomy
from support.pages import screenshot
from support.study import NOISY, SUBJECTS, run_example, simulate_study

IMAGES = ROOT / "docs/images"
ZOOM, GAP, HEADING, LABELS = 4, 16, 40, 100
WHITE_FA = 0.8
INK = 240, 242, 246


def fa_sheet(folder, anatomy, affine):
    """The first subjects' FA: of the input, and the map that the batch wrote."""
    view, names = anatomical_views(affine, anatomy.brain)[0], SUBJECTS[:5]
    width, height = ZOOM * len(view.columns) + GAP, ZOOM * len(view.rows) + GAP
    sheet = Image.new("RGB", (LABELS + len(names) * width, HEADING + 2 * height), BACKGROUND)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(21)
    for column, name in enumerate(names):
        left = LABELS + column * width
        pen.text((left + (width - GAP) / 2, HEADING / 2), name, INK, font, "mm")
        before = fractional_anisotropy(load(folder / "study" / name / "dti_tensor.nii.gz").tensors)
        after = nibabel.load(folder / "denoised" / name / "dti_tensor_FA.nii.gz").get_fdata()
        for row, fa in enumerate((before, after)):
            grey = as_pixels(np.dstack([view.cut(fa) / WHITE_FA] * 3), view.cut(anatomy.brain))
            picture = Image.fromarray(grey.repeat(ZOOM, 0).repeat(ZOOM, 1))
            sheet.paste(picture, (left, HEADING + row * height))
    for row, label in enumerate(("Before", "After")):
        pen.text((GAP, HEADING + (row + 0.5) * height), label, INK, font, "lm")
    sheet.save(IMAGES / "example-fa.png", optimize=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=DATA, help="The data folder.")
    parser.add_argument("--study", type=Path, help="Only simulate the subjects, into this folder.")
    options = parser.parse_args()
    volume = load(options.data / "cases/simulated/reference.nii.gz")
    anatomy = Anatomy(volume.tensors_in())
    if options.study:
        return simulate_study(options.study, anatomy, volume.affine)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        simulate_study(folder / "study", anatomy, volume.affine)
        cohort, drawn = folder / "denoised/summary.html", False
        for printed in run_example(folder):
            print(printed)
            if cohort.exists() and not drawn:
                screenshot(cohort, IMAGES / "example-cohort.png", 1100, 1110)
                subject = folder / "denoised" / NOISY / "dti_tensor.html"
                screenshot(subject, IMAGES / "example-subject.png", 1100, 1050)
                drawn = True
        fa_sheet(folder, anatomy, volume.affine)


if __name__ == "__main__":
    main()
