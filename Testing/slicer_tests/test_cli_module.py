"""RiemannianFlowsCLI, through Slicer's CLI logic and as a script."""

import json
import os
import re
import runpy
import subprocess
import sys

import nibabel
import nrrd
import numpy as np
import pytest
import slicer

import riemannian_flows as rf
from riemannian_flows import files
from riemannian_flows.core.flows import resolve
from riemannian_flows.core.parameters import PARAMETERS
from riemannian_flows.mrml import denoise_node, read_record
from riemannian_flows.mrml.provenance import history_of, record_of
from riemannian_flows.run.verdict import verdict_of
from support.data import real_file
from support.slicer_cli import SCRIPT, cli_logic, run_cli
from support.slicer_scene import (
    FIBRE,
    OBLIQUE,
    affine_of,
    centred_affine,
    draw_as_slicer_does,
    fibres,
    label_node,
    noisy_phantom,
    ras_tensors,
    rotation,
    stored,
    tensor_node,
)

_AXES = OBLIQUE * [-1, 1, 1]
NOISY = _AXES @ noisy_phantom() @ _AXES.T  # Its fibres follow its anatomy on this grid.
LEFT_HANDED = centred_affine(NOISY.shape, _AXES, (1.5, 2, 3))
ONE_STEP = ["--flow", "total-variation", "--iterations", "1"]


@pytest.fixture
def run(session, tmp_path):
    logic = cli_logic(session, tmp_path)

    def run(**parameters):
        output = session.scene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode")
        return run_cli(session, logic, output=output, **parameters), output

    return run


