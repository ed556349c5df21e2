"""One wave's cut: its emulators, and the implausibility that they give any point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emulant.arrays import Array, generator, map_rows, parallel_map
from emulant.problem.space import Space
from emulant.problem.targets import Target
from emulant.strategies.evidence import Evidence
from emulant.strategies.matching.settings import Settings
from emulant.strategies.matching.target_emulator import TargetEmulator, fit_target

_ROUNDING = 1 + 1e-12  # A run that lands exactly on a hard limit is inside it.


class Terms(NamedTuple):
    """The parts of the implausibility, each (points, targets)."""

    mean: Array  # this and `sd` are on each emulator's own scale
    sd: Array
    gap: Array  # target less prediction; this and the rest are in natural units
    emulator: Array  # an sd
    scatter: Array  # the variance between runs


def tolerance(target: Target, scatter: Array, cutoff: float) -> Array:
    """The sd of a match: observation error, discrepancy and scatter, beyond any hard limits."""
    spread = np.sqrt(target.sd**2 + target.discrepancy**2 + scatter)
    return _ROUNDING * target.slack / cutoff + spread


@dataclass(frozen=True)
class Cut:
    space: Space
    settings: Settings
    wave: int
    trained_on: frozenset[int]  # ids of points
    low: Array  # with `width`, the box of the training points, which the emulators see as the cube
    width: Array
    emulators: tuple[TargetEmulator, ...]
    order: tuple[int, ...]  # the emulators in use, the most selective first

    @property
    def targets(self) -> list[Target]:
        return [emulator.target for emulator in self.emulators]

    def inputs(self, unit: Array) -> Array:
        return (self.space.features(unit) - self.low) / self.width

    def terms(self, unit: Array) -> Terms:
        def block(x: Array) -> Array:
            parts = np.empty((len(x), len(Terms._fields), len(self.emulators)))
            for j, emulator in enumerate(self.emulators):
                mean, sd = emulator.latent(x)
                sided = emulator.towards_target(mean, sd)
                parts[:, :, j] = np.transpose([mean, sd, *sided, emulator.run_variance(x, mean)])
            return parts

        return Terms(*map_rows(block, self.inputs(unit), _block_size(unit)).transpose(1, 0, 2))

    def tolerances(self, scatter: Array, targets: Sequence[Target] | None = None) -> Array:
        scatter, cutoff = scatter * self.settings.realisation, self.settings.rule.cutoff
        pairs = zip(targets or self.targets, scatter.T, strict=True)
        return np.transpose([tolerance(target, column, cutoff) for target, column in pairs])

    def spreads(self, terms: Terms, targets: Sequence[Target] | None = None) -> Array:
        tolerances = np.maximum(self.tolerances(terms.scatter, targets), 1e-100)
        return self.settings.rule.spread(tolerances, terms.emulator)

    def judge(self, terms: Terms, targets: Sequence[Target] | None = None) -> Array:
        """The implausibility of each point. Targets that are held back do not count."""
        gaps = terms.gap * [emulator.used for emulator in self.emulators]
        own = own_errors(targets or self.targets)
        return self.settings.rule.combine(gaps, self.spreads(terms, targets), own)

    def implausibility(self, unit: Array) -> Array:
        return self.judge(self.terms(unit))

    def within(self, unit: Array, level: float) -> Array:
        """`implausibility(unit) <= level`, for a fraction of the work."""
        rule = self.settings.rule
        limit = level * rule.limits[0] / rule.cutoff
        passed = np.ones(len(unit), bool)
        if limit < np.inf:
            passed = map_rows(
                lambda rows: self._sift(self.inputs(rows), limit), unit, _block_size(unit)
            )
        if not rule.simple:
            passed[passed] = self.implausibility(unit[passed]) <= level
        return passed

    def _sift(self, x: Array, limit: float) -> Array:
        """Drop points at the first output that they fail, and put off the O(n²) variance.

        A first pass uses means and a bound on the variance. Only points that survive every output
        then need exact variances, and only where the tolerance alone does not pass them.
        """
        rule, alive = self.settings.rule, np.arange(len(x))
        doubts = []
        for emulator in (self.emulators[j] for j in self.order):
            mean, bound = emulator.latent(here := x[alive], bound=True)
            gap, widest = emulator.towards_target(mean, bound)
            allowed = tolerance(emulator.target, np.zeros(len(gap)), rule.cutoff)
            doubt = np.flatnonzero(np.abs(gap) > limit * allowed)
            if len(doubt) and self.settings.realisation and emulator.stochastic:
                allowed[doubt] = tolerance(
                    emulator.target, emulator.run_variance(here[doubt], mean[doubt]), rule.cutoff
                )
            excess = np.abs(gap) / limit
            doubts.append((emulator, alive[excess > allowed], allowed[excess > allowed]))
            if len(alive := alive[excess <= rule.spread(allowed, widest)]) == 0:
                break
        passed = np.zeros(len(x), bool)
        passed[alive] = True
        for emulator, rows, allowed in doubts:
            if len(rows := rows[(left := passed[rows])]):
                gap, sd = emulator.towards_target(*emulator.latent(x[rows]))
                passed[rows] = np.abs(gap) <= limit * rule.spread(allowed[left], sd)
        return passed

    def match_chance(self, terms: Terms) -> Array:
        """(points, targets): the chance that the mean output is within each target's limits."""
        reach = self.settings.rule.cutoff * self.tolerances(terms.scatter)
        chance = np.ones_like(reach)
        for j, emulator in enumerate(self.emulators):
            transform, value = emulator.output.transform, emulator.target.value
            edges = np.array([value - reach[:, j], value + reach[:, j]])
            # An edge beyond the transform's domain is beyond every value on that side.
            beyond = np.where(edges < transform.inverse(np.zeros(1)), -np.inf, np.inf)
            latent = np.where(np.isnan(latent := transform.forward(edges)), beyond, latent)
            z = (latent - terms.mean[:, j]) / np.maximum(terms.sd[:, j], 1e-100)
            z *= np.where(z[0] > 0, -1, 1)  # The lower tail keeps its digits.
            chance[:, j] = np.abs(np.diff(emulator.output.inflation.cdf(z), axis=0)[0])
        return chance

    def real_implausibility(self, evidence: Evidence) -> Array:
        """Of the runs themselves, with their own variance where they have one."""
        variance = evidence.variance.copy()
        lone = np.flatnonzero((evidence.count == 1).any(axis=1))
        x = self.inputs(evidence.unit[lone])
        for j, emulator in enumerate(self.emulators):
            emulated = emulator.run_variance(x, emulator.output.model.mean(x))
            variance[lone, j] = np.where(np.isnan(variance[lone, j]), emulated, variance[lone, j])
        return real_implausibility(
            replace(evidence, variance=variance), self.targets, self.settings
        )

    def admitting(self, matches: Evidence, level: float) -> "Cut":
        """This cut, widened where an emulator's error would rule out runs that truly match."""
        cut = self
        for _ in range(12):
            terms = cut.terms(matches.unit)
            values = np.array([target.value for target in cut.targets])
            errors = np.abs(values - terms.gap - matches.mean)
            wrong = (cut.judge(terms) > level)[:, None] & (
                errors**2 > 9 * terms.scatter / matches.count
            )
            each = np.abs(terms.gap) / cut.spreads(terms)
            wrong &= (each >= np.minimum(level, each.max(axis=1, keepdims=True))) & (
                terms.emulator > 0
            )
            if not wrong.any():
                break
            pairs = zip(cut.emulators, wrong.any(axis=0), strict=True)
            cut = replace(cut, emulators=tuple(e.widened(2) if bad else e for e, bad in pairs))
        return cut


