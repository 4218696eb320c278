"""Holds the code to docs/architecture.md, and the docs to the code."""

import ast
import dataclasses
import graphlib
import re
import subprocess
import sys
from importlib.util import resolve_name

import nibabel
import numpy as np
import pytest

import riemannian_flows as rf
from benchmarks.charts import OURS, table
from riemannian_flows.core.flows import FLOWS
from riemannian_flows.core.parameters import PARAMETERS
from riemannian_flows.dwi.result import times_as_long
from riemannian_flows.phantom import make_phantom, simulate_scan
from riemannian_flows.run import verdict
from support.data import ROOT
from support.series import write_series

SOURCE = ROOT / "RiemannianFlows"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def imports():
    """For each of the package's modules, those of them that it imports."""
    paths = {
        ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (SOURCE / "riemannian_flows").rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        package = ".".join(path.parent.relative_to(SOURCE).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = resolve_name("." * node.level + (node.module or ""), package)
                members = (f"{base}.{alias.name}" for alias in node.names)
                graph[name] |= {member if member in paths else base for member in members}
    return graph


def test_imports_point_down_the_table_and_form_no_cycle():
    layers = page("architecture.md").split("## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", layers, re.MULTILINE)
    depth = {name: row for row, cell in enumerate(rows) for name in re.findall(r"`(\w+)", cell)}
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()
    for module, targets in graph.items():
        if module not in ("riemannian_flows", "riemannian_flows.__main__"):
            for target in targets:
                assert depth[module.split(".")[1]] <= depth[target.split(".")[1]], (module, target)


def test_importing_the_library_loads_nothing_that_slicer_lacks():
    program = "import sys; from riemannian_flows import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "numpy" in loaded
    assert not {"nibabel", "nrrd", "numba", "PIL", "distributed", "vtkmodules"} & set(loaded)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize(
    ("flow", "heading"), [("self-snakes", "The paper's four"), ("biharmonic", "The biharmonic")]
)
def test_the_parameter_tables_are_current(flow, heading):
    section = page("parameters.md").split(f"## {heading}")[1].split("\n## ")[0]
    for name in FLOWS[flow].reads:
        assert f"`{name}`" in section
        parameter = PARAMETERS[name]
        if f"| `{name}` |" in section and parameter.kind is not bool:
            span = f"{parameter.minimum:g} to {parameter.maximum:g}"
            assert f"| `{name}` | {FLOWS[flow].default(name):g} | {span} |" in section


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_source_files_that_a_page_names_exist(path):
    sources = [
        f"/{file.relative_to(ROOT).as_posix()}"
        for folder in ("RiemannianFlows", "Testing", "Resources")
        for file in (ROOT / folder).rglob("*.py")
    ]
    named = re.findall(r"`([\w/]+\.py)`", path.read_text(encoding="utf-8"))
    assert [name for name in named if not any(s.endswith(f"/{name}") for s in sources)] == []


def test_the_verdicts_limits_are_current():
    limits = {
        "Noise": f"above {verdict.MOST_NOISE:.0%}",
        "Broken voxels": f"More than {verdict.MOST_BROKEN:.0%}",
        "Fine detail": f"above {verdict.MOST_STRUCTURE}",
        "Tracts": f"less than {1 - verdict.MOST_TRACT_LOSS:.0%}",
        "Diffusivity": f"more than {verdict.MOST_DIFFUSIVITY_SHIFT:.0%}",
    }
    rows = dict(re.findall(r"^\| (.*?) \| (.*?) \|", page("report.md"), re.MULTILINE))
    assert {check: rows[check] for check, limit in limits.items() if limit not in rows[check]} == {}


@pytest.mark.parametrize("kind", [rf.Result, rf.TensorVolume])
def test_the_library_page_lists_every_attribute(kind):
    listed = page("library.md").split(f"| `{kind.__name__}` | Meaning |")[1].split("\n\n")[0]
    cells = " ".join(re.findall(r"^\| (`.*?) \|", listed, re.MULTILINE))
    names = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    assert set(re.findall(r"`(\w+)", cells)) == {n for n in names if not n.startswith("_")}


def test_the_readmes_figures_are_those_of_the_table_of_people_left_out():
    rows = [(float(row[OURS]), float(row["Tuned blur"]), row["Scan"]) for row in table("halves")]
    gains = [times_as_long(error) for error, _, _ in rows]
    lost = [scan for error, blur, scan in rows if error >= blur]
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert f"{min(gains):.1f} to {max(gains):.1f} times as long" in readme
    assert f"on {len(rows) - len(lost)} of {len(rows)} scans" in readme
    assert [scan[:4] for scan in lost] == ["cord"] and "lost on one spinal cord" in readme


def test_the_library_page_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_series("dwi.nii.gz")
    noisy = simulate_scan(make_phantom((20, 20, 8)))
    rf.save(rf.TensorVolume(noisy, np.eye(4)), "dti.nii.gz")
    nibabel.save(nibabel.Nifti1Image(np.ones((20, 20, 8)), np.eye(4)), "mask.nii.gz")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page("library.md"), re.DOTALL)), {})
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(np.sqrt(3) * np.log(2))
    assert (rf.load("smooth.nii.gz").shape, rf.load("clean.nii.gz").layout) == ((20, 20, 8), "fsl")
