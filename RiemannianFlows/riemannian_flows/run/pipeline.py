"""The job itself. Every front end gathers a `Request`, calls `run`, and presents the `Outcome`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..core.allocation import default_threads
from ..core.flows import LEARNED, TRAINED_ITERATIONS, resolve
from ..core.notes import Note, collected, tell
from ..core.parameters import AUTO
from ..core.result import Result
from ..dwi.result import DwiResult
from ..engine.arguments import checked_threads
from ..engine.denoising import denoise
from ..files import DwiVolume, Labels, TensorVolume
from ..files.record import Record, already_denoised
from .maps import check_map_names, compute_maps
from .memory import threads_that_fit
from .regions import Row, measure_regions
from .summary import Summary, summarise
from .verdict import Verdict, judge

Progress = Callable[[float], Any]
Scan = TensorVolume | DwiVolume


@dataclass(frozen=True, eq=False)
class Request:
    scan: Scan
    mask: np.ndarray | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """The flow and its parameters, as `denoise` takes them."""
    engine: str | None = None
    threads: int | None = None
    maps: tuple[str, ...] = ()
    """Names in `run.maps.MAPS`."""
    notes: tuple[Note, ...] = ()
    """What was found while the scan was read. They count in the verdict, and are not told again."""
    align: bool = True
    """Whether raw images are aligned to each other."""
    labels: Labels | None = None
    """The regions to measure."""


@dataclass(frozen=True, eq=False)
class Outcome:
    before: TensorVolume
    """The input, or the plain fit to raw images."""
    result: Result
    summary: Summary
    record: Record
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)
    regions: Sequence[Row] = ()

    @property
    def after(self) -> TensorVolume:
        return self.before.with_tensors(self.result.tensors)

    @property
    def verdict(self) -> Verdict:
        return judge(self.summary, self.record.notes)


def run(request: Request, progress: Progress | None = None) -> Outcome:
    """Touches no file and no node, so any thread may call it."""
    scan, labels = request.scan, request.labels
    check_map_names(request.maps, isinstance(scan, DwiVolume))
    result: Result
    with collected() as notes:
        if isinstance(scan, DwiVolume):
            result = _denoise_images(scan, request, progress)
            before = scan.with_tensors(result.fitted)
        else:
            before, result = scan, _denoise_tensors(scan, request, progress)
    summary = summarise(before.tensors, result)
    diffusivity = {key: before.unit * getattr(summary, key) for key in ("md_before", "md_after")}
    record = Record(
        result.parameters,
        earlier=before.history,
        automatic=result.automatic,
        noise=result.noise,
        engine=result.engine,
        summary=asdict(summary) | diffusivity,
        # Trouble with the compiled engine is about this computer, and not about the tensors.
        notes=tuple(n for n in dict.fromkeys([*request.notes, *notes]) if n.kind != "engine"),
        motion=_motion(result),
    )
    outcome = Outcome(
        before, result, summary, record, compute_maps(request.maps, before, request.mask, result)
    )
    if labels is None:
        return outcome
    regions = measure_regions(labels.values, before, outcome.after, names=labels.names)
    return replace(outcome, regions=regions)


def _denoise_images(scan: DwiVolume, request: Request, progress: Progress | None) -> DwiResult:
    # Imported here, so that a run on tensors starts sooner.
    from ..dwi.denoising import denoise_dwi

    return denoise_dwi(
        scan.signal,
        scan.bvals,
        scan.bvecs,
        spacing=scan.spacing,
        mask=request.mask,
        align=request.align,
        engine=request.engine,
        threads=request.threads,
        progress=progress,
        **request.parameters,
    )


def _motion(result: Result) -> tuple[tuple[int, float], ...]:
    if not isinstance(result, DwiResult) or result.displacement is None:
        return ()
    distances = (round(distance, 2) for distance in result.displacement.tolist())
    return tuple(zip(result.images.tolist(), distances, strict=True))


def _denoise_tensors(scan: TensorVolume, request: Request, progress: Progress | None) -> Result:
    if second_pass := already_denoised(scan.history):
        tell(second_pass)
    mask, given = request.mask, {"flow": AUTO, **request.parameters}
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
