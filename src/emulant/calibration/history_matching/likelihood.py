"""The likelihood of the data at a point, where emulators stand in for the simulator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng, parallel_map
from emulant.calibration.estimate import SelfCheck
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.cut import Cut, Terms
from emulant.calibration.history_matching.linearised import misses_by_linearising
from emulant.calibration.problem import log_copula
from emulant.calibration.verdict import Check
from emulant.codec import stored
from emulant.emulators.scales import shrunk_covariance


@dataclass(frozen=True)
class Likelihood(ABC):
    """Its points are in the unit cube of the parameters, and then of any estimated errors."""

    cut: Cut

    @abstractmethod
    def __call__(self, points: Array, power: float) -> Array:
        """The log likelihood. A `power` below one tempers it."""

    @abstractmethod
    def emulator_variance_ratio(self, points: Array) -> float:
        """The emulators' variance as a share of the data's, summed over independent directions."""

    @abstractmethod
    def misses(self, posterior: Array, power: float, rng: Rng) -> Array:
        """(runs, parameters): the chance that a 95% interval misses, with a run as the data."""

    @abstractmethod
    def describe(self) -> str:
        """To follow "The likelihood was"."""

    def judge(self, check: SelfCheck | None) -> list[Check]:
        """Its part of the verdict. Coverage that is only expected, and not counted, is none."""
        return []

    def start(self, region: Array, rng: Rng) -> Array:
        """Points from which a sampler can find the posterior, given some that fill the region."""
        return region

    def split(self, points: Array) -> tuple[Array, Array]:
        dimension = self.cut.problem.space.dimension
        return points[:, :dimension], points[:, dimension:]


def log_within_limits(cut: Cut, unit: Array) -> Array:
    """The log chance that a run is within every hard limit, each taken alone."""
    hard = np.flatnonzero(cut.problem.targets.hard)
    if len(hard) == 0:
        return np.zeros(len(unit))
    terms = cut.terms(unit, hard)
    errors = cut.working[hard]
    variance = terms.emulator_sd**2 + terms.scatter * cut.problem.realisation
    sd = np.maximum(np.sqrt(variance[:, hard] + errors.discrepancy**2), 1e-5 * errors.width)
    gap = terms.gap[:, hard]
    gap = np.where(
        errors.sd_below > errors.sd_above, gap, -gap
    )  # so that the free side is positive
    near = np.where(errors.one_sided, gap, errors.half_width - np.abs(gap))
    far = np.where(errors.one_sided, -np.inf, near - 2 * errors.half_width)
    near, far = special.log_ndtr(near / sd), special.log_ndtr(far / sd)
    return (near + np.log(-np.expm1(np.minimum(far - near, -1e-15)))).sum(axis=1)


@stored("Separate")
class Separate(Likelihood):
    """The observation models' density, where each output is normal about its emulator's median.

    For normal errors this is Andrianakis et al.'s equation 12. Correlations, whether stated or
    seen in the scatter, enter as a Gaussian copula, which for normal errors is exact.
    """

    points: Array  # those that the emulators were trained on
    correlations: Array | None  # of the simulator's scatter, between the targets

    def __call__(self, points: Array, power: float) -> Array:
        unit, nuisance = self.split(points)
        return power * self._log_density(self.cut.terms(unit, self.cut.used), nuisance)

    def with_gradient(self, points: Array, power: float) -> tuple[Array, Array]:
        """The gradient takes each target alone, which is near enough to steer by."""
        cut = self.cut
        targets = self.cut.problem.targets
        unit, nuisance = self.split(points)
        terms = cut.terms(unit, cut.used)
        x = cut.inputs(unit)
        mean = cut.errors.value - terms.gap
        step = 1e-5 * cut.errors.width
        unsure = terms.emulator_sd**2
        unstated = unsure + terms.scatter * cut.problem.realisation + cut.errors.discrepancy**2
        here = targets.log_density(mean, nuisance, unstated)
        with np.errstate(invalid="ignore"):
            by_mean = (targets.log_density(mean + step, nuisance, unstated) - here) / step
            by_log = (targets.log_density(mean, nuisance, unstated + 1e-5 * unsure) - here) / 1e-5

        def part(j: int) -> Array:
            output = cut.means[j]
            variance = terms.latent_sd[:, j] ** 2 + 1e-300
            ends = output.transform.inverse(terms.latent_mean[:, j] + [[0], [1e-6]])
            by_variance = by_log[:, j] * cut.inflation[j] * output.inflation.emulator / variance
            return output.model.slopes(x, by_mean[:, j] * (ends[1] - ends[0]) / 1e-6, by_variance)

        slopes = cut.along_parameters(sum(parallel_map(part, cut.used.tolist()), np.zeros(x.shape)))
        value = self._log_density(terms, nuisance)
        steps = 1e-6 * np.eye(nuisance.shape[1])
        with np.errstate(invalid="ignore"):
            others = [(self._log_density(terms, nuisance + each) - value) / 1e-6 for each in steps]
        return power * value, power * np.column_stack([slopes, *others])

    def _log_density(self, terms: Terms, nuisance: Array) -> Array:
        cut = self.cut
        problem = self.cut.problem
        errors = self.cut.errors
        scatter = terms.scatter * problem.realisation
        unstated = terms.emulator_sd**2 + scatter + errors.discrepancy**2
        mean = errors.value - terms.gap
        total = problem.targets.log_density(mean, nuisance, unstated)[:, cut.used].sum(axis=1)
        if problem.rule.correlations is None and self.correlations is None:
            return total
        soft = cut.used[~problem.targets.hard[cut.used]]
        widths = problem.targets.width(nuisance) * problem.targets.measured
        sd = np.maximum(np.sqrt(widths**2 + unstated), 1e-100)
        parts = np.hypot(widths, errors.discrepancy), np.sqrt(scatter)
        matrices = np.zeros((len(sd), len(soft), len(soft)))
        for part, matrix in zip(parts, (problem.rule.correlations, self.correlations), strict=True):
            if matrix is not None:
                share = (part / sd)[:, soft]
                matrices += share[:, :, None] * matrix[np.ix_(soft, soft)] * share[:, None]
        matrices = np.where(np.eye(len(soft), dtype=bool), 1 + 1e-9, matrices)
        return total + log_copula((terms.gap / sd)[:, soft], matrices)

    def describe(self) -> str:
        return "the observation models', with the emulators' variance added"

    def emulator_variance_ratio(self, points: Array) -> float:
        terms = self.cut.terms(self.split(points)[0])
        return float(np.median(((terms.emulator_sd / self.cut.match_sd(terms)) ** 2).sum(axis=1)))

    def misses(self, posterior: Array, power: float, rng: Rng) -> Array:
        cut = self.cut
        targets = self.cut.problem.targets
        soft = cut.used[~targets.hard[cut.used]]
        errors, variances = (each[:, soft] for each in cut.held_out())
        known = np.flatnonzero(np.isfinite(errors + variances).all(axis=1))
        at = known[np.argsort(cut.problem.misfit(cut.emulator.data)[known], kind="stable")]
        at = at[: min(max(len(at) // 3, constants.NEAR_POINTS), constants.HELD_OUT)]
        if len(soft) == 0 or len(at) == 0:
            return np.empty((0, self.points.shape[1]))
        nuisance = np.median(self.split(posterior)[1], axis=0, keepdims=True)
        sds = np.hypot(targets.width(nuisance)[0] * targets.measured, cut.errors.discrepancy)
        roots = targets.decorrelated(
            np.diag(1 / np.maximum(sds, 1e-4 * cut.errors.width)), nuisance
        )
        scatter = np.sqrt(cut.terms(self.points[at]).scatter[:, soft])
        shape = np.eye(len(targets)) if self.correlations is None else self.correlations
        claimed = scatter[:, :, None] * shape[np.ix_(soft, soft)] * scatter[:, None]
        claimed /= 1 if cut.problem.realisation else cut.emulator.data.count[at][:, soft, None]
        claimed += variances[at][:, :, None] * np.eye(len(soft))
        precision = roots[soft] @ roots[soft].T
        return misses_by_linearising(
            lambda unit: -cut.terms(unit).gap[:, soft],
            self.points[at],
            errors[at],
            claimed,
            precision,
            power,
        )


def fit_separate(cut: Cut, unit: Array) -> Separate:
    """`unit` are the cut's training points."""
    correlations = None
    if cut.problem.realisation and cut.stochastic.sum() > 1:
        covariance = shrunk_covariance(cut.scatter_residuals())
        sd = np.sqrt(covariance.diagonal())
        correlations = covariance / np.outer(sd, sd)
    return Separate(cut, unit, correlations)
