"""The job of a design: where to run before there are data."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum, auto
from pathlib import Path

import numpy as np
import pandas as pd

from emulant.arrays import Array, generator
from emulant.codec import stored
from emulant.designs import filling, fisher
from emulant.emulators.inputs import Points
from emulant.errors import InputError, check_positive, notify
from emulant.files.run_tables import as_points
from emulant.problem.dataset import placed, within
from emulant.problem.runs import (
    DESIGN,
    MAX_DRAWS,
    MAX_POINTS,
    Batch,
    Inputs,
    Run,
    Strategy,
    last_wave,
    rows,
    with_outputs,
)
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_design, prior_design
from emulant.settings import Settings, at_least, member_of, one_of, setting, table_setting
from emulant.study.context import Context
from emulant.study.job import Plan, Study, boxed
from emulant.study.result import Result

FISHER = "fisher"
_MAX_FISHER, _FISHER_POOL = 300, 1_024


class FisherSearch(StrEnum):
    GREEDY = auto()
    ANNEAL = auto()


def _guesses(given: Sequence[float], where: str) -> list[float]:
    return [check_positive(each, where) for each in np.atleast_1d(given).tolist()]


@dataclass(frozen=True, kw_only=True)
class DesignSettings(Settings):
    """The keywords of `design`, and the keys of [design].

    Attributes
    ----------
    points : int, optional
        Points in the design. The default is ten for each parameter.
    method : str, default "maximin"
        One of maximin, lhs, maxpro, sobol, grid, random or fisher. The first two are Latin
        hypercubes. "fisher" places runs and replicates so as to learn the noise.
    existing : DataFrame or path, optional
        Points to add to.
    noise : {"nugget", "loglinear", "latent"}, default "loglinear"
        For "fisher": the model of the noise.
    length : float or list, default (0.2, 0.6, 1.5)
        For "fisher": guesses at the correlation length, as a share of the ranges.
    noise_ratio : float or list, default (0.01, 0.1)
        For "fisher": guesses at the noise's variance over the signal's.
    search : {"greedy", "anneal"}, default "greedy"
        For "fisher": how the design is found.
    """

    points: int | None = setting(None, at_least(1), flag=int)
    method: str = setting("maximin", one_of((*filling.METHODS, FISHER)), flag=str)
    existing: Points | Path | None = table_setting()
    noise: fisher.NoiseForm = setting("loglinear", member_of(fisher.NoiseForm))
    length: list[float] = setting((0.2, 0.6, 1.5), _guesses)
    noise_ratio: list[float] = setting((0.01, 0.1), _guesses)
    search: FisherSearch = setting("greedy", member_of(FisherSearch))


@stored("Design")
class Design:
    space: Space
    method: str
    table: pd.DataFrame

    @property
    def placed(self) -> Array:
        return self.space.unit(self.table)


class Designed(Result[Design]):
    """A study's design, as `load_result` gives it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each run, with its outputs if it has been made.
    runs : pandas.DataFrame
        Every run in the study, as in runs.csv.
    summary : dict
        As in summary.json. Printing the result gives its "answer".

    References
    ----------
    .. [1] Morris and Mitchell (1995), Exploratory designs for computational experiments, Journal
       of Statistical Planning and Inference 43(3).

    Examples
    --------
    >>> folder = tempfile.mkdtemp()
    >>> table = emulant.design({"a": [0, 1]}, 4, folder=folder)
    >>> emulant.load_result(folder, "design").table.equals(table)
    True
    """

    def _expose(self, found: Design) -> None:
        self.table = found.table


def plan(study: Study, settings: DesignSettings) -> Plan[Design]:
    by_fisher = settings.method == FISHER
    study = boxed(study, "A fisher design") if by_fisher else study
    space = study.space
    replicates = study.replicates or 1
    count = settings.points or 10 * space.dimension
    most = _MAX_FISHER if by_fisher else MAX_POINTS
    if count > most:
        limit = f"{most:,} points at most, not {count:,}"
        raise InputError(f"A {settings.method} design takes {limit}.")
    if count * replicates * space.dimension > MAX_DRAWS:
        fact = f"{count * replicates:,} runs of {space.dimension:,} parameters are too many to hold"
        raise InputError(f"{fact}: a design has {MAX_DRAWS:,} values at most. Make it in parts.")
    given = np.empty((0, space.dimension))
    if settings.existing is not None:
        existing = as_points(settings.existing, space, "existing")
        given = space.unit(existing)
        for row, axis in np.argwhere(~np.isfinite(given))[:1]:
            name = space.axes[axis]
            place = f"Row {existing.index[row]} of existing has a value that {name!r} cannot take"
            raise InputError(
                f"{place}, {existing[name].tolist()[row]!r}. Correct or remove the row."
            )

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Design]:
        own = _own(runs, space)
        new = list[Inputs]()
        made = len(own) // replicates if by_fisher else len({run.point for run in own})
        if made:
            context.progress.say(f"The study's design has {made:,} points already, which are kept.")
        if count > made:
            chosen = _choose(study, settings, count - made, np.vstack([given, placed(runs, space)]))
            if len(chosen) < count - made:
                fact = f"The space has only {len(chosen):,} more distinct points"
                notify(f"{fact}, so the design is short.")
            new = rows(space.table(chosen), replicates)
        if new and context.can_run:
            runs = yield Batch(DESIGN, last_wave(runs, DESIGN) + 1, new)
            own = _own(runs, space)
            new = []
        every = [with_outputs(run.inputs, run.outputs) for run in own] + new
        table = pd.DataFrame(every, columns=None if own else list(space.names))
        return Design(space, settings.method, table)

    return Plan(strategy, depends_on=given)


def _choose(study: Study, settings: DesignSettings, count: int, earlier: Array) -> Array:
    space = study.space
    rng = generator(study.seed, DESIGN)
    if settings.method != FISHER:
        return prior_design(space, count, settings.method, rng, earlier)
    guesses = settings.length, settings.noise_ratio
    prior = fisher.discrete_prior(settings.noise, space.dimension, *guesses, generator(0))
    if space.dimension <= 4 and not space.constraints:
        side = int((_FISHER_POOL + 0.5) ** (1 / space.dimension))
        pool = feasible_design(space, side**space.dimension, "grid", rng)
    else:
        pool = feasible_design(space, _FISHER_POOL, "random", rng)
    pool = space.unit(space.table(pool)).clip(0, 1)
    earlier = earlier[-_MAX_FISHER:]
    if settings.search is FisherSearch.GREEDY:
        return pool[np.sort(fisher.greedy(pool, count, prior, earlier))]
    return pool[np.sort(fisher.anneal(pool, count, prior, earlier, rng))]


def _own(runs: Sequence[Run], space: Space) -> list[Run]:
    own = [run for run in runs if run.job == DESIGN]
    return list(itertools.compress(own, within(own, space)))
