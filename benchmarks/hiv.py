"""The HIV stand-in, unattended: yield, points used, whether the truth is kept, time and memory."""

import resource
import time

import pandas as pd
from common import example_study, seeds, table

import emulant
from emulant.examples.hiv import simulate

STUDY = example_study("hiv")
TRUTH = dict(
    zip(
        STUDY["parameters"],
        [
            0.31,
            0.16,
            0.72,
            0.38,
            3.9,
            2.6,
            3.2,
            0.62,
            0.41,
            0.55,
            0.88,
            0.62,
            0.6,
            0.5,
            0.31,
            0.38,
            0.7,
            0.16,
            0.52,
            7.0,
            0.17,
            8.5,
        ],
        strict=True,
    )
)


def trial(seed):
    start = time.perf_counter()
    found = emulant.calibrate(
        simulate,
        STUDY["parameters"],
        STUDY["targets"],
        **STUDY["calibrate"],
        seed=seed,
        workers=2,
        progress=True,
    )
    summary = found.summary
    return {
        "seed": seed,
        "waves": len(summary["waves"]),
        "points": summary["points"],
        "runs": summary["runs"],
        "volume": found.volume,
        "yield": summary["yield"],
        "truth kept": found.plausible(pd.DataFrame([TRUTH]))[0],
        "analysis, s": time.perf_counter() - start - summary["simulator_seconds"] / 2,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }


if __name__ == "__main__":
    table(map(trial, seeds(3)))
