"""The verdict on a synthetic likelihood."""

import numpy as np

from emulant.arrays import Array, Rng
from emulant.calibration import verdict
from emulant.calibration.estimate import SelfCheck
from emulant.calibration.problem import Problem
from emulant.calibration.self_check import FEWEST_HELD_OUT, self_check
from emulant.calibration.synthetic import constants
from emulant.calibration.synthetic.aim import Aim, near
from emulant.calibration.synthetic.learnt import Learnt, fewest_to_learn, learn
from emulant.calibration.synthetic.ranks import misses_by_walking
from emulant.calibration.synthetic.trials import of_the_datas_kind, with_errors
from emulant.calibration.verdict import Check

_MOST_TRIED = 200  # fresh runs, which measure coverage to a hundredth
_SPLITS = 4  # of the runs into halves. One gives the error only to within a factor of two.


def by_fresh_runs(aim: Aim, fresh: Array, rng: Rng) -> tuple[list[Check], SelfCheck | None]:
    """All is learnt again without the runs with these numbers, and each then stands as the data."""
    problem = aim.learnt.problem
    held = np.isin(aim.trials.run, fresh)
    if stale := held.sum() < FEWEST_HELD_OUT:  # Others can call for widening, but cannot verify.
        held = np.arange(len(held)) >= len(held) - max(len(held) // 5, FEWEST_HELD_OUT)
    rows = np.flatnonzero(held)[:_MOST_TRIED]
    if np.sum(~held) < fewest_to_learn(problem):
        return [verdict.NO_FRESH_RUNS], None
    tested = learn(problem, aim.trials[~held], aim.cloud, rng)
    truths = aim.learnt.points[rows]
    # Of a run that failed, died out or fell outside the windows, that fact is all that is taken.
    alike = of_the_datas_kind(problem, aim.trials)[0][rows]
    values = np.where(alike[:, None], aim.trials.values[rows], problem.targets.value)
    values = with_errors(problem, truths, values, rng)
    alike = alike & tested.in_windows(values)
    cells = tested.observe(values)

    def misses(power: float) -> Array:
        def log_likelihood(points: Array, which: Array) -> Array:
            found = tested.log_likelihood(points, cells[:, which])
            other = ~alike[which]
            found[other] = np.log1p(1e-9 - np.exp(tested.log_chance(tested.columns(points[other]))))
            return power * found

        return misses_by_walking(truths, log_likelihood, rng)

    check = self_check(misses)
    if check is None or stale:
        return [verdict.NO_FRESH_RUNS], check
    trial = f"with {check.runs} fresh runs as data, 95% intervals held"
    held_share = f"{trial} {check.first_coverage:.0%} of the true values"
    holds = check.passed and check.power == 1
    if not holds:  # Among many parameters, one's misses hardly show in the whole share.
        held_share += ", and too few for at least one parameter"
    ranks = Check(holds, held_share)
    return [ranks, *_described(tested, truths[alike], cells[:, alike])], check


def _described(tested: Learnt, points: Array, cells: Array) -> list[Check]:
    """Whether the runs' summaries lie as far from their learnt means as was learnt."""
    if tested.density is None or len(points) < verdict.FEWEST_FRESH:
        return []
    columns = tested.columns(points)
    squares = np.minimum(tested.density.residuals(columns, cells) ** 2, 25).mean(axis=1)
    least = squares.mean() - 2 * squares.std() / np.sqrt(len(squares))
    if least > constants.MOST_SPREAD:
        times = f"{np.sqrt(squares.mean()):.1f} times"
        return [Check(False, f"fresh runs scatter {times} as much as the learnt likelihood says")]
    return [Check(True, "the learnt likelihood describes those runs")]


def surrounded(aim: Aim, draws: Array, rng: Rng) -> Check:
    """Runs must be many where the posterior is, and lie on all sides of it."""
    problem = aim.learnt.problem
    count = near(aim.cloud, aim.trials, 0, rng).sum()
    needed = fewest_near(problem)
    if count < needed:
        return Check(False, f"{count} runs lie near the posterior, and {needed} are needed")
    if (share := np.mean(aim.learnt.beyond(draws) > 0)) > constants.MOST_BEYOND:
        return Check(False, f"{share:.0%} of the posterior lies beyond the runs")
    return Check(True, f"{count:,} runs lie round the posterior")


def fewest_near(problem: Problem) -> int:
    return max(constants.FEWEST_NEAR, constants.NEAR_PER_INPUT * problem.space.dimension)


def settled(aim: Aim, draws: Array, rng: Rng) -> Check:
    """From what each half of the runs teaches alone. Ranks cannot see a posterior that is too wide.

    To first order, a change in the log likelihood moves any mean by its covariance with that.
    """
    problem = aim.learnt.problem
    count = len(aim.trials)
    if count < 2 * fewest_to_learn(problem):
        return Check(False, "there are too few runs to learn from half of them")
    z = (draws - draws.mean(axis=0)) / draws.std(axis=0)

    def at_draws(learnt: Learnt) -> Array:
        return learnt.log_likelihood(draws, learnt.observe(problem.targets.value[None]))

    def moved(change: Array, of: Array) -> Array:
        return (change - np.median(change)).clip(-4, 4) @ (of - of.mean(axis=0)) / len(z)

    whole = at_draws(aim.learnt)
    shifts = []
    widenings = []
    for _ in range(_SPLITS):
        half = rng.permutation(count) % 2 == 0
        halves = [learn(problem, aim.trials[own], aim.cloud, rng) for own in (half, ~half)]
        first, second = map(at_draws, halves)
        shifts.append(moved((first - second) / 2, z))
        widenings.append(moved((first + second) / 2 - whole, z**2))
    error = float(np.sqrt(np.mean(np.square(shifts))))
    if error > constants.MOST_ERROR:
        return Check(False, f"the runs' noise leaves the means unsure by about {error:.1f} sds")
    if np.mean(widenings, axis=0).max() > constants.MOST_SHRINKING:
        return Check(False, "the posterior is still narrowing as runs are added")
    return Check(True, f"the runs' noise moves the means by about {error:.2f} sds")
