"""Parameters as SALib states them: a file with no header, or a `problem` dict."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emulant.errors import InputError, check_choice, check_number, naming, notify
from emulant.files.cells import read_grid
from emulant.files.numerals import is_number, parse_number
from emulant.files.roles import HIGH, plain_header
from emulant.problem.parameters import parse_parameter

_FAMILIES = ("unif", "logunif", "norm", "lognorm", "truncnorm")
_SDS = 5  # on each side of a prior that SALib leaves unbounded


def is_problem(entry: object) -> bool:
    return isinstance(entry, Mapping) and {"num_vars", "names", "bounds"} <= entry.keys()


def of_problem(problem: Mapping[str, Any]) -> dict[str, Any]:
    names, bounds = list(problem["names"]), list(problem["bounds"])
    families = list(problem.get("dists") or ["unif"] * len(names))
    if not len(set(names)) == len(names) == len(bounds) == len(families):
        raise InputError("The SALib problem needs distinct names, each with its bounds and dist.")
    return {n: _spec(n, b, f) for n, b, f in zip(names, bounds, families, strict=True)}


def read_file(entry: object, base: Path) -> dict[str, Any] | None:
    """Rows of a name, two numbers, and perhaps a group and a distribution. None for any other."""
    file = entry.get("file") if isinstance(entry, Mapping) and len(entry) == 1 else entry
    if not isinstance(file, str | Path) or Path(file).suffix.lower().startswith(".xls"):
        return None
    with warnings.catch_warnings(action="ignore"):  # The usual reader is to repeat them.
        every = read_grid(base / file).rows
        parameters = {}
    rows = [(line, cells) for line, cells in every if not cells[0].startswith("#")]
    headed = any(plain_header(cell) in HIGH for _, cells in every for cell in cells[1:])
    if not rows or headed or not all(_is_row(cells) for _, cells in rows):
        return None
    for line, (name, low, high, *rest) in rows:
        with naming(f"{base / file}, row {line}"):
            if name in parameters:
                raise InputError(f"{name!r} is listed twice.")
            numbers = [parse_number(low, "."), parse_number(high, ".")]
            parameters[name] = _spec(name, numbers, (rest[1:] and rest[1]) or "unif")
    notify(f"{base / file} has no header, and was read as SALib's: name, low, high, group, dist.")
    return parameters


def _is_row(cells: list[str]) -> bool:
    shape = 3 <= len(cells) <= 5 and not is_number(cells[0]) and all(map(is_number, cells[1:3]))
    return shape and not any("." in cell and is_number(cell) for cell in cells[3:])


def _spec(name: str, given: Sequence[object], family: str) -> dict[str, Any]:
    family = check_choice("unif" if family == "NA" else family, _FAMILIES, f"{name!r}: dist")
    numbers = [check_number(each, f"{name!r}: each bound") for each in given]
    if len(numbers) != (4 if family == "truncnorm" else 2):
        raise InputError(f"{name!r}: {family} takes {4 if family == 'truncnorm' else 2} numbers.")
    a, b = numbers[:2]
    spec: dict[str, Any] = {"low": a, "high": b}
    if family == "logunif":
        spec["scale"] = "log"
    elif family == "truncnorm":
        spec["prior"] = {"family": "normal", "mean": numbers[2], "sd": numbers[3]}
    elif family == "norm":
        prior = {"family": "normal", "mean": a, "sd": b}
        spec = {"low": a - _SDS * b, "high": a + _SDS * b, "prior": prior}
    elif family == "lognorm":
        low, high = (math.exp(min(a + side * _SDS * b, 700)) for side in (-1, 1))
        prior = {"family": "lognormal", "meanlog": a, "sdlog": b}
        spec = {"low": low, "high": high, "scale": "log", "prior": prior}
    parse_parameter(name, spec)
    if family in ("norm", "lognorm"):
        ends = f"{spec['low']:g} to {spec['high']:g}"
        notify(f"{name!r} has no bounds, and is cut at {_SDS} sds: {ends}.")
    return spec
