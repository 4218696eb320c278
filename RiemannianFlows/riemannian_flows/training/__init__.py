"""Trains the learned flow's weights. docs/training.md says how; it needs the `train` extra."""
