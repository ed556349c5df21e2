"""A calibration's question: the space, the targets, and the tests that a point must pass."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.calibration import constants
from emulant.calibration.settings import CalibrateSettings, Correlations, Observed, Variability
from emulant.calibration.user_likelihood import UserLikelihood, every_output
from emulant.codec import stored
from emulant.emulators.gp.spec import ADDITIVE
from emulant.emulators.options import Options
from emulant.errors import InputError, did_you_mean
from emulant.problem.dataset import Dataset
from emulant.problem.parameters import Parameter
from emulant.problem.runs import Run
from emulant.problem.space import Space
from emulant.problem.targets import Targets
from emulant.study.job import Study


@stored("Rule")
class Rule:
    """The tests that a point must pass, folded into one number to compare with `cutoff`."""

    limits: tuple[float, ...] = (3.0, math.inf, math.inf)  # on the largest, second and third
    joint: float = math.inf  # the limit on the joint implausibility
    correlations: Array | None = None  # between the targets' errors
    exponent: float = constants.MARGIN_EXPONENT

    @property
    def cutoff(self) -> float:
        return next((limit for limit in self.limits if limit < math.inf), 3.0)

    @property
    def simple(self) -> bool:
        """Whether the largest implausibility is the only test."""
        return min(*self.limits[1:], self.joint) == math.inf

    def total_sd(self, match_sd: Array, emulator_sd: Array) -> Array:
        """The denominator of the implausibility."""
        match_sd = np.maximum(match_sd, 1e-100)
        return match_sd * (1 + (emulator_sd / match_sd) ** self.exponent) ** (1 / self.exponent)

    def combine(self, z: Array, stated: Array, columns: Array) -> Array:
        """One number for each row of signed implausibilities, from these columns.

        `stated` is the share of each denominator that is the target's own, and so may correlate.
        """
        ranked = -np.sort(-np.abs(z[:, columns]), axis=1)
        score = np.zeros(len(z))
        for column, limit in zip(ranked.T, self.limits, strict=False):
            if limit < math.inf:
                score = np.maximum(score, column * (self.cutoff / limit))
        if self.joint == math.inf:
            return score
        distance, _ = self.joint_distance(z, stated, columns)
        return np.maximum(score, self.cutoff * np.sqrt(distance / self.joint))

    def joint_distance(self, z: Array, stated: Array, columns: Array) -> tuple[Array, Array]:
        """For each row, zᵀR⁻¹z and log |R|, where R is the correlation matrix of z."""
        z = z[:, columns]
        stated = stated[:, columns]
        if self.correlations is None:
            return np.vecdot(z, z), np.zeros(len(z))
        matrix = stated[:, :, None] * self.correlations[np.ix_(columns, columns)] * stated[:, None]
        matrix = np.where(np.eye(z.shape[1], dtype=bool), 1.0, matrix)
        solved = np.linalg.solve(matrix, z[..., None])[..., 0]
        return np.vecdot(z, solved), np.linalg.slogdet(matrix)[1]


@stored("Problem")
class Problem:
    """All that an analysis depends on, but for the runs."""

    space: Space
    targets: Targets
    rule: Rule
    options: Options  # of the emulators, with the study's seed
    points: int  # in a wave
    seeded: bool = False
    variability: Variability | float = Variability.EMULATED
    realisation: bool = True  # whether the data are one run of the simulator, not its mean
    aimed: bool = False  # whether the job, and not the user, sets the waves
    user_likelihood: UserLikelihood | None = None
    replicates: int | None = None  # as the study fixes them
    method: str = ""  # once it has been chosen; it sets the next two
    joint: bool = False  # whether waves emulate the outputs together
    shows_region: bool = True  # whether the region is part of the answer

    @property
    def seed(self) -> int:
        return self.options.seed

    @property
    def estimated(self) -> tuple[Parameter, ...]:
        return () if self.user_likelihood else self.targets.estimated

    @functools.cached_property
    def inferred(self) -> Space:
        """The posterior's space: the parameters, and then any estimated errors."""
        return self.space.extended(self.estimated)

    @property
    def one_run(self) -> bool:
        """Whether some data have no error but the simulator's own scatter."""
        return bool(self.targets.errorless.any()) and not self.user_likelihood

    @property
    def has_data(self) -> bool:
        return self.user_likelihood is None or self.user_likelihood.has_data

    @property
    def may_be_joint(self) -> bool:
        usual = self.options.model == "auto" and self.options.kernel != ADDITIVE
        return usual and self.variability is Variability.EMULATED

    @property
    def likelihood_lost(self) -> bool:
        """Whether the user's own was given, and this has been read from a record without it."""
        return self.user_likelihood is not None and self.user_likelihood.function is None

    def with_outputs_of(self, runs: Sequence[Run]) -> "Problem":
        """With a log likelihood and no targets, the first run says what the outputs are."""
        return self if self.targets else replace(self, targets=every_output(runs))

    def log_likelihood(
        self, outputs: Array, nuisance: Array, variance: Array, columns: Array | slice = slice(None)
    ) -> Array:
        """Of these columns' data, for outputs that are unsure by this variance."""
        targets = self.targets
        correlations = self.rule.correlations
        if self.user_likelihood:
            return self.user_likelihood(targets, outputs)
        total = targets.log_density(outputs, nuisance, variance)[:, columns].sum(axis=1)
        if correlations is None:
            return total
        z = targets.residuals(outputs, nuisance, variance)[:, ~targets.hard]
        return total + log_copula(z, correlations[np.ix_(~targets.hard, ~targets.hard)])

    def with_errors(self, outputs: Array, points: Array, discrepancy: Array, rng: Rng) -> Array:
        """Data that might be seen of these outputs, with the errors that are estimated there."""
        if self.user_likelihood:  # A likelihood alone does not say how to draw errors.
            return outputs
        normals = rng.standard_normal((2, *outputs.shape))
        if self.rule.correlations is not None:
            normals = normals @ np.linalg.cholesky(self.rule.correlations).T
        nuisance = points[:, self.space.dimension :]
        return self.targets.draw(outputs, nuisance, discrepancy, normals, rng)

    def misfit(self, data: Dataset, columns: Array | slice = slice(None)) -> Array:
        """The root mean square of each point's misses, in sds: a smooth measure to rank them by."""
        if self.user_likelihood:
            found = np.full(len(data), -np.inf)
            complete = (data.count > 0).all(axis=1)
            found[complete] = self.user_likelihood(self.targets, data.mean[complete])
            return np.sqrt(1 + 2 * (max(found.max(), -1e300) - found) / len(self.targets))
        errors = self.targets.usual_errors
        variance = errors.scale**2 + np.nan_to_num(data.variance)
        with np.errstate(over="ignore"):
            gap = errors.value - data.mean
            free = errors.one_sided & (errors.stated_sd(gap) > errors.scale)
            squares = np.where(free, 0.0, gap**2 / variance)[:, columns]
        known = (data.count[:, columns] > 0).sum(axis=1)
        return np.where(known, np.sqrt(np.nansum(squares, axis=1) / np.maximum(known, 1)), np.inf)


