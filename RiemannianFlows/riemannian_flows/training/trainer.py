"""The training loop."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch

from . import loss, network
from .batches import stack, stack_patches
from .examples import Example, cut_patch, jittered_figures
from .optimiser import Soap
from .pairs import KINDS

# Steps of the flow, and hidden values of a voxel, a link and the volume.
WIDTHS = (5, 32, 16, 32)
_PATCHES = 6
# The estimate of the noise learns from this many further volumes at each step.
_VOLUMES = 32
# How much more often than others a kind of example gives a patch. Clean phantoms are mostly there
# for the estimate of the noise, and whole real runs are what users have.
_CHANCES = {"clean phantom": 0.1, "quiet scan": 0.5, "clean scan": 0.8, "repeated scan": 1.7}
_PEAK_RATE = 0.004
_WARM_UP = 60
# A gradient is cut back to this many times the running mean of its length.
_LONGEST_GRADIENT = 2.0
_STEPS_BETWEEN_REPORTS = 250

Arrays = dict[str, np.ndarray]


def train(
    examples: Sequence[Example],
    steps: int,
    seed: int,
    report: Callable[[int, Mapping[str, float], Arrays], object],
    start: Mapping[str, np.ndarray] | None = None,
) -> Arrays:
    """The weights after `steps` steps. `report` gets the step, the mean losses and the weights."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(seed)
    if start is None:
        weights = network.initial_weights(*WIDTHS)
    else:
        weights = {name: torch.tensor(array, requires_grad=True) for name, array in start.items()}
    optimisers = [Soap(matrix) for matrix in weights.values()]
    usual_length = 0.0
    history: dict[str, list[float]] = defaultdict(list)
    chances = np.array([_CHANCES.get(list(KINDS)[int(e.whole["kind"])], 1.0) for e in examples])
    for step in range(1, steps + 1):
        chosen = rng.choice(len(examples), _PATCHES, p=chances / chances.sum())
        batch = stack_patches([cut_patch(examples[index], rng) for index in chosen])
        chosen = rng.integers(len(examples), size=_VOLUMES)
        figures = stack([jittered_figures(examples[index], rng) for index in chosen])
        terms = loss.losses(network.run(weights, batch), batch)
        terms["noise"] = loss.noise_loss(network.log_noise(weights, figures), figures)
        gradients = torch.autograd.grad(loss.total(terms), list(weights.values()))
        length = float(torch.stack([gradient.norm() for gradient in gradients]).norm())
        if not np.isfinite(length):
            continue
        allowed = min(length, _LONGEST_GRADIENT * (usual_length or length))
        usual_length = 0.98 * (usual_length or allowed) + 0.02 * allowed
        rate = _PEAK_RATE * min(step / _WARM_UP, 1.02 - step / steps)
        for optimiser, gradient in zip(optimisers, gradients, strict=True):
            optimiser.step(gradient * (allowed / length), rate)
        for name, term in terms.items():
            history[name].append(loss.PENALTIES.get(name, 1) * float(term.detach().mean()))
        if step % _STEPS_BETWEEN_REPORTS == 0:
            report(
                step,
                {name: float(np.mean(values)) for name, values in history.items()},
                _arrays(weights),
            )
            history.clear()
    return _arrays(weights)


def _arrays(weights: network.Arrays) -> Arrays:
    return {name: matrix.detach().numpy().copy() for name, matrix in weights.items()}
