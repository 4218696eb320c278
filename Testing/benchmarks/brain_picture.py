"""Draws docs/images/brain.png: python -m benchmarks.brain_picture [DATA]."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from riemannian_flows import denoise, load
from riemannian_flows.report.glyphs import BACKGROUND
from riemannian_flows.report.planes import fa_scale_of, planes_of
from riemannian_flows.report.slices import SIGNED, as_pixels, shade
from support.data import ROOT

from .tables import use_data_folder

CREDIT = (
    "Scan: G. Venkatasubramanian and B. Holla, NIMHANS, via neurolabusc/dcm_qa_philips (BSD-2)."
)
TITLES = "Before", "After", "What was removed"
# An axial slice through both ends of the corpus callosum.
SLICE = 36
ZOOM, MARGIN, HEADING, FOOTER = 6, 36, 100, 56
INK, FAINT = (240, 242, 246), (160, 168, 182)


def main(folder):
    volume = load(folder / "clinical.nii.gz")
    result = denoise(volume.tensors, spacing=volume.spacing)
    shown = np.zeros(volume.shape, bool)
    shown[:, :, SLICE] = result.brain[:, :, SLICE]
    plane = planes_of(volume, result, shown)[0]
    scale = fa_scale_of([plane])
    pictures = [pixels.repeat(ZOOM, 0).repeat(ZOOM, 1) for _, pixels in plane.comparison(scale)]
    height, width = pictures[0].shape[:2]

    size = 3 * (width + MARGIN) + MARGIN, HEADING + height + FOOTER
    sheet = Image.new("RGB", size, BACKGROUND)
    pen = ImageDraw.Draw(sheet)
    large, small = ImageFont.load_default(32), ImageFont.load_default(20)
    captions = "Colour FA of a clinical scan", "Automatic mode", f"FA  -{scale:.1f}"
    for index, (title, caption, pixels) in enumerate(zip(TITLES, captions, pictures, strict=True)):
        left = MARGIN + index * (width + MARGIN)
        pen.text((left, 16), title, INK, large)
        pen.text((left, 58), caption, FAINT, small)
        sheet.paste(Image.fromarray(pixels), (left, HEADING))
    ramp = as_pixels(shade(np.tile(np.linspace(0, 1, 160), (14, 1)), SIGNED))
    left += round(pen.textlength(caption, small)) + 10
    sheet.paste(Image.fromarray(ramp), (left, 64))
    pen.text((left + 170, 58), f"+{scale:.1f}", FAINT, small)
    pen.text((MARGIN, sheet.height - 38), CREDIT, FAINT, small)
    sheet.save(ROOT / "docs/images/brain.png", optimize=True)


if __name__ == "__main__":
    main(use_data_folder(__doc__))
