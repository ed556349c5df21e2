"""Targets and ranges from people's tables, as the dicts that a study file would hold."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from emulant.errors import InputError, check_choice, check_keys, listing, naming, notify
from emulant.files.numerals import MISSING, parse_number
from emulant.files.tables import ROW_NAMES, Table, from_frame, read_table
from emulant.problem.parameters import parse_parameter
from emulant.problem.target_specs import parse_targets

# For each role, the usual headers in order of preference, without case, spaces or punctuation.
# `stopping…` and `distbasename` are those of the R package imabc.
_LOW = ("low", "lower", "lb", "min", "minimum", "lowerbound", "lowerlimit", "lo")
_HIGH = ("high", "upper", "ub", "max", "maximum", "upperbound", "upperlimit", "hi")
_TARGET_ROLES = {
    "name": ("name", "names", "targetname", "targetnames", "output", "outcome", "variable"),
    "time": ("time", "t", "day", "week", "month", "year", "cycle"),
    "value": ("value", "mean", "val", "estimate", "observed", "targets", "target"),
    "sd": ("sd", "se", "sigma", "std", "stderr", "standarderror", "standarddeviation"),
    "low": (*_LOW, "lcl", "cilow", "cilower", "stoppinglowerbounds"),
    "high": (*_HIGH, "ucl", "cihigh", "ciupper", "stoppingupperbounds"),
    "discrepancy": ("discrepancy",),
    "trials": ("trials", "ntotal"),
    "group": ("group", "targetgroups"),
}
_PARAMETER = ("parameter", "parameters", "parametername", "param")
_RANGE_ROLES = {
    "name": ("name", "names", *_PARAMETER, "input", "variable"),
    "low": _LOW,
    "high": _HIGH,
    "value": ("value", "mean", "fixed"),
    "sd": ("sd", "se", "sigma"),
    "scale": ("scale",),
    "integer": ("integer",),
    "start": ("start",),
    "prior": ("prior", "distribution", "dist", "distbasename"),
}
_PRIORS = {"unif": "uniform", "norm": "normal", "truncnorm": "normal", "lnorm": "lognormal"}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_FILE_KEYS = ("file", "sheet", "encoding", "decimal", "columns")


def names_a_file(entry: Any) -> bool:
    long_form = isinstance(entry, Mapping) and isinstance(entry.get("file"), str | Path)
    return long_form or isinstance(entry, str | Path | pd.DataFrame)


def load_parameters(entry: Any, base: Path) -> Any:
    """Parameters as a dict, read from a table if `entry` names one."""
    if not names_a_file(entry):
        return entry
    table, roles = _open(entry, base, _RANGE_ROLES, "parameters")
    _need(table, roles, [{"name", "low", "high"}, {"name", "start"}], "name, low and high")
    parameters: dict[str, Any] = {}
    for where, row in _rows(table, roles, ("name", "scale", "integer", "prior")):
        name = row.pop("name", None)
        if name is None:
            raise InputError(f"{where}: the name is blank.")
        if name in parameters:
            raise InputError(f"{where}: {name!r} is listed twice.")
        with naming(where):
            parameters[name] = _range(row)
            parse_parameter(name, parameters[name])
    return parameters


def _range(row: dict[str, Any]) -> dict[str, Any]:
    given = row.get("prior", "").lower()
    family = _PRIORS.get(given, given)
    if "value" in row and (family == "fixed" or not {"low", "high", "start"} & set(row)):
        return {"value": row["value"]}
    spec: dict[str, Any] = {key: row[key] for key in ("low", "high", "start") if key in row}
    if "scale" in row:
        spec["scale"] = row["scale"].lower()
    if "integer" in row:
        spec["integer"] = _FLAGS.get(row["integer"].lower(), row["integer"])
    if family == "uniform":
        spec["prior"] = family
    elif family:
        spec["prior"] = {"family": family, "mean": row.get("value"), "sd": row.get("sd")}
    return spec


def load_targets(entry: Any, base: Path) -> Any:
    """Targets as a dict, with every table that `entry` names read in."""
    if names_a_file(entry):
        return _target_table(entry, base, None)
    if not isinstance(entry, Mapping):
        return entry
    targets: dict[str, Any] = {}
    for name, spec in entry.items():
        targets |= _target_table(spec, base, name) if names_a_file(spec) else {name: spec}
    return targets


def _target_table(entry: Any, base: Path, series: str | None) -> dict[str, Any]:
    shared = {}
    if isinstance(entry, Mapping):  # Keys such as `sd` and `discrepancy` apply to every row.
        keys = "sd", "discrepancy", "group", "likelihood", "trials"
        shared = {key: entry[key] for key in keys if key in entry}
        entry = {key: value for key, value in entry.items() if key not in shared}
    table, roles = _open(entry, base, _TARGET_ROLES, "targets")
    forms = [{"value", "sd"}, {"low", "high"}, {"value", "likelihood"}]
    _need(table, roles | dict.fromkeys(shared, ""), forms, "value and sd, or low and high")
    _need(table, roles, [{"name"}, {"time"}], "name or time")
    if "name" not in roles and series is None:
        series = Path(table.source).stem
        shared["only"] = True
    if "value" in roles and not {"sd", "likelihood"} & {*roles, *shared}:
        fact = "{low} and {high} were read as a 95% interval round {value}".format(**roles)
        notify(f"{table.source}: {fact}. For hard limits, leave {roles['value']} out.")
    targets: dict[str, Any] = {}
    for where, row in _rows(table, roles, ("name", "discrepancy", "group")):
        name, time = row.get("name", series or ""), row.get("time")
        spec = _target(row | shared, table.mark)
        if not name or not any(form <= set(spec) for form in forms):
            needed = "name", "value", "sd", "low", "high"
            blank = listing(roles[role] for role in needed if role in roles and role not in row)
            raise InputError(f"{where}: there is no {blank}. Fill it in, or remove the row.")
        with naming(where):
            parse_targets({name: spec})
        if name in targets and (time is None or time in targets[name].get("at", [time])):
            raise InputError(f"{where}: {name!r} is listed twice. Remove one, or give each a time.")
        if time is None:
            targets[name] = spec
        else:
            targets.setdefault(name, {"at": {}, "only": "only" in shared})["at"][time] = spec
    return targets


def _target(row: dict[str, Any], mark: str) -> dict[str, Any]:
    if "value" in row and "sd" not in row and {"low", "high"} <= set(row):
        row["sd"] = (row["high"] - row["low"]) / 3.92
    keys = ["value", "sd"] if "value" in row else ["low", "high"]
    keys += ["discrepancy", "group", "trials", "likelihood"]
    spec = {key: row[key] for key in keys if key in row}
    text = spec.get("discrepancy", "")
    value = parse_number(text, mark) if text and isinstance(text, str) else None
    if value is not None:
        spec["discrepancy"] = f"{100 * value:.12g}%" if text.endswith("%") else value
    return spec


def _open(
    entry: Any, base: Path, usual: Mapping[str, tuple[str, ...]], where: str
) -> tuple[Table, dict[str, str]]:
    """The table, and the column that plays each role."""
    entry = entry if isinstance(entry, Mapping) else {"file": entry}
    check_keys(entry, _FILE_KEYS, where)
    decimal = entry.get("decimal") and check_choice(entry["decimal"], ".,", f"{where}: decimal")
    if isinstance(entry["file"], pd.DataFrame):
        frame = entry["file"]
        table = from_frame(frame.reset_index(drop=frame.index.dtype.kind == "i"), where)
    else:
        table = read_table(base / entry["file"], entry.get("sheet"), entry.get("encoding"), decimal)
    if not isinstance(mapped := entry.get("columns", {}), Mapping):
        raise InputError(f'{where}: write columns as {{ name = "Outcome", low = "From" }}.')
    check_keys(mapped, usual, f"{where}: columns")
    roles = {role: table.require(str(name)) for role, name in mapped.items()}
    free = [name for name in table.columns if name not in roles.values()]
    for role, headers in usual.items():
        fits = [n for each in headers for n in free if re.sub(r"[\W_]", "", n.lower()) == each]
        if role != "name" and "name" not in roles:  # A column headed "target" may hold the names.
            fits = [name for name in fits if name != free[0] or not _is_text(table, name)]
        if role in roles or not fits:
            continue
        if len(fits) > 1 and role != "name":
            fact = f"{' and '.join(map(repr, fits))} could each be the {role}"
            example = f'{{ file = "...", columns = {{ {role} = "{fits[0]}" }} }}'
            raise InputError(f"{table.source}: {fact}. Choose with {example}.")
        roles[role] = fits[0]
    first = next((n for n in free if n not in roles.values() and _is_text(table, n)), None)
    if "name" not in roles and first in ([*table.columns][: 1 + (ROW_NAMES in table.columns)]):
        roles["name"] = str(first)
    if not len(table):
        raise InputError(f"{table.source} has a header but no rows.")
    return table, roles


def _is_text(table: Table, name: str) -> bool:
    return all(parse_number(cell, table.mark) is None for cell in table.columns[name])


def _need(table: Table, roles: Mapping[str, str], forms: list[set[str]], wording: str) -> None:
    if not any(form <= set(roles) for form in forms):
        role = min(min(forms, key=lambda form: len(form - set(roles))) - set(roles))
        fact = f"{table.source} needs columns for {wording}, and has {listing(table.columns)}."
        example = f'{{ file = "...", columns = {{ {role} = "..." }} }}'
        raise InputError(f"{fact} Rename them, or map them with {example}.")


def _rows(
    table: Table, roles: Mapping[str, str], textual: tuple[str, ...]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place, and those of its cells that are not missing."""
    columns = {
        role: table.texts(name) if role in textual else table.numbers(name).tolist()
        for role, name in roles.items()
    }
    for row in range(len(table)):
        cells = {role: column[row] for role, column in columns.items()}
        yield table.place(row), {role: cell for role, cell in cells.items() if not _missing(cell)}


def _missing(cell: str | float) -> bool:
    return cell.lower() in MISSING if isinstance(cell, str) else math.isnan(cell)
