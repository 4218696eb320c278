"""The library's entry point for raw images."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import fields
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import allocation
from ..core.flows import resolve
from ..core.notes import collected, tell
from ..core.parameters import AUTO
from ..core.shapes import real_array
from ..engine import arguments
from ..engine.backends.workers import claim_blas_buffer
from ..engine.denoising import Progress, denoise_checked
from ..engine.learned.weights import load_weights
from ..engine.tensors.algebra import POSITION
from ..errors import InputError
from . import wording
from .gradients import checked_table
from .memory import require_memory
from .result import DwiResult

# The share of the time that comes before the flow, with alignment and without.
_BEFORE_FLOW = {True: 0.75, False: 0.35}
# The estimate is of the squared error, and the root of a small square magnifies its miss.
_LEAST_BELIEVED = 0.4


def denoise_dwi(
    signal: ArrayLike,
    bvals: ArrayLike,
    bvecs: ArrayLike,
    flow: str = AUTO,
    *,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    align: bool = True,
    engine: str | None = None,
    threads: int | None = None,
    progress: Callable[[float], Any] | None = None,
    **parameters: Any,
) -> DwiResult:
    """Mask, align and fit diffusion-weighted images, denoise the tensors, and estimate the gain.

    Args:
        signal: The images, `(A, B, C, N)`, of any real type. They are left as they are.
        bvals: `(N,)` in s/mm². Of several shells, those that suit a tensor are fitted.
        bvecs: `(N, 3)` unit vectors along the array's axes.
        flow: As for `denoise`.
        spacing: The voxel's sides in mm. Without them, motion is given in voxels.
        mask: Non-zero for the voxels to fit. By default the brain, or else all tissue.
        align: Whether to correct head motion and eddy currents. A still scan is left untouched.
        engine, threads, progress: As for `denoise`.
        **parameters: As for `denoise`. In the automatic mode, `strength` multiplies the strength
            that leaves the least error, and 0 gives the plain fit. See docs/raw-images.md.

    Returns:
        Tensors in mm²/s along the array's axes, the fit before the flow, and what was measured.
        With the same `spacing`, `mask` and `align`, its `parameters` repeat it.

    Raises:
        InputError: An argument cannot be used. The message names the cause.
        Cancelled: `progress` returned False.

    >>> from riemannian_flows.phantom import make_phantom, protocol, simulate_dwi
    >>> gradients = protocol(20)
    >>> truth = make_phantom()
    >>> signal = simulate_dwi(truth, gradients, snr=15)
    >>> bvals, bvecs = (gradients**2).sum(1), gradients / 1000**0.5
    >>> result = denoise_dwi(signal, bvals, bvecs, spacing=(2, 2, 2), mask=signal[..., 0] > 0)
    >>> before, after = (np.linalg.norm(t - truth) for t in (result.fitted, result.tensors))
    >>> round(result.snr), result.resampled, bool(after < 0.7 * before)
    (15, False, True)
    """
    started = time.perf_counter()
    settings = resolve(flow, **parameters)
    strength = settings.get("strength")
    if "weights" in settings:
        # A wrong name should not cost the whole fit.
        load_weights(settings["weights"])
    signal = _checked_signal(signal)
    table = checked_table(bvals, bvecs, signal.shape[3])
    # The checks of `denoise` read the grid from the shape of its tensors.
    like_tensors = np.broadcast_to(0, (*signal.shape[:3], 3, 3))
    sides = None if spacing is None else np.array(arguments.checked_spacing(spacing, like_tensors))
    mask = arguments.checked_mask(mask, like_tensors)
    engine, threads = arguments.checked_engine(engine), arguments.checked_threads(threads)
    if not isinstance(align, bool | np.bool_):
        raise InputError(f"align must be True or False, not {align!r}.")
    require_memory(signal, None if mask is None else int(np.count_nonzero(mask)), align)
    for note in table.notes:
        tell(note)

    allocation.require_room_for_scipy()
    # These load scipy, which a program that only denoises tensors should not wait for.
    from .stages import fit_series
    from .work import Work

    report, before_flow = Progress(progress), _BEFORE_FLOW[bool(align)]
    report(0)
    claim_blas_buffer()
    count = allocation.affordable_threads(threads or allocation.default_threads())
    with closing(Work(count, lambda fraction: report(before_flow * fraction))) as work:
        found = fit_series(signal, table, mask, sides, bool(align), work)
    series = found.series

    fitted = np.zeros((*series.mask.shape, 3, 3), np.float32)
    fitted[series.mask] = found.field.T[:, POSITION]
    is_plain = strength == 0
    with collected(pass_on=False) as notes:
        result, left = denoise_checked(
            fitted,
            flow,
            parameters,
            None if is_plain else found.sample,
            lambda fraction: report(before_flow + (1 - before_flow) * fraction),
            spacing=series.spacing,
            mask=series.mask,
            engine=engine,
            threads=threads,
        )
    for note in wording.of_flow(notes, is_plain, found.is_brain):
        tell(note)
    why_not, error_left = found.doubt, None
    if left is not None and left < _LEAST_BELIEVED**2:
        why_not = "The flow removes so much of the noise that the rest is too small to measure."
    elif found.sample:
        error_left = 1.0 if left is None else left**0.5
    applied = result.parameters.get("strength")
    tell(wording.of_gain(error_left, why_not, None if applied == strength else applied))

    def on_grid(volume: np.ndarray) -> np.ndarray:
        return series.on_grid(volume[series.mask])

    report(1)
    inherited = {field.name: getattr(result, field.name) for field in fields(result)}
    inherited |= {name: on_grid(inherited[name]) for name in ("brain", "tissue")}
    inherited["tensors"] = on_grid(fitted if is_plain else result.tensors)
    inherited["seconds"] = time.perf_counter() - started
    return DwiResult(
        **inherited,
        **found.facts,
        fitted=on_grid(fitted),
        error_left=error_left,
        why_no_estimate=why_not,
    )


def start_loading_scipy() -> None:
    """Load it on another thread, for a caller that is about to wait for a file."""
    # Under `ulimit -v` a thread takes room that the work may need.
    if allocation.spare_address_space() == math.inf:
        threading.Thread(target=_load_quietly).start()


def _load_quietly() -> None:
    # If it fails here, it fails again where `denoise_dwi` needs it, which tells the user.
    with suppress(ImportError):
        import_module("scipy.ndimage")


def _checked_signal(signal: Any) -> np.ndarray:
    signal = real_array(signal, "signal")
    if signal.ndim != 4 or not signal.size:
        hint = " For one slice, add an axis of length 1." if signal.ndim == 3 else ""
        raise InputError(f"signal must have the shape (A, B, C, images), not {signal.shape}.{hint}")
    return signal
