"""Draws the paper's experiment on our phantom: python -m benchmarks.paper_picture."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from riemannian_flows import denoise
from riemannian_flows.core.flows import FLOWS
from riemannian_flows.phantom import make_phantom, simulate_scan
from riemannian_flows.report.glyphs import BACKGROUND, draw_glyphs, full_size
from support.data import ROOT

# Where the arch, the fluid and plain tissue meet, in the middle slice.
CLOSE_UP = np.s_[16:34, 22:34, 6]
CELL, MARGIN, HEADING = 24, 20, 62
INK, FAINT = (240, 242, 246), (160, 168, 182)


def main():
    truth = make_phantom()
    noisy = simulate_scan(truth, snr=20)
    fields = {"Original": truth, "Noisy": noisy}
    for flow in FLOWS.values():
        if flow.terms:
            fields[flow.label] = denoise(noisy, flow.name, iterations=50, time_step=0.01).tensors

    width, height = (CELL * length for length in truth[CLOSE_UP].shape[:2])
    size = 3 * (width + MARGIN) + MARGIN, 2 * (HEADING + height + 8) + MARGIN
    sheet = Image.new("RGB", size, BACKGROUND)
    pen, large, small = ImageDraw.Draw(sheet), *map(ImageFont.load_default, (24, 17))
    for index, (title, field) in enumerate(fields.items()):
        left, top = MARGIN + index // 2 * (width + MARGIN), 8 + index % 2 * (HEADING + height + 8)
        error = np.linalg.norm(field - truth) / np.linalg.norm(noisy - truth)
        captions = "A phantom", "20 directions at an SNR of 20"
        caption = (
            captions[index] if index < 2 else f"50 steps of 0.01 leave {error:.0%} of the error"
        )
        pen.text((left, top + 4), title, INK, large)
        pen.text((left, top + 35), caption, FAINT, small)
        shown = field[CLOSE_UP].swapaxes(0, 1)[::-1]
        glyphs = draw_glyphs(shown, np.eye(3), (CELL, CELL), full_size(truth[:, :, 6]))
        sheet.paste(Image.fromarray(glyphs), (left, top + HEADING))
    sheet.save(ROOT / "docs/images/paper.png", optimize=True)


if __name__ == "__main__":
    main()
