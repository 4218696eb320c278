"""The version, which the package metadata reads from here."""

__version__ = "1.2.0"
