"""What the Extensions Index and a citation read."""

import ast
import json
import re
import tomllib

import pytest

from riemannian_flows import __version__
from support.data import ROOT
from tools.publish import filled

HOME = "https://example.org/lab/SlicerRiemannianFlows"


def test_one_address_fills_every_file_and_a_second_replaces_it(tmp_path):
    for name, text in filled(ROOT, f"{HOME}Old", "old", "Nobody").items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, "utf-8")
    texts = filled(tmp_path, f"{HOME}.git", "main", "First (A lab, a town), Second")
    assert texts == filled(ROOT, HOME, "main", "First (A lab, a town), Second")

    # The Index reads these lines as text, and takes the first of each.
    values = dict(re.findall(r'set\(EXTENSION_(\w+) "(.*)"\)', texts["CMakeLists.txt"]))
    assert values["HOMEPAGE"] == HOME
    for address in values["ICONURL"], *values["SCREENSHOTURLS"].split():
        assert (ROOT / address.removeprefix(f"{HOME}/-/raw/main/")).is_file()
    assert values["DESCRIPTION"].count(". ") <= 1
    assert json.loads(texts["RiemannianFlows.json"])["scm_url"] == f"{HOME}.git"
    assert tomllib.loads(texts["pyproject.toml"])["project"]["urls"] == {"Homepage": HOME}
    assert f"\nrepository-code: {HOME}\n" in texts["CITATION.cff"]
    module = ast.unparse(ast.parse(texts["RiemannianFlows/RiemannianFlows.py"]))
    assert "contributors = ['First (A lab, a town)', 'Second']" in module


@pytest.mark.parametrize(
    ("address", "contributors", "cause"),
    [
        ("git@example.org:lab/SlicerRiemannianFlows", "A", "https://"),
        ("https://example.org/lab/RiemannianFlows", "A", "starts with Slicer"),
        (HOME, 'A "B"', "CMake cannot"),
    ],
)
def test_what_the_index_would_reject_is_refused(address, contributors, cause):
    with pytest.raises(ValueError, match=cause):
        filled(ROOT, address, "main", contributors)


def test_the_citation_names_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
