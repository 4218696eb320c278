"""Takes a whole volume through the network with NumPy, a chunk of voxels at a time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..blocks import BLOCK, product
from ..coordinates import SIZE, inner, jordan
from ..model import Arrays
from . import network
from .features import Features
from .lattice import doubled, gather
from .repair import LEAST_SIZE


def _layer(matrix: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
    rows = np.concatenate(inputs) if len(inputs) > 1 else inputs[0]
    columns = rows.reshape(len(rows), -1)
    # The context has a single column, or one for each axis.
    result = matrix @ columns if columns.shape[1] % BLOCK else product(matrix, columns)
    return result.reshape(-1, *rows.shape[1:])


def _rectified(total: np.ndarray, *others: np.ndarray) -> np.ndarray:
    for other in others:
        total += other
    # NumPy is three times slower to compare with the number 0 than with a row of zeros.
    return np.maximum(total, np.zeros(total.shape[1:], total.dtype), out=total)


NUMPY = network.Library(np, _layer, _layer, inner, jordan, _rectified)


def find_context(weights: Arrays, features: Features) -> network.Context:
    def surveyed(span: slice) -> tuple[np.ndarray, ...]:
        counted, (link, open_links) = features.counted[span], features.link(span)
        return (
            network.survey(NUMPY, weights["voxel_survey"], features.voxel[:, span], counted),
            counted.sum(),
            network.survey(NUMPY, weights["link_survey"], link, open_links),
            open_links.sum(1, keepdims=True),
        )

    voxels, voxel_count, links, link_count = map(
        sum, zip(*features.lattice.in_chunks(surveyed), strict=True)
    )
    means = voxels / np.maximum(voxel_count, 1), links / np.maximum(link_count, 1)
    return network.context_of(
        NUMPY, weights, *means, features.volume[:, None], features.axis[..., None]
    )


def _most_given(coordinates: np.ndarray) -> np.ndarray:
    """If none of its six links takes more, a voxel keeps a positive size whatever the weights.

    Trained weights seldom come near this bound, so the trainer leaves it out.
    """
    return np.maximum(coordinates[SIZE] - LEAST_SIZE, 0) / 6


def run_steps(
    weights: Arrays, features: Features, context: network.Context, report: Callable[[float], None]
) -> np.ndarray:
    """The coordinates after the last step. They may lie outside the manifold."""
    lattice, roughness, state = features.lattice, features.roughness, features.measured.copy()
    _, link_width, voxel_width = weights["link_ends"].shape

    def rows(*shape: int) -> np.ndarray:
        return np.empty((*shape, lattice.size), state.dtype)

    hidden, ends = rows(voxel_width), rows(link_width)
    fluxes, messages = rows(lattice.axes, 6), rows(lattice.axes, link_width)

    def keep(values: np.ndarray, next_step: int, span: slice) -> None:
        if next_step < len(network.REACHES):
            hidden[:, span] = values
            product(weights["link_ends"][next_step], values, ends[:, span])

    def embed(span: slice) -> None:
        keep(network.embedded(NUMPY, weights, context, features.voxel[:, span]), 0, span)

    def conduct(own: Arrays, links: np.ndarray, span: slice) -> None:
        ahead = links[1::2, span].astype(np.intp)
        both_ends = gather(ends, ahead)
        both_ends += ends[:, None, span]
        here, there = state[:, None, span], gather(state, ahead)
        both_roughnesses = roughness[span] + roughness.take(ahead)
        flux, message = network.conduct(
            NUMPY, own, features.whitening, here, there, both_roughnesses, both_ends
        )
        flux[SIZE] = np.maximum(np.minimum(flux[SIZE], _most_given(there)), -_most_given(here))
        fluxes[..., span], messages[..., span] = flux.swapaxes(0, 1), message.swapaxes(0, 1)

    def move(own: Arrays, links: np.ndarray, step: int, span: slice) -> None:
        inflow, heard = fluxes[..., span].sum(0), messages[..., span].sum(0)
        for axis, behind in enumerate(links[::2, span].astype(np.intp)):
            inflow -= gather(fluxes[axis], behind)
            heard += gather(messages[axis], behind)
        voxels = network.Voxels(
            features.measured[:, span], roughness[span], features.whitening, features.colouring
        )
        state[:, span], values = network.move(
            NUMPY, own, voxels, state[:, span], hidden[:, span], inflow, heard
        )
        keep(values, step + 1, span)

    tables = {1: lattice.links()}
    tables[2] = doubled(tables[1])
    lattice.in_chunks(embed)
    for step, reach in enumerate(network.REACHES):
        report((step + 1) / (len(network.REACHES) + 1))
        own = network.of_step(NUMPY, weights, context, step)
        ends[:, -1] = network.CLOSED
        lattice.in_chunks(partial(conduct, own, tables[reach]))
        lattice.in_chunks(partial(move, own, tables[reach], step))
    return state
