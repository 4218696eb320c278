"""A DWI node is an Input like any other, and gives the tensors that the command gives."""

import html

import nibabel
import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows import commands, files
from riemannian_flows.mrml import denoise_node, read_record
from riemannian_flows.mrml.provenance import record_of
from riemannian_flows.mrml.series import read_series
from riemannian_flows.phantom import make_phantom
from riemannian_flows.run.wording import lines_of
from support.data import real_file
from support.slicer_cli import cli_logic, run_cli
from support.slicer_scene import (
    OBLIQUE,
    affine_of,
    centred_affine,
    is_glyph,
    label_node,
    ras_tensors,
    rotation,
    stored,
    transform_node,
)

pytestmark = pytest.mark.filterwarnings("ignore:No brain was recognised")

SHAPE = 22, 20, 8
AXES = OBLIQUE * [-1, 1, 1]  # Left-handed, as dcm2niix writes.
AFFINE = centred_affine(SHAPE, AXES, (2, 2, 2.5))
TRUTH = AXES @ make_phantom(SHAPE) @ AXES.T
QUICK = {"flow": "total-variation", "iterations": 1, "align": False}

_random = np.random.default_rng(0)
BVALS = np.array([0.0] + [1000] * 12 + [500] * 6)
BVECS = _random.normal(size=(len(BVALS), 3))  # In RAS.
BVECS *= (BVALS > 0)[:, None] / np.linalg.norm(BVECS, axis=1, keepdims=True)
SIGNAL = 1000 * np.exp(-BVALS * np.einsum("ni,...ij,nj->...n", BVECS, TRUTH, BVECS))
SIGNAL = np.abs(SIGNAL + _random.normal(0, 25, SIGNAL.shape)).astype(np.int16)


def nifti(folder, signal=SIGNAL, bvals=BVALS, bvecs=BVECS):
    np.savetxt(folder / "dwi.bval", bvals[None])
    np.savetxt(folder / "dwi.bvec", (bvecs @ AXES).T)
    nibabel.Nifti1Image(signal, AFFINE).to_filename(folder / "dwi.nii")
    return folder / "dwi.nii"


def nrrd(folder, frame=None, as_matrices=False):
    """In LPS. Without a `frame` the header states none."""
    lps = np.diag([-1.0, -1, 1])
    vectors = (BVECS @ lps @ (np.eye(3) if frame is None else frame)) * np.sqrt(BVALS / 1000)[
        :, None
    ]

    def columns(matrix):
        return " ".join(f"({','.join(map(str, column))})" for column in matrix.T)

    lines = [
        "NRRD0005\ntype: short\ndimension: 4\nendian: little\nencoding: raw",
        f"sizes: {' '.join(map(str, SIGNAL.shape))}\nkinds: space space space list",
        f"space: left-posterior-superior\nspace directions: {columns(lps @ AFFINE[:3, :3])} none",
        f"space origin: {columns(lps @ AFFINE[:3, 3:])}",
        *([] if frame is None else [f"measurement frame: {columns(frame)}"]),
        "modality:=DWMRI\nDWMRI_b-value:=1000",
    ]
    for index, vector in enumerate(vectors):
        key = "B-matrix" if as_matrices else "gradient"
        values = np.outer(vector, vector)[np.triu_indices(3)] if as_matrices else vector
        lines.append(f"DWMRI_{key}_{index:04d}:={' '.join(map(str, values))}")
    (folder / "dwi.nrrd").write_bytes("\n".join([*lines, "\n"]).encode() + SIGNAL.tobytes("F"))
    return folder / "dwi.nrrd"


def in_file_order(node):
    """Results of left-handed images have their slices reversed."""
    np.testing.assert_allclose(affine_of(node) @ [0, 0, SHAPE[2] - 1, 1], AFFINE[:, 3], atol=1e-4)
    return ras_tensors(node)[:, :, ::-1]


def error(node, truth=TRUTH):
    return np.linalg.norm(in_file_order(node) - truth) / np.linalg.norm(truth)


@pytest.fixture
def raw(desktop, tmp_path):
    desktop.open_panel()
    desktop.drop(nifti(tmp_path))
    return desktop


