"""What every flow must do, on seeded random fields."""

import numpy as np
import pytest
from scipy import ndimage

from riemannian_flows import denoise
from riemannian_flows.engine.denoising import edge_stopping_map
from riemannian_flows.measures import mean_diffusivity
from support.fields import (
    NAMED_FLOWS,
    PAPER_FLOWS,
    least_eigenvalues,
    random_field,
    random_mask,
    random_tensors,
    relative_difference,
)

every_flow = pytest.mark.parametrize("flow", NAMED_FLOWS)
SPACING = np.array([1.0, 1.5, 2.2])


def smoothed(tensors, flow, **options):
    defaults = {"iterations": 3, "time_step": 0.01 if flow == "biharmonic" else 0.1, "k": 1.2}
    return denoise(tensors, flow, engine="numpy", **defaults | options).tensors


@every_flow
@pytest.mark.parametrize("time_step", [1e-6, 0.3, 3])
@pytest.mark.parametrize("keep_diffusivity", [False, True])
def test_wild_tensors_come_out_positive_definite_in_float32(flow, time_step, keep_diffusivity):
    rng = np.random.default_rng(1)
    tensors = random_tensors(rng, (5, 5, 4), spread=3) * 1e-3
    tensors[rng.random((5, 5, 4)) < 0.2] -= 2e-3 * np.eye(3)
    result = smoothed(
        tensors.astype(np.float32),
        flow,
        time_step=time_step,
        iterations=1,
        keep_diffusivity=keep_diffusivity,
    )
    assert result.dtype == np.float32
    assert (least_eigenvalues(result) > 0).all()


@pytest.mark.parametrize(
    "options",
    [
        {"flow": "self-snakes", "time_step": 200, "iterations": 1},
        {"flow": "self-snakes", "edge_weight": 1000, "k": 1e-6, "sigma": 20},
        {"flow": "modified-mean-curvature", "edge_weight": 1e-3, "k": 1e6, "sigma": 1e-9},
        {"flow": "biharmonic", "noise": 100, "detail": 1e6, "offset": 100, "k": 1e-6},
        {"flow": "biharmonic", "noise": 1e-30, "detail": 1e-6, "offset": 1, "sigma": 0},
        {"flow": "biharmonic", "offset": 3, "k": 1e6, "time_step": 0.1},
        {"flow": "auto"},
    ],
)
def test_so_do_they_at_the_ends_of_the_ranges(options):
    tensors = random_tensors(np.random.default_rng(2), (6, 6, 6), spread=3).astype(np.float32)
    tensors[2, 2, 2] *= 1e20
    tensors[3, 3, 3] *= 1e-20
    assert (least_eigenvalues(denoise(tensors, engine="numpy", **options).tensors) > 0).all()


@pytest.mark.filterwarnings("ignore:Almost no noise")
@pytest.mark.parametrize("flow", [*NAMED_FLOWS, "auto"])
def test_a_constant_field_is_fixed(flow):
    tensors = np.tile(random_tensors(np.random.default_rng(3)), (7, 6, 6, 1, 1))
    result = denoise(tensors, flow, spacing=SPACING, engine="numpy")
    np.testing.assert_allclose(result.tensors, tensors, rtol=1e-12)


@every_flow
def test_flows_commute_with_congruence(flow):
    tensors, mask = random_field(4), random_mask(4)
    change = np.random.default_rng(4).standard_normal((3, 3))
    first = smoothed(change @ tensors @ change.T, flow, spacing=SPACING, mask=mask)
    second = smoothed(tensors, flow, spacing=SPACING, mask=mask)
    assert relative_difference(second, tensors) > 0.01
    assert relative_difference(first, change @ second @ change.T) < 1e-10


@every_flow
@pytest.mark.parametrize("unit", [1e-10, 1e3])
def test_flows_commute_with_a_change_of_unit_repairs_included(flow, unit):
    tensors = random_field(5)
    tensors[2, 2, 2] -= 2 * np.eye(3)
    scaled = smoothed((unit * tensors).astype(np.float32), flow)
    assert relative_difference(scaled, unit * smoothed(tensors, flow)) < 1e-5


