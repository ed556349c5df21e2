"""The likelihood that some runs teach, and the posterior under it.

Points are the prior's normal scores, with any estimated errors last.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from emulant.arrays import Array, Rng, map_rows
from emulant.calibration.predictive import every_misfit
from emulant.calibration.problem import Problem
from emulant.calibration.synthetic import constants
from emulant.calibration.synthetic.density import Density, fit_density
from emulant.calibration.synthetic.margins import OPEN, Margins, fit_chance
from emulant.calibration.synthetic.outputs import Outputs, fit_outputs, of_the_mean
from emulant.calibration.synthetic.smooth import Basis, Smooth, fit_basis, polynomials
from emulant.calibration.synthetic.summaries import Summaries
from emulant.calibration.synthetic.trials import Trials, of_the_datas_kind, with_errors
from emulant.calibration.synthetic.windows import Window, close_in
from emulant.codec import stored
from emulant.emulators.scales import scatter_sd, steadying_links
from emulant.sampling.constants import CHAINS
from emulant.sampling.mcmc import Density as LogDensity
from emulant.sampling.mixture import Mixture, fit_mixture
from emulant.sampling.posterior import Posterior, sample_posterior, settle

_EVENT = np.array([0, OPEN]).reshape(2, 1, 1)


@stored("LearntLikelihood")
class Learnt:
    problem: Problem
    trained_on: Array  # numbers of runs
    points: Array  # of those runs
    cover: Mixture  # of those points
    edge: float  # its log density, beyond which the runs say nothing
    basis: Basis
    chance: Margins | None  # that a run is complete and of the data's kind
    two_modes: tuple[str, ...]
    windows: tuple[Window, ...]
    summaries: Summaries
    strange: Array  # the targets that the summaries leave out
    density: Density | None
    outputs: Outputs | None  # if there are hard limits, or the posterior is final
    means: tuple[Outputs, ...] = ()  # draws of the emulator, if the data are its mean
    levels_only: bool = False  # whether the data's noise is unlike the runs', and so is not read

    def in_windows(self, values: Array) -> Array:
        held = [window.holds(values[:, ~self.problem.targets.hard]) for window in self.windows]
        return np.all([np.ones(len(values), bool), *held], axis=0)

    def observe(self, values: Array) -> Array:
        """Rows of data as `log_likelihood` takes them."""
        if self.density is None:
            return np.empty((3, len(values), 0))
        return self.density.observe(self.summaries(values[:, ~self.problem.targets.hard]))

    def log_likelihood(self, points: Array, cells: Array) -> Array:
        """Of one row of observed data, or of one for each point."""
        columns = self.columns(points)
        found = self.density.log_density(columns, cells) if self.density else 0.0
        return found + self.log_chance(columns)

    def columns(self, points: Array) -> Array:
        return self.basis(self.problem.inferred.prior.features(points))

    def log_chance(self, columns: Array) -> Array:
        """That a run is complete, of the data's kind and in the windows."""
        found = np.zeros(len(columns))
        if self.chance:
            found += self.chance.log_chances(columns, _EVENT)[:, 0]
        return found + sum(window.log_chance(columns) for window in self.windows)

    def beyond(self, points: Array) -> Array:
        """The log density by which each point is outside the runs."""
        return np.maximum(self.edge - self.cover.log_density(points), 0)

    def targets(self, power: float) -> list[LogDensity]:
        """Log likelihoods, to this power, whose posteriors are pooled."""
        cells = self.observe(self.problem.targets.value[None])
        size = self.problem.space.dimension

        def target(mean: Outputs | None, points: Array) -> Array:
            if mean:
                # A part of its error is added again, to smooth over the few draws of it.
                found = self._stated(mean, points, mean.error_variance / 4, slice(None))
                found += self.log_chance(self.columns(points))
            else:
                found = self.log_likelihood(points, cells)
                if self.outputs and (hard := self.problem.targets.hard).any():
                    found += self._stated(self.outputs, points, self.outputs.variance, hard)
            if (space := self.problem.space).constraints:
                found[space.violation(space.prior.unit(points[:, :size])) > 0] = -np.inf
            return power * found - self.beyond(points)

        block = max(400_000 // len(self.problem.targets), 200) if self.means else 4096
        return [
            partial(map_rows, partial(target, each), size=block) for each in self.means or [None]
        ]

    def _stated(self, outputs: Outputs, points: Array, variance: Array, at: Array | slice) -> Array:
        """The targets' own log likelihood, where the outputs are normal with this variance."""
        problem = self.problem
        size = self.problem.space.dimension
        mean = outputs(problem.space.prior.features(points[:, :size]))
        nuisance = (
            problem.inferred.prior.unit(points)[:, size:] if problem.estimated else mean[:, :0]
        )
        variance = variance + problem.targets.usual_errors.discrepancy**2
        with np.errstate(all="ignore"):
            return problem.log_likelihood(mean, nuisance, variance, at)


def learn(problem: Problem, trials: Trials, cloud: Array, rng: Rng) -> Learnt:
    """Each run takes its estimated errors from a random point of `cloud`."""
    size = problem.space.dimension
    targets = problem.targets
    prior = problem.inferred.prior

    def with_nuisance(scores: Array) -> Array:
        return np.hstack([scores, rng.choice(cloud, len(scores))[:, size:]])

    points = with_nuisance(trials.scores)
    cover = fit_mixture(points, rng)
    basis = fit_basis(prior.features(points), rng)
    alike, two_modes = of_the_datas_kind(problem, trials)
    chance = density = None
    levels_only = False
    windows: tuple[Window, ...] = ()
    summaries = Summaries(np.empty(0, int))
    strange = np.empty(0, int)
    if alike.sum() >= fewest_to_learn(problem) and len(soft := np.flatnonzero(~targets.hard)):
        rows = np.tile(np.flatnonzero(alike), _copies(problem, trials[alike], points[alike], rng))
        copies = with_nuisance(trials.scores[rows])
        x = prior.features(copies)
        data = with_errors(problem, copies, trials.values[rows], rng)
        levels_only = _noise_is_unlike(problem, x, data)
        windows, within, found = close_in(
            basis, x, data[:, soft], targets.series[soft], targets.value[soft], levels_only
        )
        summaries = found.summaries
        strange = soft[found.strange]
        density = fit_density(basis, x[within], found.own, rng) if found.own.size else None
    if 0 < alike.sum() < len(alike):
        smooth = Smooth.starting([], [*basis.slopes, *basis.curves])
        chance = fit_chance(alike, basis(prior.features(points)), smooth)
    edge = float(np.quantile(cover.log_density(points), 0.01))
    parts = chance, two_modes, windows, summaries, strange, density
    learnt = Learnt(problem, trials.run, points, cover, edge, basis, *parts, None, (), levels_only)
    return with_outputs(learnt, trials, rng) if targets.hard.any() and alike.sum() > 3 else learnt


def _noise_is_unlike(problem: Problem, x: Array, data: Array) -> bool:
    """Whether the real data are rougher than all these, or are zero more often or less.

    Summaries of noise and shape would then be read where no run has been.
    """
    steady = steadying_links(data, polynomials(x), problem.targets.series).forward
    misfits = every_misfit(problem, data, np.arange(data.shape[1]), steady)
    return any(each.of != "level" for each in misfits)


def fewest_to_learn(problem: Problem) -> int:
    return 2 * problem.inferred.dimension + 6


def with_outputs(learnt: Learnt, trials: Trials, rng: Rng) -> Learnt:
    problem = learnt.problem
    trials = trials[of_the_datas_kind(problem, trials)[0]]
    x = problem.space.prior.features(trials.scores)
    outputs = fit_outputs(fit_basis(x, rng), x, trials.values, problem.targets.series)
    return replace(learnt, outputs=outputs)


def with_means(learnt: Learnt, rng: Rng) -> Learnt:
    """For data that are the simulator's mean, and so have none of its scatter or its luck."""
    assert learnt.outputs
    signs = rng.choice([-1.0, 1.0], (constants.EMULATOR_DRAWS, len(learnt.outputs.x), 1))
    means = tuple(of_the_mean(learnt.outputs, each) for each in signs)
    return replace(learnt, windows=(), outputs=of_the_mean(learnt.outputs), means=means)


def _copies(problem: Problem, trials: Trials, points: Array, rng: Rng) -> int:
    """As many as leave the copies of a run all but independent."""
    ratio = 0.0 if problem.targets.errorless.any() else error_ratio(problem, trials, points, rng)
    return int(max(min(ratio, constants.MOST_COPIES, constants.COPIED_ROWS // len(trials)), 1))


def error_ratio(problem: Problem, trials: Trials, points: Array, rng: Rng) -> float:
    """The variance of the data's stated errors over that between runs, for the usual target."""
    errors = np.var(with_errors(problem, points, trials.values, rng) - trials.values, axis=0)
    rough = polynomials(problem.space.prior.features(trials.scores))
    return float(np.median((errors / scatter_sd(rough, trials.values) ** 2)[~problem.targets.hard]))


def draw(learnt: Learnt, power: float, count: int, rng: Rng, final: bool) -> Posterior | None:
    """Draws that are not `final` only aim runs. They too must settle, if less patiently: with many
    parameters an unsettled cloud is narrow, and the next is held within its runs.
    """
    targets = learnt.targets(power)
    parts = []
    each = max(-(-count // (CHAINS * len(targets))) * CHAINS, 200)
    for target in targets:
        drawn = sample_posterior(learnt.points, target, None, each, rng, distance=1)
        if drawn and len(targets) == 1:
            flat = learnt.problem.inferred.prior.flat
            drawn = settle(drawn, target, flat, rng, constants.PATIENCE if final else 1)
        parts += [drawn] if drawn else []
    if not parts:
        return None
    by_chain = np.vstack([each.points for each in parts]).reshape(
        -1, CHAINS, learnt.points.shape[1]
    )
    points = rng.permutation(by_chain).reshape(-1, by_chain.shape[2])
    return replace(parts[0], points=np.resize(points, (count, points.shape[1])))
