"""Takes a batch of patches through the network with PyTorch, which gives its gradients.

The formulas are those of `engine/learned/general_2/network.py`. The voxels' axes are
`(patches, voxels)`, and the context's are `(patches, 1)`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..engine.learned.coordinates import JORDAN
from ..engine.learned.general_2 import network
from .rows import Rows

Tensors = dict[str, Tensor]

_INITIAL_GAINS = {"conductances": 0.1, "mobilities": 0.03, "link_ends": 0.4, "voxel": 0.8}
_JORDAN = [
    [(*divmod(int(pair), 5), float(row[pair])) for pair in np.flatnonzero(abs(row) > 1e-9)]
    for row in JORDAN
]


def initial_weights(voxel: int, link: int, context: int) -> Tensors:
    """Random weights whose steps do almost nothing."""
    weights = {}
    for name, shape in network.shapes(voxel, link, context).items():
        gain = _INITIAL_GAINS.get(name, 0.3 if name.endswith("bias") else 1)
        weights[name] = (torch.randn(shape) * gain / shape[-1] ** 0.5).requires_grad_()
    return weights


def stacked(items: list[dict[str, np.ndarray]]) -> Tensors:
    """A batch, with the items along the last axis but one."""
    batch = {name: torch.from_numpy(np.stack([i[name] for i in items], -2)) for name in items[0]}
    return {name: (t if name == "links" else t.float()).contiguous() for name, t in batch.items()}


def _layer(matrix: Tensor, *inputs: Tensor | Rows) -> Tensor:
    """In the matrix's own type."""
    parts = [values.tensor() if isinstance(values, Rows) else values for values in inputs]
    rows = torch.cat([part.to(matrix.dtype) for part in parts])
    return (matrix @ rows.flatten(1)).unflatten(1, rows.shape[1:])


def _inner(first: Rows, second: Rows) -> Tensor:
    return reduce(add, (first * second).rows)


def _product(matrix: Tensor, deviator: Rows) -> Rows:
    return Rows([_inner(Rows(row), deviator) for row in matrix.unbind()])


def _jordan(a: Rows, b: Rows) -> Rows:
    return Rows([reduce(add, [factor * a[i] * b[j] for i, j, factor in row]) for row in _JORDAN])


class _Rectify(torch.autograd.Function):
    """As `relu`, whose compiled form spends most of its time on storing flags for its gradient."""

    @staticmethod
    def forward(context: Any, values: Tensor) -> Tensor:
        result = values.clamp(min=0)
        context.save_for_backward(result)
        return result

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return gradient * (1e20 * context.saved_tensors[0]).clamp(max=1)


def _rectified(first: Tensor, *others: Tensor) -> Tensor:
    return _Rectify.apply(sum(others, first))


TORCH = network.Library(torch, _layer, _product, _inner, _jordan, _rectified)
_BY_ROWS = replace(TORCH, xp=Rows)


def find_context(weights: Tensors, overviews: Tensors) -> network.Context:
    sample, is_open = overviews["voxel_sample"], overviews["open_links"]
    voxels = network.survey(TORCH, weights["voxel_survey"], sample, 1 / sample.shape[-1])
    shares = is_open / is_open.sum(-1, keepdim=True).clamp(min=1)
    links = network.survey(TORCH, weights["link_survey"], overviews["link_sample"], shares)
    return network.context_of(TORCH, weights, voxels, links, overviews["volume"], overviews["axis"])


def _across(values: Tensor, indices: np.ndarray) -> Tensor:
    """NumPy gathers several times faster than PyTorch. It lacks bfloat16, so it moves integers."""
    bits = values.detach().contiguous().view(torch.int16 if values.itemsize == 2 else torch.int32)
    taken = bits.flatten(1).numpy().take(indices, axis=1, mode="wrap")
    return torch.from_numpy(taken).view(values.dtype)


