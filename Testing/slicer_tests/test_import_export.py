"""Other tools' files through the panel, and the offers to install packages."""

import sys
from importlib.metadata import version
from subprocess import CalledProcessError

import nibabel
import numpy as np
import pytest
import slicer

from riemannian_flows import files
from riemannian_flows.measures import principal_direction
from riemannian_flows.mrml import read_record
from support.data import real_file
from support.slicer_scene import (
    FIBRE,
    OBLIQUE,
    affine_of,
    centred_affine,
    fibres,
    noisy_phantom,
    ras_tensors,
    rotation,
    transform_node,
)

EXTENSIONS = {"NRRD": ".nrrd", "NIfTI": ".nii.gz", "MRtrix": ".mif"}


def write(folder, layout, tensors, handedness=-1):
    affine = centred_affine(tensors.shape, OBLIQUE * [handedness, 1, 1], (2, 2.5, 3))
    path = folder / f"Müller 1{EXTENSIONS[files.LAYOUTS[layout].containers[0]]}"
    files.save(files.TensorVolume(tensors.astype(np.float32), affine), path, layout=layout)
    return path


def use_file(desktop, button, path):
    desktop.file = path
    desktop.click(button)


@pytest.mark.parametrize("handedness", [1, -1])
@pytest.mark.parametrize("layout", files.LAYOUTS)
def test_an_imported_file_has_true_glyphs_and_is_exported_as_it_came(
    desktop, tmp_path, layout, handedness
):
    tensors = fibres() * np.linspace(0.9, 1.1, 16)[:, None, None]
    path = write(tmp_path, layout, tensors, handedness)
    desktop.open_panel()
    use_file(desktop, "import_file", path)
    node = desktop.node("Müller 1")
    assert desktop.find("input").currentText() == "Müller 1" and layout in desktop.text("status")
    assert np.linalg.det(affine_of(node)) > 0
    np.testing.assert_allclose(ras_tensors(node), tensors[:, :, ::handedness], atol=1e-8)
    assert desktop.views["Red"].glyph_error(FIBRE) < 4

    use_file(desktop, "export_file", tmp_path / "copy")
    first, copy = files.load(path), files.load(tmp_path / f"copy{files.split_name(path)[1]}")
    assert copy.layout == layout and not desktop.errors
    np.testing.assert_allclose(copy.affine, first.affine, atol=1e-4)
    np.testing.assert_allclose(
        copy.tensors / first.tensors.max(), first.tensors / first.tensors.max(), atol=1e-5
    )


@pytest.mark.parametrize(
    "name", ["oblique_fsl.nii.gz", "oblique_ants.nii.gz", "oblique_mrtrix.mif.gz"]
)
def test_real_files_agree_with_fsl_s_own_directions(desktop, name):
    v1, fa = (nibabel.load(real_file(f"formats/oblique_fsl_{map}.nii.gz")) for map in ("V1", "FA"))
    axes = v1.affine[:3, :3] / np.linalg.norm(v1.affine[:3, :3], axis=0)
    axes[:, 0] *= -np.sign(np.linalg.det(axes))
    voxels = np.argwhere(fa.get_fdata() > 0.5)
    expected = v1.get_fdata()[*voxels.T] @ axes.T

    desktop.open_panel()
    use_file(desktop, "import_file", real_file(f"formats/{name}"))
    node = desktop.views["Red"].background
    to_node = np.linalg.inv(affine_of(node)) @ v1.affine
    index = np.rint(voxels @ to_node[:3, :3].T + to_node[:3, 3]).astype(int)
    cosines = np.abs((principal_direction(ras_tensors(node)[*index.T]) * expected).sum(1))
    assert np.median(cosines) > np.cos(np.radians(3))


def test_a_result_goes_back_to_its_tool_with_its_parameters(desktop, tmp_path):
    path = write(tmp_path, "fsl", noisy_phantom())
    desktop.open_panel()
    use_file(desktop, "import_file", path)
    desktop.click("apply")
    result = desktop.node("Müller 1 denoised")
    use_file(desktop, "export_file", tmp_path / "out.nii.gz")
    assert desktop.suggested_file == str(tmp_path / "Müller_1_denoised.nii.gz")
    assert (
        files.read_record(tmp_path / "out.nii.gz")["parameters"]
        == read_record(result)["parameters"]
    )
    desktop.choose("export_layout", "mrtrix")
    use_file(desktop, "export_file", tmp_path / "out.mif")
    for name, layout in ("out.nii.gz", "fsl"), ("out.mif", "mrtrix"):
        volume = files.load(tmp_path / name)
        assert volume.layout == layout
        np.testing.assert_allclose(volume.affine, files.load(path).affine, atol=1e-4)
        np.testing.assert_allclose(volume.tensors_in(), ras_tensors(result)[:, :, ::-1], atol=1e-8)


