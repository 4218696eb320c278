"""The job itself. Every front end gathers a `Request`, calls `run`, and presents the `Outcome`."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..core.allocation import default_threads
from ..core.flows import LEARNED, TRAINED_ITERATIONS, resolve
from ..core.notes import Note, collected, tell
from ..core.parameters import AUTO
from ..core.result import Result
from ..engine.arguments import checked_threads
from ..engine.denoising import denoise
from ..files import TensorVolume
from ..files.record import Record, already_denoised
from .maps import check_map_names, compute_map
from .memory import threads_that_fit
from .summary import Summary, summarise
from .verdict import Verdict, judge

Progress = Callable[[float], Any]


@dataclass(frozen=True, eq=False)
class Request:
    scan: TensorVolume
    mask: np.ndarray | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """The flow and its parameters, as `denoise` takes them."""
    engine: str | None = None
    threads: int | None = None
    maps: tuple[str, ...] = ()
    """Names in `run.maps.MAPS`."""
    notes: tuple[Note, ...] = ()
    """What was found while the scan was read. They count in the verdict, and are not told again."""


@dataclass(frozen=True, eq=False)
class Outcome:
    before: TensorVolume
    result: Result
    summary: Summary
    record: Record
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def after(self) -> TensorVolume:
        return self.before.with_tensors(self.result.tensors)

    @property
    def verdict(self) -> Verdict:
        return judge(self.summary, self.record.notes)


def run(request: Request, progress: Progress | None = None) -> Outcome:
    """Touches no file and no node, so any thread may call it."""
    scan, mask = request.scan, request.mask
    check_map_names(request.maps)
    with collected() as notes:
        if second_pass := already_denoised(scan.history):
            tell(second_pass)
        result = _denoise_tensors(request, progress)
    summary = summarise(scan.tensors, result)
    diffusivity = {name: scan.unit * getattr(summary, name) for name in ("md_before", "md_after")}
    record = Record(
        result.parameters,
        earlier=scan.history,
        automatic=result.automatic,
        noise=result.noise,
        engine=result.engine,
        summary=asdict(summary) | diffusivity,
        # Trouble with the compiled engine is about this computer, and not about the tensors.
        notes=tuple(n for n in dict.fromkeys([*request.notes, *notes]) if n.kind != "engine"),
    )
    maps = {name: compute_map(name, scan, mask, result) for name in request.maps}
    return Outcome(scan, result, summary, record, maps)


def _denoise_tensors(request: Request, progress: Progress | None) -> Result:
    scan, mask, given = request.scan, request.mask, {"flow": AUTO, **request.parameters}
    settings = resolve(**given)
    # The automatic mode records these settings and some keys more. Running them as that mode gives
    # the same tensors, and also the same record.
    is_spelt_out = (settings["flow"], settings.get("iterations")) == (LEARNED, TRAINED_ITERATIONS)
    wanted = checked_threads(request.threads) or default_threads()
    result = denoise(
        scan.tensors,
        spacing=scan.spacing,
        mask=mask,
        engine=request.engine,
        threads=threads_that_fit(scan.tensors, mask, settings, wanted),
        progress=progress,
        **(settings | {"flow": AUTO, "iterations": None} if is_spelt_out else given),
    )
    return replace(result, automatic=False) if is_spelt_out else result
