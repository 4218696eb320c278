"""The outcome of an earlier run, from what a scene keeps of it: two volumes and the record."""

import numpy as np

from ..core.background import foreground
from ..core.result import Result
from ..engine.volume.tissue import find_tissue
from ..files import TensorVolume
from ..files.record import Record
from .pipeline import Outcome
from .summary import Summary, summarise


def outcome_of(before: TensorVolume, after: np.ndarray, record: Record) -> Outcome:
    """`after` holds the result's tensors, in the frame and the unit of `before`."""
    figures = record.summary
    brain = foreground(before.tensors) & after.any((3, 4))
    if figures["voxels"] < np.count_nonzero(brain):
        # A mask was used, and may have been edited since. Outside it the input was copied.
        changed = brain & ~np.isclose(before.tensors, after, rtol=1e-6, atol=0).all((3, 4))
        brain = changed if changed.any() else brain
    result = Result(
        tensors=after,
        brain=brain,
        tissue=find_tissue(before.tensors, brain),
        parameters=record.parameters,
        automatic=bool(record.automatic),
        noise=record.noise,
        engine=record.engine or "numpy",
        repaired=figures["repaired"],
        non_finite=figures["non_finite"],
        seconds=figures.get("seconds", 0.0),
    )
    summary = Summary.of_figures(figures) or summarise(before.tensors, result)
    return Outcome(before, result, summary, record)
