"""Sets up a process that runs nothing but the command, before NumPy is loaded into it."""

import gc
import os
import sys
from functools import cache
from importlib import import_module

from ..core.allocation import MEGABYTE, require_address_space

# Our own threads multiply small blocks. A pool of the linear algebra library's would only cost
# time to start, memory for each processor, and the processors of other jobs.
ONE_BLAS_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

# What importing NumPy and this package maps. If `ulimit -v` allows less, NumPy's OpenBLAS ends the
# process with no exception to catch.
_NUMPY_ADDRESS_SPACE = 150 * MEGABYTE
# The same for VTK and Slicer's own libraries, which abort.
_SLICER_ADDRESS_SPACE = 560 * MEGABYTE


@cache
def prepare() -> None:
    """Raises `MemoryError` if `ulimit` leaves too little to start."""
    os.environ.update(ONE_BLAS_THREAD)
    if "numpy" not in sys.modules:
        require_address_space(_NUMPY_ADDRESS_SPACE)
    # Imports make many objects and little garbage, so searching them for garbage only costs time.
    gc.disable()
    try:
        import_module("..engine.backends.workers", __package__).claim_blas_buffer()
    finally:
        gc.freeze()
        gc.enable()


def require_room_for_slicer() -> None:
    """Raises `MemoryError` if `ulimit` leaves too little to import `slicer`."""
    if "slicer" not in sys.modules:
        require_address_space(_SLICER_ADDRESS_SPACE)