def pose(study: Study, settings: CalibrateSettings) -> Problem:
    names = study.targets.names
    given = settings.largest(len(names)), settings.second, settings.third
    limits = tuple(each or math.inf for each in given)
    joint = float(special.chdtri(len(names), 1 - settings.joint)) if settings.joint else math.inf
    if min((*limits[: len(names) or 1], joint)) == math.inf:
        raise InputError("No test of implausibility applies. Set cutoff, second, third or joint.")
    correlations = _matrix(settings.correlations, names) if settings.correlations else None
    rule = Rule(limits, joint, correlations, constants.MARGIN_EXPONENT if settings.margin else 2.0)
    options = Options(model=settings.model, kernel=settings.kernel, seed=study.seed)
    options.check_installed()
    usual = constants.POINTS_PER_INPUT * study.space.dimension
    points = settings.points or min(max(usual, constants.MIN_POINTS), constants.MAX_POINTS)
    function = settings.log_likelihood
    problem = Problem(
        study.space,
        study.targets,
        rule,
        options,
        points,
        seeded=study.seeded,
        variability=settings.variability,
        realisation=settings.observed is Observed.REALISATION,
        aimed=settings.waves is None or settings.budget is not None,
        user_likelihood=UserLikelihood.of(function, bool(names)) if function else None,
        replicates=study.replicates,
    )
    if function and not problem.may_be_joint:
        raise InputError("log_likelihood needs the usual model and variability. Leave those out.")
    if problem.one_run and not problem.realisation:
        raise InputError("Data that are a mean need an error. State one, or leave `observed` out.")
    if twice := [each.name for each in problem.estimated if each.name in study.space.names]:
        raise InputError(f"{twice[0]!r} names both a parameter and an estimated error. Rename one.")
    return problem


def log_copula(z: Array, correlations: Array) -> Array:
    """Of standardised errors, given one correlation matrix or one for each row."""
    solved = np.linalg.solve(correlations, z[..., None])[..., 0]
    return (np.vecdot(z, z - solved) - np.linalg.slogdet(correlations)[1]) / 2


def _matrix(correlations: Correlations, names: list[str]) -> Array:
    matrix = np.eye(len(names))
    for a, b, size in correlations:
        for name in (a, b):
            if name not in names:
                hint = did_you_mean(name, names)
                raise InputError(f"correlations: {name!r} is not a target. {hint}")
        matrix[names.index(a), names.index(b)] = matrix[names.index(b), names.index(a)] = size
    if np.linalg.eigvalsh(matrix)[0] < 1e-6:
        raise InputError("The correlations cannot all hold at once. Move some nearer to zero.")
    return matrix
