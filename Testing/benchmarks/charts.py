"""Draws two charts from the tables of docs/accuracy.md: python -m benchmarks.charts."""

import math

from PIL import Image, ImageDraw, ImageFont

from riemannian_flows.dwi.result import times_as_long
from support.data import ROOT

SCANS = {
    "cord-2014": "Spinal cord, 0.8 mm",
    "cord-2017": "Spinal cord, 0.9 mm",
    "cord-errsm23": "Spinal cord, 1 mm",
    "muscle": "Calves, 3 mm",
    "nottingham": "Brain, 2 mm, 12 directions",
    "canon-1": "Brain, 3 mm, 12 directions",
    "philips-2mm": "Brain, 2 mm, 16 directions",
    "philips-clinical": "Brain, 1.75 mm, 32 directions",
    "vanderbilt": "Brain, 3 mm, 15 directions",
    "uih-1": "Brain, 3.5 mm, 16 directions",
    "thick": "Brain, 5 mm slices, 12 directions",
    "trio": "Brain, 2 mm, 20 directions twice",
    "trio-b13": "Brain, 2.5 mm, 20 directions",
    "sagittal-1": "Brain, 2.7 mm, 20 directions",
    "prisma-1": "Brain, 3 mm, 20 directions",
}
OURS = "Person left out"
# A colour and the corners of a mark for each series, which differ for every kind of colour vision.
MARKS = ("#0060b0", 24), ("#d55e00", 4), ("#6b6b6b", 3), ("#009e73", 5)
INK, GRID = "#202428", "#dcdfe4"
# Drawn at twice the size, and then shrunk, to smooth the marks.
WIDTH, LEFT, RIGHT, TOP, ROW = 1900, 600, 1690, 190, 56


def table(name):
    """The rows between the page's two marks of this name, by the table's own headings."""
    text = (ROOT / "docs/accuracy.md").read_text("utf-8").split(f"<!-- {name} -->")[1]
    header, _, *rows = (line.strip("| ").split(" | ") for line in text.strip().splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def draw(name, title, series, rows, remarks=None):
    """`rows` gives each label a gain, or None, for each of the `series`."""
    sheet = Image.new("RGB", (WIDTH, TOP + ROW * len(rows) + 120), "white")
    pen, large, small = ImageDraw.Draw(sheet), *map(ImageFont.load_default, (42, 31))
    gains = [gain for row in rows.values() for gain in row if gain]
    least, most = min(0.97, *gains), 1.05 * max(gains)

    def x_of(gain):
        return LEFT + (RIGHT - LEFT) * math.log(gain / least) / math.log(most / least)

    def mark(index, x, y):
        colour, corners = MARKS[index]
        pen.regular_polygon((x, y, 14 if index else 16), corners, fill=colour)

    pen.text((30, 24), title, INK, large)
    x = 46
    for index, label in enumerate(series):
        mark(index, x, 122)
        pen.text((x + 28, 122), label, INK, small, "lm")
        x += pen.textlength(label, small) + 90
    bottom = TOP + ROW * len(rows) - ROW // 2
    for tick in (tick for tick in (1, 1.5, 2, 3, 4, 6, 8, 12) if tick < most):
        pen.line((x_of(tick), TOP - 24, x_of(tick), bottom), INK if tick == 1 else GRID, 2)
        pen.text(
            (x_of(tick), bottom + 26), "no gain" if tick == 1 else f"{tick:g}", INK, small, "mm"
        )
    axis = "As clean as a scan so many times as long"
    pen.text(((LEFT + RIGHT) / 2, bottom + 80), axis, INK, small, "mm")
    for number, (label, row) in enumerate(rows.items()):
        y = TOP + ROW * number
        pen.line((LEFT, y, RIGHT, y), GRID, 2)
        pen.text((LEFT - 40, y), label, INK, small, "rm")
        pen.text((RIGHT + 24, y), (remarks or {}).get(label, ""), MARKS[1][0], small, "lm")
        for index, gain in reversed(list(enumerate(row))):
            if gain:
                mark(index, x_of(gain), y)
    sheet.reduce(2).save(ROOT / "docs/images" / name, optimize=True)


def main():
    columns = OURS, "Tuned blur", "dwidenoise", "MP-PCA"
    halves = {
        row["Scan"]: [times_as_long(float(row[name])) for name in columns]
        for row in table("halves")
    }
    rows = {SCANS[scan]: halves[scan] for scan in sorted(halves, key=lambda s: -halves[s][0])}
    draw(
        "gain.png",
        "What denoising is worth, on people who were left out of training",
        ("RiemannianFlows", "Blur, tuned on the answer", "MRtrix dwidenoise", "DIPY MP-PCA"),
        rows,
        {label: "we lose" for label, row in rows.items() if row[0] < max(row)},
    )
    after = {}
    for row in table("pipelines"):
        gain = times_as_long(float(row[OURS]) / float(row["Pipeline alone"]))
        after.setdefault(SCANS[row["Scan"]], [halves[row["Scan"]][0]]).append(gain)
    series = "With no pipeline", "After dwidenoise and mrdegibbs", "After resampling too"
    draw("pipeline.png", "What our denoising adds", series, after)


if __name__ == "__main__":
    main()
