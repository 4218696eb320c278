"""Files that are dropped on Slicer."""

import re

import nibabel
import numpy as np
import pytest

from riemannian_flows import files
from riemannian_flows.mrml.provenance import read_origin
from support.data import real_file
from support.slicer_scene import FIBRE, OBLIQUE, centred_affine, fibres, ras_tensors

AFFINE = centred_affine((16, 16, 16), OBLIQUE)


@pytest.mark.parametrize(
    ("layout", "name"),
    [("fsl", "a.nii.gz"), ("ants", "a.NII"), ("dipy", "a.nii"), ("mrtrix", "a.mif")],
)
def test_a_tensor_file_opens_with_true_glyphs_before_the_module_does(
    desktop, tmp_path, layout, name
):
    files.save(files.TensorVolume(fibres(), AFFINE), tmp_path / name, layout=layout)
    node = desktop.drop(tmp_path / name)
    np.testing.assert_allclose(ras_tensors(node), fibres(), atol=1e-8)
    assert node.GetName() == "a" and all(view.background is node for view in desktop.views.values())
    assert desktop.views["Red"].glyph_error(FIBRE) < 4 and not desktop.warnings()


def test_scalar_maps_series_without_a_table_and_slicer_s_own_files_are_left_to_slicer(
    desktop, tmp_path
):
    noise = np.random.default_rng(0).uniform(100, 900, (16, 16, 16, 7)).astype(np.float32)
    for name, values in ("fa", noise[..., 0]), ("dwi", noise), ("six", noise[..., :6]):
        nibabel.save(nibabel.Nifti1Image(values, AFFINE), tmp_path / f"{name}.nii")
    files.save(files.TensorVolume(fibres(), AFFINE), tmp_path / "own.nrrd")
    (tmp_path / "empty.nii").touch()
    for path in tmp_path.iterdir():
        node = desktop.drop(path)
        assert not (node and read_origin(node)) and not desktop.errors, path.name


def test_a_damaged_file_is_explained_and_adds_nothing(desktop, tmp_path):
    path, nodes = tmp_path / "cut.mif", desktop.node_ids()
    files.save(files.TensorVolume(fibres(), AFFINE), path, layout="mrtrix")
    path.write_bytes(path.read_bytes()[:-100])
    assert desktop.drop(path) is None and desktop.node_ids() == nodes
    assert "cut.mif" in desktop.errors[0]


@pytest.mark.parametrize("how", ["drop", "import"])
def test_a_warning_about_the_order_stays_in_sight_and_reaches_the_verdict(panel, tmp_path, how):
    upper = fibres()[..., *np.triu_indices(3)].astype(np.float32)
    image = nibabel.Nifti1Image(upper[:, :, :, None], np.diag([-2, -2, -2, 1]))
    image.header.set_intent("symmetric matrix")  # It promises the lower order.
    image.to_filename(path := tmp_path / "odd.nii")
    if how == "drop":
        panel.drop(path)
    else:
        panel.file = path
        panel.click("import_file")
    panel.choose("flow", "Total variation")
    panel.type("iterations", 1)
    panel.click("apply")
    assert "its values say otherwise" in panel.text("warning")
    assert "layout is in doubt" in panel.text("verdict")
    assert tmp_path.name not in str(read_origin(panel.node("odd total-variation")))


@pytest.mark.parametrize("name", ["mirrored.nii", "mirrored.nrrd"])
def test_a_doubt_stays_in_sight_and_reaches_the_verdict(panel, tmp_path, name):
    volume, mirror = files.load(real_file("formats/oblique_fsl.nii.gz")), np.diag([1, -1, 1])
    mirrored = files.TensorVolume(mirror @ volume.tensors_in() @ mirror, volume.affine)
    files.save(mirrored, tmp_path / name)
    panel.drop(tmp_path / name)
    assert panel.find("input").currentText() == "mirrored"
    assert panel.is_warning("warning") and re.search("anatomy|line up", panel.text("warning"))
    assert panel.node("mirrored").GetNumberOfDisplayNodes() == 4
    if name.endswith(".nii"):  # Slicer reads the other itself.
        (box,) = panel.warnings()
        assert name in box and "--frame" in box and "Import and export" in box
    panel.choose("flow", "Total variation")
    panel.type("iterations", 1)
    panel.click("apply")
    assert panel.is_warning("verdict") and "layout is in doubt" in panel.text("verdict")
    panel.choose("input", "scan")
    assert not panel.text("warning")
