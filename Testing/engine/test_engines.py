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
from riemannian_flows.engine.backends import lanes, numba_engine
from riemannian_flows.engine.backends.numpy_engine import NumpyEngine
from support.fields import NAMED_FLOWS, random_field, random_mask

SHAPE = (13, 12, 11)
PROGRAM = """
import sys
import numpy as np
{before}
import riemannian_flows as rf
from riemannian_flows.phantom import make_phantom
def run(iterations=1, **options):
    return rf.denoise(make_phantom(), "total-variation", iterations=iterations, **options).engine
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


@pytest.mark.parametrize("flow", [*NAMED_FLOWS, "auto"])
def test_the_engines_agree_bit_for_bit(flow):
    tensors = random_field(0, SHAPE).astype(np.float32)
    mask = random_mask(0, SHAPE) | random_mask(1, SHAPE)
    options = {} if flow == "auto" else {"iterations": 4, "edge_weight": 1.7}
    np.testing.assert_array_equal(
        *both_engines(tensors, flow, spacing=(1, 1.1, 1.7), mask=mask, **options)
    )


@pytest.mark.parametrize(
    "options", [{"flow": "self-snakes", "keep_diffusivity": True}, {"flow": "auto"}]
)
def test_so_they_do_on_a_slice_in_float64(options):
    np.testing.assert_array_equal(*both_engines(random_field(1, (15, 13)), **options))


@pytest.mark.parametrize("voxels", [3, lanes.WIDTH, lanes.WIDTH + 1])
def test_so_they_do_around_the_vector_width(voxels):
    tensors = random_field(2, SHAPE).astype(np.float32)
    mask = np.arange(np.prod(SHAPE)).reshape(SHAPE) < voxels
    np.testing.assert_array_equal(*both_engines(tensors, "self-snakes", mask=mask, iterations=2))


@pytest.mark.parametrize("engine", ["numpy", "numba"])
@pytest.mark.parametrize("flow", ["self-snakes", "auto"])
def test_neither_threads_nor_chunks_change_the_result(engine, flow, monkeypatch):
    tensors = random_field(3, SHAPE).astype(np.float32)
    options = {"engine": engine} | ({} if flow == "auto" else {"iterations": 3})
    whole = denoise(tensors, flow, threads=1, **options).tensors
    for kind in (NumpyEngine, numba_engine.NumbaEngine):
        monkeypatch.setattr(kind, "chunk", 500)
    np.testing.assert_array_equal(denoise(tensors, flow, threads=3, **options).tensors, whole)


def test_the_generated_code_does_its_arithmetic_on_vectors(tmp_path):
    """numba shows machine code only for what it has just compiled, hence the empty cache."""
    show = """
from riemannian_flows.engine.backends import numba_engine as engine
from riemannian_flows.engine.backends.numba_cache import helper_names
from riemannian_flows.phantom import simulate_scan
for flow in ("auto", "self-snakes"):
    rf.denoise(simulate_scan(make_phantom()), flow, engine="numba")
for loop in map(engine.LOADED.get, [*engine._RECIPES, helper_names("float32")[1]]):
    print("@@@", *loop.inspect_llvm().values())
"""
    *kernels, gaussian = python(show, NUMBA_CACHE_DIR=str(tmp_path)).split("@@@")[1:]
    assert len(kernels) >= 9
    for code in kernels:
        types = re.findall(r"= f(?:add|sub|mul|div) (<\d+ x float>|float|double)", code)
        assert types.count(f"<{lanes.WIDTH} x float>") > 0.95 * len(types) > 0
    assert re.search(r"= fmul <(vscale x )?\d+ x float>", gaussian)


def test_numba_is_chosen_only_when_it_repays_its_start_up():
    assert python("print(run(), 'numba' in sys.modules, run(200), run())").split() == [
        "numpy",
        "False",
        "numba",
        "numba",
    ]


@pytest.mark.parametrize(
    "obstacle", [{"before": "sys.modules['numba'] = None"}, {"NUMBA_DISABLE_JIT": "1"}]
)
def test_without_numba_numpy_runs_and_asking_for_it_is_a_clear_error(obstacle):
    ask = "print(run(100))\ntry: run(engine='numba')\nexcept rf.InputError as error: print(error)"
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
print(sum(len(engine.LOADED[name].stats.cache_misses) for name in engine._RECIPES))
"""

    def compiled(home):
        return int(python(report, PYTHONPATH=str(installed.parent), XDG_CACHE_HOME=str(home)))

    assert [compiled(tmp_path / "cache"), compiled(tmp_path / "cache")] == [3, 0]
    assert compiled(blocked / "cache") == 3
