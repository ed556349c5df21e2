"""History matching with 36 and 96 inputs: python benchmarks/many_inputs.py [COPIES ...]."""

import resource
import sys

import numpy as np
import pandas as pd
from common import cell, seeds, table, timed
from copies import MODELS, Copies

import emulant
from emulant.study.result import findings_of

RUNS = {3: 800, 8: 2_000}
SEEDS = {(3, False): 3, (3, True): 3, (8, False): 1, (8, True): 1}  # by copies and coupling


def trial(count, coupled, seed):
    problem = Copies(MODELS["epidemic"], count, coupled)
    matches, volume = problem.truth(2000)
    study = problem.simulate, problem.parameters, problem.targets
    found, seconds = timed(
        emulant.calibrate, *study, cutoff=3, budget=RUNS[count], confirm=0, seed=seed
    )
    share = problem.truly_matches(found.sample(500)).mean()
    retention = found.plausible(pd.DataFrame(matches)).mean()
    error = findings_of(found).last.wave.volume_error  # The summary would draw the posterior too.
    ends = np.exp(np.array([-1.96, 1.96]) * error / found.volume)
    return {
        "inputs": f"{12 * count}{', coupled' if coupled else ''}",
        "seed": seed,
        "runs": len(found.runs),
        "yield": share,
        "retention": retention,
        "retention ÷ yield": retention / share if share else None,
        "volume ÷ true": found.volume / volume,
        "its stated 95% interval": "–".join(map(cell, found.volume / volume * ends)),
        "seconds": seconds,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }


if __name__ == "__main__":
    counts = [*map(int, sys.argv[1:])] or RUNS
    table(trial(*kind, seed) for kind, n in SEEDS.items() if kind[0] in counts for seed in seeds(n))
