"""The compiled engine against NumPy's, and how one of them is chosen."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import riemannian_flows
from riemannian_flows import denoise
from riemannian_flows.core.flows import FLOWS
from riemannian_flows.engine.backends import lanes, numba_engine, selection
from riemannian_flows.engine.backends.kernels import CannotCompile
from riemannian_flows.engine.backends.numpy_engine import NumpyEngine
from riemannian_flows.engine.volume.grid import Grid
from riemannian_flows.errors import EngineNote
from support.fields import random_field, random_mask

SHAPE = (13, 12, 11)
COMPILED_FLOWS = [name for name in FLOWS if name not in ("auto", "learned")]
# Measures the noise too, with kernels of its own.
ESTIMATING = {"flow": "biharmonic", "iterations": "auto", "noise": 0.1, "keep_diffusivity": True}
PROGRAM = """
import sys
import numpy as np
{before}
import riemannian_flows as rf
from riemannian_flows.phantom import make_phantom
def denoised(iterations=1, precision="f4", **options):
    tensors = make_phantom().astype(precision)
    return rf.denoise(tensors, "total-variation", iterations=iterations, **options)
def run(*arguments, **options):
    return denoised(*arguments, **options).engine
{after}
"""


def python(after, before="", **environment):
    program = PROGRAM.format(before=before, after=after)
    kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    done = subprocess.run(
        [sys.executable, "-c", program], env=kept | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def both_engines(tensors, flow, **options):
    results = [denoise(tensors, flow, engine=engine, **options) for engine in ("numpy", "numba")]
    assert [result.engine for result in results] == ["numpy", "numba"]
    assert (results[0].tensors != tensors).any()
    return [result.tensors for result in results]


@pytest.mark.parametrize(
    "options",
    [*({"flow": flow, "iterations": 4, "edge_weight": 1.7} for flow in COMPILED_FLOWS), ESTIMATING],
    ids=[*COMPILED_FLOWS, "estimating"],
)
def test_the_engines_agree_bit_for_bit(options):
    tensors = random_field(0, SHAPE).astype(np.float32)
    mask = random_mask(0, SHAPE) | random_mask(1, SHAPE)
    np.testing.assert_array_equal(
        *both_engines(tensors, spacing=(1, 1.1, 1.7), mask=mask, **options)
    )


@pytest.mark.parametrize("options", [{"flow": "self-snakes", "keep_diffusivity": True}, ESTIMATING])
def test_so_they_do_on_a_slice_in_float64(options):
    np.testing.assert_array_equal(*both_engines(random_field(1, (15, 13)), **options))


@pytest.mark.parametrize("voxels", [3, lanes.WIDTH, lanes.WIDTH + 1])
def test_so_they_do_around_the_vector_width(voxels):
    tensors = random_field(2, SHAPE).astype(np.float32)
    mask = np.arange(np.prod(SHAPE)).reshape(SHAPE) < voxels
    np.testing.assert_array_equal(*both_engines(tensors, "self-snakes", mask=mask, iterations=2))


@pytest.mark.parametrize("engine", ["numpy", "numba"])
@pytest.mark.parametrize("options", [{"flow": "self-snakes", "iterations": 3}, ESTIMATING])
def test_neither_threads_nor_chunks_change_the_result(engine, options, monkeypatch):
    tensors = random_field(3, SHAPE).astype(np.float32)
    options = options | {"engine": engine}
    whole = denoise(tensors, threads=1, **options).tensors
    monkeypatch.setattr(numba_engine, "_STRETCH", 1)
    for kind in (NumpyEngine, numba_engine.NumbaEngine):
        monkeypatch.setattr(kind, "chunk", 500)
    np.testing.assert_array_equal(denoise(tensors, threads=3, **options).tensors, whole)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_each_operation_that_a_kernel_may_use_gives_numpys_numbers(precision):
    brain = random_mask(0, SHAPE) | random_mask(1, SHAPE)
    grid = Grid(brain, (1, 1.5, 2))
    random = np.random.default_rng(0)
    field = random.normal(size=(2, grid.size)) * 10.0 ** random.integers(-9, 9, (2, grid.size))
    field = field.astype(precision)
    with selection.Engines("numba", grid, 1, list) as engines:
        found = engines.for_steps(1).run(every_operation, field, 0.3)
    (a, b), number = field, precision(0.3)
    expected = [a * b + a, 1 - a / b, number / a - b, np.sqrt(abs(a)), np.maximum(a, -b)]
    has_neighbour = grid.neighbours[3] != np.arange(grid.size)
    expected += [np.minimum(a, 0), b[grid.neighbours[3]], has_neighbour * precision(1 / 1.5)]
    np.testing.assert_array_equal(found, expected)


def every_operation(voxels, field, number):
    a, b = field.here()
    entries = [a * b + a, 1 - a / b, number / a - b, np.sqrt(np.abs(a)), np.maximum(a, -b)]
    across = [field.across(3, 1), voxels.is_open(3) * voxels.reciprocal_side(1)]
    return [*entries, np.minimum(a, 0), *across]


@pytest.fixture(scope="module")
def filled_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("numba")
    python("run(engine='numba')", NUMBA_CACHE_DIR=str(folder))
    return folder


@pytest.fixture
def cache(filled_cache, tmp_path):
    """Holds the total variation flow in float32."""
    return Path(shutil.copytree(filled_cache, tmp_path / "numba"))


def test_numba_is_loaded_only_for_a_long_job_and_leaves_scipy_unloaded_but_usable(cache):
    script = """