def test_one_apply_gives_the_command_s_tensors_with_glyphs_beside_the_plain_fit(raw, tmp_path):
    series = raw.node("dwi")
    assert series.IsA("vtkMRMLDiffusionWeightedVolumeNode") and not raw.text("warning")
    assert raw.find("input").currentText() == "dwi" and raw.views["Red"].picture().any()
    for name in "noise_map", "residual_map", "apply":
        raw.click(name)
    result, fit = raw.node("dwi denoised"), raw.node("dwi plain fit")
    assert not raw.errors and raw.find("input").currentText() == "dwi"
    assert error(result) < 0.8 * error(fit) < 0.15 and np.array_equal(stored(series), SIGNAL)
    assert raw.views["Red"].background is result and is_glyph(raw.views["Red"].picture()).any()
    assert f"{raw.text('gain')} {raw.text('caveat')}" == lines_of(record_of(result))[0][1]
    assert all(words in raw.text("summary") for words in ("SNR", "Alignment", "dropped slice"))
    noise = raw.node("dwi denoised noise")
    assert np.median(stored(noise)) == pytest.approx(25, rel=0.2)
    assert stored(raw.node("dwi denoised residual")).any()
    np.testing.assert_allclose(affine_of(noise), affine_of(result))

    assert commands.main(["denoise", str(tmp_path / "dwi.nii"), str(tmp_path / "a.nii")]) == 0
    raw.file = tmp_path / "b.nii"
    raw.click("export_file")
    ours, theirs = files.load(tmp_path / "b.nii"), files.load(tmp_path / "a.nii")
    assert ours.layout == theirs.layout == "fsl" and ours.history == theirs.history
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-5)
    np.testing.assert_allclose(ours.tensors, theirs.tensors, atol=2e-8)

    raw.click("compare")
    left, right = raw.views["Red"], raw.views["Yellow"]
    assert (left.background, right.background) == (fit, result) and is_glyph(left.picture()).any()
    assert [view.node.GetLayoutLabel() for view in (left, right)] == [
        "Plain fit: dwi",
        "After: dwi",
    ]
    raw.file = tmp_path / "report.html"
    raw.click("report")
    assert raw.text("gain") in html.unescape(raw.file.read_text("utf-8"))


def test_alignment_can_be_turned_off_and_flows_share_one_plain_fit(raw):
    raw.click("align")
    first, second = raw.apply(), raw.apply("Mean curvature")
    fit = raw.node("dwi plain fit")
    assert {node.GetNodeReference("RiemannianFlows.fit") for node in (first, second)} == {fit}
    series = read_series(raw.node("dwi"))
    expected = rf.denoise_dwi(
        series.signal, series.bvals, series.bvecs, spacing=series.spacing, **QUICK
    )
    np.testing.assert_allclose(in_file_order(first), AXES @ expected.tensors @ AXES.T, atol=1e-8)
    assert expected.motion is None and read_record(first)["summary"]["motion"] is None

    labels = np.zeros(SHAPE)
    labels[:, :, :3] = 1
    label_node(raw.scene, labels, AFFINE, "low")
    raw.choose("regions", "low")
    raw.click("table")
    table = raw.node("dwi mean-curvature regions").GetTable()
    fa = rf.measures.fractional_anisotropy(expected.fitted[:, :, :3]).mean()
    assert table.GetValueByName(0, "fa_before").ToDouble() == pytest.approx(fa, rel=5e-4)
    raw.choose("mask", "low")
    assert np.array_equal(in_file_order(raw.apply()).any((3, 4)), labels)

    raw.choose("input", "dwi plain fit")
    assert not any(raw.find(name).isVisible() for name in ("align", "noise_map", "residual_map"))


def test_the_preview_is_what_apply_gives_and_leaves_nothing_behind(raw):
    nodes = raw.node_ids()
    raw.click("align")
    raw.choose("flow", "Total variation")
    raw.type("iterations", 1)
    for name in "preview", "compare":
        raw.click(name)
    raw.type("iterations", 2)
    fit, previewed = (stored(raw.views[name].background) for name in ("Red", "Yellow"))
    assert raw.text("title").startswith("Preview of dwi") and raw.entries("input") == ["dwi"]
    raw.click("preview")
    assert raw.node_ids() == nodes and raw.views["Red"].background is raw.node("dwi")
    raw.click("apply")
    np.testing.assert_allclose(stored(raw.node("dwi total-variation")), previewed, atol=1e-8)
    np.testing.assert_array_equal(stored(raw.node("dwi plain fit")), fit)


def test_a_second_patient_s_images_take_over_and_a_run_can_be_cancelled(panel, tmp_path):
    panel.apply()
    series = panel.drop(nrrd(tmp_path, np.eye(3)))  # Slicer reads this one itself.
    assert panel.find("input").currentNode() is series and not panel.text("title")
    nodes = panel.node_ids()
    panel.type("iterations", 100_000)
    panel.click("apply", wait=False)
    panel.wait_until(lambda: panel.find("progress").maximum() == 100)
    panel.click("cancel")
    assert "Cancelled" in panel.text("status") and panel.node_ids() == nodes


def test_a_saved_scene_gives_the_same_tensors_again_despite_a_trace_image(desktop, tmp_path):
    trace = SIGNAL[..., 1:13].mean(3, keepdims=True).astype(np.int16)
    with_trace = np.concatenate([SIGNAL, trace], 3), np.append(BVALS, 1000)
    desktop.open_panel()
    desktop.drop(nifti(tmp_path, *with_trace, np.vstack([BVECS, np.zeros(3)])))
    desktop.click("align")
    before = in_file_order(desktop.apply())
    desktop.click("compare")
    desktop.save(tmp_path / "scene.mrb")
    desktop.open(tmp_path / "scene.mrb", tmp_path)
    desktop.settle()
    assert desktop.views["Red"].background is desktop.node("dwi plain fit")
    assert desktop.text("title") == "dwi total-variation, from dwi" and not desktop.text("warning")
    np.testing.assert_allclose(in_file_order(desktop.apply()), before, atol=2e-8)


