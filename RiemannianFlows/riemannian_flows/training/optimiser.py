"""Adam in the eigenbases of each matrix's gradient covariances.

This is SOAP (Vyas et al., 2024). On matrices this small its steps cost no more than Adam's.
"""

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.95, 0.99
_STEPS_BETWEEN_BASES = 10
_WEIGHT_DECAY = 0.03


class Soap:
    """Optimises one matrix, or a stack of them."""

    def __init__(self, weights: Tensor) -> None:
        self._weights, self._steps = weights, 0
        self._mean, self._variance = torch.zeros_like(weights), torch.zeros_like(weights)
        *stack, rows, columns = weights.shape
        self._left, self._right = (
            1e-12 * torch.eye(n).repeat(*stack, 1, 1) for n in (rows, columns)
        )
        self._bases = [torch.eye(n).repeat(*stack, 1, 1) for n in (rows, columns)]

    @torch.no_grad()
    def step(self, gradient: Tensor, rate: float) -> None:
        self._left.lerp_(gradient @ gradient.mT, 1 - _MEMORY)
        self._right.lerp_(gradient.mT @ gradient, 1 - _MEMORY)
        if self._steps % _STEPS_BETWEEN_BASES == 0:
            self._turn_bases()
        self._steps += 1
        left, right = self._bases
        self._mean.lerp_(gradient, 1 - _MOMENTUM)
        self._variance.lerp_((left.mT @ gradient @ right) ** 2, 1 - _MEMORY)
        mean = left.mT @ self._mean @ right / (1 - _MOMENTUM**self._steps)
        deviation = (self._variance / (1 - _MEMORY**self._steps)).sqrt() + 1e-9
        update = left @ (mean / deviation).clamp(-2, 2) @ right.mT
        self._weights -= rate * (update + _WEIGHT_DECAY * self._weights)

    def _turn_bases(self) -> None:
        bases = [torch.linalg.eigh(m.double())[1].float() for m in (self._left, self._right)]
        left, right = ((new.mT @ old) ** 2 for new, old in zip(bases, self._bases, strict=True))
        self._variance, self._bases = left @ self._variance @ right.mT, bases
