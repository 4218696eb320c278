"""Denoise the tensor nodes of a 3D Slicer scene. Needs Slicer or `slicer-core`, and no Qt."""

try:
    from .provenance import read_record
    from .stages import denoise_node
except ModuleNotFoundError as error:
    # The package that pip calls `slicer` is unrelated.
    error.add_note("Run this inside 3D Slicer, or after 'pip install slicer-core'.")
    raise

__all__ = ["denoise_node", "read_record"]
