"""Runs per-voxel formulas with NumPy or numba, on threads."""


class EngineNote(RuntimeWarning):
    """The compiled engine had trouble. The result is the same, and only comes later."""
