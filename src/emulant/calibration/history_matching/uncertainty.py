"""What a region may have lost, and which uncertainties hold it open."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.calibration.estimate import REDUCTIONS, SOURCES
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.cut import Cut, Terms


def wrongly_cut(cut: Cut, uniform: Array) -> float:
    """The share of true matches outside the region, were the emulators' error bars all true.

    For each target, the region has a margin beyond the values that match. Its points there stand
    in for the like layers that lie further out, where the chance of a match is known.
    """
    terms = cut.terms(uniform)
    cutoff = cut.problem.rule.cutoff
    logs = cut.log_chances(terms)
    match_sd = cut.match_sd(terms)
    margin = cutoff * (cut.total_sd(terms) - match_sd) / np.maximum(terms.emulator_sd, 1e-300)
    in_margin = (np.abs(terms.gap) > cutoff * match_sd) & (terms.emulator_sd > 0)
    # A target whose limit no point comes near has cut nothing, and so has lost nothing.
    nearest = (np.abs(terms.gap) / cut.total_sd(terms)).max(axis=0)
    in_margin &= nearest > constants.NEAR_LIMIT * cutoff
    total = logs.sum(axis=1, keepdims=True)
    lost = 0.0
    shift = -np.sign(terms.gap) * margin * terms.latent_sd
    for layer in range(1, constants.LAYERS + 1):
        beyond = cut.log_chances(replace(terms, latent_mean=terms.latent_mean + layer * shift))
        lost += np.exp(total - total.max() - logs + beyond)[in_margin].sum()
    return float(lost / (lost + np.exp(total - total.max()).sum()))


def variance_shares(cut: Cut, terms: Terms) -> Array:
    """(targets, sources): how each target's variance divides, at a typical point of the region."""
    errors = cut.working
    scatter = np.median(terms.scatter, axis=0)
    if not cut.problem.realisation:
        scatter = np.zeros_like(scatter)
    stated = (errors.sd + errors.half_width / 3) ** 2, errors.discrepancy**2
    parts = np.transpose([*stated, scatter, np.median(terms.emulator_sd**2, axis=0)])
    return parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)


def further_cuts(cut: Cut, terms: Terms) -> Array:
    """(reductions, sources): the share of the region that would be cut if a variance fell.

    This is Andrianakis et al.'s Table 4.
    """
    table = np.empty((len(REDUCTIONS), len(SOURCES)))
    errors = cut.errors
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
