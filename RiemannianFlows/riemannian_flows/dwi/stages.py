"""The steps before the flow: the mask, alignment and the fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.notes import tell
from ..engine.check import NoiseSample
from . import trust, wording
from .dropouts import find_dropouts
from .fitting import fit_values
from .gradients import B_UNIT, Table, check_brightness
from .masking import choose_mask
from .memory import require_memory
from .resampling import gather
from .series import Means, Series
from .work import Work

# The shares of the time by which the mask, alignment, the search for dropped slices and gathering
# the values are done, with alignment and without. The fit takes the rest.
_DONE_BY = {True: (0.05, 0.4, 0.45, 0.88), False: (0.25, 0.25, 0.35, 0.45)}


@dataclass(frozen=True)
class Found:
    """Arrays have a column for each voxel of the series' mask."""

    series: Series
    field: np.ndarray
    """The fitted tensors' six entries, in mm²/s."""
    sample: NoiseSample | None
    """None if there is a `doubt` that it is like their noise."""
    doubt: str | None
    is_brain: bool
    """Whether the mask is a brain that was found here."""
    facts: dict[str, Any]
    """The fields of `DwiResult` that do not depend on the flow."""


def fit_series(
    signal: np.ndarray,
    table: Table,
    mask: np.ndarray | None,
    spacing: np.ndarray | None,
    align: bool,
    work: Work,
) -> Found:
    masked, aligned, searched, gathered = _DONE_BY[align]
    means = work.call(Means.of, signal, table)
    mask, note = work.call(choose_mask, mask, means, table, spacing)
    tell(note)
    is_brain = note.figures["source"] == "brain"
    require_memory(signal, note.figures["voxels"], align)
    series = Series(signal, table, means, mask, np.ones(3) if spacing is None else spacing)
    work.reach(masked)

    alignment, maps = None, None
    if align:
        # Its rotations take a tenth of a second to import.
        from .alignment import measure_alignment

        alignment = measure_alignment(series, work, aligned)
    for note in wording.of_alignment(alignment, align, "voxels" if spacing is None else "mm"):
        tell(note)
    if alignment and alignment.moved:
        # Seen from a head that has turned, the gradient has turned the other way.
        maps, table = alignment.maps, table.turned(alignment.rotations.mT)

    dropouts = find_dropouts(series, maps, work, searched)
    values = gather(series, maps, dropouts, work, gathered)
    check_brightness(values.signal, table)
    fit = fit_values(series, values, table, work, 1)
    tissue = work.call(trust.ordinary_tissue, series, fit, table)
    doubt = work.call(trust.reason_to_doubt, series, values, fit, table, tissue)

    def snr_of(level: np.ndarray) -> float | None:
        return None if fit.noise is None else float(np.median((level / fit.noise)[tissue]))

    def as_map(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else series.on_grid(values * series.unit)

    snr = snr_of(np.exp(np.minimum(fit.unknowns[6], 20)))
    first = series.box[dropouts.axis].start
    dropped = [(int(table.images[i]), int(k) + first) for i, k in np.argwhere(dropouts.dropped)]
    slices = len(series) * (int(np.ptp(series.places[dropouts.axis])) + 1)
    weighted_snr = snr_of(trust.weighted_level(fit, table))
    for note in wording.of_fit(len(dropped), slices, fit.wild, snr, weighted_snr):
        tell(note)
    facts = {
        "snr": snr,
        "shells": table.shells,
        "images": table.images,
        "motion": alignment and alignment.motion,
        "displacement": alignment and alignment.displacement,
        "resampled": maps is not None,
        "dropped_slices": tuple(dropped),
        "slice_axis": dropouts.axis,
        "mask": mask,
        "noise_map": as_map(fit.noise),
        "residual_map": as_map(fit.residual),
        "unweighted": means.unweighted,
    }
    sample = None
    if fit.probe is not None and not doubt:
        sample = NoiseSample(series.mask, fit.probe / B_UNIT, tissue)
    return Found(series, fit.unknowns[:6] / B_UNIT, sample, doubt, is_brain, facts)
