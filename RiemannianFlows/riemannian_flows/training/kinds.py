"""The kinds of training example, and how much each one counts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from . import synthetic


@dataclass(frozen=True)
class Kind:
    name: str
    # The share of all examples that are of this kind.
    share: float
    # How much more often than others such an example gives a patch.
    chance: float = 1.0
    # Draws a field and its mask. Without it, the anatomy is a real scan's.
    anatomy: Callable[[Generator], tuple[np.ndarray, np.ndarray]] | None = None
    is_noisy: bool = True
    # The target is the rest of the scan's images, and so as noisy as the input.
    is_split: bool = False
    may_be_resampled: bool = True


SPLIT = Kind("split scan", 0.32, 1.3, is_split=True)
PROCESSED = Kind("processed scan", 0.05, 1.3, is_split=True)
REPEATED = Kind("repeated scan", 0.07, 1.5)
SIMULATED = Kind("simulated scan", 0.26, 1.1)
# The truths of these two hold some of a real scan's noise. Once resampled they would look just
# like a registered scan, and would teach the network to leave that alone.
QUIET = Kind("quiet scan", 0.05, 0.5, may_be_resampled=False)
# Clean examples are mostly there for the estimate of the noise. To change a clean scan costs far
# more than to spare a registered one, so with more of their patches the flow stops on both.
CLEAN = Kind("clean scan", 0.035, 0.05, is_noisy=False, may_be_resampled=False)
PHANTOM = Kind("simulated phantom", 0.045, anatomy=synthetic.synthetic_anatomy)
REGIONS = Kind("sharp regions", 0.04, anatomy=synthetic.synthetic_regions)
CLEAN_PHANTOM = Kind("clean phantom", 0.04, 0.15, synthetic.synthetic_anatomy, is_noisy=False)
ORGAN = Kind("simulated organ", 0.03, anatomy=synthetic.synthetic_organ)
CORD = Kind("simulated cord", 0.06, anatomy=synthetic.synthetic_cord)

_OF_SCANS = SPLIT, PROCESSED, REPEATED, SIMULATED, QUIET, CLEAN
KINDS = (*_OF_SCANS, PHANTOM, REGIONS, CLEAN_PHANTOM, ORGAN, CORD)


def random_kind(rng: Generator) -> Kind:
    return KINDS[rng.choice(len(KINDS), p=[kind.share for kind in KINDS])]
