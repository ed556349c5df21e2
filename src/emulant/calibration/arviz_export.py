"""A calibration in ArviZ's layout."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emulant.arrays import Array
from emulant.calibration.estimate import Estimate
from emulant.errors import extra, notify
from emulant.problem.runs import output_column
from emulant.problem.space import Space
from emulant.problem.times import for_axis
from emulant.problem.vectors import vectors_among


@dataclass
class _Layout:
    """Variables and dimensions share one set of names, in which a slash would mean a path."""

    taken: set[str] = field(default_factory=lambda: {"chain", "draw", "sample"})
    coords: dict[str, Array] = field(default_factory=dict)
    dims: dict[str, list[str]] = field(default_factory=dict)

    def name(self, wanted: str) -> str:
        name = wanted.replace("/", "_")
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def add_dimension(self, variable: str, wanted: str, labels: Array) -> None:
        dimension = self.name(wanted)
        self.coords[dimension] = labels
        self.dims[variable] = [dimension]


def inference_data(found: Estimate, chains: Array, drawn: Array) -> Any:
    """`chains` and `drawn` are (chains, draws, ...): the posterior's points, and data at them."""
    arviz = extra("arviz", "arviz", "to_arviz needs ArviZ")
    problem = found.problem
    layout = _Layout()
    posterior, labels = _parameters(problem.inferred, chains, layout)
    predictive = {}
    observed = {}
    columns = {}
    for own, is_series in {each.name: bool(each.times) for each in found.data.outputs}.items():
        name = layout.name(output_column(own, posterior))
        times, columns[name] = found.data.series(own)
        at = columns[name] if is_series else columns[name][0]
        predictive[name] = drawn[:, :, at]
        observed[name] = np.atleast_1d(problem.targets.value[at])
        if is_series:
            layout.add_dimension(name, f"{name}_time", for_axis(times))
    groups = {"posterior": posterior, "posterior_predictive": predictive}
    if problem.has_data:
        groups["observed_data"] = observed
    if pointwise := _log_likelihood(found, chains, columns, layout):
        groups["log_likelihood"] = pointwise
    else:
        fact = "This calibration's likelihood has no separate term for each observed value"
        notify(f"{fact}, so the log_likelihood group is left out, and loo cannot be used.")
    if arviz.__version__.startswith("0."):
        data = arviz.from_dict(**groups, coords=layout.coords, dims=layout.dims)
    else:
        data = arviz.from_dict(groups, coords=layout.coords, dims=layout.dims)
    for name, levels in labels.items():
        data["posterior"][name].attrs["levels"] = levels
    return data


def _parameters(
    space: Space, chains: Array, layout: _Layout
) -> tuple[dict[str, Array], dict[str, list[str]]]:
    """The draws of each number or vector; and the labels of categories, which are numbered."""
    varying = space.varying
    posterior = dict[str, Array]()
    labels = dict[str, list[str]]()
    numbers = [k for k, each in enumerate(varying) if not each.categorical]
    vectors = vectors_among(varying[k].name for k in numbers)
    owners = {numbers[place]: vector for vector, places in vectors.items() for place in places}
    for k, each in enumerate(varying):
        if k in owners:
            continue
        name = layout.name(each.name)
        values = each.natural(chains[:, :, k])
        if each.categorical:
            values = (values[..., None] == np.array(each.levels, object)).argmax(axis=-1)
            labels[name] = [str(level) for level in each.levels]
        posterior[name] = values
    for vector, places in vectors.items():
        name = layout.name(vector)
        own = [numbers[place] for place in places]
        posterior[name] = np.stack([varying[k].natural(chains[:, :, k]) for k in own], axis=-1)
        elements = [int(varying[k].name[len(vector) :].strip("[]")) for k in own]
        layout.add_dimension(name, f"{name}_element", np.array(elements))
    return posterior, labels


def _log_likelihood(
    found: Estimate, chains: Array, columns: dict[str, Array], layout: _Layout
) -> dict[str, Array]:
    """One variable, since `loo` takes one: a lone series under its own name, or else all values."""
    problem = found.problem
    if problem.user_likelihood or problem.rule.correlations is not None:
        return {}
    densities = found.log_densities(chains.reshape(-1, chains.shape[2]))
    if densities is None:
        return {}
    # ArviZ 1's loo raises an error on ties, which a value that no parameter affects is made of.
    densities = densities + np.linspace(0, 1e-9, len(densities))[:, None]
    densities = densities.reshape(*chains.shape[:2], -1)
    counted = np.flatnonzero(~problem.targets.hard & ~np.isnan(densities).any(axis=(0, 1)))
    if len(counted) == 0:
        return {}
    for name, at in columns.items():
        if name in layout.dims and set(at) == set(counted):
            return {name: densities[:, :, at]}
    name = layout.name("targets")
    layout.add_dimension(name, "target", np.array(problem.targets.names)[counted])
    return {name: densities[:, :, counted]}
