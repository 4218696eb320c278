"""Pictures and HTML pages of a run, drawn without a display or OpenGL."""

import re
from contextlib import suppress
from pathlib import Path

SIGNATURE = '<meta name="generator" content="RiemannianFlows">'
# The table of subjects. Version 1.0.0 wrote the second name.
_COHORT_TABLE = re.compile(rb'<div class="(subjects|cohort)"')


def is_our_page(path: Path) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return SIGNATURE.encode() in file.read(256)
    return False


def is_cohort_page(path: Path) -> bool:
    with suppress(OSError):
        return is_our_page(path) and bool(_COHORT_TABLE.search(path.read_bytes()))
    return False
