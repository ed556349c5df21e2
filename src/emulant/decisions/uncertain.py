"""Parameters that a calibration leaves alone, and a projection draws."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.errors import InputError, check_keys, check_number, notify
from emulant.files.run_tables import as_table
from emulant.files.tables import ROW_NAMES, Table
from emulant.problem.copulas import TIE_KEYS
from emulant.problem.labels import in_one_order
from emulant.problem.parameters import Parameter, parse_parameter
from emulant.problem.priors import parse_prior
from emulant.problem.runs import check_name, rows
from emulant.problem.space import Space
from emulant.problem.vectors import Vectors, expanded
from emulant.study.job import Further

Quantile = Callable[[Array], Array]
_EXAMPLE = '{ prior = { family = "gamma", mean = 500, sd = 100 } }'


@dataclass(frozen=True)
class Uncertain:
    priors: Mapping[str, Quantile] = field(default_factory=dict)
    tables: tuple[pd.DataFrame, ...] = ()  # of the user's own draws, whose rows stay whole
    vectors: Vectors = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [*self.priors, *(name for table in self.tables for name in table)]

    @property
    def further(self) -> Further:
        """The priors' medians and the tables' first rows stand as typical."""
        medians = {name: each(np.array([0.5])).tolist()[0] for name, each in self.priors.items()}
        firsts = {k: v for table in self.tables for k, v in rows(table[:1])[0].items()}
        return Further(medians | firsts, self.vectors)

    def check(self, space: Space) -> None:
        constrained = {name: each.text for each in space.constraints for name in each.names}
        unused = [name for name in space.fixed if name not in self.names]
        for name in self.names:
            if name in space.axes:
                remedy = "Remove it from uncertain, or fix it in parameters with { value = ... }."
                raise InputError(
                    f"Uncertain {name!r} already varies among the parameters. {remedy}"
                )
            if name in constrained:
                fact = f"Uncertain {name!r} is in the constraint {constrained[name]!r}"
                raise InputError(f"{fact}. Remove that, and give a table of draws that meet it.")
            if name not in space.fixed and (
                near := difflib.get_close_matches(name, unused, 1, 0.8)
            ):
                notify(f"Uncertain {name!r} is a new parameter, and {near[0]!r} stays fixed.")


def parse_uncertain(given: object) -> Uncertain:
    """From a table of draws; or by name from a prior, a column of a file, or a list of draws."""
    if given is None:
        return Uncertain()
    if not isinstance(given, Mapping):
        table = as_table(given, "uncertain")
        names = [name for name in table.columns if name not in (ROW_NAMES, "draw")]
        return Uncertain(tables=(_draws(table, names),))
    listed = {n: s for n, s in given.items() if not isinstance(s, Mapping) and np.size(s) > 2}
    filed = {n: s for n, s in given.items() if isinstance(s, Mapping) and "file" in s}
    specs, vectors = expanded({n: s for n, s in given.items() if n not in listed | filed})
    files: dict[Path, list[str]] = {}
    for name, spec in filed.items():
        check_keys(spec, ["file"], f"Uncertain {name!r}")
        files.setdefault(Path(str(spec["file"])), []).append(name)
    tables = [_draws(as_table(path, "uncertain"), names) for path, names in files.items()]
    if len({len(each) for each in listed.values()}) > 1:
        sizes = ", ".join(f"{len(each):,} of {name}" for name, each in listed.items())
        raise InputError(f"uncertain has draws in unequal numbers: {sizes}. Give as many of each.")
    if listed:
        frame = pd.DataFrame(
            {name: list(each) for name, each in in_one_order(listed, "uncertain").items()}
        )
        tables.append(_draws(as_table(frame, "uncertain"), list(listed)))
    priors = {check_name(name, "Uncertain"): _quantile(name, spec) for name, spec in specs.items()}
    return Uncertain(priors, tuple(tables), vectors)


def _draws(table: Table, names: list[str]) -> pd.DataFrame:
    if len(table) < 2 or not names:
        raise InputError(f"{table.source} needs a column for each parameter, and a row a draw.")
    columns = {check_name(name, "Uncertain"): table.values(name) for name in names}
    for name, values in columns.items():
        lacking = ~np.isfinite(values) if values.dtype.kind == "f" else pd.isna(values)
        if lacking.any():
            place = table.place(int(lacking.argmax()), name)
            raise InputError(f"{place}: every draw needs a value. Fill it in, or remove the row.")
    return pd.DataFrame(columns)


def _quantile(name: str, spec: object) -> Quantile:
    where = f"Uncertain {name!r}"
    if isinstance(spec, Mapping) and "family" in spec:
        raise InputError(f"{where}: put the distribution under prior, as in {_EXAMPLE}.")
    prior = spec.get("prior") if isinstance(spec, Mapping) else None
    if isinstance(prior, Mapping) and (tied := {*TIE_KEYS, "file"} & set(prior)):
        remedy = 'Give a table of draws, as { file = "draws.csv" }, or move it to the parameters.'
        raise InputError(f"{where}: its prior cannot take {min(tied)}. {remedy}")
    if isinstance(spec, Mapping) and "prior" in spec and not {"low", "high"} <= set(spec):
        return _unbounded(spec, where)
    parameter = parse_parameter(name, spec)
    if not isinstance(parameter, Parameter):
        raise InputError(f"{where} is fixed. Move it to the parameters, or write {_EXAMPLE}.")
    return parameter.from_prior


def _unbounded(spec: Mapping[str, object], where: str) -> Quantile:
    check_keys(spec, ("prior", "low", "high"), where)
    given = spec["prior"]
    family = given.get("family") if isinstance(given, Mapping) else given
    if family == "uniform":
        raise InputError(f"{where}: a uniform prior needs both low and high.")
    ends = {"low": 0.0, "high": 1.0} if family == "beta" else {"low": -np.inf, "high": np.inf}
    low, high = (check_number(spec[k], f"{where}: {k}") if k in spec else ends[k] for k in ends)
    law = parse_prior(given, low, high, where, {}).distribution(low, high, {})
    below, above = law.cdf([low, high])
    return lambda shares: law.ppf(below + shares.clip(1e-12, 1 - 1e-12) * (above - below))
