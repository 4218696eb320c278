"""The flows whose conductances are learned. Each released model has a folder of its own."""