from riemannian_flows.engine.backends import selection
selection._LEAST_WORK_FOR_NUMBA = 2 * np.count_nonzero(make_phantom()[..., 0, 0])
print(run(1), "numba" in sys.modules, run(2), "scipy.linalg" in sys.modules)
import numba.np.linalg
numba.np.linalg.ensure_blas()
"""
    printed = python(script, NUMBA_CACHE_DIR=str(cache))
    assert printed.split() == ["numpy", "False", "numba", "False"]


def test_a_run_that_switches_engines_gives_the_same_numbers(monkeypatch):
    tensors = random_field(4, SHAPE).astype(np.float32)
    expected = both_engines(tensors, "self-snakes", iterations=5)[0]
    monkeypatch.setattr(selection, "_LEAST_WORK_FOR_NUMBA", 0)
    calls, task = iter(range(99)), numba_engine.NumbaEngine._task

    def failing_once_begun(*arguments):
        if next(calls) == 4:
            raise CannotCompile(OSError("no room"))
        return task(*arguments)

    monkeypatch.setattr(numba_engine.NumbaEngine, "_task", failing_once_begun)
    with pytest.warns(EngineNote, match="no room"):
        result = denoise(tensors, "self-snakes", iterations=5)
    assert result.engine == "numpy"
    np.testing.assert_array_equal(result.tensors, expected)


# Prints the engine, the notes, and whether the result is NumPy's, for a job that asks for numba.
NOTED = """
import warnings
from riemannian_flows.engine.backends import selection
selection._LEAST_WORK_FOR_NUMBA = 0
with warnings.catch_warnings(record=True) as notes:
    result = denoised(engine={!r})
same = np.array_equal(result.tensors, denoised(engine="numpy").tensors)
print(result.engine, same, *(note.message for note in notes))
"""


def test_a_damaged_cache_gives_the_same_result_and_mends_itself(cache):
    *changed, emptied = sorted(cache.rglob("*.nbc"))
    # The number 0.5, as the kernels hold it, becomes 0.25. numba itself would run that code.
    half, quarter = (np.float32(number).tobytes() for number in (0.5, 0.25))
    assert any(half in path.read_bytes() for path in changed)
    for path in changed:
        path.write_bytes(path.read_bytes().replace(half, quarter))
    emptied.write_bytes(b"")
    min(cache.rglob("*.nbi")).write_bytes(b"nonsense")
    assert python(NOTED.format(None), NUMBA_CACHE_DIR=str(cache)) == "numba True\n"
    mended = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}
    python("run(engine='numba')", NUMBA_CACHE_DIR=str(cache))
    assert mended == {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_cache_costs_no_run(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    printed = python(
        NOTED.format(None), full, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1"
    )
    assert printed.startswith("numba True numba had trouble (File too large)")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ulimit")
def test_under_a_tight_ulimit_the_library_loads_neither_numba_nor_scipy():
    cap = "import resource; resource.setrlimit(resource.RLIMIT_AS, (320_000 << 10,) * 2)"
    script = NOTED.format(None) + "print({'numba', 'scipy'} & set(sys.modules))"
    printed = python(script, cap, OPENBLAS_NUM_THREADS="1")
    assert re.fullmatch(r"numpy True numba had trouble \(.* memory\).*\nset\(\)\n", printed)


def test_each_precision_has_a_cache_index_of_its_own(cache):
    """Two processes that add to one index can each end up with the other's code."""
    before = {path: path.read_bytes() for path in cache.rglob("*.nbi")}
    python("run(1, 'f8', engine='numba')", NUMBA_CACHE_DIR=str(cache))
    assert all(path.read_bytes() == content for path, content in before.items())
    assert len(list(cache.rglob("*.nbi"))) == len(list(cache.rglob("*.nbc"))) > len(before)


@pytest.mark.parametrize(
    "obstacle", [{"before": "sys.modules['numba'] = None"}, {"NUMBA_DISABLE_JIT": "1"}]
)
def test_without_numba_numpy_runs_and_asking_for_it_is_a_clear_error(obstacle):
    ask = """
from riemannian_flows.engine.backends import selection
selection._LEAST_WORK_FOR_NUMBA = 0
print(run())
try: run(engine="numba")
except rf.InputError as error: print(error)
"""
    assert re.match(r"numpy\nThe numba engine cannot start: .*Install", python(ask, **obstacle))


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")
def test_a_read_only_installation_caches_in_the_users_folder_or_not_at_all(tmp_path):
    installed = tmp_path / "installed" / "riemannian_flows"
    source = Path(riemannian_flows.__file__).parent
    shutil.copytree(source, installed, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the folder's place stops even root from writing there.
    blocked = installed / "engine" / "backends" / "__pycache__"
    blocked.touch()
    report = """
from riemannian_flows.engine.backends import numba_engine as engine
assert "installed" in engine.__file__ and run(engine="numba") == "numba"
print(sum(len(engine._LOADED[name].stats.cache_misses) for name in engine._RECIPES))
"""

    def compiled(home):
        return int(python(report, PYTHONPATH=str(installed.parent), XDG_CACHE_HOME=str(home)))

    assert [compiled(tmp_path / "cache"), compiled(tmp_path / "cache")] == [3, 0]
    assert compiled(blocked / "cache") == 3
