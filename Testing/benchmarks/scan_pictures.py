"""Draws the manual's pictures of real scans. Needs the data folder and Chromium."""

import tempfile
from pathlib import Path

import nibabel
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from riemannian_flows import DwiVolume
from riemannian_flows.report.glyphs import BACKGROUND
from riemannian_flows.report.page import run_page
from riemannian_flows.report.planes import planes_of
from riemannian_flows.report.slices import direction_colours
from riemannian_flows.run.pipeline import Request, run
from support.data import ROOT
from support.pages import screenshot

from .tables import use_data_folder

CREDIT = (
    "Scan: G. Venkatasubramanian and B. Holla, NIMHANS, via neurolabusc/dcm_qa_philips (BSD-2)."
)
# How far up lies an axial slice through both ends of the corpus callosum.
SLICE = 0.58
ZOOM, MARGIN, HEADING, FOOTER = 6, 36, 100, 56
INK, FAINT = (240, 242, 246), (160, 168, 182)


IMAGES = ROOT / "docs/images"


def denoised(scan, is_masked, **options):
    image, table = nibabel.load(scan / "dwi.nii.gz"), np.loadtxt(scan / "gradients.txt")
    series = DwiVolume(np.asanyarray(image.dataobj), table[:, 3], table[:, :3], image.affine)
    mask = nibabel.load(scan / "mask.nii.gz").get_fdata() > 0 if is_masked else None
    return run(Request(series, mask, **options))


def axial_plane(outcome, index):
    shown = np.zeros_like(outcome.result.brain)
    shown[:, :, index] = outcome.result.brain[:, :, index]
    return planes_of(outcome.before, outcome.result, shown)[0]


def pixels_of(plane, tensors, zoom, box=()):
    return plane.paint(direction_colours(tensors))[box].repeat(zoom, 0).repeat(zoom, 1)


def draw_cord(outcome):
    """Colour FA of five slices across the cord."""
    result, tiles = outcome.result, []
    for index in np.linspace(0, result.brain.shape[2], 7).astype(int)[1:-1]:
        plane = axial_plane(outcome, index)
        box = tuple(slice(i.min(), i.max() + 1) for i in np.nonzero(plane.denoised))
        tiles.append([pixels_of(plane, side, 14, box) for side in (plane.before, plane.after)])
    height, width = (16 + max(pair[0].shape[axis] for pair in tiles) for axis in (0, 1))
    sheet = Image.new("RGB", (130 + len(tiles) * width, 16 + 2 * height), BACKGROUND)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(22)
    for row in 0, 1:
        pen.text((14, (row + 0.5) * height), ("Plain fit", "Denoised")[row], INK, font, "lm")
        for column, pair in enumerate(tiles):
            sheet.paste(Image.fromarray(pair[row]), (130 + column * width, 16 + row * height))
    sheet.save(IMAGES / "cord.png", optimize=True)


def draw_page(outcome):
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        page.write_bytes(run_page("dwi.nii.gz", outcome, [], ""))
        screenshot(page, IMAGES / "report.png", 1100, 1240)


def draw_brain(unaligned, outcome):
    index = round(SLICE * outcome.result.brain.shape[2])
    plain, plane = axial_plane(unaligned, index), axial_plane(outcome, index)
    gain = f"As clean as a scan {outcome.result.times_as_long:.1f} times as long"
    panels = [
        ("A plain fit", "Colour FA of a clinical scan", pixels_of(plain, plain.before, ZOOM)),
        ("Aligned", "The rim from motion is gone", pixels_of(plane, plane.before, ZOOM)),
        ("Then denoised", gain, pixels_of(plane, plane.after, ZOOM)),
    ]
    height, width = panels[0][2].shape[:2]

    size = 3 * (width + MARGIN) + MARGIN, HEADING + height + FOOTER
    sheet = Image.new("RGB", size, BACKGROUND)
    pen = ImageDraw.Draw(sheet)
    large, small = ImageFont.load_default(32), ImageFont.load_default(20)
    for index, (title, caption, pixels) in enumerate(panels):
        left = MARGIN + index * (width + MARGIN)
        pen.text((left, 16), title, INK, large)
        pen.text((left, 58), caption, FAINT, small)
        sheet.paste(Image.fromarray(pixels), (left, HEADING))
    pen.text((MARGIN, sheet.height - 38), CREDIT, FAINT, small)
    sheet.save(IMAGES / "brain.png", optimize=True)


if __name__ == "__main__":
    scans = use_data_folder(__doc__) / "scans"
    brain = denoised(scans / "philips-clinical", is_masked=False)
    plain = {"align": False, "parameters": {"strength": 0}}
    draw_brain(denoised(scans / "philips-clinical", is_masked=False, **plain), brain)
    draw_page(brain)
    draw_cord(denoised(scans / "cord-2017", is_masked=True))