@every_flow
def test_flows_commute_with_permuting_and_flipping_axes(flow):
    tensors, mask, order = random_field(6), random_mask(6), [2, 0, 1]

    def rearranged(array):
        return np.flip(array.transpose(*order, *range(3, array.ndim)), (0, 2))

    first = smoothed(rearranged(tensors), flow, spacing=SPACING[order], mask=rearranged(mask))
    second = smoothed(tensors, flow, spacing=SPACING, mask=mask)
    assert relative_difference(first, rearranged(second)) < 1e-12


@every_flow
def test_only_the_ratios_of_the_voxel_sides_count(flow):
    tensors = random_field(7)
    unequal = smoothed(tensors, flow, spacing=SPACING)
    assert relative_difference(smoothed(tensors, flow, spacing=4 * SPACING), unequal) < 1e-14
    assert relative_difference(smoothed(tensors, flow), unequal) > 1e-3


@every_flow
def test_a_slice_is_a_volume_one_voxel_thick(flow):
    tensors = random_field(8, (7, 6))
    volume = smoothed(tensors[:, None], flow, spacing=(2, 0.1, 3))
    np.testing.assert_array_equal(smoothed(tensors, flow, spacing=(2, 3)), volume[:, 0])


@every_flow
@pytest.mark.parametrize("shape", [(1, 1, 1), (9, 1, 1), (2, 2, 2)])
def test_tiny_grids_run(flow, shape):
    assert (least_eigenvalues(smoothed(random_field(9, shape), flow)) > 0).all()


@every_flow
def test_a_masks_border_is_a_boundary_like_the_volumes_face(flow):
    tensors, box = random_field(10, (9, 8, 7)), np.s_[2:8, 1:6, 2:7]
    mask = np.zeros(tensors.shape[:3])
    mask[box] = 1
    np.testing.assert_array_equal(
        smoothed(tensors, flow, mask=mask)[box], smoothed(tensors[box], flow)
    )


@every_flow
def test_the_boundary_is_a_mirror(flow):
    tensors = random_field(11)
    doubled = smoothed(np.concatenate([tensors, tensors[::-1]]), flow, sigma=0)
    assert relative_difference(doubled[: len(tensors)], smoothed(tensors, flow, sigma=0)) < 1e-12


def immersion_volume(tensors):
    slopes = np.stack(np.gradient(tensors, axis=(0, 1, 2)), 3)
    relative = np.linalg.inv(tensors)[..., None, :, :] @ slopes
    gamma = np.eye(3) + np.einsum("...aij,...bji->...ab", relative, relative)
    return np.sqrt(np.linalg.det(gamma)).sum()


@pytest.mark.parametrize("seed", range(3))
def test_total_variation_lowers_the_immersions_volume(seed):
    tensors = random_field(seed)
    for _ in range(8):
        before, tensors = immersion_volume(tensors), smoothed(tensors, "total-variation")
        assert immersion_volume(tensors) < before


def scalar_rate(flow, u, side, k, sigma):
    """The classical flows of a graph u(x, y), by central differences on a periodic grid."""

    def gradient(v):
        return np.array([np.roll(v, -1, a) - np.roll(v, 1, a) for a in (0, 1)]) / (2 * side)

    def norm(v):
        squared = (gradient(v) ** 2).sum(0)
        return np.sqrt(squared / (1 + squared))

    def divergence(vectors):
        return gradient(vectors[0])[0] + gradient(vectors[1])[1]

    if flow == "biharmonic":
        return -divergence(gradient(divergence(gradient(u))))
    slope = gradient(u)
    area = np.sqrt(1 + (slope**2).sum(0))
    rate = divergence(slope / area) / (2 * area)
    if flow == "total-variation":
        return rate
    if flow == "mean-curvature":
        return norm(u) * rate
    if flow == "modified-mean-curvature":
        s = norm(ndimage.gaussian_filter(u, sigma, mode="wrap"))
        return k**2 / (k**2 + s**2) * norm(u) * rate
    c = k**2 / (k**2 + ndimage.gaussian_filter(norm(u), sigma, mode="wrap") ** 2)
    velocity = gradient(c) - slope * (slope * gradient(c)).sum(0) / area**2
    upwind = [
        np.where(velocity[a] > 0, np.roll(u, -1, a) - u, u - np.roll(u, 1, a)) for a in (0, 1)
    ]
    return c * norm(u) * rate + (velocity * upwind).sum(0) / side


