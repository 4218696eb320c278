"""Refusing what is too large, from the header alone."""

import math

from ..core.allocation import spare_address_space, usable_memory
from ..errors import InputError
from .containers.header import Header
from .containers.streams import BadFile, size_in_words
from .names import shown

MAX_VOXELS = 500_000_000
"""A whole head at 0.5 mm has about 60 million."""
MAX_VOLUMES = 10_000
"""The longest diffusion series have about a thousand images."""


def check_volume_count(header: Header) -> None:
    if header.components > MAX_VOLUMES:
        raise BadFile(
            f"claims {header.components:,} volumes, more than the limit of {MAX_VOLUMES:,}. "
            "Check that its header is not damaged."
        )


def check_size(header: Header, working_bytes_per_voxel: int) -> None:
    """Refuse a file that cannot be read into the memory that this job has.

    What denoising takes depends on how much is background, which the header does not tell.
    """
    check_volume_count(header)
    voxels = math.prod(header.shape)
    grid = "×".join(map(str, header.shape))
    if voxels > MAX_VOXELS:
        raise BadFile(
            f"claims {grid} voxels, more than the limit of {MAX_VOXELS:,}. "
            "If its header is not damaged, crop it."
        )
    needed = header.count * header.stored_type.itemsize + voxels * working_bytes_per_voxel
    if needed > (limit := min(usable_memory(), spare_address_space())):
        # The command looks for a MemoryError as the cause, and then exits with its code for lack of
        # memory and not with that for bad input.
        raise InputError(
            f"{shown(header.path)} claims {grid} voxels, which take {size_in_words(needed)} of "
            f"memory to read; there is {size_in_words(limit)}. Crop it, or allow more memory."
        ) from MemoryError()
