"""One run's figures in words, for the terminal and the page alike."""

from collections.abc import Iterable, Iterator

from ..run.pipeline import Outcome

DIFFUSIVITY_UNIT = "10⁻³ mm²/s"


def grid(shape: Iterable[int], spacing: Iterable[float]) -> str:
    sides = " × ".join(f"{side:.4g}" for side in spacing)
    return f"{' × '.join(map(str, shape))} voxels of {sides} mm"


def figures(outcome: Outcome) -> Iterator[tuple[str, str]]:
    """The name and the text of each figure."""
    volume, result, summary = outcome.before, outcome.result, outcome.summary
    yield "Grid", grid(volume.shape, volume.spacing)
    yield "Denoised", f"{summary.voxels:,} voxels"
    if summary.tissue < summary.voxels:
        yield "Tissue", f"{summary.tissue:,} of them; the rest look like air, and count in no mean"
    yield "Repaired", f"{summary.repaired:,} that were not positive definite"
    if summary.non_finite:
        yield "Set to zero", f"{summary.non_finite:,} that were NaN or infinite"
    if result.noise is not None:
        yield "Estimated noise", f"{result.noise:.1%} of mean diffusivity"
    yield "Mean FA", f"{summary.fa_before:.3f} → {summary.fa_after:.3f}"
    before, after = (1e3 * volume.unit * md for md in (summary.md_before, summary.md_after))
    yield "Mean diffusivity", f"{before:#.4g} → {after:#.4g} × {DIFFUSIVITY_UNIT}"
    yield "Time", f"{summary.seconds:.1f} s, {result.engine} engine"
