"""What a confirming batch shows of a region: its yield, and the share of true matches that it lost.

A few runs would hardly ever land on a lost match. But each shows how far the emulators err, in all
targets at once, and so how often they would have ruled out a point that matches.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.cut import Cut, Terms
from emulant.calibration.history_matching.stage import Stage
from emulant.calibration.verdict import FEWEST_FRESH
from emulant.problem.dataset import Dataset


class Share(NamedTuple):
    """With its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Confirmation:
    # Of the region, by the simulator's mean outputs. With noise, the targets are taken to miss
    # independently, as in `expected_yield`, so related ones leave both too low.
    matching: Share
    lost: Share | None  # None if too few points match
    expected_yield: float

    @property
    def doubt(self) -> str | None:
        """Why the region is not verified, as a clause."""
        if self.matching.high < self.expected_yield:
            return f"the emulators expected {self.expected_yield:.0%} of it to match; add waves"
        if self.lost is None:
            return (
                "too few fresh points match to show what it has lost; add waves, or raise confirm"
            )
        if self.lost.high <= constants.MOST_LOST:
            return None
        remedy = "add waves" if self.lost.value > constants.MOST_LOST / 2 else "raise confirm"
        return f"it may have lost over {constants.MOST_LOST:.0%} of the true matches; {remedy}"


def confirm(stage: Stage, fresh: Dataset, matched: Array, rng: Rng) -> Confirmation:
    """`fresh` were drawn from the region, and `matched` says which match by their own runs."""
    cut = stage.region.cut
    expected = stage.wave.expected_yield
    matching = binomial_share(matched.sum(), len(fresh))
    sound = fresh.points(fresh.count.min(axis=1) > 0)
    if len(sound) < FEWEST_FRESH:
        return Confirmation(matching, None, expected)
    terms = cut.terms(sound.x)
    errors = sound.mean - (cut.errors.value - terms.gap)
    noise = terms.scatter / sound.count
    if noise.any():
        matching = binomial_share(_expected_matches(cut, terms, errors, noise, rng), len(fresh))
    if matching.value * len(fresh) < FEWEST_FRESH:  # Errors in the outskirts say little of matches.
        return Confirmation(matching, None, expected)
    sds = np.sqrt(terms.emulator_sd**2 + noise)
    lost = _lost(cut, stage.terms, errors / np.where(sds > 0, sds, np.inf), rng)
    return Confirmation(matching, lost, expected)


def binomial_share(hits: float, count: int) -> Share:
    """By Clopper and Pearson's interval."""
    low = special.betaincinv(hits, count - hits + 1, 0.025) if hits > 0 else 0.0
    high = special.betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
    return Share(float(hits / count), float(low), float(high))


def _expected_matches(cut: Cut, terms: Terms, errors: Array, noise: Array, rng: Rng) -> float:
    """How many points' true means match, given their runs and the emulators.

    Judged by its runs' own means, a true match at the edge would fail as often as not.
    """
    weight = terms.emulator_sd**2 / (terms.emulator_sd**2 + noise + 1e-300)
    gap = terms.gap - weight * errors
    sd = np.sqrt(weight * noise)
    draws = (rng.normal(gap, sd) for _ in range(constants.PROBE))
    return float(np.mean([_matches(cut, terms, each).sum() for each in draws]))


def _lost(cut: Cut, terms: Terms, z: Array, rng: Rng) -> Share | None:
    """`terms` are uniform in the region, and `z` are the fresh errors in the emulators' sds.

    Predictions that match stand for the outputs of true matches. With an error added, the cut may
    rule them out. The interval is from weighting the errors at random (Rubin 1981).
    """
    matching = _matches(cut, terms, terms.gap)
    if not matching.any():
        return None
    predictions = (replace(terms, gap=terms.gap + error * terms.emulator_sd) for error in z)
    cutoff = cut.problem.rule.cutoff
    shares = np.array([np.mean(cut.judge(each)[matching] > cutoff) for each in predictions])
    # One more error, which loses every match, stands for those too rare for so few runs to show.
    weights = rng.dirichlet(np.ones(len(z) + 1), 4 * constants.PROBE)
    low = np.quantile(weights @ np.append(shares, 0), 0.025)
    high = np.quantile(weights @ np.append(shares, 1), 0.975)
    return Share(float(shares.mean()), float(low), float(high))


def _matches(cut: Cut, terms: Terms, gap: Array) -> Array:
    exact = replace(terms, gap=gap, emulator_sd=np.zeros_like(gap))
    return cut.judge(exact) <= cut.problem.rule.cutoff
