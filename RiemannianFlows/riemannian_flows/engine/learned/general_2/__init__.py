"""general-2, the default. docs/method.md describes it in the same terms.

Records name this model, so nothing in this folder may change its numbers.
"""

from pathlib import Path

from ..model import Model
from .flow import Flow
from .network import shapes_in

MODEL = Model("general-2", Path(__file__).with_name("weights.npz"), 2, shapes_in, Flow)
