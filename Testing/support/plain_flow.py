"""general-1 stated plainly: 3×3 matrices, and one voxel at a time.

It shares no code and no constant with the engine. It takes a field with no air and no failed fit.
"""

import numpy as np

EYE = np.eye(3)


def dot(a, b):
    return float((a * b).sum())


def deviator(a):
    return a - np.trace(a) / 3 * EYE


def jordan(a, b):
    return deviator(a @ b + b @ a) / 2


def relu(x):
    return np.maximum(x, 0)


def squash(x):
    return np.asarray(x) / np.sqrt(1 + np.square(x))


def compress(x):
    return 2 * np.tanh(np.log(np.add(x, 0.01)) / 4)


def cone_factor(u, s):
    radius = np.sqrt(dot(u, u) / 6)
    root = np.sqrt(max(1 - np.trace(u @ u @ u) / (6 * radius**3), 0) + 1e-4)
    reach = 2 * radius * (0.5 + 0.409 * root - 0.0386 * root**2)
    assert -np.linalg.eigvalsh(u)[0] <= reach
    return min(0.98 * s / reach, 1)


def energies(a):
    """Of a matrix's deviator and of its size."""
    return np.array([dot(deviator(a), deviator(a)), 10 * (np.trace(a) / 3) ** 2])


def mean_and_spread(rows):
    return np.r_[np.mean(rows, 0), np.sqrt(np.var(rows, 0) + 0.01)]


