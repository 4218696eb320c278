"""Moved to `allocation`."""

from .allocation import usable_processors

__all__ = ["usable_processors"]
