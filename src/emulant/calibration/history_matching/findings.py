"""What a history match found."""

import functools
from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, Rng, generator, one_blas_thread
from emulant.calibration.constants import EXPORTED, PREDICTIVE_DRAWS
from emulant.calibration.estimate import BAND_QUANTILES, Estimate, PosteriorDiagnostics
from emulant.calibration.history_matching import constants, inference
from emulant.calibration.history_matching.confirmation import Confirmation, confirm
from emulant.calibration.history_matching.emptiness import Emptiness, explain
from emulant.calibration.history_matching.joint_cut import JointCut
from emulant.calibration.history_matching.likelihood import Likelihood
from emulant.calibration.history_matching.proposals import next_points
from emulant.calibration.history_matching.stage import Stage
from emulant.calibration.history_matching.stopping import Stop
from emulant.calibration.history_matching.uncertainty import variance_shares, wrongly_cut
from emulant.calibration.history_matching.verification import verify
from emulant.calibration.predictive import find_misfits
from emulant.calibration.self_check import self_check
from emulant.calibration.settings import usual_cutoff
from emulant.codec import stored
from emulant.emulators.multi_output import MultiOutput
from emulant.problem.targets import TargetErrors


@stored("Inference")
class Inference:
    """The costly findings. An empty region has an explanation, and seldom a posterior."""

    uniform: Array
    next_points: Array
    checked: PosteriorDiagnostics | None
    wrongly_cut: float = np.nan  # the estimated share of true matches outside the region
    emptiness: Emptiness | None = None


