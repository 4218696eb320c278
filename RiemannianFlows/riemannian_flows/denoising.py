"""The library's entry point."""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import arguments
from .engine.backends.numpy_engine import NumpyEngine
from .engine.backends.selection import Engines
from .engine.biharmonic.automatic import Choice, Yardstick
from .engine.biharmonic.biharmonic_flow import BiharmonicFlow
from .engine.curvature.curvature_flow import CurvatureFlow
from .engine.tensors.repair import Start
from .engine.volume import voxels
from .engine.volume.grid import Grid
from .errors import Cancelled, InputWarning
from .flows import FLOWS, resolve
from .parameters import AUTO
from .result import Result

Evolution = CurvatureFlow | BiharmonicFlow

# About what measuring the noise costs, in steps.
_SURVEY_STEPS = 2
_USUAL_ITERATIONS = 50
_MOST_AUTOMATIC_ITERATIONS = 2000
# A flow has stopped paying when its error falls by less than this share in a unit of time.
_LEAST_GAIN = 0.02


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
            Zeros are background. float32 is computed in float32, and float64 in float64.
        flow: "auto", "total-variation", "mean-curvature", "modified-mean-curvature",
            "self-snakes" or "biharmonic".
        spacing: The voxel's sides along the array's axes. Only their ratios count.
        mask: Non-zero for the voxels to denoise. The rest come back unchanged.
        engine: "numpy" or "numba". Both give the same numbers; by default the faster one runs.
        threads: By default, one for each processor.
        progress: Called often with the fraction done. Return False to cancel.
        **parameters: `k`, `sigma`, `time_step`, `iterations` (a number or "auto"), `edge_weight`,
            `keep_diffusivity`, `noise`, `detail` and `offset`, for a named flow. See
            docs/parameters.md.

    Raises:
        InputError: An argument cannot be used. The message names the cause.
        Cancelled: `progress` returned False.
    """
    started = time.perf_counter()
    settings = resolve(flow, **parameters)
    tensors = arguments.checked_tensors(tensors)
    spacing = arguments.checked_spacing(spacing, tensors)
    mask = arguments.checked_mask(mask, tensors)
    engine, threads = arguments.checked_engine(engine), arguments.checked_threads(threads)
    if flow == AUTO and (given := [name for name in parameters if parameters[name] is not None]):
        message = f"The automatic mode ignores {', '.join(given)}. Name a flow to use them."
        warnings.warn(message, InputWarning, stacklevel=2)

    report = _Progress(progress)
    report(0)
    packed = voxels.pack(tensors, mask)
    report()
    start = Start(packed.field, packed.median_diffusivity)
    report()
    grid = Grid(packed.brain, spacing)
    with Engines(engine, grid, threads, report) as engines:
        choice = None
        if settings.get("iterations", AUTO) != AUTO:
            runner = engines.for_steps(settings["iterations"])
            field = _run(_evolution(runner, start, settings), settings["iterations"], report)
        elif flow == AUTO:
            choice = Choice(engines.for_steps(_SURVEY_STEPS), start)
            settings = choice.settings
            runner = engines.for_steps(settings["iterations"])
            field = _run(choice.flow(runner), settings["iterations"], report)
        else:
            runner = engines.for_steps(_USUAL_ITERATIONS)
            choice = Choice(runner, start)
            field, settings["iterations"] = _run_while_it_pays(
                _evolution(runner, start, settings),
                Yardstick(runner, choice, start),
                settings["time_step"],
                report,
            )
    if choice and not choice.found_noise:
        warnings.warn(
            "Almost no noise was found, so almost nothing was smoothed. Enlarging a volume hides "
            "its noise: if this one was resampled, denoise it on the grid that it was acquired on.",
            InputWarning,
            stacklevel=2,
        )
    report(1)
    return Result(
        tensors=voxels.unpack(field, packed, tensors),
        brain=packed.brain,
        parameters=settings,
        automatic=choice is not None,
        noise=choice.noise if choice else None,
        repaired=len(start.broken),
        non_finite=int(np.count_nonzero(packed.non_finite)),
        engine=runner.name,
        seconds=time.perf_counter() - started,
    )


def edge_stopping_map(
    tensors: np.ndarray,
    flow: str,
    *,
    spacing: Sequence[float] | None = None,
    mask: np.ndarray | None = None,
    **parameters: Any,
) -> np.ndarray:
    """How freely a named flow starts to smooth each voxel: up to 1, and 0 in the background."""
    packed = voxels.pack(tensors, arguments.checked_mask(mask, tensors))
    start = Start(packed.field, packed.median_diffusivity)
    grid = Grid(packed.brain, arguments.checked_spacing(spacing, tensors))
    stop = np.zeros(packed.brain.shape, np.float32)
    with Engines("numpy", grid, None, lambda: None) as engines:
        evolution = _evolution(engines.for_steps(1), start, resolve(flow, **parameters))
        stop[packed.brain] = evolution.edge_stop()
    return stop


class _Progress:
    def __init__(self, callback: Callable[[float], Any] | None) -> None:
        self._callback = callback
        self._fraction = 0.0

    def __call__(self, fraction: float = 0) -> None:
        self._fraction = max(self._fraction, fraction)
        answer = self._callback(self._fraction) if self._callback else None
        if answer is False or answer is np.False_:
            raise Cancelled


def _evolution(engine: NumpyEngine, start: Start, settings: dict[str, Any]) -> Evolution:
    kind = CurvatureFlow if FLOWS[settings["flow"]].terms else BiharmonicFlow
    return kind(engine, start, settings)


def _run(evolution: Evolution, iterations: int, report: _Progress) -> np.ndarray:
    for done in range(iterations):
        report(done / iterations)
        evolution.advance()
    return evolution.result()


def _run_while_it_pays(
    evolution: Evolution, yardstick: Yardstick, time_step: float, report: _Progress
) -> tuple[np.ndarray, int]:
    best = evolution.result()
    error = yardstick.error(best)
    for done in range(_MOST_AUTOMATIC_ITERATIONS):
        # The end is not known, so the bar slows down as it goes.
        report(done / (done + _USUAL_ITERATIONS))
        evolution.advance()
        field = evolution.result()
        previous, error = error, yardstick.error(field)
        if error >= previous * np.exp(-_LEAST_GAIN * time_step):
            return best, done
        best = field
    warnings.warn(
        f"The flow was still gaining after {_MOST_AUTOMATIC_ITERATIONS} iterations. "
        "Take a longer time step.",
        InputWarning,
        stacklevel=3,
    )
    return best, _MOST_AUTOMATIC_ITERATIONS
