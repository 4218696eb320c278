"""The training loop."""

import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
import torch

from ..engine.learned.general_2.network import Context, noise_of
from . import loss, network
from .examples import Arrays, Example, cut_patch, overview
from .optimiser import Soap

# The hidden values of a voxel, a link and the volume.
WIDTHS = (32, 16, 32)
_PATCHES = 8
# The estimate of the noise learns from this many further volumes at each step.
_VOLUMES = 8
_PEAK_RATE, _REFINING_RATE = 0.0025, 0.0007
# Of a training from nothing, one step in so many refines.
_STEPS_PER_REFINING = 11
_WARM_UP = 60
# A gradient is cut back to this many times the running mean of its length.
_LONGEST_GRADIENT = 2.0
_STEPS_BETWEEN_REPORTS = 250
# Compiling a step takes a minute and makes it several times faster.
_WORTH_COMPILING = 500


def train(
    examples: Sequence[Example],
    steps: int,
    seed: int,
    report: Callable[[int, Mapping[str, float], Arrays], object],
    start: Mapping[str, np.ndarray] | None = None,
) -> Arrays:
    """The weights after `steps` steps. `report` gets the step, the mean losses and the weights.

    The last steps refine the weights, at a lower rate and with more care for lesions. From a
    `start`, all steps do.
    """
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    flow = network.Steps(fast=steps >= _WORTH_COMPILING and bool(shutil.which("g++")))
    if start is None:
        weights = network.initial_weights(*WIDTHS)
        first = steps - steps // _STEPS_PER_REFINING
    else:
        weights = {name: torch.tensor(array, requires_grad=True) for name, array in start.items()}
        first = 0
    stages = chain(
        _descend(weights, examples, flow, first, seed, refining=False),
        _descend(weights, examples, flow, steps - first, seed + 1, refining=True),
    )
    history: dict[str, list[float]] = defaultdict(list)
    for step, terms in enumerate(stages, 1):
        for name, term in terms.items():
            history[name].append(term)
        if step % _STEPS_BETWEEN_REPORTS == 0:
            means = {name: float(np.mean(values)) for name, values in history.items()}
            report(step, means, _arrays(weights))
            history.clear()
    return _arrays(weights)


def _descend(
    weights: network.Tensors,
    examples: Sequence[Example],
    flow: network.Steps,
    steps: int,
    seed: int,
    refining: bool,
) -> Iterator[dict[str, float]]:
    """Change the weights in place, and yield the terms of the loss after each step."""
    rng = np.random.default_rng(seed)
    optimisers = [Soap(matrix) for matrix in weights.values()]
    usual_length = 0.0
    chances = np.array([example.kind.chance for example in examples])
    for step in range(1, steps + 1):
        chosen = [*rng.choice(len(examples), _PATCHES, p=chances / chances.sum())]
        chosen += [*rng.integers(len(examples), size=_VOLUMES)]
        terms = _terms(weights, [examples[index] for index in chosen], rng, flow, refining)
        total = torch.stack(list(terms.values())).sum()
        gradients = torch.autograd.grad(total, list(weights.values()))
        length = float(torch.stack([gradient.norm() for gradient in gradients]).norm())
        if not np.isfinite(length):
            yield {}
            continue
        allowed = min(length, _LONGEST_GRADIENT * (usual_length or length))
        usual_length = 0.98 * (usual_length or allowed) + 0.02 * allowed
        rate = (_REFINING_RATE if refining else _PEAK_RATE) * _share_of_rate(step, steps)
        for optimiser, gradient in zip(optimisers, gradients, strict=True):
            optimiser.step(gradient * (allowed / length), rate)
        yield {name: float(term.detach()) for name, term in terms.items()}


def _share_of_rate(step: int, steps: int) -> float:
    """It rises quickly, holds, and then falls to nothing, which lets the biases settle."""
    return min(step / _WARM_UP, 1, 1.25 * (1 - (step - 1) / steps))


def _terms(
    weights: network.Tensors,
    examples: list[Example],
    rng: np.random.Generator,
    flow: network.Steps,
    refining: bool,
) -> network.Tensors:
    """The terms of the loss. Only the first examples give patches."""
    overviews = network.stacked([overview(example, rng) for example in examples])
    context = network.find_context(weights, overviews)
    batch = network.stacked([cut_patch(example, rng) for example in examples[:_PATCHES]])
    batch |= {name: values[..., :_PATCHES, :] for name, values in overviews.items()}
    of_patches = Context(*(values[..., :_PATCHES, :] for values in context))
    terms = loss.losses(flow.run(weights, of_patches, batch), batch, refining)
    terms["noise"] = loss.noise_loss(noise_of(network.TORCH, weights, context), overviews["noise"])
    return loss.penalised(terms, batch["noise"][:, 0], refining)


def _arrays(weights: network.Tensors) -> Arrays:
    return {name: matrix.detach().numpy().copy() for name, matrix in weights.items()}