@every_flow
def test_one_varying_entry_follows_the_scalar_flow_of_its_logarithm(flow):
    n, side, k, sigma = 96, 1 / 16, 0.7, 4.0
    x, y = (np.indices((n, n)) + 0.5) * np.pi / n
    u = 1.2 * np.cos(x) * np.cos(2 * y) + 0.8 * np.cos(2 * x) + 2 * np.cos(y)
    tensors = np.tile(np.diag([2.0, 1.0, 0.5]), (n, n, 1, 1))
    tensors[..., 1, 1] = np.exp(u)
    fourth = flow == "biharmonic"
    time_step = 0.005 if fourth else 0.5
    options = {"k": 1e6} if fourth else {"k": k, "edge_weight": 1 / side}
    result = smoothed(tensors, flow, sigma=sigma, time_step=time_step, iterations=10, **options)

    scalar = np.pad(u, (0, n), mode="symmetric")
    for _ in range(10):
        step = time_step * side ** (4 if fourth else 2)
        scalar = scalar + step * scalar_rate(flow, scalar, side, k, sigma)
    inner = np.s_[12 : n - 12, 12 : n - 12]
    moved = np.log(result[..., 1, 1]) - u
    assert relative_difference(moved[inner], scalar[inner] - u[inner]) < 0.02
    result[..., 1, 1] = tensors[..., 1, 1]
    np.testing.assert_allclose(result, tensors, atol=1e-12)


@every_flow
def test_keep_diffusivity_holds_the_mean_that_the_flow_alone_lowers(flow):
    tensors = random_field(12, noise=0.4)
    before = mean_diffusivity(tensors).mean()
    plain, kept = (smoothed(tensors, flow, k=3, keep_diffusivity=keep) for keep in (False, True))
    assert mean_diffusivity(plain).mean() < 0.995 * before
    assert mean_diffusivity(kept).mean() == pytest.approx(before, rel=1e-9)
    assert mean_diffusivity(kept).std() < 0.99 * mean_diffusivity(tensors).std()


@every_flow
def test_one_wild_fit_does_not_flood_its_neighbours(flow):
    tensors = random_field(13)
    wild = tensors.copy()
    wild[3, 3, 2] *= 1e8
    first, second = (smoothed(t, flow, keep_diffusivity=True) for t in (wild, tensors))
    ratio = mean_diffusivity(first) / mean_diffusivity(second)
    ratio[3, 3, 2] = 1
    assert 0.5 < ratio.min() <= ratio.max() < 2


@pytest.mark.parametrize("flow", PAPER_FLOWS)
def test_a_long_step_is_split_to_follow_the_short_ones(flow):
    tensors = random_field(14)
    short = smoothed(tensors, flow, time_step=0.05, iterations=100)
    long = smoothed(tensors, flow, time_step=5, iterations=1)
    assert relative_difference(long, short) < 0.1 * relative_difference(tensors, short)


@pytest.mark.parametrize(("flow", "k"), [("self-snakes", 0.2), ("biharmonic", 2)])
def test_edge_stopping_keeps_a_border_and_its_map_shows_where(flow, k):
    clean = np.tile(np.diag([3.0, 1, 1]), (12, 8, 8, 1, 1))
    clean[6:] = np.diag([1.0, 3, 1])
    tensors = clean * np.exp(0.01 * np.random.default_rng(15).standard_normal((12, 8, 8, 1, 1)))
    stopped, free = (smoothed(tensors, flow, k=value, iterations=10) for value in (k, 1e6))
    assert relative_difference(stopped, clean) < 0.5 * relative_difference(free, clean)
    stop = edge_stopping_map(tensors, flow, k=k)
    assert 0 <= stop.min() <= stop.max() <= 1
    assert stop[5:7].mean() < 0.5 * stop[:3].mean()
