"""The library's entry point."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.flows import FLOWS, LEARNED, TRAINED_ITERATIONS, resolve
from ..core.notes import Note, Severity, tell
from ..core.parameters import AUTO, DEFAULT_WEIGHTS
from ..core.result import Result
from ..errors import Cancelled, InputError
from . import arguments
from .backends.numpy_engine import NumpyEngine
from .backends.selection import Engines
from .biharmonic.biharmonic_flow import BiharmonicFlow
from .check import Check, NoiseSample
from .curvature.curvature_flow import CurvatureFlow
from .learned.coordinates import DEVIATOR, FROM_ENTRIES, deviation
from .learned.model import LearnedFlow
from .learned.weights import load_weights
from .stopping import USUAL_ITERATIONS, Evolution, distance_from, run_until_least
from .tensors.algebra import trace
from .volume import voxels
from .volume.grid import Grid
from .volume.tissue import find_anatomy

# Programs written for 1.0.0 read these keys of an automatic result. The learned flow ignores them.
# With its iterations and noise, they are sound settings of the biharmonic flow for a brain.
_BIHARMONIC_KEYS = {
    "k": 5.5,
    "sigma": 1.25,
    "time_step": 0.006,
    "keep_diffusivity": True,
    "detail": 1.2,
    "offset": 2.0,
}
# The check is not exact, so it lowers the strength only if the best share of the change is under
# the first of these. The second keeps the repair of broken tensors, which a strength of 0 lacks.
_FULL_SHARE, _LEAST_SHARE = 0.9, 0.001


def denoise(
    tensors: ArrayLike,
    flow: str = AUTO,
    *,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    engine: str | None = None,
    threads: int | None = None,
    progress: Callable[[float], Any] | None = None,
    **parameters: Any,
) -> Result:
    """Denoise a tensor field, leaving `tensors` as it is.

    Args:
        tensors: Symmetric matrices in any unit and frame, `(A, B, C, 3, 3)` or `(A, B, 3, 3)`.
            Zeros and a constant fill are background. float32 is computed in float32, and float64
            in float64.
        flow: "auto", which runs "learned"; or "total-variation", "mean-curvature",
            "modified-mean-curvature", "self-snakes" or "biharmonic".
        spacing: The voxel's sides along the array's axes. Only their ratios count.
        mask: Non-zero for the voxels to denoise. The rest come back unchanged.
        engine: "numpy" or "numba". Both give the same numbers; by default the faster one runs.
            The learned flow always runs on NumPy.
        threads: By default one for each processor, up to 8. The result does not depend on it.
        progress: Called often with the fraction done. Return False to cancel.
        **parameters: `strength` (0 to 2) and `weights` for the automatic mode. For a named flow
            also `k`, `sigma`, `time_step`, `iterations` (a number or "auto"), `edge_weight`,
            `keep_diffusivity`, `noise`, `detail` and `offset`. See docs/parameters.md.

    Returns:
        The new tensors, in the shape, unit and frame of `tensors`, and how they were made.

    Raises:
        InputError: An argument cannot be used. The message names the cause.
        Cancelled: `progress` returned False.

    >>> from riemannian_flows.phantom import make_phantom, simulate_scan
    >>> truth = make_phantom()
    >>> noisy = simulate_scan(truth, snr=15)
    >>> result = denoise(noisy, spacing=(2, 2, 2))
    >>> bool(np.linalg.norm(result.tensors - truth) < 0.5 * np.linalg.norm(noisy - truth))
    True
    """
    options = {"spacing": spacing, "mask": mask, "engine": engine, "threads": threads}
    return denoise_checked(tensors, flow, parameters, None, Progress(progress), **options)[0]


def denoise_checked(
    tensors: ArrayLike,
    flow: str,
    parameters: dict[str, Any],
    sample: NoiseSample | None,
    report: Callable[[float], None],
    *,
    spacing: Any,
    mask: Any,
    engine: Any,
    threads: Any,
) -> tuple[Result, float | None]:
    """As `denoise`, and the share of the squared error that is left, if a `sample` can show it.

    The sample then also sets the automatic strength, and ends `iterations="auto"`.
    """
    started = time.perf_counter()
    settings = resolve(flow, **parameters)
    tensors = arguments.checked_tensors(tensors)
    spacing = arguments.checked_spacing(spacing, tensors)
    mask = arguments.checked_mask(mask, tensors)
    engine, threads = arguments.checked_engine(engine), arguments.checked_threads(threads)
    automatic = flow == AUTO or settings["iterations"] == AUTO
    if flow == AUTO:
        _warn_of_ignored(parameters)
    if flow in (AUTO, LEARNED) and automatic:
        settings = resolve(LEARNED, strength=settings["strength"], weights=settings["weights"])
    weights = None
    if flow == LEARNED or automatic:
        weights = load_weights(settings.get("weights", DEFAULT_WEIGHTS))

    report(0)
    packed = voxels.pack(tensors, mask)
    report(0)
    grid = Grid(packed.brain, spacing)
    check = Check(packed, sample) if sample else None
    starts = [packed, check.nudged] if check else [packed]
    with Engines(engine, grid, threads, lambda: report(0)) as engines:
        tissue, run = _tissue(packed, grid), engines.workers.map
        learned = weights.flow(packed.field, grid, tissue, run) if weights else None
        if weights and learned and settings["flow"] == LEARNED:
            settings["weights"], engine = weights.name, NumpyEngine.name
            flows = [learned, *(weights.flow(s.field, grid, tissue, run) for s in starts[1:])]
            if check and automatic and settings["strength"]:
                share = check.best_share(*_fields_at(flows, 1, report))
                if share < _FULL_SHARE:
                    lowered = settings["strength"] * max(share, _LEAST_SHARE)
                    settings["strength"] = float(f"{lowered:.2g}")
            duration = settings["strength"] * settings["iterations"] / TRAINED_ITERATIONS
            fields = _fields_at(flows, duration, report)
        else:
            steps = USUAL_ITERATIONS if learned else settings["iterations"]
            runner = engines.for_steps(steps * len(starts))
            evolutions = [_evolution(runner, start, settings) for start in starts]
            if learned:
                error = check.error if check else distance_from(learned)
                fields, count = run_until_least(evolutions, error, settings["time_step"], report)
                settings["iterations"] = count
            else:
                fields = _run(evolutions, settings["iterations"], report)
            engine = runner.name
    field = fields[0]
    _check_finite(field, settings)
    if learned:
        _warn_of_little_gain(learned)
    # Three digits, so that it survives being printed or typed.
    noise = float(f"{learned.noise:.3g}") if learned else None
    if flow == AUTO:
        settings |= _BIHARMONIC_KEYS | {"noise": noise}
    report(1)
    result = Result(
        tensors=voxels.unpack(field, packed, tensors),
        brain=packed.brain,
        tissue=packed.spread(tissue),
        parameters=settings,
        automatic=automatic,
        noise=noise,
        applied=amount_applied(packed.field, field, tissue),
        repaired=len(packed.broken),
        non_finite=int(np.count_nonzero(packed.non_finite)),
        engine=engine,
        seconds=time.perf_counter() - started,
    )
    return result, check.error(*fields) if check else None


def edge_stopping_map(
    tensors: np.ndarray,
    flow: str,
    *,
    spacing: Sequence[float] | None = None,
    mask: np.ndarray | None = None,
    **parameters: Any,
) -> np.ndarray:
    """How freely a flow smooths each voxel: up to 1, and 0 at edges and in the background.

    The arguments are those of `denoise`. The result is float32, in the shape of the grid.

    >>> from riemannian_flows.phantom import make_phantom
    >>> edge_stopping_map(make_phantom(), "self-snakes", k=0.5).shape
    (40, 40, 12)
    """
    settings, tensors = resolve(flow, **parameters), arguments.checked_tensors(tensors)
    packed = voxels.pack(tensors, arguments.checked_mask(mask, tensors))
    grid = Grid(packed.brain, arguments.checked_spacing(spacing, tensors))
    with Engines("numpy", grid, None, lambda: None) as engines:
        if flow in (AUTO, LEARNED):
            weights = load_weights(settings["weights"])
            tissue = find_anatomy(packed.field, grid).tissue
            stop = weights.flow(packed.field, grid, tissue, engines.workers.map).edge_stop()
        else:
            stop = _evolution(engines.for_steps(1), packed, settings).edge_stop()
    return packed.spread(stop.astype(np.float32))


def amount_applied(before: np.ndarray, after: np.ndarray, tissue: np.ndarray) -> float:
    """`Result.applied` for two `(6, voxels)` fields, to three digits.

    It is measured as the noise is: by the median, and on the five components of the deviator.
    """
    change = np.einsum("ce,ev->cv", FROM_ENTRIES[DEVIATOR].astype(after.dtype), after - before)
    traces = trace(before)
    positive = traces[tissue & (traces > 0)]
    diffusivity = float(voxels.median(positive if positive.size else traces[traces > 0])) / 3
    return float(f"{deviation(change, tissue) / diffusivity:.3g}")


def _check_finite(field: np.ndarray, settings: dict[str, Any]) -> None:
    if not np.isfinite(field).all():
        cause = f"The weights {settings['weights']}" if "weights" in settings else "These settings"
        raise InputError(f"{cause} give numbers that are not finite on this volume.")


class Progress:
    """Gives a callback the fraction done, which never falls, and cancels if it answers False."""

    def __init__(self, callback: Callable[[float], Any] | None) -> None:
        self._callback = callback
        self._fraction = 0.0

    def __call__(self, fraction: float = 0) -> None:
        self._fraction = max(self._fraction, fraction)
        answer = self._callback(self._fraction) if self._callback else None
        if answer is False or answer is np.False_:
            raise Cancelled


def _tissue(packed: voxels.Packed, grid: Grid) -> np.ndarray:
    anatomy = find_anatomy(packed.field, grid)
    for note in anatomy.notes:
        tell(note)
    return anatomy.tissue


def _warn_of_ignored(parameters: dict[str, Any]) -> None:
    given = (name for name, value in parameters.items() if value is not None)
    if ignored := [name for name in given if name not in FLOWS[AUTO].reads]:
        finding = f"The automatic mode ignores {', '.join(ignored)}."
        remedy = "Name a flow to use them."
        tell(Note("ignored-settings", Severity.NOTICE, finding, remedy, {"names": ignored}))


def _warn_of_little_gain(learned: LearnedFlow) -> None:
    figures = {"noise": learned.noise}
    if not learned.found_noise:
        finding = "Almost no noise was found, so there was nothing to remove."
        tell(Note("no-noise", Severity.WARNING, finding, figures=figures))
    elif learned.gains_little:
        finding = "Little could be gained, as the noise is slight beside the anatomy's own detail."
        tell(Note("little-gain", Severity.NOTICE, finding, figures=figures))


def _evolution(engine: NumpyEngine, packed: voxels.Packed, settings: dict[str, Any]) -> Evolution:
    kind = CurvatureFlow if FLOWS[settings["flow"]].terms else BiharmonicFlow
    return kind(engine, packed.start(), settings)


def _fields_at(
    flows: list[LearnedFlow], duration: float, report: Callable[[float], None]
) -> list[np.ndarray]:
    def report_of(done: int, fraction: float) -> None:
        report((done + fraction) / len(flows))

    return [flow.field_at(duration, partial(report_of, done)) for done, flow in enumerate(flows)]


def _run(
    evolutions: list[Evolution], iterations: int, report: Callable[[float], None]
) -> list[np.ndarray]:
    for done in range(iterations):
        report(done / iterations)
        for evolution in evolutions:
            evolution.advance()
    return [evolution.result() for evolution in evolutions]
