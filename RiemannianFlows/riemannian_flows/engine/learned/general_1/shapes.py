"""The arrays that a file of general-1's weights holds."""

from collections.abc import Mapping

import numpy as np

from .features import AXIS_FEATURES, LINK_FEATURES, VOLUME_FEATURES, VOXEL_FEATURES

# What a step measures anew on each link and at each voxel, and what it makes of that.
LINK_INVARIANTS, VOXEL_INVARIANTS = 4, 13
CONDUCTANCES, MOBILITIES = 3, 7


def shapes(steps: int, voxel: int, link: int, context: int) -> dict[str, tuple[int, ...]]:
    """Each array's shape, for these numbers of steps and of hidden values.

    A matrix multiplies a column of inputs. Where it has one column more, the last input is 1.
    """
    return {
        "axis_context": (context, AXIS_FEATURES + VOLUME_FEATURES + 1),
        "volume_context": (context, context + VOLUME_FEATURES + 1),
        "noise": (1, context + 1),
        "embedding": (voxel, VOXEL_FEATURES),
        "embedding_bias": (voxel, context + 1),
        "link_ends": (steps, link, voxel),
        "link_invariants": (steps, link, LINK_INVARIANTS + LINK_FEATURES),
        "link_bias": (steps, link, 2 * context + 1),
        "conductances": (steps, CONDUCTANCES, link),
        "voxel": (steps, voxel, voxel + VOXEL_INVARIANTS),
        "voxel_links": (steps, voxel, link),
        "voxel_bias": (steps, voxel, context + 1),
        "mobilities": (steps, MOBILITIES, voxel),
    }


def shapes_in(file: Mapping[str, np.ndarray]) -> dict[str, tuple[int, ...]]:
    steps, link, voxel = file["link_ends"].shape
    return shapes(steps, voxel, link, len(file["axis_context"]))
