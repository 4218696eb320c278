"""Runs the flow on the fit, and lets the check choose how far it goes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.notes import collected, tell
from ..core.parameters import AUTO
from ..core.result import Result
from ..engine.denoising import denoise
from ..engine.tensors.algebra import ENTRIES, POSITION
from .check import Check

# The check is not exact, so the strength is lowered only for a clear gain.
_FULL_SHARE, _LEAST_SHARE = 0.9, 0.05


def run_checked(
    fitted: np.ndarray,
    mask: np.ndarray,
    check: Check | None,
    options: dict[str, Any],
    report: Callable[[float], None],
) -> tuple[Result, float | None]:
    """The flow's result, and the squared error that it leaves. `options` are those of `denoise`."""

    def run(tensors: np.ndarray, options: dict[str, Any], start: float, share: float) -> Result:
        return denoise(tensors, mask=mask, progress=lambda f: report(start + share * f), **options)

    def field_of(result: Result) -> np.ndarray:
        return result.tensors[mask][:, *np.transpose(ENTRIES)].T

    if check is None:
        return run(fitted, options, 0, 1), None
    nudged = np.zeros_like(fitted)
    nudged[mask] = check.nudged.T[:, POSITION]
    with collected(pass_on=False) as notes:
        result = run(fitted, options, 0, 0.45)
    explicit = options | result.parameters
    with collected(pass_on=False):
        risk = check.risk(field_of(result), field_of(run(nudged, explicit, 0.45, 0.45)))
        if options["flow"] == AUTO and explicit["strength"] == 1 and risk.best_share < _FULL_SHARE:
            explicit["strength"] = round(max(risk.best_share, _LEAST_SHARE), 2)
            gentler = run(fitted, explicit, 0.9, 0.05)
            risk = check.risk(field_of(gentler), field_of(run(nudged, explicit, 0.95, 0.05)))
            parameters = result.parameters | gentler.parameters
            result = replace(gentler, automatic=True, parameters=parameters)
    for note in notes:
        tell(note)
    return result, risk.left
