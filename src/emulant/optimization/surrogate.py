"""Emulators of a goal, their expected improvement, and the points that they favour."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng
from emulant.emulators.classifier import FailureClassifier
from emulant.emulators.model import Model, Moments
from emulant.emulators.output import Output
from emulant.emulators.rough import roughened
from emulant.optimization import constants
from emulant.optimization.goal import Goal, Standing
from emulant.optimization.losses import Loss
from emulant.sampling.evolution import evolve

Score = Callable[[Array], Array]


@dataclass(frozen=True)
class Surrogate:
    goal: Goal
    outputs: tuple[Output, ...]  # each term of the loss if `composed`, or the objective; or none
    composed: bool
    limits: tuple[Output, ...]
    failure: FailureClassifier | None
    failed: Array  # the points where every run has failed
    worked: Array  # and the rest
    noisy: tuple[int, ...] = ()  # the limits that have differed between repeated runs

    def terms(self, unit: Array) -> Array:
        x = self.goal.space.features(unit)
        return np.transpose([each.median(x) for each in self.outputs])

    def predicted(self, unit: Array) -> Array:
        terms = self.terms(unit)
        if self.composed:
            return np.nan_to_num(self.goal.objective(terms), nan=np.inf)
        return terms[:, 0]

    def log_feasible(self, unit: Array) -> Array:
        """The log chance that the limits hold and the run works; −∞ where a point is forbidden."""
        x = self.goal.space.features(unit)
        total = sum((log_chance_below_zero(each, x) for each in self.limits), np.zeros(len(x)))
        if self.failure:
            chance = self.failure.chance(unit)
            total += np.where(chance > 0.5, -1e4 * chance, 4 * np.log1p(-np.minimum(chance, 0.5)))
        if len(self.failed) and len(self.worked):
            # A few failures teach no classifier, and must not be run again and again.
            bad, good = (cdist(unit, each).min(axis=1) for each in (self.failed, self.worked))
            total -= 1e4 * np.maximum(1 - 1.5 * bad / (good + 1e-300), 0)
        return np.where(self.goal.admits(unit), total, -np.inf)

    def chance(self, now: Standing) -> Array:
        """By point, the chance that its mean outputs meet the conditions.

        A point has too few runs to judge a noisy condition, so the emulator of all the runs does.
        """
        x = self.goal.space.features(now.terms.x.clip(0, 1))
        total = np.zeros(len(now.terms))
        for j in self.noisy:
            total += log_chance_below_zero(self.limits[j], x)
        return now.eligible * np.exp(total)

    def rank(self, now: Standing) -> Array:
        """The feasible points, best first: with noise, by expected value and not by luck.

        Those that meet a noisy condition only by luck come last, the likeliest first.
        """
        chance = np.minimum(self.chance(now), constants.LIKELY)
        rows = np.flatnonzero(
            (now.feasible | (chance == constants.LIKELY)) & ~np.isnan(now.objective)
        )
        if not now.noisy or len(rows) == 0:
            return rows[np.argsort(now.objective[rows], kind="stable")]
        unit = now.terms.x[rows].clip(0, 1)
        expected = self.predicted(unit) if now.terms.scattered else now.objective[rows]
        risky = self.log_feasible(unit) < np.log(0.5)
        return rows[np.lexsort((expected, risky, -chance[rows]))]

    def acquisition(self, best: float | None, rng: Rng) -> Score:
        """Constrained expected improvement; with no best yet, the chance of feasibility."""
        half = rng.standard_normal((constants.IMPROVEMENT_DRAWS, len(self.outputs)))
        normals = np.r_[half, -half]

        def score(unit: Array) -> Array:
            x = self.goal.space.features(unit)
            total = self.log_feasible(unit)
            if best is None:
                return total
            if self.noisy:
                total += np.max([log_news(self.limits[j], x) for j in self.noisy], axis=0)
            if self.composed and self.goal.loss:
                return total + composed_improvement(self.outputs, self.goal.loss, x, best, normals)
            mean, variance, _ = self.outputs[0].latent(x)
            level = self.outputs[0].transform.forward(np.array(best))
            level = np.nan_to_num(level, nan=mean.min(), neginf=mean.min())
            return total + log_improvement(mean, np.sqrt(variance), float(level))

        return score

    def believing(self, unit: Array) -> "Surrogate":
        """As if runs at these points had given what is predicted, so that a batch spreads out."""
        if len(unit) == 0:
            return self
        x = self.goal.space.features(unit)
        return replace(self, outputs=tuple(_believing(each, x) for each in self.outputs))

    def doubting(self) -> "Surrogate":
        """As if the noisy limits were rough."""
        limits = list(self.limits)
        for j in self.noisy:
            limits[j] = roughened(limits[j])
        return replace(self, limits=tuple(limits))

    def descend(self, start: Array, box: Array, rng: Rng) -> Array:
        """The predicted best near `start`, within the (2, d) bounds."""
        loss = self.goal.loss
        if not (self.composed and loss and loss.residuals):
            steps = (box[1] - box[0]) * 0.1 * rng.standard_normal((40, len(start)))
            cloud = np.vstack([start, np.clip(start + steps, *box)])
            return maximise(lambda unit: -self.predicted(unit), cloud, box, rng)[0]
        residuals = loss.residuals
        free = np.flatnonzero([not each.discrete for each in self.goal.space.varying])

        def at(values: Array) -> Array:
            points = np.tile(start, (len(values), 1))
            points[:, free] = values
            return residuals(self.terms(points))

        def slopes(values: Array) -> Array:
            rows = at(np.vstack([values, values + 1e-5 * np.eye(len(free))]))
            return ((rows[1:] - rows[0]) / 1e-5).T

        result = np.clip(start, *box)
        if len(free):
            bounds = optimize.Bounds(*box[:, free])
            with np.errstate(all="ignore"):
                solve = partial(optimize.least_squares, max_nfev=20, ftol=1e-4)
                result[free] = solve(lambda v: at(v[None])[0], result[free], slopes, bounds).x
        return result


def maximise(score: Score, starts: Array, box: Array, rng: Rng, rounds: int = 30) -> Array:
    """Candidates within the bounds, the best first, after evolving the best of `starts`."""
    low = box[0]
    width = box[1] - box[0]
    ranked = starts[np.argsort(-score(starts), kind="stable")]
    best = (ranked[:32] - low) / width
    evolved, _ = evolve(lambda unit: -score(low + width * unit), best, rng, rounds)
    return np.vstack([low + width * evolved, ranked])


@dataclass(frozen=True)
class _Believer(Model):
    """The kriging believer (Ginsbourger et al. 2010), for any model: only the variance falls."""

    model: Model
    pending: Array
    whitener: Array  # of the covariance of runs at those points

    def mean(self, x: Array) -> Array:
        return self.model.mean(x)

    def predict(self, x: Array) -> Moments:
        mean, variance, noise = self.model.predict(x)
        explained = (self._factor(x) ** 2).sum(axis=1)
        return Moments(mean, np.maximum(variance - explained, 1e-6 * variance), noise)

    def covariance(self, a: Array, b: Array) -> Array:
        return self.model.covariance(a, b) - self._factor(a) @ self._factor(b).T

    def _factor(self, x: Array) -> Array:
        return self.model.covariance(x, self.pending) @ self.whitener


def _believing(output: Output, x: Array) -> Output:
    covariance = output.model.covariance(x, x)
    _, variance, noise = output.model.predict(x)
    np.fill_diagonal(covariance, variance + noise)
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-10 * values[-1]
    whitener = vectors[:, kept] / np.sqrt(values[kept])
    return replace(output, model=_Believer(output.model, x, whitener))


def log_improvement(mean: Array, sd: Array, best: float) -> Array:
    """log E[max(best − Y, 0)] for normal Y, with a slope even in the tail (Ament et al. 2023)."""
    sd = np.maximum(sd, 1e-100)
    z = np.clip((best - mean) / sd, -1e100, 1e100)
    near = np.maximum(z, -1)
    far = np.clip(z, -1e4, -1)
    plain = np.log(np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi) + near * special.ndtr(near))
    # φ(z) + zΦ(z) = φ(z)(1 + z Φ/φ), and erfcx gives that ratio where both would underflow.
    tail = np.log1p(far * np.sqrt(np.pi / 2) * special.erfcx(-far / np.sqrt(2)))
    return np.log(sd) + np.where(z > -1, plain, tail - z**2 / 2 - np.log(2 * np.pi) / 2)


def composed_improvement(
    outputs: Sequence[Output], loss: Loss, x: Array, best: float, normals: Array
) -> Array:
    """The same for a loss of several emulated outputs, by Monte Carlo with shared `normals`.

    A soft hinge stands in for the maximum, so points where no draw improves are still ranked.
    """
    draws = np.empty((len(normals), len(x), len(outputs)))
    for j, output in enumerate(outputs):
        mean, variance, _ = output.latent(x)
        draws[:, :, j] = output.transform.inverse(mean + np.sqrt(variance) * normals[:, [j]])
    values = loss.value(draws.reshape(-1, len(outputs))).reshape(len(normals), len(x))
    width = 0.01 * max(abs(best), 1e-12)
    gain = np.clip(np.nan_to_num(best - values, nan=-np.inf), -1e50 * width, 1e50 * width) / width
    hinge = np.where(gain > 0, gain + 1 / (1 + np.abs(gain)), 1 / (1 + gain**2))
    return np.log(width * hinge.mean(axis=0))


def log_chance_below_zero(output: Output, x: Array) -> Array:
    mean, variance, _ = output.latent(x)
    z = (output.transform.forward(np.zeros(1)) - mean) / np.sqrt(variance + 1e-100)
    return special.log_ndtr(np.clip(z, -1e6, 40))


def log_news(output: Output, x: Array) -> Array:
    """The log share of a run's sd that is not noise: Huang et al.'s (2006) augmentation.

    Without it, runs pile up where the mean is already known better than one more could show.
    """
    _, variance, noise = output.latent(x)
    return np.log(1 - np.sqrt(noise / (variance + noise + 1e-300)) + 1e-300)
