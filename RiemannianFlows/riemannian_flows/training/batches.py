"""Stacks patches into the tensors that the network and the loss take."""

import numpy as np
import torch

from .examples import PATCH
from .network import Arrays


def stack(items: list[dict[str, np.ndarray]]) -> Arrays:
    return {name: torch.from_numpy(np.stack([item[name] for item in items])) for name in items[0]}


def stack_patches(patches: list[dict[str, np.ndarray]]) -> Arrays:
    batch = stack(patches)
    for name in ("measured", "start", "target", "voxel", "lesions"):
        batch[name] = batch[name].permute(2, 0, 1)
    for name in ("link", "frame"):
        batch[name] = batch[name].permute(3, 2, 0, 1)

    linked = batch.pop("linked").transpose(0, 1)
    offsets = PATCH * torch.arange(len(patches))[:, None]
    batch["behind"], batch["ahead"] = linked[::2] + offsets, linked[1::2] + offsets
    batch["closed"] = (linked[None, 1::2] == PATCH - 1).float()
    energy = batch["energy"].expand(3, -1, -1)
    batch["link_energy"] = (energy + energy.gather(2, linked[1::2])) / 2
    return {name: values.contiguous() for name, values in batch.items()}
