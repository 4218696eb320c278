"""What training lowers: the error left, and every bias that a user would measure."""

import torch
from torch import Tensor

from ..engine.learned.general_1.coordinates import BASIS
from .network import Arrays

_BASIS = torch.tensor(BASIS[:5], dtype=torch.float32)
# Errors below these, in the tensor, in FA and in radians, count as none.
_NEGLIGIBLE = torch.tensor([0.012, 0.005, 0.006])[:, None]
# Stops the gains that are possible in a phantom from outweighing those in a scan.
_RATIO_OFFSET = 0.15
# A reference's own noise hides about half of what a method gains.
_REPEAT_BONUS = 1.2
# The share of the anisotropy that a split scan may lose at no cost.
_FREE_CONTRAST = 0.05
# The same for the rise of diffusivity beside fluid.
_FREE_RISE = 0.012

# For each class of voxels, its share in the penalty for FA bias, and the bias that costs nothing.
FA_CLASSES = {
    "all": (1.0, 0.001),
    "tissue": (0.4, 0.005),
    "middling": (0.5, 0.008),
    "strong": (0.7, 0.004),
}

PENALTIES = {
    "harm": 2.6,
    "FA bias": 160.0,
    "MD shift": 60.0,
    "size lesions": 5.5,
    "shape lesions": 1.2,
    "contrast": 16.0,
    "split": 3.0,
    "noise": 0.1,
}


def losses(result: Tensor, batch: Arrays) -> Arrays:
    """Each term's value for each patch, before its penalty."""
    split, known = batch["split"], 1 - batch["split"]
    weight, noisy, target = batch["weight"], batch["start"], batch["target"]
    size = batch["anatomy_size"].clamp(min=1.3) / 1.3
    in_tissue = weight / size**2

    fa = _anisotropy(target)
    white = weight * (fa > 0.3)
    in_frame = torch.einsum("cjk,ajpv,bkpv->abcpv", _BASIS, batch["frame"], batch["frame"][2:])
    own = torch.einsum("cjk,ajpv,akpv->acpv", _BASIS, batch["frame"], batch["frame"])

    def errors(field: Tensor) -> Tensor:
        difference = (field - target) ** 2
        tensor = _mean(difference[:5].sum(0) + 3 * difference[5], weight / size)
        diagonal, coupling = (own * field[:5]).sum(1), (in_frame[:2, 0] * field[:5]).sum(1)
        # The turn of the principal direction towards each of the others.
        turns = torch.atan2(2 * coupling, diagonal[2] - diagonal[:2] + 1e-4) / 2
        angle = _mean(torch.sqrt((turns**2).sum(0) + 1e-7), white)
        squares = torch.stack([tensor, _mean((_anisotropy(field) - fa) ** 2, weight), angle**2])
        return torch.sqrt(squares + _NEGLIGIBLE**2)

    ratios = errors(result) / errors(noisy)
    fa_error = _anisotropy(result) - fa
    # Biases of either sign can cancel in a mean over the patch, so each class has its own. A noisy
    # reference would sort the voxels by its own noise, so there only the means count.
    exact = (batch["input_share"] == 1)[:, None]
    classes = {
        "all": weight,
        "tissue": weight * batch["tissue"],
        "middling": exact * weight * (fa > 0.2) * (fa <= 0.5),
        "strong": exact * weight * (fa > 0.5),
    }
    fa_bias = sum(
        share * _soft_square((_mean(fa_error, classes[name]).abs() - free).relu(), 0.02)
        for name, (share, free) in FA_CLASSES.items()
    )
    moved = result[5] - noisy[5]
    shift = _mean(moved, weight * batch["beside_fluid"])
    beside_fluid = (shift - _FREE_RISE).relu() + 2 * (-shift).relu()
    lost = ((target - result) * batch["lesions"] * weight).sum(-1)
    contrast = (batch["lesions"] ** 2 * weight).sum(-1)

    # A split scan's target is noisy, so only squared errors and inner products are unbiased.
    def distance(field: Tensor) -> Tensor:
        difference = (field - target) ** 2
        return _mean(difference[:5].sum(0) + difference[5], in_tissue)

    before = distance(noisy)
    variance_ratio = 1 + (distance(result) / before - 1) / batch["input_share"].clamp(min=0.3)
    kept, whole = (_mean((f[:5] * target[:5]).sum(0), in_tissue) for f in (result, noisy))
    return {
        "error": (known + _REPEAT_BONUS * known * ~exact[:, 0])
        * torch.log((ratios + _RATIO_OFFSET) / (1 + _RATIO_OFFSET)).mean(0),
        "harm": known * torch.log(ratios).relu().mean(0),
        "FA bias": known * fa_bias,
        "MD shift": known * _soft_square(beside_fluid, 0.03)
        + 4 * _soft_square(_mean(moved, weight * batch["tissue"]), 0.01),
        "size lesions": known * _soft_square(lost[5] / (contrast[5] + 0.5), 0.3),
        "shape lesions": known * _soft_square(lost[:5].sum(0) / (contrast[:5].sum(0) + 0.5), 0.3),
        "contrast": split
        * _soft_square(((whole - kept) / (whole.abs() + 0.02) - _FREE_CONTRAST).relu(), 0.1),
        "split": split * torch.log(variance_ratio.clamp(min=-0.3) + 0.6) * 0.8,
    }


def noise_loss(log_noise: Tensor, figures: Arrays) -> Tensor:
    """Linear in large errors, so that a doubtful volume is called noisy or clean, not halfway."""
    return _soft_square(log_noise - figures["noise"].log(), 0.3) / 0.3


def total(terms: Arrays) -> Tensor:
    return torch.stack([PENALTIES.get(name, 1) * t.mean() for name, t in terms.items()]).sum()


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    """Over each patch. A mean of few voxels is drawn towards zero."""
    return (values * weights).sum(-1) / (weights.sum(-1) + 15)


def _anisotropy(field: Tensor) -> Tensor:
    spread = (field[:5] ** 2).sum(0) + 1e-6
    return torch.sqrt(1.5 * spread / (spread + 3 * field[5] ** 2))


def _soft_square(values: Tensor, scale: float) -> Tensor:
    """The square up to about `scale`, and linear beyond, so that no patch owns the gradient."""
    return 2 * scale * (torch.sqrt(values**2 + scale**2) - scale)
