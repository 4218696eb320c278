"""Runs docs/group-studies.md and redraws its picture. Needs Chromium."""

import argparse
import tempfile
from pathlib import Path

from riemannian_flows import load
from support.data import DATA, ROOT
from support.groups import Anatomy
from support.manual import run_page
from support.pages import screenshot
from support.study import simulate_study

IMAGES = ROOT / "docs/images"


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
        for printed in run_page("group-studies.md", folder):
            print(printed)
            if cohort.exists() and not drawn:
                screenshot(cohort, IMAGES / "example-cohort.png", 1100, 1110)
                drawn = True


if __name__ == "__main__":
    main()
