"""The phantom as sample data, and the self-test that runs on it."""

from collections.abc import Callable

import numpy as np

from ..mrml.nodes import add_tensor_node
from ..mrml.provenance import read_record
from ..mrml.reading import read_tensors
from ..mrml.volumes import GridTensors, Node, Scene
from ..phantom import make_phantom, simulate_scan


def noisy_phantom() -> GridTensors:
    tensors = simulate_scan(make_phantom(), snr=12)  # Noisy enough to see in the glyphs.
    affine = np.diag([2.0, 2.0, 2.0, 1.0])
    affine[:3, 3] = 1 - np.array(tensors.shape[:3])
    return GridTensors(tensors, affine)


def add_phantom(scene: Scene, name: str = "Phantom") -> Node:
    return add_tensor_node(scene, noisy_phantom(), name)


def check_on_phantom(scene: Scene, process: Callable[..., Node], flow: str) -> float:
    """Run `flow` on the noisy phantom, and return the error after over the error before."""
    node = add_phantom(scene)
    noisy = read_tensors(node).tensors
    output = process(node, flow=flow)
    denoised, truth = read_tensors(output).tensors, make_phantom()
    if not np.array_equal(read_tensors(node).tensors, noisy):
        raise AssertionError(f"{flow} changed its input")
    if np.linalg.eigvalsh(denoised).min() <= 0:
        raise AssertionError(f"{flow} left a tensor that is not positive definite")
    if read_record(output) is None:
        raise AssertionError(f"{flow} did not record its parameters")
    return float(np.linalg.norm(denoised - truth) / np.linalg.norm(noisy - truth))
