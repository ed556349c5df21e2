"""Choosing a wave's training runs, and fitting its cut to them."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, generator, parallel_map
from emulant.calibration.constants import MAX_POINTS, POINTS_PER_INPUT
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.cut import Cut
from emulant.calibration.problem import Problem
from emulant.calibration.settings import Variability
from emulant.emulators.fitting import boxed_inputs, fit_emulator
from emulant.emulators.gp.smoothed import Smoothed, smoothed
from emulant.emulators.inputs import Column
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.network.fitting import fit_networks
from emulant.emulators.output import Fit
from emulant.emulators.training import CrossValidate, Effort, Search
from emulant.problem.dataset import Dataset
from emulant.problem.targets import TargetErrors
from emulant.sampling.bulk import Bulk


def training_set(problem: Problem, data: Dataset, earlier_ids: Array) -> Dataset:
    """Every new point, and as many of the best earlier ones as an emulator can use well."""
    data = data.points(data.usable)
    dimension = problem.space.dimension
    room = max(constants.TRAINING_PER_INPUT * dimension, 3 * problem.points, constants.MIN_TRAINING)
    if data.scattered:  # Noise is averaged away by numbers, more than by nearness.
        room *= 2
    room = min(room, constants.WITH_EARLIER)
    misses = problem.misfit(data)
    ranked = np.argsort(misses, kind="stable")
    is_old = np.isin(data.ids[ranked], earlier_ids)
    new, old = ranked[~is_old], ranked[is_old]
    if len(new):  # Wild runs are left out, so long as about a dozen for each input remain.
        tame = np.sum(misses[old] <= constants.WILD * np.quantile(misses[new], 0.9))
        old = old[: max(int(tame), 12 * max(dimension, 10) - len(new))]
    if len(new) > constants.MAX_TRAINING:  # The best half, and an even share of the rest.
        half = constants.MAX_TRAINING // 2
        new = np.r_[new[:half], new[np.linspace(half, len(new) - 1, half).astype(int)]]
    count = max(room - len(new), room // 3)
    spare = max(problem.options.most_points(len(data.names)) - len(new), 0)
    return data.points(np.sort(np.r_[new, old[: min(count, spare)]]))


def likeliest(data: Dataset, earlier_ids: Array, bulk: Bulk) -> Dataset:
    """Every new point, and the earlier ones where the posterior was last thought to be.

    They are chosen by place alone. Choosing by outputs would keep the lucky runs, and so
    understate the scatter.
    """
    data = data.points(data.usable)
    beyond = np.where(np.isin(data.ids, earlier_ids), bulk.beyond(data.x), -np.inf)
    limits = constants.TRAINING_PER_INPUT * max(data.x.shape[1], 4), constants.MAX_TRAINING
    count = np.clip(np.sum(beyond <= 1), *limits)
    return data.points(np.sort(np.argsort(beyond, kind="stable")[:count]))


def prepare(
    problem: Problem, training: Dataset
) -> tuple[tuple[Column, ...], Dataset, Array, Array]:
    """The inputs, the runs as emulators see them, their box, and their rank from 0 for the best."""
    columns, data, box = boxed_inputs(problem.space, training)
    rank = np.argsort(np.argsort(problem.misfit(data), kind="stable")) / len(data)
    return columns, data, box, rank


def fit_cut(
    problem: Problem,
    wave: int,
    training: Dataset,
    random: bool = False,
    before: Cut | None = None,
    confined: bool = False,
) -> Cut:
    """`random` says whether the simulator is stochastic, which these runs may not show.

    `confined` says whether the runs fill a region beyond which earlier cuts have left nothing.
    """
    columns, data, box, rank = prepare(problem, training)
    weights = np.where(rank < 0.5, 1.0, constants.FAR_WEIGHT)
    search = ~(Search.COSTLY_KERNEL | Search.SCATTER)
    if not random:
        search &= ~Search.VARYING_NOISE
    if len(data) > MAX_POINTS:  # The want of a nugget then changes the errors by a few percent.
        search &= ~Search.NUGGET
    beyond = before is None and bool((np.ptp(box, axis=0) < constants.COVERED).any())
    effort = Effort(search, CrossValidate.ALWAYS, revise=True, beyond=beyond)
    options = replace(problem.options, of_means=data.mostly_replicated)
    start = before.emulator if before and not before.emulator.joint else None
    enough = (
        problem.targets.usual_errors.scale * constants.NEGLIGIBLE_ERROR / len(data.names) ** 0.5
    )
    emulator = fit_emulator(columns, data, options, effort, weights, start, box, enough)
    return _cut(problem, wave, training, emulator, random, _smoothed(emulator, wave, confined))


def fit_networked_cut(problem: Problem, wave: int, training: Dataset) -> Cut:
    columns, data, box, rank = prepare(problem, training)
    networked = fit_networks(data, rank, problem.seed)
    emulator = MultiOutput(columns, problem.options, data, (), box, networked=networked)
    return _cut(problem, wave, training, emulator, True, ())


def _cut(
    problem: Problem,
    wave: int,
    training: Dataset,
    emulator: MultiOutput,
    random: bool,
    quick: tuple[Smoothed | None, ...],
) -> Cut:
    data = emulator.data
    errors = errors_of(problem, data)
    count = len(data.names)
    inflation = np.ones(count)
    fixed_scatter = np.full(count, np.nan)
    stochastic, used = np.zeros((2, count), bool)
    for j in emulator.outputs:
        fit = emulator.of_mean(j)
        column = data.column(j)
        assert fit
        if np.ptp(column.values) == 0:  # It may yet move, in a corner that no run has reached.
            used[j] = len(column) >= max(30, POINTS_PER_INPUT * data.x.shape[1])
            continue
        # Without replicates, the nugget stands for the scatter.
        stochastic[j] = column.scattered or (random and not column.mostly_replicated)
        fixed_scatter[j] = _fixed_scatter(problem.variability, column)
        # A fit may narrow a process's own error bars. A cut may not.
        inflation[j] = 1 / min(fit.output.inflation.emulator, 1)
        if problem.options.model != "auto":  # which has widened its own
            inflation[j] *= _understatement(fit, column)
        used[j] = len(column) >= constants.FEWEST_TO_LEARN
    parts = inflation, stochastic, fixed_scatter, np.flatnonzero(used)
    cut = Cut(problem, wave, training.ids, emulator, errors, *parts, quick)
    terms = cut.terms(training.x[:: -(-len(training) // 50)])
    selectivity = np.log1p(np.abs(terms.gap) / cut.total_sd(terms)).mean(axis=0)
    return replace(cut, used=cut.used[np.argsort(-selectivity[cut.used])])


def _understatement(fit: Fit, column: Dataset) -> float:
    """The factor by which a fit's variance falls short of its cross-validated errors."""
    if fit.held_out is None or fit.held_out.shape[1] != len(column):
        return 1.0
    mean, variance, noise = fit.held_out
    squares = (fit.output.transform.forward(column.mean[:, 0]) - mean) ** 2
    return max(float(np.nanmean(squares / (variance + noise + 1e-300))), 1.0)


