"""The parameter sets of a projection. Asking for more keeps the first, whose runs are reused."""

from enum import Enum, auto

import numpy as np

from emulant.arrays import Array, Rng, generator
from emulant.codec import stored
from emulant.decisions import constants
from emulant.decisions.settings import PRIOR, ProjectSettings
from emulant.designs.filling import sobol_points
from emulant.errors import InputError, notify
from emulant.files.run_tables import as_table, read_inputs
from emulant.problem.runs import Inputs, rows
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_points
from emulant.sampling.mcmc import walk
from emulant.study.job import Study
from emulant.study.stored_results import Context


@stored("Source")
class Source(Enum):
    PRIORS = auto()
    POSTERIOR = auto()


def draw(study: Study, settings: ProjectSettings, context: Context) -> tuple[list[Inputs], Source]:
    given, count, name = settings.posterior, settings.draws, "posterior"
    if given is None:
        given, count, name = context.posterior(), count or constants.DRAWS, "The posterior"
    if given is None or (isinstance(given, str) and given == PRIOR):
        unit = _from_priors(study.space, count or constants.DRAWS, generator(study.seed, "prior"))
        return rows(study.space.table(unit)), Source.PRIORS
    table = as_table(given, name)
    if len(table) < 2:
        remedy = 'If the region is empty, use posterior = "prior".'
        raise InputError(f"{table.source} has too few draws. {remedy}")
    if count and count > len(table):
        fact = f"{table.source} has {len(table):,} draws, not the {count:,} asked for."
        notify(f"{fact} All are used.")
    return read_inputs(table, study.space)[:count], Source.POSTERIOR


def _from_priors(space: Space, count: int, rng: Rng) -> Array:
    if not space.constraints:
        return space.quantile(sobol_points(count, space.dimension, rng))

    def log_density(unit: Array) -> Array:
        allowed = ((unit >= 0) & (unit <= 1)).all(axis=1) & (space.violation(unit) <= 0)
        return np.where(allowed, space.log_prior(unit), -np.inf)

    unit = feasible_points(space, max(count, 2000), rng)
    if any(each.prior for each in space.varying):
        unit = walk(unit, np.arange(len(unit)) % 2 == 0, rng, log_density, None, 12, 1000)
    return unit[:count]
