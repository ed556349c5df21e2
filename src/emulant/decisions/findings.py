"""What a projection found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
import pandas as pd

from emulant.arrays import Array, generator
from emulant.codec import stored
from emulant.decisions import constants, intervals
from emulant.decisions.decision import Decision, decide
from emulant.decisions.draws import Distribution, Source
from emulant.decisions.sample import Sample
from emulant.decisions.settings import ProjectSettings
from emulant.decisions.surrogate import Points, Surrogate, fit_surrogate, with_processes
from emulant.problem.dataset import ROUNDING
from emulant.problem.runs import output_column
from emulant.study.context import Calibrated

_FEW_FAILED = 0.02  # of the draws. With more, an emulator would speak for ground that has no runs.


@stored("NoiseTreatment")
class Noise(Enum):
    """What was done about a stochastic simulator's own part in the differences."""

    NEGLIGIBLE = auto()
    REMOVED = auto()
    COUNTED = auto()  # as if it could be learnt, since no repeats could tell it from misfit


@dataclass(frozen=True)
class Outcomes:
    """Of the first draws."""

    names: list[str]
    values: Array  # (draws, scenarios, outputs), as means over any replicates
    repeats: Array | None = None  # (some first draws, replicates, scenarios, outputs)
    stochastic: bool = False
    past: Array | None = None  # (draws, measurements): what the first scenario gave of the data
    set_aside: int | None = None  # draws too far from the data; None unless given the data

    @property
    def sound(self) -> Array:
        """A draw that failed in one scenario is left out of all, to keep them comparable."""
        return np.flatnonzero(np.isfinite(self.values).sum(axis=2).min(axis=1) > 0)


@stored("Projected")
class Projected:
    scenarios: tuple[str, ...]
    source: Source
    uncertain: tuple[str, ...]
    drawn: int
    simulated: int  # of those; 0 if the user's emulator stood in
    failed: int  # of those, in some scenario
    free: int  # draws over which an emulator was averaged; 0 if none was
    rows: int  # of the smallest table that the user gave; 0 if none
    explained: float  # of the held-out variance, for the worst of the columns that matter
    noise: Noise
    draws: pd.DataFrame
    intervals: pd.DataFrame
    forecasts: pd.DataFrame | None
    observed: Mapping[str, float]  # the data, where the forecasts have such a column
    decision: Decision | None
    parameters: tuple[str, ...]
    doubtful: bool  # whether the calibration distrusts its own posterior
    uncalibrated: bool = False  # whether the study has targets that no calibration has used
    trajectories: int | None = None  # that remain, if the outputs are given the data
    posterior_error: float = 0.0  # in its sds, where a calibration says what it is

    @property
    def kept(self) -> int:
        return len(self.draws) // len(self.scenarios)

    @property
    def psa(self) -> dict[str, pd.DataFrame] | None:
        if self.decision is None:
            return None
        arrays = {"costs": self.decision.costs, "effects": self.decision.effects}
        tables = {k: pd.DataFrame(each, columns=list(self.scenarios)) for k, each in arrays.items()}
        return tables | {"parameters": self.draws[list(self.parameters)][: self.kept]}


def points_of(distribution: Distribution, table: pd.DataFrame, outcomes: Outcomes) -> Points:
    sound = outcomes.sound
    count = len(outcomes.values)
    simulated = table.iloc[sound]
    whole = len(sound) >= (1 - _FEW_FAILED) * count
    free = distribution.free_draws(count) if whole else simulated
    return Points(simulated, free if len(free) >= count else simulated, distribution.batches)


def economic_surrogate(points: Points, outcomes: Outcomes, settings: ProjectSettings) -> Surrogate:
    """Of the cost and the effect. However little it explains, that is what could be learnt."""
    columns = [outcomes.names.index(str(name)) for name in (settings.cost, settings.effect)]
    return fit_surrogate(points, outcomes.values[outcomes.sound][:, :, columns], True, least=0)