def _smoothed(emulator: MultiOutput, wave: int, confined: bool) -> tuple[Smoothed | None, ...]:
    x = emulator.data.x
    rng = generator(emulator.options.seed, "probes", wave)
    if x.shape[1] <= constants.FEW_INPUTS:
        return ()
    # Each probe is a run moved part of the way to another, so they lie as the runs do.
    a, b = rng.choice(x - x.mean(axis=0), (2, constants.PROBE))
    probes = (x.mean(axis=0) + 0.8 * a + 0.6 * b).clip(0, 1)
    far = None if confined else emulator.scaled(rng.random((constants.PROBE // 5, x.shape[1])))
    fits = map(emulator.of_mean, range(len(emulator.fits)))
    return tuple(
        parallel_map(lambda fit: smoothed(fit.output.model, probes, far) if fit else None, fits)
    )


def errors_of(problem: Problem, data: Dataset) -> TargetErrors:
    """Andrianakis et al.'s discrepancy is a tenth of the output's variance, up to 3 Vo."""
    errors = problem.targets.errors(problem.rule.cutoff)
    by_rule = np.hstack([target.discrepancy_by_rule for target in problem.targets.each])
    variance = np.ma.masked_invalid(data.mean).var(axis=0).filled(0)
    ruled = np.sqrt(np.minimum(0.1 * variance, 3 * errors.scale**2))
    return replace(errors, discrepancy=np.where(by_rule, ruled, errors.discrepancy))


def _fixed_scatter(variability: Variability | float, column: Dataset) -> float:
    if variability is Variability.EMULATED or not column.scattered:
        return np.nan
    if isinstance(variability, Variability):
        return float(column.squares.sum() / (column.count - 1).sum())
    return float(np.nanpercentile(column.variance, variability))