def _block_size(points: Array) -> int:
    """Blocks to share among threads. They depend on the count alone, and so do the results."""
    return min(max(-(-len(points) // 2), 200), 16_384)


def own_errors(targets: Sequence[Target]) -> Array:
    return np.array([np.hypot(target.sd, target.discrepancy) for target in targets])


def real_implausibility(evidence: Evidence, targets: Sequence[Target], settings: Settings) -> Array:
    """Andrianakis et al., equation 13. A point that lacks an output cannot be said to match."""
    scatter = np.nan_to_num(evidence.variance)
    if not settings.realisation:
        scatter = scatter / np.maximum(evidence.count, 1)
    pairs = zip(targets, scatter.T, strict=True)
    spreads = np.transpose(
        [tolerance(each, column, settings.rule.cutoff) for each, column in pairs]
    )
    gaps = np.array([target.value for target in targets]) - evidence.mean
    score = settings.rule.combine(np.nan_to_num(gaps), spreads, own_errors(targets))
    return np.where(np.isnan(gaps).any(axis=1), np.inf, score)


def fit_cut(
    space: Space, targets: Sequence[Target], settings: Settings, wave: int, training: Evidence
) -> Cut:
    features = space.features(training.unit)
    low, width = features.min(axis=0), np.ptp(features, axis=0)
    width[width == 0] = 1
    x = (features - low) / width
    rank = np.argsort(np.argsort(misfit(training, targets), kind="stable")) / len(training)

    def fit(j: int) -> TargetEmulator:
        columns = training.mean[:, j], training.variance[:, j], training.count[:, j]
        rng = generator(settings.seed, "emulator", wave, targets[j].name)
        return fit_target(targets[j], x, *columns, rank, settings, rng)

    emulators = tuple(parallel_map(fit, range(len(targets))))
    cut = Cut(space, settings, wave, frozenset(training.ids.tolist()), low, width, emulators, ())
    terms = cut.terms(training.unit)
    excess = np.log1p(np.abs(terms.gap) / cut.spreads(terms)).mean(axis=0)
    return replace(cut, order=tuple(int(j) for j in np.argsort(-excess) if emulators[j].used))


def misfit(evidence: Evidence, targets: Sequence[Target]) -> Array:
    """The root mean square of a point's misses, in sds: a smooth measure to rank points by."""
    values, scales = np.transpose([(target.value, target.scale) for target in targets])
    with np.errstate(over="ignore"):
        squares = (evidence.mean - values) ** 2 / (scales**2 + np.nan_to_num(evidence.variance))
    known = (evidence.count > 0).sum(axis=1)
    return np.where(known > 0, np.sqrt(np.nansum(squares, axis=1) / np.maximum(known, 1)), np.inf)
