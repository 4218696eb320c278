"""Records name the released models, so neither their files nor their results may change."""

import ast
import hashlib

import numpy as np
import pytest

from riemannian_flows import denoise
from riemannian_flows.engine.learned.weights import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::riemannian_flows.InputWarning")
SHAPE = (18, 15, 9)


def waves(seed, shape):
    """Values with no visible order, by a formula, as NumPy may change its random streams."""
    steps = np.arange(np.prod(shape), dtype=np.int64) + 1000 * seed
    return (steps**3 % 10007 / 10007 - 0.5).reshape(shape) * 12**0.5


def field(noise):
    """Turning fibres beside fluid."""
    x, y, z = np.indices(SHAPE)
    along = np.stack([np.cos(x / 4), np.sin(x / 4), np.sin(y / 5 + z / 3)], -1)
    tensors = 0.4 * np.eye(3) + 0.8 * along[..., :, None] * along[..., None, :]
    tensors[(x - 5) ** 2 + (y - 7) ** 2 < 7] = 3 * np.eye(3)
    errors = waves(1, tensors.shape)
    return 1e-3 * (tensors + noise * (errors + errors.mT))


def troubled_field():
    """With air, broken tensors and failed fits."""
    tensors = field(0.07)
    errors = waves(2, tensors[13:].shape)
    tensors[13:] = 3e-4 * (errors + errors.mT)
    tensors[11:13] *= 1 + 0.45 * waves(3, (2, *SHAPE[1:], 1, 1))
    tensors[2, 3, 4] = np.diag([0.9, -0.002, -0.8])
    tensors[4, 11, 2:7] *= np.array([16, 19, 22, 0.045, 0.06])[:, None, None]
    tensors[8, 2, 2] *= 1e-11
    return tensors


def fingerprint(weights, tensors, strength):
    """A weighted sum of the change, which any change of a voxel moves."""
    result = denoise(tensors, weights=weights, strength=strength, spacing=(2, 2.2, 3))
    assert result.parameters["weights"] == weights
    return float(((result.tensors - tensors) * waves(4, tensors.shape)).sum() * 1e3)


FIELDS = {"noisy": field(0.07), "faint": field(0.005), "troubled": troubled_field()}
# Of the file of weights, and of the values of the constants beside it.
DIGESTS = {
    "general-1": ("b39f6c1f7d1a9036", "925aac956a003b50"),
    "general-2": ("b023d1d1473a8919", "bbc8efeada520583"),
}
# At the strengths 0.5, 1 and 2. Those of general-1 were measured on version 1.1.0.
PINS = {
    ("general-1", "noisy"): (7.76285235548, 16.150953597, 16.1462898471),
    ("general-1", "faint"): (0.0197126020208, 0.0394252040415, 0.078850408083),
    ("general-1", "troubled"): (-939.704875629, -951.343936123, -949.093225719),
    ("general-2", "noisy"): (7.68628682406, 15.3725736481, 14.8451806607),
    ("general-2", "faint"): (0.247079073732, 0.494158147464, 0.988316294928),
    ("general-2", "troubled"): (-383.076696871, -381.982736245, -385.894557621),
}


def constants_in(folder):
    """Some count only in rare volumes, so no pinned result would notice a change of them."""
    paths = [*folder.glob("*.py"), folder.parent / "coordinates.py", folder.parent / "blocks.py"]
    bodies = (ast.parse(path.read_text(encoding="utf-8")).body for path in paths)
    values = [node.value for body in bodies for node in body if isinstance(node, ast.Assign)]
    parts = (part for value in values for part in ast.walk(value))
    return sorted(repr(part.value) for part in parts if isinstance(part, ast.Constant))


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_a_released_models_weights_and_constants_stay_as_they_were(model):
    contents = model.released.read_bytes(), " ".join(constants_in(model.released.parent)).encode()
    assert tuple(hashlib.sha256(part).hexdigest()[:16] for part in contents) == DIGESTS[model.name]


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_a_released_model_gives_what_it_gave(model, name):
    found = [fingerprint(model.name, FIELDS[name], strength) for strength in (0.5, 1, 2)]
    assert found == pytest.approx(PINS[model.name, name], rel=1e-9)
