"""`compare` on two rival models, against nested sampling: python benchmarks/evidence.py."""

import sys

import dynesty
import numpy as np
import pandas as pd
from common import seeds, table
from scipy import special, stats

import emulant

TIMES = np.arange(1, 13)
# Logs of the final size, the rate, the time of fastest growth, and the errors' sd.
MEANS, SDS = np.log([100, 0.6, 6, 5]), np.array([0.7, 0.5, 0.4, 0.6])
CURVES = {
    "logistic": lambda size, rate, middle: size * special.expit(rate * (TIMES - middle)),
    "Gompertz": lambda size, rate, middle: size * np.exp(-np.exp(-rate * (TIMES - middle))),
}


def log_likelihood(curve, seen, scores):
    *parameters, sd = np.exp(MEANS + SDS * scores).T[..., None]
    return np.sum(-(((curve(*parameters) - seen) / sd) ** 2) / 2 - np.log(sd * 2.506628), axis=-1)


def references(curve, seen, rng):
    """By nested sampling, with its error; and by importance sampling round its draws."""
    sampler = dynesty.NestedSampler(
        lambda scores: log_likelihood(curve, seen, scores),
        special.ndtri,
        4,
        100,
        sample="rwalk",
        walks=12,
        rstate=rng,
    )
    sampler.run_nested(print_progress=False)
    draws = sampler.results.samples_equal(rng)
    proposal = stats.multivariate_t(draws.mean(axis=0), 1.5 * np.cov(draws.T), df=3)
    scores = proposal.rvs(400_000, rng).clip(-9, 9)
    weights = log_likelihood(curve, seen, scores) + stats.norm.logpdf(scores).sum(axis=1)
    precise = special.logsumexp(weights - proposal.logpdf(scores)) - np.log(len(scores))
    return {
        "nested": sampler.results.logz[-1],
        "its_se": sampler.results.logzerr[-1],
        "precise": precise,
    }


def trial(seed):
    rng, true = np.random.default_rng([8, seed]), list(CURVES)[seed % 2]
    *truth, sd = np.exp(rng.normal(MEANS, SDS))
    seen = rng.normal(CURVES[true](*truth), sd)
    *priors, error = (
        {"prior": {"family": "lognormal", "meanlog": mean, "sdlog": spread}}
        for mean, spread in zip(MEANS, SDS, strict=True)
    )
    box = dict(zip(("size", "rate", "middle"), priors, strict=True))
    targets = {"y": {"value": seen, "sd": error}}
    found = {
        name: emulant.calibrate(lambda p, curve=curve: {"y": curve(**p)}, box, targets, seed=seed)
        for name, curve in CURVES.items()
    }
    for row in emulant.compare(found).to_dict("records"):
        row |= references(CURVES[row["model"]], seen, rng)
        row |= {"true": row["model"] == true, "runs": len(found[row["model"]].runs)}
        print(seed, row, file=sys.stderr)
        yield row


if __name__ == "__main__":
    rows = pd.DataFrame(row for seed in seeds(100) for row in trial(seed))
    chosen = rows[::2]
    bins = chosen.groupby(pd.cut(chosen.probability, [0.5, 0.7, 0.9, 0.99, 1]), observed=True)
    table(
        {
            "Probability of the preferred model": f"{ends.left} to {ends.right}",
            "Data sets": len(own),
        }
        | {"Expected to be right": own.probability.sum(), "Right": own.true.sum()}
        for ends, own in bins
    )
    nested = (rows.log_evidence - rows.nested).abs() < 3 * np.hypot(rows.se, rows.its_se)
    gaps = (rows.log_evidence - rows.precise).abs()
    print(
        f"\nOf {len(rows)} log evidences, {nested.mean():.1%} were within three errors of nested "
        f"sampling's, counting its errors too, and {np.mean(gaps < 3 * rows.se):.1%} within three "
        f"of our own of importance sampling's. The median error was {gaps.median():.3f}, and the "
        f"worst {gaps.max():.2f}. {rows.verified.sum()} were verified. The median study made "
        f"{rows.runs.median():,.0f} runs, and the largest {rows.runs.max():,}."
    )