def unexplained(surrogate: Surrogate) -> float:
    """The largest share of the variance of a difference between scenarios."""
    return 1 - float(np.nan_to_num(surrogate.explained[1:], nan=1).min(initial=1))


@dataclass(frozen=True)
class _Part:
    """Some of the outputs, with their emulator."""

    columns: list[int]
    surrogate: Surrogate
    sample: Sample


def _parts(
    distribution: Distribution,
    points: Points,
    outcomes: Outcomes,
    settings: ProjectSettings,
    posterior_error: float,
) -> list[_Part]:
    """The cost and the effect, if they are named; and then any other outputs."""
    economic = [outcomes.names.index(name) for name in (settings.cost, settings.effect) if name]
    others = [j for j in range(len(outcomes.names)) if j not in economic]

    def part(columns: list[int], surrogate: Surrogate, most: int | None = None) -> _Part:
        sample = surrogate.sample(most)
        sample = replace(sample, dependence=_dependence(distribution, sample))
        if posterior_error:
            tables = points.first_free(most), points.simulated
            sample = replace(sample, tilts=_tilts(distribution, *tables, posterior_error))
        return _Part(columns, surrogate, sample)

    parts = []
    if economic:
        quick = economic_surrogate(points, outcomes, settings)
        parts.append(part(economic, with_processes(quick, distribution.seed)))
    if others:
        values = outcomes.values[outcomes.sound][..., others]
        surrogate = fit_surrogate(points, values, apart=False, least=constants.VALIDATED)
        parts.append(part(others, surrogate, constants.CELLS // values[0].size))
    return parts


def conclude(
    distribution: Distribution,
    table: pd.DataFrame,
    outcomes: Outcomes,
    settings: ProjectSettings,
    calibration: Calibrated | None,
) -> Projected:
    points = points_of(distribution, table, outcomes)
    names = outcomes.names
    sound = outcomes.sound
    scenarios = list(settings.scenarios or ["base"])
    values = outcomes.values[sound]
    posterior_error = calibration.posterior_error() if calibration else 0.0
    parts = _parts(distribution, points, outcomes, settings, posterior_error)
    main = parts[0]
    described = _described(parts, scenarios, names)
    explained = _explained(main.surrogate)
    inputs = points.simulated
    if explained >= constants.VALIDATED and len(table) > len(outcomes.values):
        rest = table[len(outcomes.values) :]
        values = np.vstack([values, _emulated(parts, rest, distribution.seed)])
        inputs = pd.concat([inputs, rest])
    decision = None
    noise = Noise.NEGLIGIBLE
    if settings.cost:
        sample = main.sample
        if outcomes.stochastic and unexplained(main.surrogate) > constants.NOISE_MATTERS:
            repeats = _repeats(outcomes, main.columns, sample.predicted)
            noise = Noise.COUNTED if repeats is None else Noise.REMOVED
            sample = replace(sample, repeats=repeats)
        decision = decide(
            sample, points, distribution, settings, scenarios, values[..., main.columns]
        )
    given = [*settings.drawn.tables, *distribution.tables[: settings.posterior is not None]]
    observed = calibration.observed if calibration else {}
    helped = len(points.free) > len(points.simulated) and main.surrogate.used.any()
    return Projected(
        scenarios=tuple(scenarios),
        source=distribution.source,
        uncertain=tuple(settings.drawn.names),
        drawn=len(table),
        simulated=0 if settings.emulator else len(outcomes.values),
        failed=len(outcomes.values) - len(sound) - (outcomes.set_aside or 0),
        free=len(main.sample.free) if helped else 0,
        rows=min(map(len, given), default=0),
        explained=explained,
        noise=noise,
        draws=_draws_table(inputs, scenarios, names, values),
        intervals=intervals.intervals(described),
        forecasts=intervals.forecasts(described),
        observed={name: observed[name] for name in names if name in observed},
        decision=decision,
        parameters=tuple(table),
        doubtful=bool(calibration and calibration.doubtful),
        trajectories=None if outcomes.set_aside is None else len(sound),
        posterior_error=posterior_error,
    )


def _described(parts: Sequence[_Part], scenarios: list[str], names: list[str]) -> pd.DataFrame:
    keys = ["scenario", "output"]
    tables = [intervals.describe(p.sample, scenarios, [names[j] for j in p.columns]) for p in parts]
    table = pd.concat(tables).drop_duplicates(keys).set_index(keys)
    return table.loc[pd.MultiIndex.from_product([scenarios, names], names=keys)].reset_index()


def _dependence(distribution: Distribution, sample: Sample) -> tuple[float, float]:
    """A part of a table has its share of the dependence among the whole."""
    rows = len(distribution.tables[0]) if distribution.tables else 1
    excess = distribution.dependence - 1
    free, simulated = (
        1 + excess * min(len(each) / rows, 1) for each in (sample.free, sample.batch)
    )
    return free, simulated


def _tilts(
    distribution: Distribution, free: pd.DataFrame, simulated: pd.DataFrame, error: float
) -> tuple[Array, Array]:
    """How the draws' weights change if the posterior shifts or widens along each principal axis.

    The sizes are those of the errors in a normal's mean and sd, when fitted to 1 / error² draws.
    """
    both = pd.concat([free, simulated])[list(distribution.tables[0])]
    x = pd.get_dummies(both, drop_first=True).to_numpy(float)
    x = x[:, np.ptp(x, axis=0) > 0]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    variances, axes = np.linalg.eigh(x.T @ x / len(x))
    real = variances > ROUNDING * variances.sum()
    z = x @ (axes[:, real] / np.sqrt(variances[real]))
    tilts = error * np.hstack([z, (z**2 - 1) / np.sqrt(2)])
    most = constants.BATCHES
    if tilts.shape[1] > most:  # So many random mixtures of them give the error well enough.
        rng = generator(distribution.seed, "tilts")
        tilts = tilts @ rng.normal(size=(tilts.shape[1], most)) / np.sqrt(most)
    return tilts[: len(free)], tilts[len(free) :]


def _explained(surrogate: Surrogate) -> float:
    """The least, among the differences between scenarios if any vary."""
    for shares in (surrogate.explained[1:], surrogate.explained):
        if not np.isnan(shares).all():
            return float(np.nanmin(shares))
    return 1.0


def _repeats(outcomes: Outcomes, columns: list[int], predicted: Array) -> Array | None:
    """The residuals of each run of the first sound draws; NaN where a repeat failed."""
    if outcomes.repeats is None:
        return None
    rows = outcomes.sound[outcomes.sound < len(outcomes.repeats)]
    residuals = outcomes.repeats[rows][..., columns] - predicted[: len(rows), None]
    return residuals if np.isfinite(residuals).all(axis=(1, 2, 3)).sum() > 1 else None


def _emulated(parts: Sequence[_Part], table: pd.DataFrame, seed: int) -> Array:
    """Predictions, each with the held-out residuals of some simulated draw, to keep the spread."""
    rows = generator(seed, "emulator").integers(len(parts[0].sample.batch), size=len(table))
    blocks = [part.surrogate.predict(table) + part.sample.residuals[rows] for part in parts]
    columns = np.concatenate([part.columns for part in parts])
    return np.concatenate(blocks, axis=2)[..., np.unique(columns, return_index=True)[1]]


def _draws_table(
    inputs: pd.DataFrame, scenarios: list[str], names: list[str], values: Array
) -> pd.DataFrame:
    columns = [output_column(n, inputs) for n in names]
    numbered = inputs.reset_index(names="draw")
    outputs = [pd.DataFrame(each, columns=columns) for each in values.swapaxes(0, 1)]
    parts = [pd.concat([numbered, each], axis=1) for each in outputs]
    draws = pd.concat(parts, keys=scenarios, names=["scenario"]).reset_index(0)
    return draws.reset_index(drop=True)