class Links:
    """Moves values between voxels and links.

    Each way is the other's gradient. That is wrong only for the void and for closed links, whose
    values count for nothing.
    """

    def __init__(self, table: Tensor) -> None:
        _, patches, size = table.shape
        self.closed = network.CLOSED * (table[1::2] == size - 1)
        self._ahead = table[1::2].numpy() + size * np.arange(patches)[:, None]
        self._behind = table[::2].numpy() + size * np.arange(3 * patches).reshape(3, patches, 1)

    def ahead(self, values: Tensor) -> Tensor:
        """For each link, the values of the voxel that it leads to."""
        return _Linear.apply(values, self._spread, self._collect)

    def behind(self, values: Tensor) -> Tensor:
        """For each voxel, the sum over the links that lead to it."""
        return _Linear.apply(values, self._collect, self._spread)

    def _spread(self, values: Tensor) -> Tensor:
        return _across(values, self._ahead)

    def _collect(self, values: Tensor) -> Tensor:
        first, second, third = (_across(values, indices) for indices in self._behind)
        return first.add_(second).add_(third)


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, operator: Callable, transpose: Callable) -> Tensor:
        context.transpose = transpose
        return operator(values)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple:
        return context.transpose(gradient), None, None


def _conduct(
    weights: Tensors,
    whitening: Tensor,
    here: Tensor,
    there: Tensor,
    roughness: Tensor,
    own_ends: Tensor,
    far_ends: Tensor,
    closed: Tensor,
) -> tuple[Tensor, Tensor]:
    ends = own_ends[:, None] + far_ends + closed.to(far_ends.dtype)
    flux, message = network.conduct(
        _BY_ROWS, weights, whitening, Rows(here), Rows(there), roughness, ends
    )
    return flux.tensor(), message


def _move(
    weights: Tensors,
    fixed: list[Tensor],
    state: Tensor,
    hidden: Tensor,
    flux: Tensor,
    given: Tensor,
    message: Tensor,
    heard: Tensor,
) -> tuple[Tensor, Tensor]:
    voxels = network.Voxels(Rows(fixed[0]), *fixed[1:])
    inflow, heard = Rows(flux.sum(1) - given), message.sum(1) + heard
    moved, values = network.move(_BY_ROWS, weights, voxels, Rows(state), hidden, inflow, heard)
    return moved.tensor(), values


def _compiled(function: Callable) -> Callable:
    """The compiler cannot read `Rows`, so it is made to record what the function does instead."""
    torch.compiler.allow_in_graph(function)
    options: dict = {"max_fusion_size": 1000, "cpp.max_horizontal_fusion_size": 1000}
    return torch.compile(lambda *inputs: function(*inputs), dynamic=False, options=options)


class Steps:
    """If `fast`, it compiles both halves of a step, and rounds the hidden values to bfloat16."""

    def __init__(self, fast: bool = False) -> None:
        # Where the processor has no instructions for bfloat16, it is far slower than float32.
        short = fast and torch.cpu._is_avx512_bf16_supported()
        self._dtype = torch.bfloat16 if short else torch.float32
        self._conduct: Callable = _compiled(_conduct) if fast else _conduct
        self._move: Callable = _compiled(_move) if fast else _move

    def run(self, weights: Tensors, context: network.Context, batch: Tensors) -> Tensor:
        """The denoised coordinates."""
        e = batch["root_of_roughness"] ** 2
        voxels = network.Voxels(
            batch["measured"], e, batch["whitening"].contiguous(), batch["colouring"].contiguous()
        )
        tables = [Links(table) for table in batch["links"]]
        roughness = [e + links.ahead(e[None])[0] for links in tables]
        # With a gradient for the first state too, one compiled step serves for all.
        state = batch["measured"].clone().requires_grad_()
        hidden = network.embedded(TORCH, weights, context, batch["features"]).to(self._dtype)
        for step, reach in enumerate(network.REACHES):
            own = {
                name: matrix.to(self._dtype)
                for name, matrix in network.of_step(TORCH, weights, context, step).items()
            }
            links, ends = tables[reach - 1], _layer(own["link_ends"], hidden)
            flux, message = self._conduct(
                own,
                voxels.whitening,
                state,
                links.ahead(state),
                roughness[reach - 1],
                ends,
                links.ahead(ends),
                links.closed,
            )
            state, hidden = self._move(
                own,
                list(voxels),
                state,
                hidden,
                flux,
                links.behind(flux),
                message,
                links.behind(message),
            )
        return state
