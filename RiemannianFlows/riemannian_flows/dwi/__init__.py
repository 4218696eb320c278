"""From diffusion-weighted images to denoised tensors, on arrays.

Nothing is imported here, so that a reader can check a gradient table without loading scipy.
"""
