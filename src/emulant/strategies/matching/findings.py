"""What a region implies: the posterior, the matches it may have lost, and what holds it open."""

from dataclasses import replace

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.sampling.mcmc import resample, walk
from emulant.sampling.posterior import Posterior, sample_posterior
from emulant.strategies.matching.cut import Cut, Terms, own_errors
from emulant.strategies.matching.region import Region
from emulant.strategies.matching.settings import joint_distance

SOURCES = ("observation", "discrepancy", "scatter", "emulator")
REDUCTIONS = (0.5, 0.9, 1.0)


def posterior(region: Region, uniform: Array, count: int, rng: Rng) -> Posterior:
    cut, space = region.cut, region.cut.space

    def log_density(unit: Array) -> Array:
        density = np.full(len(unit), -np.inf)
        at = np.flatnonzero(space.violation(unit) <= 0)
        terms = cut.terms(unit[at])
        values = log_likelihood(cut, terms) + space.log_prior(unit[at])
        if region.other_mode:  # The data show that this realisation fell in their mode.
            values += np.log(np.maximum(1 - region.other_mode.chance(unit[at]), 0.01))
        density[at] = np.where(region.latest(unit[at], terms) <= region.cutoff, values, -np.inf)
        return np.minimum(density, 1e300)

    return sample_posterior(
        uniform, log_density, region.guarded if region.guards else None, count, rng
    )


def log_likelihood(cut: Cut, terms: Terms) -> Array:
    """Normal errors (Andrianakis et al., equation 12).

    Hard limits give the chance of lying within.
    """
    own = own_errors(cut.targets)
    slack = np.array([target.slack for target in cut.targets])
    sd = np.sqrt(own**2 + cut.settings.realisation * terms.scatter + terms.emulator**2)
    used = np.array([emulator.used for emulator in cut.emulators])
    soft, hard = used & (slack == 0), used & (slack > 0)

    miss, blur = np.abs(terms.gap[:, hard]), np.maximum(sd[:, hard], 1e-9 * slack[hard])
    chance = special.ndtr((slack[hard] - miss) / blur) - special.ndtr((-slack[hard] - miss) / blur)
    total = np.log(np.maximum(chance, 1e-300)).sum(axis=1) - np.log(sd[:, soft]).sum(axis=1)
    z, correlations = (terms.gap / np.maximum(sd, 1e-300))[:, soft], cut.settings.rule.correlations
    correlations = None if correlations is None else correlations[np.ix_(soft, soft)]
    return total - 0.5 * np.add(*joint_distance(z, own[soft] / sd[:, soft], correlations))


def wrongly_cut(region: Region, uniform: Array, rng: Rng) -> float:
    """The share of true matches that lie outside the region, as the latest emulators see it.

    Points are walked in proportion to their chance of matching, free to leave the region.
    """
    cut = region.cut

    def log_chance(unit: Array) -> Array:
        chance = np.log(np.maximum(cut.match_chance(cut.terms(unit)), 1e-300)).sum(axis=1)
        return np.where(cut.space.violation(unit) <= 0, chance, -np.inf)

    log_prob = log_chance(uniform)
    points = uniform[resample(np.exp(log_prob - log_prob.max()), 1_000, rng)]
    halves = np.arange(len(points)) < len(points) / 2
    points = walk(points, halves, rng, log_density=log_chance, distance=2, max_steps=60)
    return float(np.mean(~(cut.within(points, region.cutoff) & region.guarded(points))))


def variance_shares(cut: Cut, terms: Terms) -> Array:
    """(targets, sources): how each target's variance divides, at a typical point of the region."""
    observation = [(target.sd + target.slack / 3) ** 2 for target in cut.targets]
    discrepancy = [target.discrepancy**2 for target in cut.targets]
    scatter = cut.settings.realisation * np.median(terms.scatter, axis=0)
    parts = np.transpose([observation, discrepancy, scatter, np.median(terms.emulator**2, axis=0)])
    return parts / parts.sum(axis=1, keepdims=True)


def further_cuts(cut: Cut, terms: Terms) -> Array:
    """(reductions, sources): the share of the region cut if a variance fell (their Table 4)."""
    table = np.empty((len(REDUCTIONS), len(SOURCES)))
    for row, reduction in zip(table, REDUCTIONS, strict=True):
        left = np.sqrt(1 - reduction)
        surer = [replace(each, sd=left * each.sd, slack=left * each.slack) for each in cut.targets]
        truer = [replace(each, discrepancy=left * each.discrepancy) for each in cut.targets]
        scores = (
            cut.judge(terms, surer),
            cut.judge(terms, truer),
            cut.judge(terms._replace(scatter=left**2 * terms.scatter)),
            cut.judge(terms._replace(emulator=left * terms.emulator)),
        )
        row[:] = [np.mean(score > cut.settings.rule.cutoff) for score in scores]
    return table
