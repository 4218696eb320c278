"""What training lowers: the error left, and every bias that a user would measure."""

import torch
from torch import Tensor

from .network import Tensors

# Errors below these, in the tensor and in FA, count as none.
_NEGLIGIBLE, _NEGLIGIBLE_FA = 0.012, 0.005
# The share of the anisotropy that a real scan may lose at no cost.
_FREE_CONTRAST = 0.06
# The same for the rise of diffusivity beside fluid, and for its shift in a real scan's tissue.
_FREE_RISE, _FREE_SHIFT = 0.002, 0.004

# For each class of voxels, its share in the penalty for FA bias, and the bias that costs nothing.
_FA_CLASSES = {
    "all": (1.0, 0.001),
    "tissue": (0.4, 0.005),
    "middling": (0.5, 0.008),
    "strong": (1.4, 0.002),
}

_PENALTIES = {
    "error": 0.8,
    "real error": 2.2,
    "FA error": 0.5,
    "harm": 0.5,
    "FA bias": 110.0,
    "MD shift": 110.0,
    "beside fluid": 330.0,
    "size lesions": 11.0,
    "shape lesions": 12.0,
    "contrast": 13.0,
    "noise": 0.15,
}
_REFINING_PENALTIES = _PENALTIES | {"size lesions": 14.0, "shape lesions": 18.0}
# Above this noise, as a share of the median diffusivity, a small edge cannot be told from noise.
# To keep the one the flow would have to keep the other, so refining eases these terms there.
_DROWNING_NOISE = 0.18
_EDGE_TERMS = ("size lesions", "shape lesions", "beside fluid")


def penalised(terms: Tensors, noise: Tensor, refining: bool) -> Tensors:
    """Each term's share in the loss. `noise` is that of each patch."""
    if refining:
        ease = 0.2 + 0.8 / (1 + (noise / _DROWNING_NOISE) ** 6)
        terms = terms | {name: ease * terms[name] for name in _EDGE_TERMS}
    penalties = _REFINING_PENALTIES if refining else _PENALTIES
    return {name: penalties[name] * values.mean() for name, values in terms.items()}


def losses(result: Tensor, batch: Tensors, refining: bool) -> Tensors:
    """Each term's value for each patch, before its penalty."""
    exact, split = batch["exact"][:, 0], batch["split"][:, 0]
    noisy, target, weight = batch["measured"], batch["target"], batch["weight"] * batch["whole"]
    in_tissue = weight * (1.3 / batch["anatomy_size"].clamp(min=1.3)) ** (1 + batch["split"])

    def distance(field: Tensor) -> Tensor:
        squares = (field - target) ** 2
        return _mean(squares[:5].sum(0) + batch["size_weight"] * squares[5], in_tissue)

    # A target's own noise adds the same to the distance before and after. `left` is the squared
    # error after denoising over that before, without it.
    before = distance(noisy)
    own = torch.maximum(before - _mean(batch["target_noise"] ** 2, in_tissue), 0.35 * before)
    left = 1 + (distance(result) - before) / (own + _NEGLIGIBLE**2)

    # FA is not linear, so a target as noisy as half a scan would bias it.
    fa = _anisotropy(target)
    fa_error, fa_before = _anisotropy(result) - fa, _anisotropy(noisy) - fa
    fa_left = (_mean(fa_error**2, weight) + _NEGLIGIBLE_FA**2) / (
        _mean(fa_before**2, weight) + _NEGLIGIBLE_FA**2
    )
    # Biases of either sign can cancel in a mean, so each class has its own. A noisy target would
    # sort the voxels by its own noise, so there only the means count.
    classes = {
        "all": weight,
        "tissue": weight * batch["tissue"],
        "middling": batch["exact"] * weight * (fa > 0.2) * (fa <= 0.5),
        "strong": batch["exact"] * weight * (fa > 0.5),
    }
    fa_bias = sum(
        share * _soft_square((_mean(fa_error, classes[name]).abs() - free).relu(), 0.02)
        for name, (share, free) in _FA_CLASSES.items()
    )
    moved = result[5] - noisy[5]
    rise = _mean(moved, weight * batch["beside_fluid"])
    beside_fluid = (rise - _FREE_RISE).relu() + 2 * (-rise).relu()
    # A real scan's anatomy is known only blurred, and that hides tissue which lies beside fluid.
    ordinary = weight * ((noisy[5] + target[5] - 2).abs() < 0.8)
    kept, whole = (_mean((f[:5] * target[:5]).sum(0), in_tissue) for f in (result, noisy))
    lost_contrast = (whole - kept) / (whole.abs() + 0.02)
    missing = target - result
    if refining:
        # Most lesions lower anisotropy, so a flow that lowers it everywhere seems to keep them.
        # The share that it takes from healthy tissue must not count in its favour.
        true = torch.where(exact > 0, _mean((target[:5] ** 2).sum(0), in_tissue), whole)
        shrunk = ((true - kept) / (true.abs() + 0.02))[:, None] * (target - batch["lesions"])[:5]
        missing = torch.cat([missing[:5] - shrunk, missing[5:]])
    lost = (missing * batch["lesions"] * weight).sum(-1)
    lesions = (batch["lesions"] ** 2 * weight).sum(-1)
    return {
        # The offsets stop the large gains in a phantom from outweighing those in a scan.
        "error": exact * torch.log(left.clamp(min=0) + 0.012) / 2,
        "real error": (1 - exact) * torch.log(left.clamp(min=-0.3) + 0.6),
        "FA error": (1 - split) * (3 - 2 * exact) * torch.log(fa_left + 0.004) / 2,
        "harm": exact * torch.log(left.clamp(min=1)),
        "FA bias": (1 - split) * fa_bias,
        "beside fluid": exact * _soft_square(beside_fluid, 0.015),
        "MD shift": 4 * _soft_square(_mean(moved, weight * batch["tissue"]), 0.01)
        + 4 * split * _soft_square((_mean(moved, ordinary).abs() - _FREE_SHIFT).relu(), 0.01),
        "size lesions": _soft_square(lost[5] / (lesions[5] + 0.5), 0.3),
        "shape lesions": (1 - 0.7 * split)
        * _soft_square(lost[:5].sum(0) / (lesions[:5].sum(0) + 0.5), 0.3),
        "contrast": split * _soft_square((lost_contrast - _FREE_CONTRAST).relu(), 0.1),
    }


def noise_loss(estimate: Tensor, noise: Tensor) -> Tensor:
    """Linear in large errors, so that a doubtful volume is called noisy or clean, not halfway."""
    return _soft_square(torch.log(estimate / noise), 0.3) / 0.3


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    """Over each patch. A mean of few voxels is drawn towards zero."""
    return (values * weights).sum(-1) / (weights.sum(-1) + 15)


def _anisotropy(field: Tensor) -> Tensor:
    spread = (field[:5] ** 2).sum(0) + 1e-6
    return torch.sqrt(1.5 * spread / (spread + 3 * field[5] ** 2))


def _soft_square(values: Tensor, scale: float) -> Tensor:
    """The square up to about `scale`, and linear beyond, so that no patch owns the gradient."""
    return 2 * scale * (torch.sqrt(values**2 + scale**2) - scale)
