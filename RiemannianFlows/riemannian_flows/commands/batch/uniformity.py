"""Warns of what would treat a cohort's subjects differently, and so fake a group difference."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...core.flows import LEARNED, resolve
from ...core.parameters import AUTO
from ...report.outliers import copies, unevenness
from .ledger import DONE, Entry, Made
from .table import rows_of
from .task import Task

_SAME_FOR_ALL = "Compare only subjects made alike: run again with --force, or in a new folder."


def before_the_work(tasks: Sequence[Task], known: Sequence[Entry]) -> Iterator[str]:
    """About the `tasks` that are about to run, in a folder that holds the `known` subjects."""
    if not tasks:
        return
    parameters = resolve(**tasks[0].job.parameters)
    if parameters.get("noise"):
        yield (
            "--noise fixes one noise level for every subject. Noisier scans then keep a higher FA, "
            "which can pass for a group difference. Use the automatic mode, which measures each."
        )
    # The same command gives another method where a release has changed the automatic mode.
    new = _method(parameters | ({"flow": LEARNED} if parameters["flow"] == AUTO else {}))
    made = [entry.made for entry in known if entry.made and tasks[0].asks_for(entry.made)]
    older = Counter(_method(one.figures) for one in made if _method(one.figures) != new)
    if older and not tasks[0].force:
        yield (
            f"An earlier version began this folder ({_counted(older)}), and this run does "
            f"{len(tasks)} with {new}. {_SAME_FOR_ALL}"
        )


def after_the_work(entries: Sequence[Entry], task: Task) -> Iterator[str]:
    """About all that the folder holds, beside what `task` asked for."""
    made: list[Made] = [entry.made for entry in entries if entry.status == DONE and entry.made]
    if others := sum(not task.asks_for(one) for one in made):
        yield f"{others} of the folder's subjects were made with other parameters."
    if len(methods := Counter(_method(one.figures) for one in made)) > 1:
        yield f"The folder mixes methods: {_counted(methods)}. {_SAME_FOR_ALL}"
    elif len({one.figures.get("version") for one in made}) > 1:
        yield "The folder's subjects come from different versions. --force redoes them."
    rows = rows_of(entries)
    for index, first in copies(rows).items():
        yield f"{first} and {rows[index]['output']} were made from the same file, or a copy of it."
    yield from unevenness(rows)
    measured = sum("regions" in one.stamps for one in made)
    if 0 < measured < len(made):
        yield f"The table of regions has only {measured} of the folder's {len(made)} subjects."


def _method(parameters: Mapping[str, Any]) -> str:
    weights = parameters.get("weights")
    return f"the {parameters.get('flow')} flow" + (f" and the weights {weights}" if weights else "")


def _counted(methods: Counter[str]) -> str:
    return "; ".join(f"{count} made with {method}" for method, count in methods.most_common())
