"""Definitions that every other part shares. They need only NumPy."""
