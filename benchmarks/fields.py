"""Hundreds of parameters against exact posteriors, beside ES-MDA: python benchmarks/fields.py."""

import resource
import sys
import time

import numpy as np
from common import seeds, table
from exact import in_brief
from field_problems import aquifer, daily_growth, departure, exact_field

import emulant

BUDGET = 1500


def ours(case, seed):
    start = time.perf_counter()
    found = emulant.calibrate(
        case.simulate, case.parameters, case.targets, budget=BUDGET, seed=seed
    )
    seconds = time.perf_counter() - start - found.summary["simulator_seconds"]
    shift, least, most = departure(case, found.posterior(1000).to_numpy())
    row = {"verified": found.summary["verified"], "shift": shift, "least": least, "most": most}
    row |= {"seconds": seconds, "runs": len(found.runs)}
    findings = [each["finding"] for each in found.summary["checks"]]
    print(case.name, np.round([*row.values()], 2), findings, file=sys.stderr)
    return row


def smoother(case, steps):
    from iterative_ensemble_smoother import ESMDA

    rng = np.random.default_rng(0)
    fields = case.root @ rng.normal(size=(len(case.root), BUDGET // steps))
    method = ESMDA(case.sd**2, case.data, alpha=steps, seed=rng)
    for _ in range(steps):
        method.prepare_assimilation(Y=np.transpose([case.model(each)[0] for each in fields.T]))
        fields = method.assimilate_batch(X=fields)
    return departure(case, fields.T)


def row(name, make):
    cases = [make(seed) for seed in seeds(2)]
    for case in cases:
        exact_field(case)
    trials = [ours(case, seed) for seed, case in enumerate(cases)]
    shift, least, most = np.transpose([min(smoother(c, n) for n in (4, 8)) for c in cases])
    return {
        "Model": name,
        "Most runs": max(each["runs"] for each in trials),
        **in_brief(trials),
        "Peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "ES-MDA: worst shift": shift.max(),
        "Its sd ratios": f"{least.min():.2f}–{most.max():.2f}",
    }


if __name__ == "__main__":
    models = {
        "Smooth aquifer, 400 cells": lambda seed: aquifer(True, seed),
        "Rough aquifer, 400 cells": lambda seed: aquifer(False, seed),
        "Daily growth, 1,000 days": lambda seed: daily_growth(1000, seed),
    }
    table(row(*each) for each in models.items())
