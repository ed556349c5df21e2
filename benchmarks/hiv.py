"""The HIV stand-in, judged apart from the job: python benchmarks/hiv.py [BUDGET ...]."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from common import example_study, seeds, table, timed

import emulant
from emulant.examples.hiv import simulate
from emulant.sampling.uniform import sample_region
from emulant.study.result import findings_of

STUDY = example_study("hiv")
VALUES, SDS = np.transpose([[each["value"], each["sd"]] for each in STUDY["targets"].values()])
# fmt: off
TRUTH = dict(zip(STUDY["parameters"], [
    0.31, 0.16, 0.72, 0.38, 3.9, 2.6, 3.2, 0.62, 0.41, 0.55, 0.88,
    0.62, 0.6, 0.5, 0.31, 0.38, 0.7, 0.16, 0.52, 7.0, 0.17, 8.5,
], strict=True))
# fmt: on


def implausibility(params, count, rng):
    """By so many fresh runs, and no emulator."""
    runs = pd.DataFrame(simulate(params, seed) for seed in rng.integers(2**31, size=count))
    runs = runs[list(STUDY["targets"])]
    return np.max(np.abs(runs.mean() - VALUES) / np.sqrt(SDS**2 + runs.var()))


def truly_match(points, rng):
    """By 100 runs each, unless ten miss by far more than their noise could explain."""
    rows = points.to_dict("records")
    near = [implausibility(row, 10, rng) < 5 for row in rows]
    return np.array(
        [on and implausibility(row, 100, rng) <= 3 for row, on in zip(rows, near, strict=True)]
    )


def wider_draws(found, count, rng):
    """From the region that twice the emulators' sds would leave."""
    stage = findings_of(found).last
    wider = replace(stage.region, cut=stage.region.cut.inflated(4))
    cloud = sample_region(wider.walls, len(TRUTH), rng, known=stage.search.points)
    return wider.cut.problem.space.table(wider.draw(cloud, count, rng))


def trial(budget, seed):
    study, rng = (simulate, STUDY["parameters"], STUDY["targets"]), np.random.default_rng(seed)
    found, seconds = timed(emulant.calibrate, *study, budget=budget, seed=seed)
    summary, wider = found.summary, wider_draws(found, 600, rng)
    kept, stated = found.plausible(wider[truly_match(wider, rng)]), summary["region"]["yield"]
    return {
        "budget": budget,
        "seed": seed,
        "runs": summary["runs"],
        "yield": truly_match(found.sample(200), rng).mean(),
        "as the job states it": f"{stated['low']:.2f}–{stated['high']:.2f}",
        "true matches kept": f"{kept.sum()} of {len(kept)}",
        "truth kept": found.plausible(pd.DataFrame([TRUTH]))[0],
        "analysis, s": seconds - summary["simulator_seconds"],
    }


if __name__ == "__main__":
    budgets = [*map(int, sys.argv[1:])] or [20_000, 100_000]
    table(trial(budget, seed) for budget in budgets for seed in seeds(3))
