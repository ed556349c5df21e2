"""What a region may have lost, and which uncertainties hold it open."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.calibration.cut import Cut, Terms
from emulant.calibration.region import Region, pass_guards
from emulant.sampling.mcmc import resample, walk

SOURCES = ("observation", "discrepancy", "scatter", "emulator")
REDUCTIONS = (0.5, 0.9, 1.0)


def wrongly_cut(region: Region, uniform: Array, rng: Rng) -> float:
    """The share of true matches that lie outside the region, as the latest emulators see it.

    Points are walked in proportion to their chance of matching, free to leave the region.
    """
    cut = region.cut

    def log_chance(unit: Array) -> Array:
        feasible = cut.problem.space.violation(unit) <= 0
        return np.where(feasible, cut.log_match_chance(cut.terms(unit)), -np.inf)

    log_prob = log_chance(uniform)
    points = uniform[resample(np.exp(log_prob - log_prob.max()), 1_000, rng)]
    halves = np.arange(len(points)) < len(points) / 2
    points = walk(points, halves, rng, log_density=log_chance, distance=2, max_steps=60)
    return float(np.mean(~(cut.within(points, region.cutoff) & pass_guards(region.guards, points))))


def variance_shares(cut: Cut, terms: Terms) -> Array:
    """(targets, sources): how each target's variance divides, at a typical point of the region."""
    errors, scatter = cut.working, np.median(terms.scatter, axis=0)
    if not cut.problem.realisation:
        scatter = np.zeros_like(scatter)
    stated = (errors.sd + errors.half_width / 3) ** 2, errors.discrepancy**2
    parts = np.transpose([*stated, scatter, np.median(terms.emulator_sd**2, axis=0)])
    return parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)


def further_cuts(cut: Cut, terms: Terms) -> Array:
    """(reductions, sources): the share of the region that would be cut if a variance fell.

    This is Andrianakis et al.'s Table 4.
    """
    table, errors = np.empty((len(REDUCTIONS), len(SOURCES))), cut.errors
    for row, reduction in zip(table, REDUCTIONS, strict=True):
        left = np.sqrt(1 - reduction)
        sizes = {key: left * getattr(errors, key) for key in ("sd_below", "sd_above", "half_width")}
        truer = replace(errors, discrepancy=left * errors.discrepancy)
        scores = (
            replace(cut, errors=replace(errors, **sizes)).judge(terms),
            replace(cut, errors=truer).judge(terms),
            cut.judge(replace(terms, scatter=left**2 * terms.scatter)),
            cut.judge(replace(terms, emulator_sd=left * terms.emulator_sd)),
        )
        row[:] = [np.mean(score > cut.problem.rule.cutoff) for score in scores]
    return table