def test_only_a_file_that_the_dialog_asked_about_is_replaced(panel, tmp_path):
    (tmp_path / "old.nrrd").write_text("precious")
    use_file(panel, "export_file", tmp_path / "old")
    assert "giving its whole name" in panel.errors[0]
    assert (tmp_path / "old.nrrd").read_text() == "precious"
    use_file(panel, "export_file", tmp_path / "old.nrrd")
    assert files.load(tmp_path / "old.nrrd").layout == "slicer"


def test_a_bad_file_or_a_closed_dialog_changes_nothing(panel, tmp_path):
    nodes = panel.node_ids()
    use_file(panel, "import_file", "")
    assert not panel.errors
    (tmp_path / "empty.nii").touch()
    use_file(panel, "import_file", tmp_path / "empty.nii")
    assert "empty.nii" in panel.errors[0] and panel.node_ids() == nodes


def test_a_chosen_layout_is_obeyed_once(panel, tmp_path):
    panel.choose("import_layout", "afni")
    use_file(panel, "import_file", write(tmp_path, "ants", noisy_phantom()))
    assert "Layout afni" in panel.text("status")
    assert panel.find("import_layout").currentIndex() == 0


def test_order_frame_and_unit_are_obeyed_once(panel, tmp_path):
    mirrored = fibres(FIBRE * [1, -1, 1])[..., [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]
    nibabel.save(nibabel.Nifti1Image(1e3 * mirrored, np.eye(4)), tmp_path / "odd.nii")
    reading = {"order": "xx yy zz xy yz xz", "frame": "voxel,flip-y", "unit": "um2/ms"}
    for name, text in reading.items():
        panel.write(f"import_{name}", text)
    use_file(panel, "import_file", tmp_path / "odd.nii")
    np.testing.assert_allclose(ras_tensors(panel.node("odd")), fibres(), atol=1e-8)
    assert [panel.find(f"import_{name}").currentText() for name in reading] == [""] * 3


def test_a_nifti_file_loaded_by_slicer_itself_gets_a_notice(desktop, tmp_path):
    desktop.load(write(tmp_path, "ants", noisy_phantom()))
    desktop.open_panel()
    assert "mirrors" in desktop.text("warning")
    desktop.click("apply")
    use_file(desktop, "export_file", tmp_path / "out.nrrd")
    assert "Exported" in desktop.text("status") and "mirrors" in desktop.text("status")


def test_a_hardened_volume_is_exported_with_its_tensors_turned(desktop, tmp_path):
    desktop.open_panel()
    use_file(desktop, "import_file", write(tmp_path, "fsl", fibres()))
    node, turn = desktop.node("Müller 1"), rotation(0, 0, 40)
    transform = transform_node(desktop.scene, centred_affine((9, 9, 9), turn, 1))
    node.SetAndObserveTransformNodeID(transform.GetID())
    node.HardenTransform()
    desktop.choose("export_layout", "slicer")
    use_file(desktop, "export_file", tmp_path / "out.nrrd")
    exported = files.load(tmp_path / "out.nrrd").tensors_in()
    assert np.allclose(exported, fibres(turn @ FIBRE), atol=1e-8)


def test_numba_is_offered_without_touching_numpy(desktop, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)

    def offline(arguments):
        desktop.installs.append(arguments)
        raise CalledProcessError(1, "pip")

    monkeypatch.setattr(slicer.util, "pip_install", offline)
    desktop.open_panel()
    desktop.choose("flow", "Self-snakes")
    desktop.click("install_numba")
    (arguments,) = desktop.installs
    assert arguments[0].startswith("numba") and "--only-binary=:all:" in arguments
    assert {f"{name}=={version(name)}" for name in ("numpy", "scipy")} < set(arguments)
    assert "Could not install numba" in desktop.errors[0] and desktop.find("engine").isEnabled()
