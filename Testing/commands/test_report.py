import os
import re
import shlex
from pathlib import Path

import nibabel
import numpy as np
import pytest

from riemannian_flows import __version__
from riemannian_flows.files import TensorVolume, load, save
from riemannian_flows.phantom import make_phantom, simulate_scan
from riemannian_flows.report.glyphs import BACKGROUND, draw_glyphs
from support.pages import Page

QUICK = "--flow total-variation --iterations 1"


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


def test_the_histogram_s_scale_holds_tissue_of_one_diffusivity(run):
    tensors = np.tile(1.1e-3 * np.eye(3), (8, 8, 8, 1, 1))
    tensors *= np.random.default_rng(0).uniform(0.98, 1.02, (8, 8, 8, 1, 1))
    save(TensorVolume(tensors, np.eye(4)), "even.nrrd")
    assert run(f"denoise even.nrrd out.nrrd --report page.html {QUICK}").code == 0
    last_tick = re.search(
        r">([\d.]+)</text><text[^>]*>mean diffusivity", Path("page.html").read_text("utf-8")
    )
    assert float(last_tick[1]) > 1.1


def test_the_gain_and_the_verdict_come_first_and_the_parameters_once_at_the_end(run, scan):
    assert run(f"denoise {scan()} out.nii --report page.html").code == 0
    page = Page("page.html")
    order = (
        "Gain",
        "The noise is",
        "Axial, slice k = 3",
        "Glyphs before",
        "How it was made",
        "Strength",
    )
    assert sorted(order, key=page.text.index) == list(order)
    assert page.text.count("Strength") == 1
    assert "Time step" not in page.text
    pictures = [attributes["alt"] for tag, attributes in page.tags if tag == "img"]
    planes, sides = ("axial", "coronal", "sagittal"), ("Before", "After", "Difference")
    assert pictures[:9] == [f"{side}, {plane}" for plane in planes for side in sides]


def test_the_line_that_repeats_the_run_does(run, scan, mask):
    mask("my mask.nii.gz")
    name = scan("my scan.nii", layout="mrtrix")
    words = name, "out.nii", "--mask", "my mask.nii.gz"
    assert run("denoise --report page.html --layout mrtrix --frame flip-y", *words).code == 0
    first = load("out.nii").tensors_in()
    program, *line = shlex.split(
        Page("page.html").text.partition("on this input")[2].partition("Methods")[0]
    )
    assert program == "riemannian-flows"
    Path("out.nii").unlink()
    assert run("", *line).code == 0
    np.testing.assert_array_equal(load(line[2]).tensors_in(), first)


def test_glyphs_show_the_white_matter_and_the_locator_frames_it(run):
    tensors = np.tile(8e-4 * np.eye(3), (50, 40, 3, 1, 1))
    # At the patient's back right, which is the picture's bottom left.
    tensors[30:, :20] = fibre(1, 0, 0)
    tensors = simulate_scan(tensors, snr=100)
    save(TensorVolume(tensors, np.eye(4)), "corner.nrrd")
    assert run(f"denoise corner.nrrd out.nrrd --report page.html {QUICK}").code == 0
    page = Page("page.html")
    glyphs = page.picture("Glyphs after, axial").astype(int)
    centres = glyphs[12::24, 12::24]
    assert (centres[..., 0] > 1.5 * centres[..., 1]).all()
    frame = "top: 50.00%; left: 0.00%; height: 50.00%; width: 40.00%"
    assert ("div", {"style": frame}) in page.tags


def test_a_repaired_voxel_is_on_the_map_whichever_slice_it_is_in(run):
    tensors = simulate_scan(make_phantom((16, 16, 8)), snr=100)
    tensors[2, 5, 0] *= np.diag([1, 1, -0.1])
    tensors[9, 12, 7] = np.nan
    save(TensorVolume(tensors, np.eye(4)), "two.nrrd")
    assert run(f"denoise two.nrrd out.nrrd --report page.html {QUICK}").code == 0
    pixels = Page("page.html").picture("Repaired, axial")
    marked = np.argwhere(pixels[..., 0] > pixels[..., 2])
    assert marked.tolist() == [[15 - 12, 15 - 9], [15 - 5, 15 - 2]]


def test_a_doubt_about_the_layout_is_in_the_verdict(run):
    save(TensorVolume(simulate_scan(make_phantom((16, 16, 4))), np.eye(4)), "known.nii")
    known = nibabel.load("known.nii")
    # MRtrix's order, with no trace of MRtrix.
    components = known.get_fdata()[:, :, :, 0][..., [0, 2, 5, 1, 3, 4]]
    nibabel.save(nibabel.Nifti1Image(components, known.affine), "guess.nii")
    for name, doubted in ("known.nii", False), ("guess.nii", True):
        assert run(f"denoise {name} out.nii --report page.html --force {QUICK}").code == 0
        assert ("the layout is in doubt" in Page("page.html").text) == doubted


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


def test_a_stroke_is_dark_in_the_pictures_of_diffusivity(run):
    tensors = np.tile(8e-4 * np.eye(3), (20, 20, 5, 1, 1))
    tensors[14:18, 2:6] /= 2
    save(TensorVolume(simulate_scan(tensors, snr=40), np.eye(4)), "stroke.nrrd")
    assert run("denoise stroke.nrrd out.nrrd --report page.html").code == 0
    page = Page("page.html")
    for side in "before", "after":
        grey = page.picture(f"MD {side}, axial")[..., 0]
        assert grey[14:18, 2:6].mean() == pytest.approx(255 / 6, rel=0.1)
        assert np.median(grey) == pytest.approx(255 / 3, rel=0.05)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--strength 0.5 --weights general-1", "learned flow (weights general-1, strength 0.5)"),
        (
            "--flow self-snakes --k 0.5 --iterations 2",
            "self-snakes flow of Zéraï and Moakher (2007), with edge threshold k 0.5, "
            "Gaussian σ 1, time step 0.01, iterations 2",
        ),
    ],
)
def test_the_page_ends_with_a_paragraph_of_methods(run, scan, flags, words):
    assert run(f"denoise {scan()} out.nii --report page.html {flags}").code == 0
    methods = Page("page.html").text.partition("Methods")[2]
    assert f"RiemannianFlows {__version__}" in methods and words in methods
