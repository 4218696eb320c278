"""general-1, the model of version 1.1.0. It also runs the weights that users trained then.

Records name this model, so nothing in this folder may change its numbers. That is why it has its
own rule for air and its own repair. `Testing/support/plain_flow.py` states its formulas.
"""

from pathlib import Path

from ..model import Model
from .flow import Flow
from .shapes import shapes_in

MODEL = Model("general-1", Path(__file__).with_name("weights.npz"), 1, shapes_in, Flow)
