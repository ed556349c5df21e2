"""Where the next runs should go, and which of the runs so far to learn from."""

from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, Rng
from emulant.calibration import verdict
from emulant.calibration.problem import Problem
from emulant.calibration.synthetic import constants
from emulant.calibration.synthetic.learnt import Learnt, draw, error_ratio, fewest_to_learn, learn
from emulant.calibration.synthetic.trials import Trials
from emulant.sampling.mixture import fit_mixture

CLOUD = 400  # the fewest draws that show where a posterior lies


@dataclass(frozen=True)
class Aim:
    learnt: Learnt
    trials: Trials  # that it was learnt from
    cloud: Array  # draws from its posterior, with the likelihood tempered


def near(cloud: Array, trials: Trials, fewest: int, rng: Rng) -> Array:
    """Flags for the runs in and round a cloud, or the `fewest` nearest. Outputs have no say."""
    size = trials.scores.shape[1]
    mixture = fit_mixture(cloud[:, :size], rng)
    middle = np.median(mixture.log_density(cloud[:, :size]))
    heights = mixture.log_density(trials.scores)
    edge = middle - constants.REACH * verdict.depth(size, 0.01)
    nearest = np.sort(heights)[::-1][:fewest].min(initial=np.inf)
    return heights >= min(edge, nearest)


def take_aim(problem: Problem, trials: Trials, scores: Array, count: int, rng: Rng) -> Aim:
    """From a cloud of `scores`. While the posterior is near few of the runs, it learns from those.

    `count` is the size of a round. Estimated errors start at their priors, so need a second pass.
    """
    cloud = np.hstack([scores, rng.standard_normal((len(scores), len(problem.estimated)))])
    fewest = max(3 * count // 2, 3 * fewest_to_learn(problem))
    used = near(cloud, trials, fewest, rng)
    for zoom in range(constants.MOST_ZOOMS):
        own = trials[used]
        learnt = learn(problem, own, cloud, rng)
        drawn = draw(learnt, _power(learnt, own, rng), max(count, CLOUD), rng, final=False)
        cloud = drawn.points if drawn else learnt.points
        # A posterior from runs far and wide is rough, so no more than two thirds go at a time.
        used = near(cloud, trials, max(fewest, len(own) // 3), rng)
        if used.sum() > len(own) / 2 and (zoom or not problem.estimated):
            break
    return Aim(learnt, own, cloud)


def _power(learnt: Learnt, trials: Trials, rng: Rng) -> float:
    """A mean's posterior has none of one run's scatter, so the runs close in on it further."""
    problem = learnt.problem
    complete = trials.complete
    if problem.realisation or learnt.density is None:
        return constants.AIM_POWER
    ratio = error_ratio(problem, trials[complete], learnt.points[complete], rng)
    return (ratio + 1) / (ratio / constants.AIM_POWER + 1 / constants.MEAN_POWER)