@dataclass(frozen=True)
class Findings(Estimate):
    last: Stage
    stop: Stop
    two_modes: tuple[str, ...]
    stored_inference: Inference | None = None  # Without a record it is made only if asked for.

    @property
    def emulator(self) -> MultiOutput:
        return self.last.region.cut.emulator

    @property
    def errors(self) -> TargetErrors:
        return self.last.region.cut.errors

    @property
    def nearest(self) -> Array:
        return self.uniform if len(self.uniform) else self.last.search.points

    def implausibility(self, unit: Array) -> Array:
        return self.last.region.implausibility(unit)

    def plausible(self, unit: Array) -> Array:
        return self.last.region.plausible(unit)

    def sample(self, count: int, seed: int) -> Array:
        if not self.last.search.reached or count == 0:
            return np.empty((0, self.problem.space.dimension))
        return self.last.region.draw(self.last.search, count, generator(seed, "sample"))

    def draw(self, count: int, rng: Rng) -> Array:
        assert self.checked
        points = self.checked.posterior.points
        check = self.checked.self_check
        power = check.power if check else 1.0
        size = max(count, EXPORTED)
        drawn = inference.draw(self.likelihood, self.last.region, points, power, size, rng)
        assert drawn
        return drawn.points[:count]

    def draw_data(self, points: Array, rng: Rng) -> Array:
        cut = self.likelihood.cut
        runs = cut.draw_runs(self.likelihood.split(points)[0], rng)
        return self.problem.with_errors(runs, points, cut.errors.discrepancy, rng)

    def log_densities(self, points: Array) -> Array | None:
        """None if the likelihood was tempered, or if errors that the values share count in it."""
        assert self.checked
        likelihood = self.likelihood
        cut = self.likelihood.cut
        check = self.checked.self_check
        scattered = cut.stochastic.sum() * self.problem.realisation
        if (check and check.power < 1) or scattered > 1:
            return None
        unit, nuisance = likelihood.split(points)
        terms = cut.terms(unit, cut.used)
        variance = cut.errors.discrepancy**2
        if not isinstance(cut, JointCut):
            variance = variance + terms.emulator_sd**2 + terms.scatter * self.problem.realisation
        elif (
            scattered or likelihood.emulator_variance_ratio(points) > constants.ROUGH_VARIANCE_RATIO
        ):
            return None
        outputs = cut.off_scale(cut.working.value - terms.gap)
        found = self.problem.targets.log_density(outputs, nuisance, variance)
        return np.where(np.isin(np.arange(found.shape[1]), cut.used), found, np.nan)

    def match_ends(self) -> Array:
        cut = self.last.region.cut
        scatter = np.median(self.last.terms.scatter, axis=0)
        errors = cut.working
        sds = [-side * errors.match_sd(side, scatter * cut.problem.realisation) for side in (1, -1)]
        reach = np.where(np.abs(sds) > 1e9 * errors.width, 0, errors.cutoff * np.array(sds))
        return cut.off_scale(errors.value + reach)

    def variance_shares(self) -> Array:
        return variance_shares(self.last.region.cut, self.last.terms)

    @functools.cached_property
    def confirmation(self) -> Confirmation | None:
        """None with no confirming batch, and where the posterior stands for the matches."""
        fresh = self.runs.confirming
        if not fresh.any() or isinstance(self.last.region.cut, JointCut):
            return None
        rng = generator(self.problem.seed, "confirmation")
        return confirm(self.last, self.data.points(fresh), self.runs.matching[fresh], rng)

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        rng = generator(self.problem.seed, "likelihood")
        cut = self.last.region.cut
        return self.last.likelihood or inference.fit_likelihood(cut, self.data, None, rng)

    @functools.cached_property
    def checked(self) -> PosteriorDiagnostics | None:
        if self.stored_inference:
            return self.stored_inference.checked
        last, problem = self.last, self.problem
        # Sound data fall just beyond a cutoff now and then, and still have a posterior.
        near = constants.GUARD_FACTOR * usual_cutoff(len(problem.targets))
        if not last.search.reached and (
            problem.targets.hard.any()
            or last.region.implausibility(last.search.points).min() > near
        ):
            return None
        likelihood = self.likelihood
        rng = generator(problem.seed, "checked")
        cloud = last.aim.points if last.aim else last.search.points
        draw = functools.partial(inference.draw, likelihood, last.region, count=EXPORTED, rng=rng)
        first = draw(cloud, 1.0)
        if first is None:
            return None
        with one_blas_thread():
            check = self_check(lambda power: likelihood.misses(first.points, power, rng))
            posterior = (draw(cloud, check.power) if check and check.power < 1 else None) or first
            drawn = self.draw_data(posterior.points[:PREDICTIVE_DRAWS], rng)
        cut = likelihood.cut
        steady = cut.on_scale if cut.stochastic.any() else problem.targets.steady
        misfits = find_misfits(problem, drawn, np.array(list(cut.emulator.emulated)), steady)
        if misfits and not last.search.reached:
            return None
        # A rough emulator may be what the data are unlike, so then the model is not blamed.
        rough = (
            likelihood.emulator_variance_ratio(posterior.points) > constants.ROUGH_VARIANCE_RATIO
        )
        checks = verify(likelihood, last.region, posterior, self.runs, rough)
        bands = np.quantile(drawn, BAND_QUANTILES, axis=0)
        checks = [*likelihood.judge(check), *checks]
        return PosteriorDiagnostics(
            posterior, tuple(checks), check, bands, () if rough else misfits
        )

    @functools.cached_property
    def uniform(self) -> Array:
        return self.stored_inference.uniform if self.stored_inference else super().uniform

    @functools.cached_property
    def next_points(self) -> Array:
        kept = self.stored_inference
        return kept.next_points if kept else next_points(self.last, self.problem.points)

    @functools.cached_property
    def inference(self) -> Inference:
        if self.stored_inference:
            return self.stored_inference
        seed = self.problem.seed
        known = (self.uniform, self.next_points, self.checked)
        if not self.last.search.reached:
            why = explain(self.last, self.data, generator(seed, "explain"))
            return Inference(*known, emptiness=why)
        if not isinstance(self.last.region.cut, JointCut):
            return Inference(*known, wrongly_cut(self.last.region.cut, self.uniform))
        if self.checked is None:
            return Inference(*known)
        # With many targets few points would match them all, so the posterior stands for those.
        unit = self.checked.posterior.points[:, : self.problem.space.dimension]
        return Inference(*known, 1 - float(self.plausible(unit).mean()))
