"""The module's entry points, and the files that make it an extension."""

import doctest
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from riemannian_flows import files, mrml
from riemannian_flows.mrml import read_record
from support.data import ROOT
from support.slicer_app import MODULE_FOLDER
from support.slicer_scene import is_glyph, noisy_phantom, tensor_node
from tools.slicer_generated import GENERATED

# Enough of Slicer's package to learn what the extension hands to its two macros.
SLICER_CONFIG = """
set(nothing ${CMAKE_CURRENT_LIST_DIR}/nothing.cmake)
foreach(name USE_FILE EXTENSION_GENERATE_CONFIG EXTENSION_CPACK)
  set(Slicer_${name} ${nothing})
endforeach()
macro(slicerMacroBuildScriptedModule)
  cmake_parse_arguments(given WITH_GENERIC_TESTS NAME "SCRIPTS;RESOURCES" ${ARGN})
  foreach(file ${given_SCRIPTS} ${given_RESOURCES})
    get_filename_component(folder ${file} DIRECTORY)
    install(FILES ${file} DESTINATION qt-scripted-modules/${folder})
  endforeach()
endmacro()
macro(SlicerMacroBuildScriptedCLI keyword name)
  install(FILES ${name}.py ${name}.xml DESTINATION cli-modules)
endmacro()
"""

WITH_BUNDLED_PACKAGES_ALONE = """
import sys
sys.modules.update(dict.fromkeys(["nibabel", "nrrd", "numba", "matplotlib", "distributed", "PIL"]))
"""

USE_EVERY_FRONT_END = """
from riemannian_flows.mrml import read_record
from support.slicer_app import desktop_application
from support.slicer_cli import cli_logic, run_cli
from support.slicer_scene import noisy_phantom, tensor_node

with desktop_application() as desktop:
    assert sys.modules["numba"] is None
    scan = tensor_node(desktop.scene, noisy_phantom())
    console = desktop.module.RiemannianFlowsLogic().process(scan)
    desktop.open_panel()
    desktop.click("preview")
    desktop.click("apply")
    batch = desktop.scene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode")
    run_cli(desktop, cli_logic(desktop, "."), input=scan, output=batch)
    for node in console, desktop.node("scan denoised_1"), batch:
        assert read_record(node)["engine"] == "numpy"
    assert not desktop.errors and not desktop.questions
"""


def listing(folder):
    return {
        path.relative_to(folder)
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.endswith(("__pycache__", ".egg-info")) for part in path.parts)
        and not path.name.startswith(".")
    }


def test_the_public_names_are_pinned():
    assert mrml.__all__ == ["apply_transform", "denoise_node", "mend_frame", "read_record"]


@pytest.mark.parametrize("path", GENERATED, ids=lambda path: path.name)
def test_generated_files_follow_the_tables(path):
    remedy = "run: cd Testing && python -m tools.slicer_generated"
    assert path.read_text("utf-8") == GENERATED[path](), remedy


def test_slicer_can_tell_the_two_modules_apart():
    sources = {path.name: path.read_bytes() for path in MODULE_FOLDER.glob("*.py")}
    assert sources.keys() == {"RiemannianFlows.py", "RiemannianFlowsCLI.py"}
    assert b"\nclass RiemannianFlows(ScriptedLoadableModule):" in sources["RiemannianFlows.py"]
    assert not sources["RiemannianFlows.py"].startswith(b"#!")
    assert sources["RiemannianFlowsCLI.py"].startswith(b"#!")
    assert sources["RiemannianFlowsCLI.py"].isascii()


def test_cmake_installs_every_file_and_the_cli_module_finds_the_library_there(tmp_path):
    if not shutil.which("cmake"):
        pytest.skip("cmake is absent")
    (tmp_path / "SlicerConfig.cmake").write_text(SLICER_CONFIG)
    (tmp_path / "nothing.cmake").touch()
    build, installed = tmp_path / "build", tmp_path / "installed"
    subprocess.run(["cmake", "-S", ROOT, "-B", build, f"-DSlicer_DIR={tmp_path}"], check=True)
    subprocess.run(["cmake", "--install", build, "--prefix", installed], check=True)
    scripted, cli = installed / "qt-scripted-modules", installed / "cli-modules"
    assert listing(scripted) | listing(cli) == listing(MODULE_FOLDER) - {Path("CMakeLists.txt")}

    (scripted / "riemannian_flows" / "version.py").write_text('__version__ = "installed"')
    files.save(files.TensorVolume(noisy_phantom(), np.eye(4)), tmp_path / "in.nrrd")
    words = [sys.executable, cli / "RiemannianFlowsCLI.py", "in.nrrd", "out.nrrd"]
    subprocess.run(words, cwd=tmp_path, check=True)
    assert b'"version":"installed"' in (tmp_path / "out.nrrd").read_bytes()


def test_everything_runs_on_what_slicer_bundles(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITH_BUNDLED_PACKAGES_ALONE)
    paths = os.pathsep.join(map(str, [tmp_path, ROOT / "Testing", MODULE_FOLDER]))
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": paths}}
    subprocess.run(
        [sys.executable, "-c", f"import sys\n{USE_EVERY_FRONT_END}"], check=True, **options
    )

    files.save(files.TensorVolume(noisy_phantom(), np.eye(4)), tmp_path / "in.nii")
    words = [sys.executable, MODULE_FOLDER / "RiemannianFlowsCLI.py", "in.nii", "out.nii"]
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    assert files.load(tmp_path / "out.nii").history


def test_the_panel_asks_pip_for_the_project_s_own_requirements():
    from riemannian_flows.panel.packages import NUMBA

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert NUMBA in project["optional-dependencies"]["fast"]


def test_the_console_call_needs_no_widget(desktop):
    scan = tensor_node(desktop.scene, noisy_phantom())
    output = desktop.module.RiemannianFlowsLogic().process(scan, "self-snakes", iterations=2)
    assert read_record(output)["parameters"]["iterations"] == 2


def test_the_examples_of_the_public_functions_run(desktop):
    public = [getattr(mrml, name) for name in mrml.__all__]
    for function in *public, desktop.module.RiemannianFlowsLogic.process:
        names, title = dict(function.__globals__), function.__name__
        example = doctest.DocTestParser().get_doctest(function.__doc__, names, title, None, 0)
        failed, attempted = doctest.DocTestRunner().run(example)
        assert attempted and not failed, title


def test_the_reader_is_asked_about_every_extension_that_the_library_reads(desktop):
    assert desktop.module._EXTENSIONS.split() == list(files.EXTENSIONS)


def test_the_sample_is_registered_once_and_needs_no_download(desktop):
    assert desktop.description.categories == ["Diffusion"]
    desktop.app.startupCompleted.emit()
    assert desktop.samples
    desktop.open_panel()
    desktop.reload()
    (source,) = desktop.samples["RiemannianFlows"]
    assert source.uris == [] and Path(source.thumbnailFileName).is_file()
    node = source.customDownloader(source)
    desktop.settle()
    assert desktop.views["Red"].background is node
    assert 0.1 < is_glyph(desktop.views["Red"].picture()).mean() < 0.6
    assert desktop.find("input").currentText() == "RiemannianFlowsPhantom"


def test_the_self_test_passes_with_the_panel_open(panel):
    panel.module.RiemannianFlowsTest().runTest()
    assert read_record(panel.node("Phantom denoised"))
