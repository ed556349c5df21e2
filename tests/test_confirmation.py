"""The verdict on a region, against matches that are known by brute force."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import PLANE

import emulant
from emulant.calibration.history_matching.confirmation import binomial_share, confirm
from emulant.study.result import findings_of

BOX = pd.DataFrame(np.random.default_rng(0).random((40_000, 2)), columns=["a", "b"])


def ridge(p):
    return p["a"] + 0.3 * np.sin(4 * p["b"])


def matching(table, sd):
    return np.abs(ridge(table) - 0.7) <= 3 * sd


def calibrated(simulate, **settings):
    with warnings.catch_warnings(action="ignore"):
        return emulant.calibrate(simulate, PLANE, {"y": {"value": 0.7, "sd": 0.02}}, **settings)


@pytest.fixture(scope="module")
def exact():
    return calibrated(lambda p: {"y": ridge(p)}, waves=2, points=15, confirm=60)


@pytest.mark.parametrize(("hits", "count"), [(0, 10), (3, 10), (60, 60)])
def test_the_interval_of_a_yield_is_the_exact_binomial_one(hits, count):
    ends = stats.binomtest(hits, count).proportion_ci()
    assert binomial_share(hits, count) == pytest.approx((hits / count, *ends))


def test_fresh_runs_verify_a_sound_region_with_intervals_that_hold(exact):
    region = exact.summary["region"]
    true_yield = matching(exact.sample(2000), 0.02).mean()
    true_loss = 1 - exact.plausible(BOX[matching(BOX, 0.02)]).mean()
    assert region["yield"]["low"] <= true_yield <= region["yield"]["high"]
    assert true_loss <= region["lost"]["high"] < 0.1
    assert region["verified"] and "That verifies the region" in str(exact)


def test_runs_that_the_emulators_did_not_foretell_refute_the_region(exact):
    found = findings_of(exact)
    fresh, rng = found.data.points(found.runs.confirming), np.random.default_rng(0)
    shifted = replace(fresh, values=fresh.values + 0.03)
    matched = np.abs(shifted.mean[:, 0] - 0.7) <= 0.06
    assert "the emulators expected" in confirm(found.last, shifted, matched, rng).doubt
    # A shift of a quarter of the matches' width loses about that share of them.
    checked = confirm(found.last, shifted, np.ones(len(fresh), bool), rng)
    assert 0.15 < checked.lost.value < 0.4
    assert "may have lost" in checked.doubt


def test_a_few_fresh_runs_cannot_verify_a_region():
    found = calibrated(lambda p: {"y": ridge(p)}, waves=2, points=15, confirm=8)
    assert not found.summary["region"]["verified"]
    assert "raise confirm" in str(found)


def test_the_yield_of_a_noisy_simulator_allows_for_the_noise_in_its_runs():
    def simulate(p, seed):
        errors = np.random.default_rng(seed).normal(0, 0.05, 5)
        return {f"mean_{name}": p[name] + error for name, error in zip(p, errors, strict=True)}

    box = {name: [0, 1] for name in "abcde"}
    targets = {f"mean_{name}": {"value": 0.5, "sd": 0.02} for name in box}
    settings = {"waves": 2, "points": 100, "replicates": 4, "confirm": 200, "variability": "mean"}
    with warnings.catch_warnings(action="ignore"):
        found = emulant.calibrate(simulate, box, targets, **settings)
    reach = 3 * np.sqrt(0.02**2 + findings_of(found).last.terms.scatter[0])
    truth = (np.abs(found.sample(2000) - 0.5) <= reach).all(axis=1).mean()
    share = found.summary["region"]["yield"]
    assert share["low"] < truth < share["high"]
    assert found.summary["yield"] < share["low"]  # Control: the runs' own means fail too often.
