"""The region sampler, on shapes whose volume and margins are known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import emulant
from emulant.problem.space import parse_space
from emulant.sampling import constants
from emulant.sampling.cloud import Cloud
from emulant.sampling.feasible import constraint_walls
from emulant.sampling.mcmc import walk
from emulant.sampling.uniform import draw, sample_region
from emulant.sampling.walls import Wall, inside


def log_ball(radius, d):
    return d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1) + d * math.log(radius)


def slab(normal, low, high):
    return Wall(lambda x: x @ normal, low, high, lambda x: np.broadcast_to(normal, x.shape))


def shell(centre, low, high, axes=slice(None)):
    def slope(x):
        found = np.zeros(x.shape)
        found[:, axes] = (x[:, axes] - centre) / value(x)[:, None]
        return found

    def value(x):
        return np.linalg.norm(x[:, axes] - centre, axis=1)

    return Wall(value, low, high, slope)


def search(walls, d, log_volume, seed=0, **known):
    """Its points, once its volume has been found within a factor of five and its own error."""
    rng = np.random.default_rng(seed)
    cloud = sample_region(walls, d, rng, **known)
    error = abs(math.log(cloud.volume) - log_volume)
    assert cloud.mixed
    assert error < min(math.log(5), 4 * cloud.volume_error / cloud.volume)
    points = draw(walls, cloud, 1000, rng)
    assert inside(walls, points).all()
    return points


def distance_from_uniform(values):
    return stats.kstest(np.ravel(values), "uniform").statistic


def weights(d):
    names = [f"w{i}" for i in range(d)]
    return dict.fromkeys(names, (0, 1)), " + ".join(names) + " <= 1"


@pytest.mark.parametrize("d", [8, 20, 50])
def test_a_simplex_has_its_volume_and_is_not_crowded_at_any_face(d):
    points = search(constraint_walls(parse_space(*weights(d))), d, -math.lgamma(d + 1))
    assert distance_from_uniform(points.sum(axis=1) ** d) < 0.1
    assert distance_from_uniform((1 - points) ** d) < 0.03
    assert distance_from_uniform((1 - points) ** (1.2 * d)) > 0.03  # Control: a wrong law is seen.
    assert np.abs(points.mean(axis=0) * (d + 1) - 1).max() < 0.4


@pytest.mark.parametrize("d", [8, 50])
def test_a_slice_of_a_corner(d):
    exact = math.log(0.99**d - 0.81**d) - math.lgamma(d + 1)
    points = 1 - search([slab(np.ones(d), d - 0.99, d - 0.81)], d, exact)
    assert distance_from_uniform((1 - points / points.sum(axis=1)[:, None]) ** (d - 1)) < 0.03


def test_a_design_and_a_calibration_reach_a_corner():
    box, rule = weights(12)
    design = emulant.design(box, 20, constraints=[rule])
    sums = design[list(box)].sum(axis=1)  # Uniform ones have a median of 0.94.
    assert 0.9 < sums.median() < sums.max() <= 1
    target = {"y": {"value": 0.9, "sd": 0.03}}
    found = emulant.calibrate(
        lambda p: {"y": sum(p.values())}, box, target, waves=2, points=40, confirm=0
    )
    assert 1 / 3 < found.volume / ((0.99**12 - 0.81**12) / math.factorial(12)) < 3


def test_a_tiny_ball_in_22_dimensions_with_no_gradient_given():
    points = search([replace(shell(0.3, -np.inf, 0.1), slope=None)], 22, log_ball(0.1, 22))
    depth = (np.linalg.norm(points - 0.3, axis=1) / 0.1) ** 22
    assert distance_from_uniform(depth) < 0.06 < distance_from_uniform(depth**0.7)


@pytest.mark.parametrize(("d", "thinnest"), [(6, 1e-8), (30, 1e-2)])
def test_a_thin_tilted_box(d, thinnest):
    axes, halves = stats.ortho_group.rvs(d, random_state=1), np.geomspace(0.1, thinnest, d)
    walls = [slab(a, a.sum() / 2 - h, a.sum() / 2 + h) for a, h in zip(axes, halves, strict=True)]
    points = search(walls, d, np.log(2 * halves).sum())
    assert distance_from_uniform(((points - 0.5) @ axes.T / halves + 1) / 2) < 0.03


def test_a_thin_curved_sheet():
    exact = log_ball(0.402, 10) + math.log(1 - (0.4 / 0.402) ** 10)
    points = search([shell(0.5, 0.4, 0.402)], 10, exact)
    assert distance_from_uniform(stats.beta.cdf(((points - 0.5) / 0.401 + 1) / 2, 4.5, 4.5)) < 0.04


def test_a_thin_ring():
    walls = [shell(0.5, 0.299, 0.301, slice(2)), slab(np.eye(3)[2], 0.399, 0.401)]
    exact = math.log(2 * math.pi * 0.3 * 2e-3**2)
    points = np.vstack([search(walls, 3, exact, seed) for seed in range(5)])
    turns = np.arctan2(points[:, 0] - 0.5, points[:, 1] - 0.5) / (2 * math.pi) + 0.5
    assert distance_from_uniform(turns) < 0.04 < distance_from_uniform(turns**1.2)


@pytest.mark.slow
def test_the_stated_error_holds_the_volume_of_a_thin_curved_region():
    ring = [shell(0.5, 0.299, 0.301, slice(2)), slab(np.eye(3)[2], 0.399, 0.401)]
    sphere = [shell(0.5, 0.2, 0.2005)]
    volumes = 2 * math.pi * 0.3 * 2e-3**2, 4 / 3 * math.pi * (0.2005**3 - 0.2**3)
    misses = []
    for walls, exact in zip((ring, sphere), volumes, strict=True):
        for seed in range(24):
            cloud = sample_region(walls, 3, np.random.default_rng(seed))
            misses.append(abs(math.log(cloud.volume / exact)) * cloud.volume / cloud.volume_error)
    assert np.mean(np.array(misses) < 1.96) > 0.85
    assert np.median(misses) > 0.3  # Nor is the error stated far too large.


def test_separate_pieces_keep_their_shares_though_the_last_cloud_had_only_one():
    rng = np.random.default_rng(3)
    centres, radii = rng.uniform(0.2, 0.8, (3, 8)), 2e-3 * np.array([0.6, 0.3, 0.1]) ** (1 / 8)

    def scaled(u):
        return np.linalg.norm(u[:, None] - centres, axis=2) / radii

    walls, exact = [Wall(lambda u: scaled(u).min(axis=1), high=1.0)], log_ball(2e-3, 8)
    for known in ({}, {"around": rng.normal(centres[0], 1e-3, (500, 8)), "known": centres}):
        shares = np.bincount(scaled(search(walls, 8, exact, **known)).argmin(axis=1)) / 1000
        assert shares == pytest.approx([0.6, 0.3, 0.1], abs=0.07)


def test_walls_that_are_far_off_cost_little_and_change_nothing():
    calls = []

    def counted(wall):
        return replace(wall, value=lambda x: calls.append((wall.high, len(x))) or wall.value(x))

    pairs = [np.array([2 * i, 2 * i + 1]) for i in range(13)]
    walls = [counted(shell(0.4, -np.inf, radius, at)) for radius in (0.2, 0.7) for at in pairs]
    points = search(walls, 26, 13 * log_ball(0.2, 2))
    assert distance_from_uniform(((points - 0.4) ** 2).reshape(-1, 2).sum(axis=1) / 0.04) < 0.03
    near, far = (sum(count for high, count in calls if high == each) for each in (0.2, 0.7))
    assert far < 0.3 * near


def test_a_region_with_a_known_point_is_never_empty():
    pit = [Wall(lambda x: 1.0 * (np.abs(x - 0.37).max(axis=1) > 1e-4))]  # Nothing leads to it.
    assert not sample_region(pit, 4, np.random.default_rng(0)).reached
    search(pit, 4, 4 * math.log(2e-4), known=np.full((1, 4), 0.37))
    point = [Wall(lambda x: 1.0 * (x != 0.37).any(axis=1))]
    cloud = sample_region(point, 2, np.random.default_rng(0), known=np.full((1, 2), 0.37))
    assert (cloud.reached, cloud.mixed, cloud.points.tolist()) == (True, False, [[0.37, 0.37]])


def test_an_empty_region_ends_round_the_compromise():
    walls = [shell(centre, -np.inf, 0.1) for centre in (0.2, 0.7)]
    cloud = sample_region(walls, 4, np.random.default_rng(0))
    assert (cloud.reached, cloud.volume) == (False, 0)
    assert cloud.points.mean(axis=0) == pytest.approx(0.45, abs=0.1)


def test_islands_that_disagree_fail_the_test_of_mixing():
    points, island = np.random.default_rng(0).normal(size=(800, 5)), np.arange(800) % 8
    assert Cloud(points, island, np.zeros(8)).effective_size > 10 * constants.FEWEST_EFFECTIVE
    assert not Cloud(points + points[island], island, np.zeros(8)).mixed


def test_a_gate_is_as_exact_as_a_test_at_every_step():
    def in_cube(u):
        return np.where((np.abs(u - 0.5) <= 0.5).all(axis=1), 0.0, -np.inf)

    rng = np.random.default_rng(0)
    start = rng.random((4000, 2))
    start = start[start.sum(axis=1) < 1]
    halves = np.arange(len(start)) % 2 == 0
    moved = walk(start, halves, rng, in_cube, gate=lambda u: u.sum(axis=1) < 1, distance=5)
    assert np.mean(np.all(moved == start, axis=1)) < 0.2
    assert distance_from_uniform(moved.sum(axis=1) ** 2) < 0.04


def test_the_volumes_error_holds_when_islands_are_skewed():
    """As measured where walls are costly: logs with an sd of 0.85."""
    logs = np.random.default_rng(0).normal(-(0.85**2) / 2, 0.85, (2000, constants.ISLANDS))
    clouds = [Cloud(np.zeros((1, 1)), np.zeros(1, int), each) for each in logs]
    volumes, errors = np.array([(each.volume, each.volume_error) for each in clouds]).T
    factors = np.abs(np.log(volumes))
    assert 0.92 < np.mean(factors < 1.96 * errors / volumes) < 0.98
    plain = np.exp(logs).std(axis=1, ddof=1) / constants.ISLANDS**0.5
    assert np.mean(factors < 1.96 * plain / volumes) < 0.88  # Control.