class PlainFlow:
    def __init__(self, tensors, mask, spacing, weights):
        self.weights = {name: array.astype(float) for name, array in weights.items()}
        self.voxels = [tuple(voxel) for voxel in np.argwhere(mask)]
        self.unit = np.median([np.trace(tensors[v]) / 3 for v in self.voxels])
        self.f = {v: tensors[v] / self.unit for v in self.voxels}
        self.s = {v: np.trace(f) / 3 for v, f in self.f.items()}
        self.shrunk = {v: cone_factor(deviator(f), self.s[v]) for v, f in self.f.items()}
        self.u = {v: self.shrunk[v] * deviator(f) for v, f in self.f.items()}
        self.links = [
            (v, self.next(v, axis, 1), axis)
            for v in self.voxels
            for axis in range(3)
            if self.next(v, axis, 1) != v
        ]
        self.measure()
        self.read_context(np.asarray(spacing))

    def next(self, voxel, axis, sign):
        """The neighbour, or the voxel itself at a boundary."""
        other = tuple(x + sign * (a == axis) for a, x in enumerate(voxel))
        return other if other in self.f else voxel

    def around(self, voxel):
        return [self.next(voxel, axis, sign) for axis in range(3) for sign in (-1, 1)]

    def laplacian(self, field):
        return {v: sum(field[w] - field[v] for w in self.around(v)) for v in self.voxels}

    def measure(self):
        start = {v: self.u[v] + self.s[v] * EYE for v in self.voxels}
        second = self.laplacian(start)
        fourth = self.laplacian(second)
        faces = {v: sum(w != v for w in self.around(v)) for v in self.voxels}
        own = {}
        for v, k in faces.items():
            gain = max(k * (k + 1), 1)
            bands = [
                sum(energies(start[w] - start[v]) for w in self.around(v)) / max(k, 1),
                2 * energies(second[v]) / gain,
                2 * energies(fourth[v]) / (gain * (gain + 3 * k) + 1),
            ]
            own[v] = np.log(np.concatenate(bands) + 1e-6)
        local = own
        for _ in range(3):
            local = {v: (local[v] + sum(local[w] for w in self.around(v))) / 7 for v in local}
        self.e = {v: np.exp(local[v][0]) for v in self.voxels}

        finest = {v: deviator(b) / np.sqrt(energies(b)[0] + 1e-6) for v, b in fourth.items()}
        total = sum(dot(b, b) for b in finest.values())
        moments = sum(np.outer(b, b) for b in finest.values()) * 5 / total
        projector = np.array([deviator((e + e.T) / 2).ravel() for e in np.eye(9).reshape(9, 3, 3)])
        self.covariance = moments - projector

        self.voxel_features = {}
        for v, u in self.u.items():
            energy, level = dot(u, u) + 1e-6, local[v][0]
            self.voxel_features[v] = np.r_[
                0,
                4 * (1 - self.shrunk[v]),
                np.log(self.s[v]),
                (6 - faces[v]) / 2,
                (np.r_[own[v][::2], np.log(energy)] - level).clip(-8, 8) / 2,
                6**0.5 * np.trace(u @ u @ u) / energy**1.5,
                4 * dot(finest[v], u) ** 2 / energy,
                (level + 2.5) / 2,
                (local[v][1:] - level).clip(-8, 8) / 2,
            ]
        self.link_features = {}
        for v, w, axis in self.links:
            long = start[self.next(w, axis, 1)] - start[self.next(v, axis, -1)]
            both = np.r_[energies(start[w] - start[v]), energies(long)]
            self.link_features[v, w, axis] = np.r_[
                np.log(both / ((self.e[v] + self.e[w]) / 2) + 0.01) / 2,
                4 * abs(self.s[w] - self.s[v]) / (self.s[w] + self.s[v]),
            ]

    def layer(self, name, *inputs):
        return self.weights[name] @ np.r_[*inputs, 1]

    def read_context(self, spacing):
        whole = mean_and_spread(list(self.voxel_features.values()))
        whole = np.r_[whole, np.linalg.norm(self.covariance)]
        self.axes, pooled = [], 0
        for axis in range(3):
            rows = [row for link, row in self.link_features.items() if link[2] == axis]
            share, side = len(rows) / len(self.voxels), np.log(spacing[axis] / spacing.min())
            self.axes.append(
                relu(self.layer("axis_context", mean_and_spread(rows), share, 2 * side, whole))
            )
            pooled = pooled + share * self.axes[-1] / 3
        self.volume = relu(self.layer("volume_context", pooled, whole))
        self.noise = 0.05 * np.exp(self.layer("noise", self.volume)[0])
        bias = self.layer("embedding_bias", self.volume)
        self.h = {
            v: relu(self.weights["embedding"] @ row + bias)
            for v, row in self.voxel_features.items()
        }

    def step(self, index):
        weights = {name: stack[index] for name, stack in self.weights.items() if stack.ndim == 3}
        tension, inflow, heard = (dict.fromkeys(self.voxels, 0) for _ in range(3))
        for v, w, axis in self.links:
            e = (self.e[v] + self.e[w]) / 2
            d, ds, mean = self.u[w] - self.u[v], self.s[w] - self.s[v], (self.u[w] + self.u[v]) / 2
            n = mean / np.sqrt(dot(mean, mean) + 0.3 * e)
            invariants = np.r_[
                compress(np.array([dot(d, d), dot(d, n) ** 2, 10 * ds**2]) / e),
                squash(2 * ds * dot(d, n) / e),
                self.link_features[v, w, axis],
            ]
            z = relu(
                weights["link_ends"] @ (self.h[v] + self.h[w])
                + weights["link_invariants"] @ invariants
                + self.layer("link_bias", self.axes[axis], self.volume)[index]
            )
            c = squash(weights["conductances"] @ z) * [0.35, 0.25, 0.35]
            flux = c[0] * d + c[1] * dot(d, n) * n
            size_flux = np.clip(c[2] * ds, -(self.s[v] - 0.05) / 6, (self.s[w] - 0.05) / 6)
            for end, sign in ((v, 1), (w, -1)):
                tension[end] = tension[end] + sign * flux
                inflow[end] += sign * size_flux
                heard[end] = heard[end] + z
        for v in self.voxels:
            self.move(v, weights, index, tension[v], inflow[v], heard[v])

    def move(self, v, weights, index, tau, inflow, heard):
        u, e, root = self.u[v], self.e[v], np.sqrt(self.e[v])
        n, r = u / np.sqrt(dot(u, u) + 0.3 * e), deviator(self.f[v]) - u
        coloured = (self.covariance @ tau.ravel()).reshape(3, 3)
        lengths = [dot(r, n), dot(tau, n), dot(tau, jordan(n, n))]
        lengths += [np.trace(self.f[v]) / 3 - self.s[v], inflow]
        strain = 3 * dot(tau, tau) + 0.01 * e
        invariants = np.r_[
            compress(np.array([10 * dot(tau, tau), dot(r, r), dot(u, u), 100 * inflow**2]) / e),
            squash(np.array(lengths) * [2, 2, 2, 2, 3] / root),
            squash(3 * dot(tau, r) / e),
            squash(6 * np.array([dot(tau, jordan(n, tau)), dot(tau, coloured)]) / strain),
            squash(2.5 * dot(jordan(n, n), n)),
        ]
        self.h[v] = relu(
            weights["voxel"] @ np.r_[self.h[v], invariants]
            + weights["voxel_links"] @ heard
            + self.layer("voxel_bias", self.volume)[index]
        )
        m = squash(weights["mobilities"] @ self.h[v])
        u = u + (1 + m[0]) * tau + (0.1 + 0.7 * m[1]) * r + m[2] * jordan(n, tau) + m[3] * coloured
        u = u + m[4] * dot(tau, n) * n + 0.3 * root * (m[5] * jordan(n, n) + m[6] * n)
        self.s[v] += inflow
        self.u[v] = u * cone_factor(u, self.s[v])

    def run(self):
        """The tensors of the mask's voxels, in order."""
        for index in range(len(self.weights["voxel"])):
            self.step(index)
        return self.unit * np.array([self.u[v] + self.s[v] * EYE for v in self.voxels])
