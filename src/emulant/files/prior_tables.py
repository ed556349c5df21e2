"""Priors that people's tables give: a matrix of correlations, or draws such as a posterior's.

Each is put into its parameters' entries as plain numbers, so the record holds all that it needs.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import special

from emulant.arrays import Array, generator
from emulant.errors import InputError, check_keys, check_number, naming
from emulant.files.cells import read_grid
from emulant.files.numerals import is_number, parse_number
from emulant.files.run_tables import as_table
from emulant.files.tables import Table
from emulant.problem.priors import DRAWS, KNOTS
from emulant.problem.vectors import expanded
from emulant.sampling.mixture import Mixture, fit_by_em

_FEWEST_DRAWS, _PER_PARAMETER = 100, 10  # With fewer, a covariance is out by a third or more.
_FITTED_SCORES = np.arange(-2.5, 3)  # Quantiles further out, or closer together, are mostly noise.
_MOST_COMPONENTS = 8


def load_priors(parameters: Any, base: Path) -> Any:
    """The entries of [parameters], with every file that a prior names read in."""
    if not isinstance(parameters, Mapping):
        return parameters
    loaded = dict(parameters)
    tables = dict[object, list[str]]()
    for name, spec in parameters.items():
        prior = spec.get("prior") if isinstance(spec, Mapping) else None
        if not isinstance(prior, Mapping):
            continue
        if isinstance(path := prior.get("correlation"), str | Path):
            with naming(f"Parameter {name!r}, prior correlation"):
                loaded[name] = {**spec, "prior": {**prior, "correlation": _matrix(base / path)}}
        if "file" in prior:
            check_keys(prior, ["file"], f"Parameter {name!r}, prior")
            file = prior["file"]
            key = (base / file).resolve() if isinstance(file, str | Path) else id(file)
            tables.setdefault(key, []).append(name)
    for names in tables.values():
        file = parameters[names[0]]["prior"]["file"]
        elements, vectors = expanded({name: parameters[name] for name in names})
        with naming(f"Parameter {names[0]!r}, prior file"):
            table = as_table(base / file if isinstance(file, str | Path) else file, "The table")
            priors = _from_draws(table, elements)
        for name in names:
            prior = [priors[each] for each in vectors[name]] if name in vectors else priors[name]
            loaded[name] = {**parameters[name], "prior": prior}
    return loaded


def _matrix(path: Path) -> Array:
    """It may have a row of headers, and a column of labels."""
    rows = [row for row in read_grid(path).rows if not row[1][0].startswith("#")]
    if rows and (len(rows) > len(rows[-1][1]) or not all(map(is_number, rows[0][1]))):
        rows = rows[1:]
    labelled = bool(rows) and len(rows[-1][1]) == len(rows) + 1
    matrix = []
    for line, cells in rows:
        numbers = [parse_number(cell, "," if "," in cell else ".") for cell in cells[labelled:]]
        if None in numbers or len(numbers) != len(rows):
            fact = f"{path}, row {line}, does not hold {len(rows):,} numbers"
            raise InputError(f"{fact}. Give a square matrix.")
        matrix.append(numbers)
    return np.array(matrix, float)


def _from_draws(table: Table, specs: Mapping[str, Any]) -> dict[str, dict[str, object]]:
    needed = max(_FEWEST_DRAWS, _PER_PARAMETER * len(specs))
    if len(table) < needed:
        fact = f"{table.source} has {len(table):,} draws, and this prior needs {needed:,}"
        raise InputError(f"{fact}. Give more, as from posterior({needed}), or state a family.")
    columns = {name: _column(table, name, spec) for name, spec in specs.items()}
    quantiles = {name: _quantiles(*column) for name, column in columns.items()}
    scores = [np.interp(columns[name][0], quantiles[name], KNOTS) for name in specs]
    mixture = _best_mixture(np.transpose(scores))
    covariances = mixture.roots.mT @ mixture.roots
    priors = {}
    for i, name in enumerate(specs):
        fitted = {
            "table": f"draws of {next(iter(specs))}",
            "covariances": covariances[:, i, : i + 1].round(9).tolist(),
            "means": mixture.means[:, i].round(9).tolist(),
            "weights": np.exp(mixture.log_weights).round(9).tolist(),
        }
        priors[name] = {"family": DRAWS, "quantiles": quantiles[name].tolist(), "mixture": fitted}
    return priors


def _column(table: Table, name: str, spec: Mapping[str, Any]) -> tuple[Array, float, float]:
    """Its draws, and the limits of its tails: those stated, or else 0 and 1 if it keeps to them."""
    draws = table.numbers(name)
    low = check_number(spec["low"], "low") if "low" in spec else -np.inf
    high = check_number(spec["high"], "high") if "high" in spec else np.inf
    if (bad := ~(np.isfinite(draws) & (low <= draws) & (draws <= high))).any():
        fact = f"{table.place(int(bad.argmax()), name)}: the draw is missing, or outside the range"
        raise InputError(f"{fact}. Correct it, remove the row, or widen the range.")
    if np.any(np.diff(np.quantile(draws, special.ndtr(_FITTED_SCORES[1:-1]))) == 0):
        fact = f"{table.source}: the draws of {name!r} are mostly equal"
        raise InputError(f"{fact}. Fix it with a value, or state a family.")
    if draws.min() >= 0:
        low = low if "low" in spec else 0.0
        high = 1.0 if draws.max() <= 1 and "high" not in spec else high
    return draws, low, high


def _quantiles(draws: Array, low: float, high: float) -> Array:
    """A smooth curve through a few, whose tails go on straight, or close in on their limit."""
    known = np.quantile(draws, special.ndtr(_FITTED_SCORES))
    found = scipy.interpolate.PchipInterpolator(_FITTED_SCORES, known)(KNOTS)
    for side, end, inner, limit in ((-1, *known[:2], low), (1, *known[:-3:-1], high)):
        beyond = side * KNOTS - _FITTED_SCORES[-1]
        straight = abs(end - inner) * beyond[beyond > 0]
        room = min(abs(limit - end), 1e6 * np.ptp(known)) + 1e-300
        found[beyond > 0] = end + side * straight / np.hypot(1, straight / room)
    return found.clip(low, high)


def _best_mixture(scores: Array) -> Mixture:
    """By Schwarz's criterion. Chains repeat their draws, which would call for needless parts."""
    distinct, size = pd.DataFrame(scores).drop_duplicates().shape
    best = None
    least = np.inf
    for count in range(1, _MOST_COMPONENTS + 1):
        mixture = fit_by_em(scores, count, generator(0, "table", count))
        terms = count * (size + 1) * (size + 2) / 2
        criterion = terms * np.log(distinct) / 2 - distinct * mixture.log_density(scores).mean()
        if criterion < least:
            best, least = mixture, criterion
    assert best
    return best
