"""A deterministic calibration problem, and its exact posterior by MCMC on the model itself.

Nothing here uses Emulant. Draws are in the prior's normal scores, as shifts and sd ratios are.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

CACHE = Path(__file__).parent / ".exact_cache"
CHAINS = 8
GRID = np.linspace(-7, 7, 28_001)


@dataclass(frozen=True)
class Case:
    name: str
    simulate: Callable
    parameters: dict
    targets: dict
    log_likelihood: Callable  # of the outputs and a dict of every value, estimated errors too
    starts: list  # dicts of every value: one in each mode, where the modes are equal
    errors: dict = field(default_factory=dict)  # the ranges of estimated errors, by their names
    steps: int = 6_000  # of each chain
    published: object = None  # a table of draws, which then serves in place of ours

    @functools.cached_property
    def laws(self):
        return {name: law_of(spec) for name, spec in (self.parameters | self.errors).items()}

    @functools.cached_property
    def quantiles(self):
        """On a fine grid of scores, since SciPy would take longer than most of the models."""
        return [law.ppf(special.ndtr(GRID)) for law in self.laws.values()]

    def values(self, scores):
        """From (points, parameters) to a dict for each point."""
        pairs = zip(scores.T, self.quantiles, strict=True)
        columns = [np.interp(column, GRID, quantiles) for column, quantiles in pairs]
        return [dict(zip(self.laws, row, strict=True)) for row in np.transpose(columns).tolist()]

    def scores(self, table):
        shares = [law.cdf(np.atleast_1d(table[name])) for name, law in self.laws.items()]
        return special.ndtri(np.clip(shares, 1e-15, 1 - 1e-15)).T

    def at(self, values):
        """The log likelihood, which is −∞ where a run fails."""
        try:
            with np.errstate(all="ignore"):
                outputs = self.simulate({name: values[name] for name in self.parameters})
                found = self.log_likelihood(outputs, values)
        except RuntimeError:
            return -np.inf
        return found if np.isfinite(found) else -np.inf

    def log_posterior(self, scores):
        return np.array([self.at(each) for each in self.values(scores)]) - (scores**2).sum(1) / 2


@dataclass(frozen=True)
class Logged:
    """The law of a value whose logarithm has this law."""

    law: object

    def ppf(self, shares):
        return np.exp(self.law.ppf(shares))

    def cdf(self, values):
        return self.law.cdf(np.log(values))


def law_of(spec):
    if not isinstance(spec, dict):
        return stats.uniform(spec[0], spec[1] - spec[0])
    low, high, prior = spec["low"], spec["high"], spec.get("prior")
    if prior is None:
        return stats.loguniform(low, high) if spec.get("scale") == "log" else law_of([low, high])
    if prior["family"] == "lognormal":
        return Logged(truncated(np.log(low), np.log(high), prior["meanlog"], prior["sdlog"]))
    return truncated(low, high, prior["mean"], prior["sd"])


def truncated(low, high, mean, sd):
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


def exact_scores(case):
    if case.published is not None:
        return case.scores(case.published)[:, None]
    path = CACHE / f"{case.name}.npy"
    if not path.exists():
        rng = np.random.default_rng(0)
        modes = [sample_mode(case, case.scores(start)[0], rng) for start in case.starts]
        CACHE.mkdir(exist_ok=True)
        np.save(path, np.concatenate(modes, axis=1))
    return np.load(path)


def sample_mode(case, start, rng):
    """(draws, chains, parameters), by Crank–Nicolson steps about a normal fitted in the warm-up."""
    size = len(start)

    def loss(scores):
        around = -case.log_posterior(scores + 1e-6 * np.eye(size + 1, size)).clip(-1e12)
        return around[-1], (around[:-1] - around[-1]) / 1e-6

    best = optimize.minimize(loss, start.clip(-4, 4), jac=True, method="BFGS")
    mean, covariance = best.x, best.hess_inv + 1e-8 * np.eye(size)
    points, reach, kept = np.tile(mean, (CHAINS, 1)), 0.3, []
    current, warm_up = case.log_posterior(points), case.steps // 3
    for step in range(case.steps):
        if step % 100 == 0 and step <= warm_up:
            if step >= 300:
                seen = np.vstack(kept[step // 3 :])
                mean, covariance = seen.mean(axis=0), 1.2 * np.cov(seen.T) + 1e-8 * np.eye(size)
            root = np.linalg.cholesky(covariance)
            whitener = np.linalg.inv(root)
        white = (points - mean) @ whitener.T
        sizes = np.minimum(reach * rng.lognormal(0, 0.7, (CHAINS, 1)), 1)
        moved = np.sqrt(1 - sizes**2) * white + sizes * rng.normal(size=white.shape)
        new = case.log_posterior(mean + moved @ root.T)
        odds = new - current + (moved**2 - white**2).sum(axis=1) / 2
        taken = odds + rng.exponential(size=CHAINS) > 0
        points[taken], current[taken] = (mean + moved @ root.T)[taken], new[taken]
        if step < warm_up:
            reach = min(reach * np.exp(0.1 * (taken.mean() - 0.3)), 1)
        kept.append(points.copy())
    return np.array(kept[warm_up :: max(case.steps // 2_000, 1)])


def r_hat(chains):
    within = chains.var(axis=0).mean(axis=0)
    return float(np.sqrt(1 + chains.mean(axis=0).var(axis=0, ddof=1) / within).max())


def departure(case, scores):
    """The shift, and the least and the greatest sd ratio."""
    exact = exact_scores(case).reshape(-1, scores.shape[1])
    shifts = np.abs(scores.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    ratios = scores.std(axis=0) / exact.std(axis=0)
    return float(shifts.max()), float(ratios.min()), float(ratios.max())


def in_brief(trials):
    """The columns that sum up calibrations, each with its verdict, departure and seconds."""
    trials = pd.DataFrame(trials)
    return {
        "Verified": f"{trials.verified.sum()} of {len(trials)}",
        "Shift: median": trials["shift"].median(),
        "Worst": trials["shift"].max(),
        "sd ratios": f"{trials.least.min():.2f}–{trials.most.max():.2f}",
        "Our seconds: median": trials.seconds.median(),
    }
