"""The division of a budget among waves."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from emulant.calibration.history_matching.schedule import Schedule
from emulant.calibration.problem import pose
from emulant.calibration.settings import CalibrateSettings
from emulant.problem.runs import CALIBRATE
from emulant.problem.space import parse_space
from emulant.problem.target_specs import parse_targets
from emulant.study.job import Study

TARGETS = parse_targets({"y": {"value": 1, "sd": 0.1}})


def schedule(dimension, stochastic, replicates=None, **settings):
    space = parse_space({f"x{i}": [0, 1] for i in range(dimension)})
    study = Study(space, TARGETS, 0, replicates, stochastic)
    settings = CalibrateSettings(**settings)
    return Schedule(pose(study, settings), settings, stochastic)


def sizes(plan):
    runs, found = [], []
    while (size := plan.next_wave(runs, len(found) + 1)).points and len(found) < 99:
        found.append(size)
        runs += [SimpleNamespace(job=CALIBRATE)] * size.runs
    return found


def largest_jump(plans):
    """The greatest ratio between neighbours, in the first wave's size or a usual one's."""
    logs = np.log([[*plan.next_wave([], 1), *plan.wave] for plan in plans])
    return np.exp(np.abs(np.diff(logs, axis=0)).max())


@pytest.mark.parametrize("stochastic", [False, True])
@pytest.mark.parametrize("dimension", [2, 11, 22, 40])
def test_a_little_more_budget_changes_the_waves_a_little(dimension, stochastic):
    budgets = np.geomspace(1_000, 100_000, 300).astype(int).tolist()
    assert largest_jump(schedule(dimension, stochastic, budget=each) for each in budgets) < 1.06


@pytest.mark.parametrize(
    ("stochastic", "budget", "most"),
    [(False, 800, 1.27), (True, 2_000, 1.15), (True, 40_000, 2.25)],
)
def test_one_more_parameter_changes_the_waves_a_little(stochastic, budget, most):
    assert largest_jump(schedule(d, stochastic, budget=budget) for d in range(4, 50)) < most
    assert largest_jump(schedule(d, stochastic, budget=budget) for d in (4, 50)) > most  # Control.


@pytest.mark.parametrize(
    ("dimension", "stochastic", "replicates", "budget"),
    [(36, False, None, 800), (3, True, None, 5_000), (22, True, None, 20_000), (5, True, 3, 999)],
)
def test_the_waves_spend_all_but_the_reserve(dimension, stochastic, replicates, budget):
    plan = schedule(dimension, stochastic, replicates, budget=budget)
    assert 0.99 * budget <= sum(size.runs for size in sizes(plan)) + plan.reserve <= budget


def test_spare_runs_make_fours_and_then_are_shared_evenly():
    plan, points = schedule(2, True, budget=1_000), [{"x": i} for i in range(10)]
    for runs, expected in ((10, {1: 10}), (16, {1: 8, 4: 2}), (40, {4: 10}), (55, {5: 5, 6: 5})):
        each = Counter(row["x"] for row in plan.replicated(points, runs))
        assert Counter(each.values()) == expected
