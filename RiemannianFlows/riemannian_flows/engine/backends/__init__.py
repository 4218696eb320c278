"""Runs per-voxel formulas with NumPy or numba, on threads."""
