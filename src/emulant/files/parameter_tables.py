"""Ranges from people's tables, as the dicts that a study file would hold."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emulant.errors import InputError, check_choice, naming
from emulant.files import roles, salib
from emulant.files.account import account
from emulant.files.prior_tables import load_priors
from emulant.files.steps import named_total
from emulant.files.tables import Table
from emulant.problem.parameters import parse_parameter

_PARAMETER = ("parameter", "parameters", "parametername", "parameterid", "param")
_RANGE_ROLES = {
    "name": ("name", "names", *_PARAMETER, "input", "variable"),
    "low": roles.LOW,
    "high": roles.HIGH,
    "fixed": ("fixed", "fix"),
    "value": ("value", "mean"),
    "sd": ("sd", "se", "sigma"),
    "scale": ("scale", "parameterscale"),
    "log": ("log", "logscale"),
    "integer": ("integer",),
    "type": ("type",),
    "start": ("start",),
    "prior": ("prior", "distribution", "dist", "distbasename", "family"),
}
_TEXTS = ("name", "scale", "log", "integer", "type", "prior")
_PRIORS = {"unif": "uniform", "norm": "normal", "truncnorm": "normal", "lnorm": "lognormal"}
_SCALES = dict.fromkeys(("log10", "log2", "ln", "logarithmic"), "log") | {"lin": "linear"}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TYPES = {"int": True, "integer": True, "discrete": True}
_TYPES |= dict.fromkeys(("float", "double", "real", "numeric", "continuous"), False)


def load_parameters(entry: Any, base: Path) -> Any:
    """Parameters as a dict, read from a table if `entry` names one."""
    if salib.is_problem(entry):
        return salib.of_problem(entry)
    if not roles.names_a_file(entry):
        return load_priors(entry, base)
    if found := salib.read_file(entry, base):
        return found
    table, mapped = roles.open_table(entry, base, _RANGE_ROLES, "parameters")
    columns = _settled(table, roles.assign(table, mapped, _RANGE_ROLES))
    roles.need(table, columns, [{"name", "low", "high"}, {"name", "start"}], "name, low and high")
    if total := named_total(table, columns):
        raise InputError(f"{total}. Remove that row, or move it up if it is a parameter.")
    parameters: dict[str, Any] = {}
    for where, row in roles.rows(table, columns, (*_TEXTS, "fixed")):
        name = row.pop("name", None)
        if name is None:
            raise InputError(f"{where}: the name is blank.")
        if name in parameters:
            raise InputError(f"{where}: {name!r} is listed twice.")
        with naming(where):
            parameters[name] = _range(name, row)
            parse_parameter(name, parameters[name])
    specs = parameters.values()
    priors = any(isinstance(spec.get("prior"), Mapping) for spec in specs)
    idle = {"sd": not priors, "value": not (priors or any("value" in spec for spec in specs))}
    account(table, {role: [name] for role, name in columns.items() if not idle.get(role)}, True)
    return parameters


def _settled(table: Table, columns: dict[str, str]) -> dict[str, str]:
    """A column headed "fixed" may hold flags or values, and one headed "type" anything."""

    def holds(role: str, words: Mapping[str, bool]) -> bool:
        return {cell.lower() for cell in table.columns[columns[role]]} <= {*words, "", "na"}

    if "type" in columns and not holds("type", _TYPES):
        del columns["type"]
    if "fixed" in columns and "value" not in columns:
        cells = zip(
            *(table.columns[columns.get(r, columns["fixed"])] for r in ("fixed", "low")),
            strict=True,
        )
        ranged = all(low.lower() not in ("", "na") for fixed, low in cells if fixed)
        if not (holds("fixed", _FLAGS) and ranged):
            columns["value"] = columns.pop("fixed")
    return columns


def _range(name: str, row: dict[str, Any]) -> dict[str, Any]:
    given = row.get("prior", "").lower()
    family = _PRIORS.get(given, given)
    ranged = bool({"low", "high", "start"} & set(row))
    if family == "fixed" or _flag(row, "fixed"):
        if "value" not in row and "start" not in row:
            raise InputError(
                f"{name!r} is marked as fixed, and has no value. Add a column of those."
            )
        return {"value": row.get("value", row.get("start"))}
    proper = family not in ("", "uniform") and "sd" in row
    if not ranged and not proper and (family or row.get("sd")):
        fact = f"{name!r} has a {f'{family} prior' if family else 'standard deviation'}"
        raise InputError(f"{fact}, so it varies, and needs low and high. Add them, or remove that.")
    if "value" in row and not ranged and not proper:
        return {"value": row["value"]}
    spec: dict[str, Any] = {key: row[key] for key in ("low", "high", "start") if key in row}
    if "scale" in row or _flag(row, "log"):
        scale = row.get("scale", "log").lower()
        spec["scale"] = _SCALES.get(scale, scale)
    if spec.get("scale") != "log":
        roles.refuse_placeholders(row, "A range needs ends: give the widest that are believable.")
    if "integer" in row or "type" in row:
        spec["integer"] = _flag(row, "integer") or _TYPES.get(row.get("type", "").lower(), False)
    if family == "uniform":
        spec["prior"] = family
    elif family:
        spec["prior"] = {"family": family, "mean": row.get("value"), "sd": row.get("sd")}
    else:
        roles.require_within(row)
    return spec


def _flag(row: Mapping[str, Any], role: str) -> bool:
    return _FLAGS[check_choice(row.get(role, "no").lower(), _FLAGS, role)]
