"""The rules of history matching one by one, on outputs that emulators find hard."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import PLANE

from emulant.calibration.estimate import Wave
from emulant.calibration.history_matching import constants, inflation
from emulant.calibration.history_matching.core import core_points
from emulant.calibration.history_matching.method import with_emulators
from emulant.calibration.history_matching.modes import other_mode
from emulant.calibration.history_matching.region import Region
from emulant.calibration.history_matching.stopping import Stop, stalled, why_stop
from emulant.calibration.history_matching.training import fit_cut, training_set
from emulant.calibration.history_matching.uncertainty import wrongly_cut
from emulant.calibration.history_matching.waves import seen_by
from emulant.calibration.problem import Rule, pose
from emulant.calibration.settings import CalibrateSettings, usual_cutoff
from emulant.problem.dataset import Dataset, numbers_named
from emulant.problem.runs import Run
from emulant.problem.space import parse_space
from emulant.problem.target_specs import parse_targets
from emulant.study.job import Study

GRID = np.random.default_rng(0).random((5000, 2))
TARGETS = {"ridge": {"value": 0.6, "sd": 0.03}, "steep": {"low": 5, "high": 9}}


def rough(x):
    a, b = x.T
    return np.column_stack([np.abs(a - 0.4) ** 0.5 + np.sin(7 * b) ** 2 / 2, np.exp(6 * a * b)])


def dataset(x, values, names=TARGETS):
    return Dataset.of_rows(x, values, numbers_named(names))


def problem(targets=TARGETS, **settings):
    study = Study(parse_space(PLANE), parse_targets(targets), 0, None, False)
    given = CalibrateSettings(**settings)
    return with_emulators(pose(study, given), given)


@pytest.fixture(scope="module")
def cut():
    return fit_cut(problem(), 1, dataset(GRID[:40], rough(GRID[:40])))


def test_the_rule_folds_every_test_into_one_number():
    z, every = 2 * np.random.default_rng(1).normal(size=(2000, 4)), np.arange(4)
    first, second, third, _ = -np.sort(-np.abs(z)).T
    passes = (first <= 4) & (second <= 2.5) & (third <= 1.5) & ((z**2).sum(axis=1) <= 14)
    rule = Rule((4, 2.5, 1.5), joint=14)
    assert (rule.combine(z, np.ones_like(z), every) <= rule.cutoff).tolist() == passes.tolist()
    assert 0.2 < passes.mean() < 0.8
    assert Rule().combine(z, np.ones_like(z), every[:2]) == pytest.approx(np.abs(z[:, :2]).max(1))


def test_only_the_stated_share_of_an_error_is_correlated():
    rule, z = Rule(correlations=np.array([[1, 0.8], [0.8, 1]])), np.array([[1.0, -1.0]] * 2)
    distance, _ = rule.joint_distance(z, np.array([[1.0, 1.0], [0.5, 1.0]]), np.arange(2))
    assert distance == pytest.approx([2 / (1 - 0.8), 2 / (1 - 0.4)])


def test_the_margin_widens_with_the_targets_by_no_sudden_step():
    powers = np.array(
        [
            problem({f"y{j}": {"value": 1, "sd": 1} for j in range(count)}).rule.exponent
            for count in range(1, 121)
        ]
    )
    assert powers[0] == 1.5
    assert 1 < powers[-1] < 1.2
    assert -0.03 < np.diff(powers).min() < np.diff(powers).max() <= 0


def test_the_margin_lies_between_adding_variances_and_adding_sds():
    sds = np.array([3.0]), np.array([4.0])
    assert Rule(exponent=2).total_sd(*sds) == pytest.approx(5)
    assert 5 < Rule().total_sd(*sds) < 7


@pytest.mark.parametrize("rule", [Rule(), Rule((3, 1, np.inf)), Rule(joint=6)])
@pytest.mark.parametrize("level", [1, 3, 8])
def test_the_quick_test_equals_the_full_one(cut, rule, level):
    cut = replace(cut, problem=replace(cut.problem, rule=rule))
    expected = cut.implausibility(GRID) <= level
    assert cut.within(GRID, level).tolist() == expected.tolist()
    assert 0 < expected.mean() < 1


def test_a_cut_of_a_rough_function_keeps_the_true_matches_because_of_its_error_bars(cut):
    ridge, steep = rough(GRID).T
    matches = GRID[(np.abs(ridge - 0.6) <= 0.09) & (np.abs(steep - 7) <= 2)]
    assert cut.within(matches, 3).mean() > 0.98 > cut.inflated(1e-6).within(matches, 3).mean()
    assert cut.within(GRID, 3).mean() < 0.25


def test_runs_in_the_middle_of_the_box_do_not_cut_the_matches_beyond_them():
    def bent(x):
        return (np.minimum(x[:, 0], 0.7) + x[:, 1] ** 2)[:, None]

    targets, x = {"y": {"value": 0.8, "sd": 0.02}}, 0.3 + 0.35 * GRID[:40]
    matches = GRID[np.abs(bent(GRID)[:, 0] - 0.8) < 0.06]
    unsure = fit_cut(problem(targets), 0, dataset(x, bent(x), targets))
    sure = fit_cut(problem(targets), 1, dataset(x, bent(x), targets), before=unsure)
    assert unsure.within(matches, 3).mean() > 0.97
    assert sure.within(matches, 3).mean() < 0.8  # Control.
    (wall,), step = unsure.walls(3), [1e-6, 0]
    beyond = matches[matches[:, 0] > 0.85] + np.array([-0.02, 0])
    numeric = (wall.value(beyond + step) - wall.value(beyond - step)) / 2e-6
    assert wall.gradient(beyond)[:, 0] == pytest.approx(numeric, rel=0.02, abs=0.02)


def test_the_margin_grows_with_the_targets_whose_losses_add_up():
    few, many = ({f"y{j}": {"value": 1, "sd": 1} for j in range(n)} for n in (20, 120))
    assert 1 < problem(many).rule.exponent < problem(few).rule.exponent
    assert problem(many, margin=False).rule.exponent == 2


def test_a_cut_that_rules_out_nothing_is_said_to_lose_nothing(cut):
    unsure = replace(cut, problem=problem(cutoff=30)).inflated(1e8)
    assert unsure.within(GRID, 30).all()
    assert wrongly_cut(unsure, GRID) == 0 < wrongly_cut(cut, GRID[cut.within(GRID, 3)])


def test_a_real_run_is_judged_by_its_own_replicates(cut):
    x = GRID[[0, 0, 1, 2, 3]]
    values = np.array([[0.66, 7], [0.74, 7], [0.6, 9], [0.6, 10], [0.6, np.nan]])
    expected = [0.1 / np.sqrt(0.03**2 + 0.0032), 3, 4.5, np.inf]
    assert cut.real_implausibility(dataset(x, values)) == pytest.approx(expected)


def test_a_cut_is_widened_only_as_far_as_keeps_a_known_match(cut):
    lost = GRID[[np.argmax(cut.within(GRID, 3) & ~cut.inflated(0.01).within(GRID, 3))]]
    cut = cut.inflated(0.01)
    match = dataset(lost, np.array([[0.6, 7.0]]))
    assert not cut.within(lost, 3)[0]
    wider = inflation.inflate_to_keep_matches(cut, match, 3)
    assert wider.within(lost, 3)[0]
    assert not wider.inflated(0.5).within(lost, 3)[0]
    assert inflation.inflate_to_keep_matches(wider, match, 3) is wider


def test_a_guard_rules_out_only_beyond_a_looser_limit(cut):
    open_cut = replace(cut, used=cut.used[:0])
    region = Region(open_cut, (cut,), None, None, GRID[:0], np.zeros(0))
    expected = cut.implausibility(GRID) <= constants.GUARD_FACTOR * 3
    assert region.plausible(GRID).tolist() == expected.tolist()
    assert (region.implausibility(GRID) <= 3).tolist() == expected.tolist()


def test_an_output_that_cannot_be_learnt_cuts_no_true_match():
    def hashed(x):
        return np.column_stack([np.sin(1e4 * x.sum(axis=1)), x[:, 0]])

    targets = {"hash": {"value": 0.9, "sd": 0.02}, "a": {"value": 0.5, "sd": 0.05}}
    cut = fit_cut(problem(targets), 1, dataset(GRID[:40], hashed(GRID[:40]), targets))
    truly = (np.abs(hashed(GRID) - [0.9, 0.5]) <= [0.06, 0.149]).all(axis=1)
    assert cut.within(GRID[truly], 3).all()
    assert cut.within(GRID, 3).mean() == pytest.approx(0.3, abs=0.02)


def test_training_takes_every_new_point_and_the_best_old_ones():
    data, posed = dataset(GRID[:1000], rough(GRID[:1000])), problem()
    chosen = training_set(posed, data, data.ids[:980]).ids
    misfit = posed.misfit(data)
    assert set(range(980, 1000)) < set(chosen)
    assert len(chosen) == constants.MIN_TRAINING
    assert misfit[chosen[:-20]].max() <= np.delete(misfit, chosen).min()


def test_earlier_runs_never_take_training_beyond_what_memory_allows(monkeypatch):
    data, posed = dataset(GRID[:1000], rough(GRID[:1000])), problem()
    monkeypatch.setattr("emulant.emulators.options._MAX_FACTOR_BYTES", 8 * len(TARGETS) * 50**2)
    chosen = training_set(posed, data, data.ids[:980]).ids
    assert set(range(980, 1000)) < set(chosen)
    assert len(chosen) == 50


def test_a_second_mode_is_set_aside_and_a_long_tail_is_not():
    x, errors = np.repeat(GRID[:20], 10, axis=0), parse_targets({"y": {"ci": [90, 110]}})
    rng = np.random.default_rng(2)
    extinct = rng.random(200) < 0.3
    split = np.where(extinct, rng.poisson(1, 200), rng.normal(100, 4, 200))
    aside, names = other_mode(dataset(x, split[:, None], "y"), errors.usual_errors)
    assert (aside.tolist(), names) == (extinct.tolist(), ("y",))
    skewed = rng.lognormal(4, 0.7, (200, 1))
    assert other_mode(dataset(x, skewed, "y"), errors.usual_errors)[1] == ()


def test_a_wave_sees_other_jobs_runs_only_if_they_came_before_it():
    jobs = "screen 0, calibrate 1, project 1, import 0, calibrate 2, confirm 3, optimize 1"
    pairs = [each.split() for each in jobs.split(", ")]
    runs = [Run(i, job, int(wave), i, 1, 0, {}) for i, (job, wave) in enumerate(pairs, 1)]
    seen = [[run.run for run in seen_by(wave, runs, 1)] for wave in range(3)]
    assert seen == [[1], [1, 2, 4], [1, 2, 3, 4, 5]]


def waves(*volumes, gain=0.0):
    return [Wave(i, each, 0, 0.3 + gain * i, (), ()) for i, each in enumerate(volumes, 1)]


def test_waves_have_stalled_only_if_neither_volume_nor_yield_moves():
    assert stalled(waves(0.5, 0.1, 0.095, 0.09))
    assert not stalled(waves(0.1, 0.095, 0.09))
    assert not stalled(waves(0.5, 0.1, 0.08, 0.06))
    assert not stalled(waves(0.5, 0.1, 0.095, 0.09, gain=0.05))


@pytest.mark.parametrize(
    ("volumes", "asked", "can_run", "stop"),
    [
        ((0.1, 0), 5, True, None),
        ((0.1, 0, 0), 5, True, None),
        ((0.1, 0, 0, 0), 5, True, Stop.EMPTY),
        ((0.1, 0), 2, True, Stop.EMPTY),
        ((0.1, 0.1), 2, True, Stop.WAVES_DONE),
        ((0.1,) * 4, 9, True, None),
        ((0.1,), 2, False, Stop.NO_SIMULATOR),
        ((0.1,) * constants.MAX_WAVES, None, True, Stop.MAX_WAVES),
    ],
)
def test_why_the_waves_stop(volumes, asked, can_run, stop):
    stages = [
        SimpleNamespace(
            wave=wave, empty_waves=volumes[: wave.number].count(0), nearest=9, surprise=1
        )
        for wave in waves(*volumes)
    ]
    assert why_stop(stages, len(stages), asked, can_run) is stop


def test_points_of_the_core_are_in_both_its_pieces_and_match_more_often_than_the_region():
    def bowl(x):
        return ((x - 0.5) ** 2).sum(axis=1, keepdims=True) / 4 + np.cos(6 * x[:, :1])

    targets, rng = {"y": {"value": 0, "sd": 0.02}}, np.random.default_rng(0)
    runs = GRID[:150]
    loose = fit_cut(problem(targets), 1, dataset(runs, bowl(runs), targets))
    loose = loose.inflated(0.04**2 / np.median(loose.terms(GRID).emulator_sd ** 2))
    region = Region(loose, (), None, None, np.empty((0, 2)), np.empty(0))
    points = core_points(region, GRID[region.plausible(GRID)][:200], 200, 200, rng)
    assert len(np.unique(points, axis=0)) > 150
    assert 0.3 < np.mean(points[:, 0] < 0.5) < 0.7
    assert np.mean(np.abs(bowl(points)) <= 0.06) > 0.6
    assert np.mean(np.abs(bowl(GRID[region.plausible(GRID)])) <= 0.06) < 0.35  # Control.


def test_the_usual_cutoff_rises_smoothly_and_the_truth_passes_it_19_times_in_20():
    cutoffs = np.array([usual_cutoff(count) for count in range(1, 2000)])
    assert 0 <= np.diff(cutoffs).min() <= np.diff(cutoffs).max() < 0.04
    for count in (18, 19, 60, 365):
        worst = np.abs(np.random.default_rng(0).standard_normal((20_000, count))).max(axis=1)
        assert 0.948 < np.mean(worst <= usual_cutoff(count)) < 0.992
    assert np.mean(worst <= 3) < 0.5  # Control.


def test_the_usual_cutoff_is_noted_as_records_of_format_2_have_it():
    assert [CalibrateSettings().question(n)["cutoff"] for n in (18, 19, 365)] == [3, 3.47, 4.19]
