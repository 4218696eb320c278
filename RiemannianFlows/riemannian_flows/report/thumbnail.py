"""A small picture of one result, for the cohort's page."""

import numpy as np
from PIL import Image

from ..run.pipeline import Outcome
from .markup import encoded
from .planes import planes_of
from .slices import direction_colours

_LONGER_SIDE = 72


def thumbnail(outcome: Outcome) -> str:
    """Colour FA of the middle axial slice in its true proportions, as a PNG file in base 64."""
    plane = planes_of(outcome.before, outcome.result)[0]
    pixels = plane.paint(direction_colours(plane.after))
    sides = np.multiply(pixels.shape[:2], plane.view.voxel)
    height, width = np.ceil(_LONGER_SIDE * sides / sides.max()).astype(int).tolist()
    small = Image.fromarray(pixels).resize((width, height), Image.Resampling.BOX)
    return encoded(np.asarray(small))