@pytest.fixture
def script(monkeypatch, capsys, tmp_path):
    """Runs the file as `Slicer --python-script` does, and returns its status and its text."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    files.save(files.TensorVolume(NOISY, LEFT_HANDED), "in.nrrd")

    def script(*words):
        monkeypatch.setattr(sys, "argv", [str(SCRIPT), *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            runpy.run_path(str(SCRIPT), run_name="__main__")
        return stop.value.code, *capsys.readouterr()

    return script


def test_the_defaults_give_the_automatic_result_and_return_its_figures(session, run):
    scan = tensor_node(session.scene, NOISY, LEFT_HANDED, rotation(70, -20, 15))
    node, output = run(input=scan)
    assert (node.GetStatusString(), node.GetErrorText()) == ("Completed", "")
    expected = denoise_node(scan)
    np.testing.assert_allclose(stored(output), stored(expected), atol=1e-7)
    np.testing.assert_allclose(ras_tensors(output), ras_tensors(expected), atol=1e-7)
    np.testing.assert_allclose(affine_of(output), LEFT_HANDED, atol=1e-9)
    record = read_record(output)
    assert json.loads(node.GetParameterAsString("parameters")) == record["parameters"]
    for name, value in record["summary"].items():
        name = "estimated_noise" if name == "noise" else name
        returned = node.GetParameterAsString(name)
        assert (float(returned) if returned else None) == pytest.approx(value), name
    assert node.GetParameterAsString("verdict") == verdict_of(record_of(output)).sentence


def test_strength_and_weights_arrive(session, run):
    scan = tensor_node(session.scene, NOISY, LEFT_HANDED)
    node, output = run(input=scan, strength=0.5, weights=PARAMETERS["weights"].default)
    assert read_record(output)["parameters"]["strength"] == 0.5, node.GetErrorText()
    np.testing.assert_allclose(stored(output), stored(denoise_node(scan, strength=0.5)), atol=1e-7)


@pytest.mark.parametrize("as_segmentation", [False, True])
def test_every_parameter_and_the_mask_arrive(session, run, as_segmentation):
    scan = tensor_node(session.scene, NOISY, LEFT_HANDED)
    labels = np.zeros(NOISY.shape[:3])
    labels[3:15, 2:, :5] = 1
    mask = label_node(session.scene, labels, LEFT_HANDED)
    if as_segmentation:
        label_map, mask = mask, session.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
        session.segmentations.ImportLabelmapToSegmentationNode(label_map, mask)
    values = {name: 0.125 for name, parameter in PARAMETERS.items() if parameter.kind is float}
    values |= {"flow": "self-snakes", "iterations": 3, "keep_diffusivity": True}
    node, output = run(input=scan, mask=mask, engine="numpy", threads=1, **values)
    assert node.GetStatusString() == "Completed", node.GetErrorText()
    assert read_record(output)["parameters"] == resolve(**values)
    expected = denoise_node(scan, mask=mask, **values)
    np.testing.assert_allclose(ras_tensors(output), ras_tensors(expected), atol=1e-7)


def test_slicer_is_told_of_a_failure(session, run):
    node, output = run(input=tensor_node(session.scene, NOISY), flow="self-snakes", k=-1.0)
    assert node.GetStatusString() == "Completed with errors" and output.GetImageData() is None
    assert re.fullmatch(r"Error: k must be a number .*\n", node.GetErrorText())


def test_progress_and_results_are_printed(tmp_path):
    files.save(files.TensorVolume(NOISY, LEFT_HANDED), tmp_path / "à b.nrrd")
    words = [sys.executable, SCRIPT, "à b.nrrd", "ç d.nrrd", "--flow", "self-snakes"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    fractions = [float(text) for text in re.findall("<filter-progress>(.*)</", done.stdout)]
    assert len(fractions) > 2 and fractions == sorted(fractions) and fractions[-1] <= 1
    assert f"parameters = {json.dumps(resolve('self-snakes'))}\nvoxels = 2880\n" in done.stdout
    assert done.stderr == "" and {path.name for path in tmp_path.iterdir()} == set(words[2:4])


@pytest.mark.parametrize("handedness", [1, -1])
def test_the_output_file_has_true_glyphs_once_slicer_loads_it(
    session, script, tmp_path, handedness
):
    affine = centred_affine((16, 16, 16), OBLIQUE * [handedness, 1, 1])
    files.save(files.TensorVolume(fibres(), affine), "fibres.nrrd", layout="itk")
    assert script("fibres.nrrd", "out.nrrd", *ONE_STEP)[0] == 0
    np.testing.assert_allclose(files.load("out.nrrd").affine, affine, atol=1e-9)
    node = session.load(tmp_path / "out.nrrd")
    draw_as_slicer_does(node)
    session.views["Red"].show(node)
    assert session.views["Red"].glyph_error(FIBRE) < 4


@pytest.mark.parametrize(
    "name", ["niral.nrrd", "teem.nrrd", "helix-DTI.nhdr", "oblique_fsl.nii.gz"]
)
def test_real_files_of_other_tools_give_the_library_s_result(script, name):
    path = real_file(f"formats/{name}")
    assert script(path, "out.nrrd", *ONE_STEP)[0] == 0
    volume, output = files.load(path), files.load("out.nrrd")
    result = rf.denoise(volume.tensors, "total-variation", iterations=1, spacing=volume.spacing)
    expected = volume.with_tensors(result.tensors).tensors_in()
    np.testing.assert_allclose(output.tensors_in(), expected, atol=1e-3 * np.abs(expected).max())
    np.testing.assert_allclose(output.affine, volume.affine, atol=1e-4)


@pytest.mark.parametrize("order", ["xx xy yy xz yz zz", "xx yy zz xy xz yz"])
def test_a_nrrd_whose_components_are_out_of_order_is_not_misread(script, order):
    rows, columns = ([ord(entry[n]) - ord("x") for entry in order.split()] for n in (0, 1))
    header = {
        "space": "RAS",
        "kinds": ["space"] * 3 + ["3D-symmetric-matrix"],
        "space directions": np.vstack([np.eye(3), np.full(3, np.nan)]),
        "space origin": np.zeros(3),
        "measurement frame": np.eye(3),
    }
    nrrd.write("six.nrrd", fibres()[..., rows, columns].astype(np.float32), header)
    status, _, errors = script("six.nrrd", "out.nrrd", *ONE_STEP)
    assert status == 0 and f"It is read as {order}" in errors
    np.testing.assert_allclose(files.load("out.nrrd").tensors_in(), fibres(), atol=1e-8)


def test_the_outputs_layout_is_obeyed_for_a_file_of_slicers_own(script):
    assert script("in.nrrd", "out.nrrd", "--to", "teem", *ONE_STEP)[0] == 0
    assert files.load("out.nrrd").layout == "teem"


def test_order_frame_and_unit_are_obeyed(script):
    rows, columns = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]
    mirrored = fibres(FIBRE * [1, -1, 1])[..., rows, columns].astype(np.float32)
    nibabel.save(nibabel.Nifti1Image(1e3 * mirrored, np.eye(4)), "odd.nii")
    reading = ["--order", "xx yy zz xy yz xz", "--frame", "voxel,flip-y", "--unit", "um2/ms"]
    assert script("odd.nii", "out.nrrd", *reading, *ONE_STEP)[0] == 0
    np.testing.assert_allclose(files.load("out.nrrd").tensors_in(), fibres(), atol=1e-8)


def test_directions_that_go_against_the_anatomy_are_warned_of(script):
    volume = files.load(real_file("formats/oblique_fsl.nii.gz"))
    mirror = np.diag([1, -1, 1])
    files.save(files.TensorVolume(mirror @ volume.tensors_in() @ mirror, volume.affine), "m.nrrd")
    status, printed, errors = script("m.nrrd", "out.nrrd", *ONE_STEP)
    assert status == 0 and "do not follow the anatomy" in errors
    assert "the layout is in doubt" in printed


def test_a_second_pass_is_warned_of_and_both_are_recorded(session, script, tmp_path):
    assert script("in.nrrd", "once.nrrd", *ONE_STEP)[::2] == (0, "")
    status, _, errors = script("once.nrrd", "twice.nrrd", "--flow", "mean-curvature")
    assert status == 0 and "already denoised, by the total-variation flow" in errors
    for passes in (
        history_of(session.load(tmp_path / "twice.nrrd")),
        files.load("twice.nrrd").history,
    ):
        flows = [each["parameters"]["flow"] for each in passes]
        assert flows == ["total-variation", "mean-curvature"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
@pytest.mark.parametrize("flags", [[], ["--from_scene"]], ids=["compressed", "raw"])
def test_a_disk_that_fills_in_the_last_bytes_publishes_nothing(script, tmp_path, flags):
    import resource

    assert script("in.nrrd", "out.nrrd", *ONE_STEP, *flags)[0] == 0
    output = tmp_path / "out.nrrd"
    # The header holds the run's time, whose length varies by a few digits.
    room = output.stat().st_size - 40
    output.write_text("precious")
    done = subprocess.run(
        [sys.executable, "-B", SCRIPT, "in.nrrd", "out.nrrd", "--force", *ONE_STEP, *flags],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "Could not write out.nrrd" in done.stderr
    assert output.read_text() == "precious" and len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ulimit")
@pytest.mark.parametrize(
    ("output", "megabytes", "fits"),
    [("out.nii", 100, False), ("out.nii", 300, True), ("out.nrrd", 500, False)],
)
def test_under_ulimit_the_script_finishes_or_says_so_in_one_line(script, output, megabytes, fits):
    """OpenBLAS would start a thread for each processor, were it let. Only NRRD needs VTK."""
    import resource

    done = subprocess.run(
        [sys.executable, SCRIPT, "in.nrrd", output, *ONE_STEP],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "64"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (megabytes << 20,) * 2),
        capture_output=True,
        text=True,
        timeout=120,
    )
    expected = (0, "") if fits else (1, "Error: There is not enough memory.\n")
    assert (done.returncode, done.stderr) == expected


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_a_replaced_output_keeps_its_mode(script, tmp_path):
    (tmp_path / "out.nrrd").touch()
    (tmp_path / "out.nrrd").chmod(0o640)
    assert script("in.nrrd", "out.nrrd", "--force", *ONE_STEP)[0] == 0
    assert (tmp_path / "out.nrrd").stat().st_mode & 0o777 == 0o640


def test_bad_input_gets_one_line_and_no_output(session, script, tmp_path):
    whole = (tmp_path / "in.nrrd").read_bytes()
    (tmp_path / "cut.nrrd").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "empty.nrrd").touch()
    (tmp_path / "old.nrrd").write_text("precious")
    storage = slicer.vtkMRMLVolumeArchetypeStorageNode()
    storage.SetFileName(str(tmp_path / "blank.nrrd"))
    assert storage.WriteData(label_node(session.scene, np.zeros((3, 3, 3)), np.eye(4)))
    present = set(tmp_path.iterdir())
    for words, cause in (
        ("absent.nrrd out.nrrd", "absent.nrrd"),
        ("empty.nrrd out.nrrd", "empty.nrrd"),
        ("cut.nrrd out.nrrd", "cut.nrrd"),
        ("blank.nrrd out.nrrd", "blank.nrrd"),
        ("in.nrrd out.png", "unknown extension"),
        ("in.nrrd nowhere/out.nrrd", "nowhere"),
        ("in.nrrd old.nrrd", "--force"),
        ("in.nrrd in.nrrd --force", "is an input"),
        ("in.nrrd out.nrrd --returnparameterfile in.nrrd", "is an input"),
        ("in.nrrd out.nrrd --returnparameterfile nowhere/results", "nowhere"),
        ("in.nrrd out.nrrd --returnparameterfile ./out.nrrd", "is the output"),
        ("in.nrrd out.nrrd --weights 7", "weights"),
        ("in.nrrd out.nrrd --frame sideways", "sideways"),
        ("in.nrrd out.nrrd --mask blank.nrrd", "is empty"),
        ("in.nrrd out.nrrd --mask empty.nrrd", "empty.nrrd"),
        ("in.nrrd out.nrrd --mask in.nrrd", "in.nrrd"),
        ("in.nrrd out.nrrd --flow self-snakes --time-step 0,1", "time_step must be"),
    ):
        status, _, errors = script(*words.split())
        assert status == 1 and cause in errors and errors.count("\n") == 1, (words, errors)
        assert set(tmp_path.iterdir()) == present
    assert (tmp_path / "old.nrrd").read_text() == "precious"
    assert script("in.nrrd", "old.nrrd", "--force", *ONE_STEP)[0] == 0
