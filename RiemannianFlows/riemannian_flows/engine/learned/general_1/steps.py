"""The learned steps, in NumPy. Each has a pass over the links and then one over the voxels."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..blocks import product
from ..coordinates import DEVIATOR, SIZE, inner, inside_cone, jordan, squared
from .features import FAINT, LEAST_SIZE, LINK_FEATURES, LOG_FLOOR, SIZE_GAIN, Features
from .lattice import gather
from .shapes import CONDUCTANCES, LINK_INVARIANTS, MOBILITIES, VOXEL_INVARIANTS

# The bounds of the conductances: of the deviator, of its part along itself, and of the size.
CONDUCTANCE_BOUNDS = (0.35, 0.25, 0.35)
# The mobilities of τ and of f − u are these plus what the network gives, which is within ±1.
MOBILITY_OFFSETS = (1, 0.1, 0, 0, 0, 0, 0)
MOBILITY_BOUNDS = (1, 0.7, 1, 1, 1, 0.3, 0.3)
# A link carries at most this share of what its giver has above the least size.
MOST_GIVEN = 1 / 6
# Brings each signed invariant to where `_squash` still tells its values apart.
LINK_GAIN = 2.0
VOXEL_GAINS = (2, 2, 2, 2, 3, 3, 6, 6, 2.5)
# The same for the energy of τ, which conductances of about a tenth make small.
TENSION_GAIN = 10
# The network gives the logarithm of the noise over this.
USUAL_NOISE = 0.05


class Context:
    """What the network makes of the volume as a whole: its noise, and the biases of every layer."""

    def __init__(self, weights: Mapping[str, np.ndarray], features: Features) -> None:
        def layer(name: str, *inputs: np.ndarray) -> np.ndarray:
            return (weights[name] * np.concatenate([*inputs, [1]])).sum(-1)

        axes = np.maximum([layer("axis_context", row, features.volume) for row in features.axis], 0)
        pooled = (features.shares[:, None] * axes).sum(0) / 3
        volume = np.maximum(layer("volume_context", pooled, features.volume), 0)
        self.noise = USUAL_NOISE * float(np.exp(layer("noise", volume)[0].clip(-10, 5)))
        self.embedding_bias = layer("embedding_bias", volume)
        self.link_bias = np.stack([layer("link_bias", axis, volume) for axis in axes], 1)
        self.voxel_bias = layer("voxel_bias", volume)


class Steps:
    """`state` holds the coordinates after the steps that have been taken."""

    def __init__(
        self, weights: Mapping[str, np.ndarray], features: Features, context: Context
    ) -> None:
        self.state, self._square = features.start.copy(), features.square.copy()
        self.count, link_width, voxel_width = weights["link_ends"].shape
        self._features, self._lattice = features, features.lattice
        dtype, size, axes = self.state.dtype, self._lattice.size, self._lattice.axes
        self._weights = {name: array.astype(dtype) for name, array in weights.items()}

        def biased(matrices: np.ndarray, bias: np.ndarray) -> np.ndarray:
            matrices = np.broadcast_to(matrices, (*bias.shape, matrices.shape[-1]))
            return np.concatenate([matrices, bias[..., None]], -1).astype(dtype)

        def column(values: tuple[float, ...]) -> np.ndarray:
            return np.array(values, dtype)[:, None]

        for name in "conductances", "mobilities":
            # BLAS takes rows four at a time, and is slower over a remainder than over zeros.
            spare = -weights[name].shape[1] % 4
            self._weights[name] = np.pad(self._weights[name], [(0, 0), (0, spare), (0, 0)])
        self._link_layers = biased(weights["link_invariants"][:, None], context.link_bias)
        self._voxel_layers = biased(weights["voxel"], context.voxel_bias)
        self._embedding_bias = context.embedding_bias.astype(dtype)[:, None]
        self._covariance = features.covariance.astype(dtype)
        self._conductance_bounds = column(CONDUCTANCE_BOUNDS)[..., None]
        self._mobility_bounds, self._gains = column(MOBILITY_BOUNDS), column(VOXEL_GAINS)
        self._mobility_offsets = column(MOBILITY_OFFSETS)

        # The inputs to the voxel layer, chunk after chunk. The first rows keep its hidden values.
        # One array is large enough for the system to map it in large pages.
        self._inputs = np.empty((size, voxel_width + VOXEL_INVARIANTS + 1), dtype)
        self._width = voxel_width
        # These two have a row for each voxel, as whole rows are the fastest to gather.
        self._ends = np.empty((size, link_width), dtype)
        self._messages = np.empty((axes, size, link_width), dtype)
        self._fluxes = np.empty((axes, 6, size), dtype)
        self._lattice.in_chunks(self._embed)

    def take(self, step: int) -> None:
        # So a closed link's hidden values are zero, and with them its conductances.
        self._ends[self._lattice.void] = -1e30
        self._lattice.in_chunks(partial(self._conduct, step))
        self._lattice.in_chunks(partial(self._move, step))

    def _inputs_of(self, span: slice) -> np.ndarray:
        return self._inputs[span].reshape(-1, span.stop - span.start)

    def _embed(self, span: slice) -> None:
        hidden = product(self._weights["embedding"], self._features.voxel[:, span])
        hidden += self._embedding_bias
        inputs = self._inputs_of(span)
        inputs[-1] = 1
        hidden = _rectify(hidden, out=inputs[: self._width])
        product(self._weights["link_ends"][0], hidden, self._ends[span].T)

    def _conduct(self, step: int, span: slice) -> None:
        """Each link's hidden values, and the flux along it into the voxel that owns it."""
        ahead = self._lattice.linked[1::2, span].astype(np.intp)
        here, energy = self.state[:, None, span], self._features.energy
        link_energy = energy.take(ahead, mode="wrap")
        link_energy += energy[span]
        there = gather(self.state, ahead)
        difference = there - here
        d, size_difference = difference[DEVIATOR], difference[SIZE]
        # Twice the link's mean deviator, and then the square of what scales it to n.
        mean = np.add(there[DEVIATOR], here[DEVIATOR], out=there[DEVIATOR])
        mean_scale = 1 / (inner(mean, mean) + (2 * FAINT) * link_energy)
        radial = inner(d, mean)
        radial_share = radial * mean_scale

        inputs = np.empty(
            (len(ahead), LINK_INVARIANTS + LINK_FEATURES + 1, ahead.shape[1]), d.dtype
        )
        inputs[:, LINK_INVARIANTS:-1], inputs[:, -1] = self._features.link[:, :, span], 1
        inputs[:, 0], inputs[:, 1] = inner(d, d), radial * radial_share
        inputs[:, 2] = SIZE_GAIN * size_difference * size_difference
        inputs[:, 3] = LINK_GAIN * size_difference * radial * np.sqrt(mean_scale)
        inputs[:, :LINK_INVARIANTS] *= (2 / link_energy)[:, None]
        _compress(inputs[:, :3])
        _squash(inputs[:, 3])

        conductances = np.empty((self._weights["conductances"].shape[1], *ahead.shape), d.dtype)
        for axis, messages in enumerate(self._messages[:, span]):
            hidden = self._ends.take(ahead[axis], axis=0, mode="wrap")
            hidden += self._ends[span]
            product(self._link_layers[step, axis], inputs[axis], messages.T)
            hidden += messages
            _rectify(hidden.reshape(hidden.shape[1], -1), out=messages.reshape(hidden.shape[1], -1))
            product(self._weights["conductances"][step], messages.T, conductances[:, axis])
        conductances = _squash(conductances[:CONDUCTANCES])
        conductances *= self._conductance_bounds

        fluxes = self._fluxes[:, :, span].swapaxes(0, 1)
        d *= conductances[0]
        mean *= conductances[1] * radial_share
        np.add(d, mean, out=fluxes[DEVIATOR])
        size_difference *= conductances[2]
        np.minimum(size_difference, MOST_GIVEN * (there[SIZE] - LEAST_SIZE), out=size_difference)
        np.maximum(size_difference, MOST_GIVEN * (LEAST_SIZE - here[SIZE]), out=fluxes[SIZE])

    def _move(self, step: int, span: slice) -> None:
        """Each voxel's hidden values and mobilities, and its move."""
        behind = self._lattice.linked[::2, span].astype(np.intp)
        inflow, messages = self._fluxes[:, :, span].sum(0), self._messages[:, span].sum(0)
        for axis, indices in enumerate(behind):
            inflow -= gather(self._fluxes[axis], indices)
            messages += self._messages[axis].take(indices, axis=0, mode="wrap")

        state, energy = self.state[:, span], self._features.energy[span]
        u, tension = state[DEVIATOR], inflow[DEVIATOR]
        u_energy, root, reciprocal = inner(u, u), np.sqrt(energy), 1 / energy
        # The directions in which u may move: τ, f − u, n ∘ τ, C τ, n and n ∘ n.
        ways = np.empty((6, *u.shape), u.dtype)
        ways[0] = tension
        np.subtract(self._features.measured[DEVIATOR, span], u, out=ways[1])
        scale = 1 / (u_energy + FAINT * energy)
        n = np.multiply(u, np.sqrt(scale), out=ways[4])
        jordan(n, tension, out=ways[2])
        np.multiply(self._square[:, span], scale, out=ways[5])
        product(self._covariance, tension, ways[3])
        on_tension = np.einsum("kcv,cv->kv", ways, tension)

        width, inputs = self._width, self._inputs_of(span)
        energies, signed = inputs[width : width + 4], inputs[width + 4 : -1]
        size_moved = self._features.measured[SIZE, span] - state[SIZE]
        energies[0], energies[1] = TENSION_GAIN * on_tension[0], inner(ways[1], ways[1])
        energies[2], energies[3] = u_energy, TENSION_GAIN * SIZE_GAIN * inflow[SIZE] ** 2
        energies *= reciprocal
        _compress(energies)
        signed[0], signed[1:3] = inner(ways[1], n), on_tension[4:]
        signed[3], signed[4] = size_moved, inflow[SIZE]
        signed[:5] *= reciprocal * root
        signed[5] = on_tension[1] * reciprocal
        np.divide(on_tension[2:4], 3 * on_tension[0] + LOG_FLOOR * energy, out=signed[6:8])
        signed[8] = inner(ways[5], n)
        signed *= self._gains
        _squash(signed)

        hidden = product(self._voxel_layers[step], inputs)
        hidden += product(self._weights["voxel_links"][step], messages.T)
        hidden = _rectify(hidden, out=inputs[:width])
        mobilities = _squash(product(self._weights["mobilities"][step], hidden)[:MOBILITIES])
        mobilities *= self._mobility_bounds
        mobilities += self._mobility_offsets
        # Rows 4, 5 and 6 weigh ⟨τ, n⟩ n, √e n ∘ n and √e n.
        mobilities[5:] *= root
        mobilities[4] = mobilities[4] * on_tension[4] + mobilities[6]

        state[SIZE] += inflow[SIZE]
        u += np.einsum("kcv,kv->cv", ways, mobilities[:6])
        square = squared(u, out=self._square[:, span])
        factor = inside_cone(u, square, state[SIZE])
        u *= factor
        square *= factor * factor
        if step + 1 < self.count:
            product(self._weights["link_ends"][step + 1], hidden, self._ends[span].T)


def _compress(energies: np.ndarray) -> None:
    """In place, `2 tanh(log(x) / 4)`: a bounded logarithm, without the cost of either function."""
    energies += LOG_FLOOR
    np.sqrt(energies, out=energies)
    energies += 1
    np.divide(-4, energies, out=energies)
    energies += 2


def _squash(values: np.ndarray) -> np.ndarray:
    """In place, `x / sqrt(1 + x²)`."""
    norms = values * values
    norms += 1
    values /= np.sqrt(norms, out=norms)
    return values


def _rectify(rows: np.ndarray, out: np.ndarray) -> np.ndarray:
    # NumPy is three times slower to compare with the number 0.
    return np.maximum(rows, np.zeros(rows.shape[1], rows.dtype), out=out)
