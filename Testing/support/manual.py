"""Runs the commands that a page of the manual prints."""

import re
import shlex
import subprocess
import sys

from .data import ROOT


def run_page(name, folder):
    """Runs each block of shell or Python in `folder`, and yields what it prints."""
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    command = f'riemannian-flows() {{ {shlex.quote(sys.executable)} -m riemannian_flows "$@"; }}\n'
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", page, re.DOTALL):
        program = (
            ["bash", "-ec", command + code] if language == "sh" else [sys.executable, "-c", code]
        )
        ran = subprocess.run(program, cwd=folder, capture_output=True, encoding="utf-8")
        if ran.returncode:
            raise RuntimeError(f"{code} ended with {ran.returncode}:\n{ran.stdout}{ran.stderr}")
        yield ran.stdout + ran.stderr
