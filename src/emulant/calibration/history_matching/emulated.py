"""One wave's emulators, and how far each puts a point from its own target."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array
from emulant.calibration.history_matching.misses import misses
from emulant.calibration.problem import Problem
from emulant.emulators.gp.smoothed import Smoothed
from emulant.emulators.model import Moments
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.output import Output
from emulant.problem.targets import TargetErrors


@dataclass(frozen=True)
class EmulatedTargets:
    problem: Problem
    wave: int
    trained_on: Array  # ids of points
    emulator: MultiOutput
    errors: TargetErrors
    inflation: Array  # by target: a factor on the emulator's variance, beyond its own
    stochastic: Array  # by target; if not, a nugget is detail that the emulator missed
    fixed_scatter: Array  # by target: the variance between runs, or NaN if that is emulated
    used: Array  # the targets that count, the most selective first
    smoothed: tuple[Smoothed | None, ...]  # by target: what stands in for its model

    @functools.cached_property
    def means(self) -> dict[int, Output]:
        """The emulators of the mean outputs, by target."""
        fits = map(self.emulator.of_mean, range(len(self.inflation)))
        outputs = {j: fit.output for j, fit in enumerate(fits) if fit}
        quick = {j: replace(outputs[j], model=each) for j, each in enumerate(self.smoothed) if each}
        return outputs | quick

    def inputs(self, unit: Array) -> Array:
        low, factors = self._scaling
        return np.multiply(self.problem.space.features(unit) - low, factors, order="C")

    def along_parameters(self, slopes: Array) -> Array:
        """From slopes along the emulators' inputs. A category has none."""
        slopes = slopes * self._scaling[1]
        varying = self.problem.space.varying
        if slopes.shape[1] == len(varying):
            return slopes
        widths = np.array([len(each.levels) if each.categorical else 1 for each in varying])
        return slopes[:, np.cumsum(widths) - 1] * (widths == 1)

    @functools.cached_property
    def _scaling(self) -> tuple[Array, Array]:
        assert self.emulator.box is not None
        return self.emulator.box[0], 1 / np.ptp(self.emulator.box, axis=0)

    @functools.cached_property
    def _errors_by_target(self) -> list[TargetErrors]:
        return [self.errors[j] for j in range(len(self.inflation))]

    def latent(self, j: int, x: Array, bound: bool = False) -> Moments:
        """On the emulator's own scale. With `bound`, the variance is a cheap upper bound."""
        output = self.means[j]
        predict = output.model.predict_bounded if bound else output.model.predict
        mean, variance, noise = output.inflation(predict(x))
        variance = output.reach.widened(x, variance) if output.reach else variance
        variance = variance if self.stochastic[j] else variance + noise
        rounding = 1.002 if bound else 1.0
        return Moments(mean, rounding * self.inflation[j] * variance, noise)

    def misses(self, j: int, latent: Moments, scatter: Array, slopes: bool = False) -> Array:
        """Rows of the gap, the emulator's sd, the signed implausibility, and if asked its slopes.

        The first two are in natural units. The slopes are in the latent mean and variance.
        """
        transform = self.means[j].transform
        errors = self._errors_by_target[j]
        rule = self.problem.rule
        allowed = self._allowed[j]
        if self.problem.realisation and self.stochastic[j] and scatter.any():
            allowed = np.array([errors.match_sd(side, scatter) for side in (1, -1)])
        how = float(errors.value), float(rule.cutoff), float(rule.exponent)
        return misses(latent.mean, latent.variance, allowed, transform.packed, how, slopes)

    @functools.cached_property
    def _allowed(self) -> Array:
        """(targets, 2, 1): a match's sd below its target and above it, with no scatter."""
        return np.transpose([self.errors.match_sd(side, 0.0) for side in (1, -1)])[
            :, :, None
        ].copy()

    def scatter(self, j: int, x: Array, latent: Moments) -> Array:
        if not self.stochastic[j]:
            return np.zeros(len(x))
        if np.isnan(self.fixed_scatter[j]):
            return self.emulator.run_variance(j, x, latent)
        return np.full(len(x), self.fixed_scatter[j])
