"""Linear operators that NumPy computes for PyTorch, which on a processor is several times faster.

Values of voxels are `(components, patches, voxels)`, and those of links have an axis of three
after the components. A voxel owns the link to the voxel ahead of it.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor


def product(matrix: Tensor, columns: Tensor) -> Tensor:
    """`matrix` applied along the first axis of `columns`."""
    return _Product.apply(matrix, columns)


class Links:
    """Indices are into flattened `(patches, voxels)`. A closed link leads to its patch's void."""

    def __init__(self, behind: Tensor, ahead: Tensor) -> None:
        self._behind, self._ahead = behind.numpy(), ahead.numpy()

    def spread(self, values: Tensor, own: int) -> Tensor:
        """For each link, the value ahead plus `own` times its owner's, with `own` ±1."""
        return _Linear.apply(values, self._spread, self._collect, own)

    def collect(self, values: Tensor, own: int) -> Tensor:
        """For each voxel, the sum over the links behind it plus `own` times that over its own.

        This is the transpose of `spread`, but at closed links. Their values must count for nothing.
        """
        return _Linear.apply(values, self._collect, self._spread, own)

    def _spread(self, values: np.ndarray, own: int) -> np.ndarray:
        links = _rows(values).take(self._ahead, axis=1, mode="wrap")
        return (np.add if own > 0 else np.subtract)(links, values[:, None], out=links)

    def _collect(self, values: np.ndarray, own: int) -> np.ndarray:
        totals = np.zeros_like(values[:, 0])
        for total, component in zip(totals, values, strict=True):
            for links, behind in zip(component, self._behind, strict=True):
                total += links.take(behind, mode="wrap")
                (np.add if own > 0 else np.subtract)(total, links, out=total)
        return totals


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, operator: Any, transpose: Any, own: int) -> Tensor:
        context.transpose, context.own = transpose, own
        return torch.from_numpy(operator(values.detach().numpy(), own))

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple:
        return torch.from_numpy(context.transpose(gradient.numpy(), context.own)), None, None, None


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, matrix: Tensor, columns: Tensor) -> Tensor:
        context.save_for_backward(matrix, columns)
        return _applied(matrix.detach().numpy(), columns.detach().numpy())

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple:
        matrix, columns = (saved.detach().numpy() for saved in context.saved_tensors)
        of_matrix, of_columns = context.needs_input_grad
        return (
            torch.from_numpy(_rows(gradient.numpy()) @ _rows(columns).T) if of_matrix else None,
            _applied(matrix.T, gradient.numpy()) if of_columns else None,
        )


def _applied(matrix: np.ndarray, columns: np.ndarray) -> Tensor:
    return torch.from_numpy((matrix @ _rows(columns)).reshape(-1, *columns.shape[1:]))


def _rows(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)
