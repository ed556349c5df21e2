"""A calibration in ArviZ's layout."""

from typing import Any

import numpy as np

from emulant.arrays import Array
from emulant.calibration.estimate import Estimate
from emulant.errors import extra
from emulant.problem.runs import output_column
from emulant.problem.times import for_axis


def inference_data(found: Estimate, chains: Array, drawn: Array) -> Any:
    """`chains` and `drawn` are (chains, draws, ...): the posterior's points, and data at them."""
    arviz, problem = extra("arviz", "arviz", "to_arviz needs ArviZ"), found.problem
    varying = enumerate(problem.inferred.varying)
    posterior = {each.name: each.natural(chains[:, :, i]) for i, each in varying}
    predictive, observed, coords, dims = {}, {}, {}, {}
    for output in found.data.outputs:
        times, columns = found.data.series(output.name)
        name, at = output_column(output.name, posterior), columns if output.times else columns[0]
        predictive[name], observed[name] = drawn[:, :, at], np.atleast_1d(problem.targets.value[at])
        if output.times:
            coords[f"{name}_time"], dims[name] = for_axis(times), [f"{name}_time"]
    groups = {"posterior": posterior, "posterior_predictive": predictive}
    if problem.has_data:
        groups["observed_data"] = observed
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
