"""The region sampler, on shapes whose volume and moments are known."""

import math

import numpy as np
import pytest
from scipy import stats

from emulant.sampling.mcmc import walk
from emulant.sampling.subset import subset_simulation, whole_cube


def ball_volume(radius, d):
    return math.pi ** (d / 2) / math.gamma(d / 2 + 1) * radius**d


def search(score, goal, d, seed=0):
    rng = np.random.default_rng(seed)
    found = subset_simulation(whole_cube(3200, d, rng), score, goal, rng)
    assert found.reached
    return found.cloud, found.cloud.draw(2000, rng, lambda u: score(u) <= goal)


def assert_volume(cloud, exact):
    assert abs(math.log(cloud.volume / exact)) < math.log(2)
    assert abs(cloud.volume - exact) < 5 * cloud.volume_error


def distance_from_uniform(values):
    return stats.kstest(values, "uniform").statistic


def test_a_tiny_ball_in_22_dimensions():
    radius = (1e-20 / ball_volume(1, 22)) ** (1 / 22)
    cloud, points = search(lambda u: np.linalg.norm(u - 0.3, axis=1), radius, 22)
    assert_volume(cloud, 1e-20)
    depth = (np.linalg.norm(points - 0.3, axis=1) / radius) ** 22
    assert distance_from_uniform(depth) < 0.05
    assert distance_from_uniform(depth**0.8) > 0.05  # Control: a slightly wrong law is seen.


def test_a_thin_tilted_box():
    axes = stats.ortho_group.rvs(6, random_state=1)
    halves = np.array([0.2, 0.1, 1e-3, 1e-4, 1e-5, 1e-8])
    cloud, points = search(lambda u: np.abs((u - 0.5) @ axes / halves).max(axis=1), 1.0, 6)
    assert_volume(cloud, np.prod(2 * halves))
    for along in ((points - 0.5) @ axes / halves).T:
        assert distance_from_uniform((along + 1) / 2) < 0.05


def test_a_thin_curved_ring():
    def score(u):
        off_ring = np.abs(np.hypot(u[:, 0] - 0.5, u[:, 1] - 0.5) - 0.3) / 5e-4
        return np.maximum(off_ring, np.abs(u[:, 2:] - 0.4).max(axis=1) / 5e-4)

    cloud, points = search(score, 1.0, 8)
    assert_volume(cloud, 2 * math.pi * 0.3 * 1e-3 * 1e-18)
    angle = np.arctan2(points[:, 0] - 0.5, points[:, 1] - 0.5)
    assert distance_from_uniform(angle / (2 * math.pi) + 0.5) < 0.06


def test_separate_pieces_keep_their_shares():
    centres = np.random.default_rng(3).uniform(0.2, 0.8, (3, 8))
    radii = 2e-3 * np.array([0.6, 0.3, 0.1]) ** (1 / 8)

    def scaled(u):
        return np.linalg.norm(u[:, None] - centres, axis=2) / radii

    cloud, points = search(lambda u: scaled(u).min(axis=1), 1.0, 8)
    assert_volume(cloud, ball_volume(2e-3, 8))
    shares = np.bincount(scaled(points).argmin(axis=1)) / len(points)
    assert shares == pytest.approx([0.6, 0.3, 0.1], abs=0.05)


def test_an_empty_region_ends_at_the_lowest_score():
    rng = np.random.default_rng(0)
    found = subset_simulation(
        whole_cube(800, 4, rng), lambda u: 5 + np.abs(u - 0.7).max(axis=1), 3.0, rng
    )
    assert not found.reached
    assert found.least == pytest.approx(5, abs=0.02)


def test_a_gate_is_as_exact_as_a_test_at_every_step():
    rng = np.random.default_rng(0)
    start = rng.random((4000, 2))
    start = start[start.sum(axis=1) < 1]
    halves = np.arange(len(start)) % 2 == 0
    moved = walk(start, halves, rng, gate=lambda u: u.sum(axis=1) < 1, distance=5)
    assert np.mean(np.all(moved == start, axis=1)) < 0.2
    assert distance_from_uniform(moved.sum(axis=1) ** 2) < 0.04
