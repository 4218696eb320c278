import base64
import io
import os
from html.parser import HTMLParser
from pathlib import Path

import nibabel
import numpy as np
import pytest
from PIL import Image

from riemannian_flows.files import TensorVolume, save
from riemannian_flows.phantom import make_phantom
from riemannian_flows.report.glyphs import BACKGROUND, draw_glyphs

QUICK = "--flow total-variation --iterations 1"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def picture(self, description):
        (source,) = (a["src"] for _, a in self.tags if a.get("alt") == description)
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(source.split(",")[1]))))


def fibre(*direction):
    unit = np.array(direction) / np.linalg.norm(direction)
    return 3e-4 * np.eye(3) + 14e-4 * np.outer(unit, unit)


def long_axis(pixels):
    """Degrees anticlockwise from the screen's right, of what is drawn."""
    rows, columns = np.nonzero((pixels != BACKGROUND).any(-1))
    x, y = np.linalg.eigh(np.cov(columns, -rows))[1][:, -1]
    return np.degrees(np.arctan2(y, x)) % 180


def test_the_page_has_every_part_and_needs_no_other_file(run, scan):
    assert run(f"denoise {scan()} out.nii --report page.html {QUICK}").code == 0
    page = Page("page.html")
    for words in (
        "Before, after and difference",
        "Glyphs",
        "Repaired voxels",
        "4,608 voxels",
        "--flow total-variation",
    ):
        assert words in page.text
    tags = [tag for tag, _ in page.tags]
    assert tags.count("svg") == 2
    assert not {"script", "link", "a"} & set(tags)
    assert all(a["src"].startswith("data:image/png") for tag, a in page.tags if tag == "img")
    assert (page.picture("Before, axial") != page.picture("After, axial")).any()


def test_a_guessed_frame_is_named_above_the_pictures(run, scan):
    known = nibabel.load(scan())
    nibabel.save(nibabel.Nifti1Image(known.get_fdata()[:, :, :, 0], known.affine), "guess.nii")
    for name, doubted in ("dti.nii.gz", False), ("guess.nii", True):
        assert run(f"denoise {name} out.nii --report page.html --force {QUICK}").code == 0
        assert ("may be wrong: only its component order" in Page("page.html").text) == doubted


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such name")
def test_names_stay_text(run, scan):
    name = scan('<b onclick="x">&amp; #1?.nii')
    assert run(f"batch --output-dir out --report {QUICK}", name).code == 0
    summary, subject = Page("out/summary.html"), Page(Path("out", name).with_suffix(".html"))
    for page in summary, subject:
        assert name.name in page.text
        assert "b" not in dict(page.tags)
    assert dict(summary.tags)["a"] == {
        "href": "%3Cb%20onclick%3D%22x%22%3E%26amp%3B%20%231%3F.html"
    }


@pytest.mark.parametrize(
    ("name", "layout", "axes", "signs"),
    [
        ("a.nii", "fsl", (0, 1, 2), (1, 1, 1)),
        ("a.nii", "fsl", (0, 1, 2), (-1, 1, 1)),
        ("a.nii", "ants", (2, 0, 1), (1, -1, 1)),
        ("a.nrrd", "slicer", (1, 0, 2), (-1, -1, -1)),
        ("a.mif", "mrtrix", (1, 2, 0), (1, 1, -1)),
    ],
)
def test_pictures_face_the_true_way_however_the_file_is_stored(run, name, layout, axes, signs):
    # In RAS: fibres that run right and forwards, and up-down ones at the front right.
    tensors = np.tile(fibre(2, 1, 0), (8, 8, 8, 1, 1))
    tensors[6:, 6:] = fibre(0, 0, 1)
    stored = tensors.transpose(*axes, 3, 4)[:: signs[0], :: signs[1], :: signs[2]]
    affine = np.eye(4)
    affine[:3, :3] = np.eye(3)[:, axes] * signs
    save(TensorVolume(stored, affine), name, layout=layout)
    assert run(f"denoise {name} out.nrrd --report page.html {QUICK}").code == 0

    page = Page("page.html")
    for side in "Before", "After":
        # The patient's right is on the left.
        colours = page.picture(f"{side}, axial").argmax(-1)
        assert colours[[0, 0, -1, -1], [0, -1, 0, -1]].tolist() == [2, 0, 0, 0]
        glyph = page.picture(f"Glyphs {side.lower()}, axial")[-24:, -24:]
        assert long_axis(glyph) == pytest.approx(180 - np.degrees(np.arctan(0.5)), abs=3)


def test_a_glyph_is_as_long_and_as_wide_as_its_eigenvalues():
    pixels = draw_glyphs(np.diag([4.0, 1, 1])[None, None], np.eye(3), (80, 80), 4)
    drawn = (pixels != BACKGROUND).any(-1)
    assert (drawn.any(0).sum(), drawn.any(1).sum()) == (80, 20)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("shape", [(16, 16, 1), (1, 16, 16), (16, 1, 1), (6, 6, 6)])
def test_thin_volumes_and_broken_voxels_have_a_page(run, shape):
    tensors = make_phantom(shape)
    flat = tensors.reshape(-1, 3, 3)
    middle = len(flat) // 2
    flat[middle], flat[middle + 1], flat[middle + 2] = np.nan, -flat[0], 0
    save(TensorVolume(tensors, np.eye(4)), "thin.nrrd")
    assert run(f"denoise thin.nrrd out.nrrd --report page.html {QUICK}").code == 0
    page = Page("page.html")
    assert "1 that were NaN" in page.text
    assert all("nan" not in attributes.get("points", "") for _, attributes in page.tags)