@pytest.mark.parametrize("frame", [None, np.eye(3), rotation(70, -20, 15) * [-1, 1, 1]])
def test_slicer_s_own_nodes_are_read_in_their_true_frame(session, tmp_path, frame):
    series = read_series(session.load(nrrd(tmp_path, frame)))
    np.testing.assert_allclose(series.bvecs @ AXES.T, BVECS, atol=1e-6)
    np.testing.assert_allclose(series.bvals, BVALS, atol=0.01)
    assert np.array_equal(series.signal, SIGNAL) and series.signal.dtype == np.int16


def test_hardened_images_give_tensors_that_are_turned_too(session, tmp_path):
    node, turn = session.load(nrrd(tmp_path, np.eye(3))), rotation(0, 0, 30)
    transform = transform_node(session.scene, centred_affine((1, 1, 1), turn, 1))
    node.SetAndObserveTransformNodeID(transform.GetID())
    result = denoise_node(node, **QUICK)
    assert result.GetNodeReference("RiemannianFlows.fit").GetParentTransformNode() is transform
    node.HardenTransform()
    with pytest.warns(rf.InputWarning, match="30° off"):
        turned = denoise_node(node, **QUICK)
    np.testing.assert_allclose(ras_tensors(turned), turn @ ras_tensors(result) @ turn.T, atol=2e-8)


def test_the_cli_module_takes_a_dwi_node_and_a_mask(session, tmp_path):
    series = session.load(nrrd(tmp_path, rotation(70, -20, 15)))
    mask = label_node(session.scene, np.ones((22, 20, 5)), AFFINE)
    output = session.scene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode")
    given = {"flow": "total-variation", "iterations": "1", "no_align": True, "mask": mask}
    run = run_cli(session, cli_logic(session, tmp_path), input=series, output=output, **given)
    assert run.GetStatusString() == "Completed", run.GetErrorText()
    expected = denoise_node(series, mask=mask, **QUICK)
    np.testing.assert_allclose(in_file_order(output), in_file_order(expected), atol=2e-8)
    assert run.GetParameterAsString("images") == "19" and not run.GetParameterAsString("motion")


def test_b_matrices_are_refused_from_slicer_s_reader_and_read_by_ours(desktop, tmp_path):
    path = nrrd(tmp_path, np.eye(3), as_matrices=True)
    with pytest.raises(rf.InputError, match="19 images but 0 gradients"):
        denoise_node(desktop.load(path))
    assert error(denoise_node(desktop.drop(path), **QUICK)) < 0.15


def test_a_table_that_does_not_match_is_explained_and_adds_nothing(desktop, tmp_path):
    nodes = desktop.node_ids()
    assert desktop.drop(nifti(tmp_path, bvals=BVALS[1:], bvecs=BVECS[1:])) is None
    assert "18" in desktop.errors[0] and desktop.node_ids() == nodes


@pytest.mark.parametrize(
    "name",
    [
        "dcm2niix/dwi.nii.gz",
        "dcm2niix-nrrd/dwi.nhdr",
        "mrtrix/dwi.mif.gz",
        "pnl/WIP_dti_ax_601.nhdr",
        "slicer/helix-DWI.nhdr",
    ],
)
def test_a_dropped_real_file_is_the_series_that_the_command_reads(desktop, name):
    path = real_file(f"dwi/{name}")
    ours, theirs = read_series(desktop.drop(path)), files.load_dwi(path)
    assert np.array_equal(ours.signal, theirs.signal)
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-4)
    np.testing.assert_allclose(ours.bvals, theirs.bvals, rtol=1e-5)
    np.testing.assert_allclose(ours.bvecs, theirs.bvecs, atol=1e-5)


def test_a_flipped_table_is_doubted_and_import_mends_it(desktop, tmp_path):
    path = real_file("dwi/dcm2niix/dwi.nii.gz")
    (tmp_path / path.name).symlink_to(path)
    np.savetxt(tmp_path / "dwi.bval", np.loadtxt(path.with_name("dwi.bval"))[None])
    np.savetxt(tmp_path / "dwi.bvec", np.loadtxt(path.with_name("dwi.bvec")) * [[1], [-1], [1]])
    desktop.open_panel()
    desktop.drop(tmp_path / path.name)
    assert "flip-y" in desktop.text("warning") and desktop.warnings()
    desktop.write("import_frame", "anatomy")
    desktop.file = tmp_path / path.name
    desktop.click("import_file")
    mended = read_series(desktop.find("input").currentNode())
    cosines = (mended.bvecs * files.load_dwi(path).bvecs).sum(1)
    np.testing.assert_allclose(np.abs(cosines[1:]), 1, atol=1e-5)
