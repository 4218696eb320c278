"""One run's figures in words, with its grid and its time."""

from collections.abc import Iterable

from ..run.pipeline import Outcome
from ..run.wording import Line, lines_of


def grid(shape: Iterable[int], spacing: Iterable[float]) -> str:
    sides = " × ".join(f"{side:.4g}" for side in spacing)
    return f"{' × '.join(map(str, shape))} voxels of {sides} mm"


def figures(outcome: Outcome) -> list[Line]:
    return [
        *lines_of(outcome.record),
        ("Grid", grid(outcome.before.shape, outcome.before.spacing)),
        ("Time", f"{outcome.summary.seconds:.1f} s, {outcome.result.engine} engine"),
    ]
