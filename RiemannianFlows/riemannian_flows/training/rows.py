"""An array of a few rows, kept as a list of them.

PyTorch's compiler makes one fast loop of arithmetic on tensors of one shape, but slow code of the
gradients of slices. With this in place of a tensor, the network's formulas contain no slice.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import torch


def _rowwise(function: Callable) -> Callable:
    def method(*arguments: Any) -> Any:
        counts = [len(a.rows) for a in arguments if isinstance(a, Rows)]
        if not counts:
            return function(*arguments)
        columns = [a.rows if isinstance(a, Rows) else [a] * counts[0] for a in arguments]
        return Rows([function(*row) for row in zip(*columns, strict=True)])

    return method


class Rows:
    """It also stands in for the module `torch`, with the functions that the formulas use."""

    def __init__(self, rows: Iterable[torch.Tensor]) -> None:
        self.rows = list(rows.float().unbind() if isinstance(rows, torch.Tensor) else rows)

    def __getitem__(self, index: int | slice) -> Any:
        return Rows(self.rows[index]) if isinstance(index, slice) else self.rows[index]

    __add__ = __radd__ = _rowwise(operator.add)
    __mul__ = __rmul__ = _rowwise(operator.mul)
    __sub__, __truediv__ = _rowwise(operator.sub), _rowwise(operator.truediv)
    sqrt, log = staticmethod(_rowwise(torch.sqrt)), staticmethod(_rowwise(torch.log))

    @staticmethod
    def asarray(rows: Iterable[torch.Tensor]) -> "Rows":
        return Rows(rows)

    @staticmethod
    def concatenate(parts: Iterable["Rows"]) -> "Rows":
        return Rows([row for part in parts for row in part.rows])

    def tensor(self) -> torch.Tensor:
        return torch.stack(self.rows)
