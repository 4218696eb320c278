"""Every public function explains itself, with an example that runs."""

import doctest
import inspect
from importlib import import_module

import pytest

from support.data import ROOT

SOURCE = ROOT / "RiemannianFlows"
PUBLIC = ["riemannian_flows", *(f"riemannian_flows.{n}" for n in ("measures", "geometry", "files"))]
# Those of `mrml` and `panel` need a scene, and run with the other tests of Slicer.
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")
    for path in (SOURCE / "riemannian_flows").rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8") and not {"mrml", "panel"} & set(path.parts)
)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(name))
    assert attempted and not failed


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_function_has_an_example(name):
    module = import_module(name)
    functions = [f for n in module.__all__ if inspect.isfunction(f := getattr(module, n))]
    assert functions
    assert [f.__name__ for f in functions if ">>> " not in (f.__doc__ or "")] == []
