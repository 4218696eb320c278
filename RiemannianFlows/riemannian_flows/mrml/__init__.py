"""Denoise the tensor nodes of a 3D Slicer scene. Needs Slicer or `slicer-core`, and no Qt."""

try:
    from .provenance import read_record
    from .stages import denoise_node
    from .transforms import apply_transform, mend_frame
except ModuleNotFoundError as error:
    # The package that pip calls `slicer` is unrelated.
    error.add_note("Run this inside 3D Slicer, or after 'pip install slicer-core'.")
    raise

__all__ = ["apply_transform", "denoise_node", "mend_frame", "read_record"]
