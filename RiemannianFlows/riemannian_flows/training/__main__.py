"""`python -m riemannian_flows.training SCANS... WEIGHTS.npz`."""

import argparse
import os
import sys
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

from ..errors import InputError

_NEEDED = ("torch", "scipy")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m riemannian_flows.training",
        description="Train the learned flow on raw scans. docs/training.md describes the folders.",
    )
    add = parser.add_argument
    add("scans", nargs="+", type=Path, help="A scan's folder, or a folder of such folders.")
    add("weights", type=Path, help="The .npz file to write. Use it with denoise --weights.")
    add("--steps", type=_count, default=44_000, help="Training steps. Default: %(default)s.")
    add("--examples", type=_count, default=8000, help="Each takes 0.6 MB. Default: %(default)s.")
    add("--seed", type=int, default=0, help="Default: %(default)s.")
    add("--start", metavar="WEIGHTS", help="Go on from these weights: a released name or a file.")
    add("--leave-out", nargs="+", default=[], metavar="HEAD", help="Heads not to train on.")
    add("--force", action="store_true", help="Replace the file if it exists.")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parser = build_parser()
    options = parser.parse_args(arguments)
    if options.seed < 0:
        parser.error("--seed must not be negative.")
    if missing := [name for name in _NEEDED if find_spec(name) is None]:
        parser.error(f'Training needs {", ".join(missing)}: pip install ".[train]" in a checkout.')
    # With one thread, a seed gives the same weights every time.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        _train(options)
    except InputError as error:
        parser.error(str(error))
    return 0


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, not {text!r}")
    return int(text)


def _train(options: argparse.Namespace) -> None:
    import numpy as np

    from ..engine.learned.general_2 import MODEL
    from ..engine.learned.weights import load_weights
    from ..files import atomic_write, check_writable
    from .examples import draw_example
    from .pairs import Pairs
    from .scans import read_scans
    from .trainer import train

    if options.weights.suffix != ".npz":
        raise InputError("The last argument names the file to write, and must end in .npz.")
    check_writable(options.weights, force=options.force)
    start = load_weights(options.start) if options.start else None
    if start and start.model is not MODEL:
        print(
            f"{options.start} is of an earlier design, which can be run but no longer trained. "
            f"Going on from {MODEL.name} instead."
        )
        start = load_weights(MODEL.name)
    scans = read_scans(options.scans, options.leave_out)
    print(f"Drawing {options.examples} examples from {len(scans)} scans.", flush=True)
    pairs = Pairs(scans)
    examples = [
        draw_example(pairs, np.random.default_rng([options.seed, index]))
        for index in range(options.examples)
    ]

    def report(step: int, losses: Mapping[str, float], _: object) -> None:
        print(f"Step {step} of {options.steps}: loss {sum(losses.values()):.4f}", flush=True)

    arrays = train(examples, options.steps, options.seed, report, start.arrays if start else None)
    with atomic_write(options.weights, force=options.force) as file:
        np.savez(file, format=MODEL.format, **arrays)  # type: ignore[arg-type]
    print(f"Wrote {options.weights}.")


if __name__ == "__main__":
    sys.exit(main())
