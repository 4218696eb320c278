"""Puts a benchmark's table into its page of the docs."""

import argparse
import re
from pathlib import Path

from support import data
from support.data import ROOT


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(page, name, text):
    """Replace what stands between the page's two `<!-- name -->` marks."""
    path, mark = ROOT / "docs" / page, f"<!-- {name} -->"
    updated, count = re.subn(
        f"{mark}.*?{mark}",
        lambda _: f"{mark}\n{text}\n{mark}",
        path.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    if count != 1:
        raise SystemExit(f"{path} needs exactly two {mark} marks.")
    path.write_text(updated, encoding="utf-8")
    print(text, end="\n\n", flush=True)


def use_data_folder(description):
    """Read the real scans from the folder that the command line names, and return it."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", nargs="?", type=Path, default=data.DATA, help="see docs/data.md")
    data.DATA = parser.parse_args().data.resolve()
    if not data.DATA.is_dir():
        parser.error(f"{data.DATA} is not a folder. docs/data.md says what to put in one.")
    return data.DATA
