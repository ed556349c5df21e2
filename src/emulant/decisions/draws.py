"""The parameter sets of a projection. Asking for more keeps the first, whose runs are reused."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
import pandas as pd
from scipy import special

from emulant.arrays import Array, generator
from emulant.codec import stored
from emulant.decisions import constants
from emulant.decisions.settings import PRIOR, ProjectSettings
from emulant.decisions.uncertain import Quantile
from emulant.designs.filling import sobol_points
from emulant.errors import InputError, notify
from emulant.files.run_tables import as_table, read_inputs
from emulant.problem.space import Space
from emulant.sampling.constants import CHAINS
from emulant.sampling.feasible import prior_draws
from emulant.study.context import Context
from emulant.study.job import Study
from emulant.study.result import Result


@stored("Source")
class Source(Enum):
    PRIORS = auto()
    POSTERIOR = auto()


def batches_of(count: int, batches: int) -> Array:
    """The batch of each of the first draws or rows. Every turn of `batches` has one of each.

    They are shuffled, since every eighth point of a Sobol sequence lies in one slice of its cube.
    """
    keys = generator(0, "batches").random((math.ceil(count / batches), batches))
    return keys.argsort(axis=1).ravel()[:count]


@dataclass(frozen=True)
class Distribution:
    """Independent parts: priors, and tables whose rows are themselves a sample.

    A draw takes only rows of its own batch, so batches are independent, and their scatter includes
    the error of the tables.
    """

    priors: Mapping[str, Quantile]
    tables: tuple[pd.DataFrame, ...]
    source: Source
    count: int  # of the draws that were asked for
    seed: int
    batches: int = constants.BATCHES

    def draws(self) -> pd.DataFrame:
        shares = sobol_points(self.count, max(len(self.priors), 1), generator(self.seed, "prior"))
        turns = np.arange(self.count) // self.batches
        return self._table(shares, [turns] * len(self.tables))

    def free_draws(self, simulated: int) -> pd.DataFrame:
        """Many more, for an emulator. Each batch is a Sobol sequence with its own scrambling."""
        if not self.priors and len(self.tables) == 1:
            return self.tables[0][: max(constants.MOST_FREE, simulated)]
        wanted = np.clip(
            constants.FREE_FACTOR * simulated, constants.FEWEST_FREE, constants.MOST_FREE
        )
        rng = generator(self.seed, "free")
        each = 2 ** math.ceil(math.log2(wanted / self.batches))
        parts = [sobol_points(each, max(len(self.priors), 1), rng) for _ in range(self.batches)]
        count = each * self.batches
        shares = np.array(parts)[batches_of(count, self.batches), np.arange(count) // self.batches]
        return self._table(
            shares, [rng.permutation(each).repeat(self.batches) for _ in self.tables]
        )

    @property
    def dependence(self) -> float:
        """The factor on the variance of a posterior's means, if its chains surely differ."""
        if self.source is Source.PRIORS or len(self.tables[0]) < 10 * CHAINS:
            return 1.0
        numbers = self.tables[0].select_dtypes("number").to_numpy(float)
        numbers = numbers[: len(numbers) // CHAINS * CHAINS, np.ptp(numbers, axis=0) > 0]
        chains = numbers.reshape(len(numbers) // CHAINS, CHAINS, -1)
        ratios = len(chains) * chains.mean(axis=0).var(axis=0, ddof=1) / numbers.var(axis=0)
        df = (CHAINS - 1) * len(ratios)
        surely = df and (CHAINS - 1) * ratios.sum() > special.chdtri(df, 0.01)
        return float(ratios.mean()) if surely else 1.0

    def rows_behind(self, names: list[str]) -> int:
        """How many distinct draws there can be of these parameters together."""
        sizes = [len(table) for table in self.tables if set(names) & set(table)]
        return min(sizes, default=constants.MOST_FREE)

    def _table(self, shares: Array, turns: list[Array]) -> pd.DataFrame:
        batch = batches_of(len(shares), self.batches)
        columns = dict[str, Array]()
        for table, turn in zip(self.tables, turns, strict=True):
            own = batches_of(len(table), self.batches)
            sizes = np.bincount(own)
            by_batch = np.argsort(own, kind="stable")
            rows = table.iloc[by_batch[(sizes.cumsum() - sizes)[batch] + turn % sizes[batch]]]
            columns |= {name: column.to_numpy() for name, column in rows.items()}
        for (name, quantile), share in zip(self.priors.items(), shares.T, strict=False):
            columns[name] = quantile(share)
        return pd.DataFrame(columns)


def distribution(study: Study, settings: ProjectSettings, context: Context) -> Distribution:
    space = study.space
    uncertain = settings.drawn
    count = settings.draws or constants.DRAWS
    given = settings.posterior
    priors = dict[str, Quantile]()
    if given is None and space.varying:
        given = context.posterior(max(count, constants.POSTERIOR_POOL))
    source = Source.POSTERIOR
    if given is None or (isinstance(given, str) and given == PRIOR) or not space.varying:
        source = Source.PRIORS
    # A user's table may be sorted, or a chain, and its first rows must stand for the rest.
    order = generator(study.seed, "uncertain")
    tables = [each.iloc[order.permutation(len(each))] for each in uncertain.tables]
    if source is Source.POSTERIOR:
        tables.insert(0, _posterior(given, space))
        if settings.posterior is not None and not settings.draws:
            count = len(tables[0])
    elif space.varying and (space.constraints or space.prior.dependent):
        unit = prior_draws(space, count, generator(study.seed, "prior"))
        tables.insert(0, space.table(unit)[space.axes])
    else:
        priors = {each.name: each.from_prior for each in space.varying}
    priors |= uncertain.priors
    if not priors and count > (rows := max(map(len, tables))):
        if settings.draws:
            notify(f"There are {rows:,} draws, not the {count:,} asked for. All are used.")
        count = rows
    tables = [each.reset_index(drop=True) for each in tables]
    found = Distribution(priors, tuple(tables), source, count, study.seed)
    return replace(found, batches=min(found.batches, count, *map(len, tables)))


def _posterior(given: object, space: Space) -> pd.DataFrame:
    if isinstance(given, Result):
        remedy = "Give calibrate and project the same folder, or give its .posterior(n)."
        raise InputError(f"posterior takes a table of draws, not a whole result. {remedy}")
    table = as_table(given, "posterior", space.names)
    if len(table) < 2:
        remedy = 'If the region is empty, use posterior = "prior".'
        raise InputError(f"{table.source} has too few draws. {remedy}")
    draws = pd.DataFrame(read_inputs(table, space))[space.axes]
    numbers = draws.select_dtypes("number").to_numpy(float)
    steps, spread = np.diff(numbers, axis=0).var(axis=0), numbers.var(axis=0)
    if len(draws) > 50 and (steps < spread).any():  # a correlation above a half
        fact = f"{table.source}: each row is like the last, as in a chain or a sorted table"
        notify(f"{fact}. Errors take the rows as independent, so thin and shuffle them.")
    return draws
