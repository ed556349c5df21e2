"""Ranges from people's tables, as the dicts that a study file would hold."""

from pathlib import Path
from typing import Any

from emulant.errors import InputError, naming
from emulant.files import roles
from emulant.problem.parameters import parse_parameter

_PARAMETER = ("parameter", "parameters", "parametername", "param")
_RANGE_ROLES = {
    "name": ("name", "names", *_PARAMETER, "input", "variable"),
    "low": roles.LOW,
    "high": roles.HIGH,
    "value": ("value", "mean", "fixed"),
    "sd": ("sd", "se", "sigma"),
    "scale": ("scale",),
    "integer": ("integer",),
    "start": ("start",),
    "prior": ("prior", "distribution", "dist", "distbasename"),
}
_PRIORS = {"unif": "uniform", "norm": "normal", "truncnorm": "normal", "lnorm": "lognormal"}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def load_parameters(entry: Any, base: Path) -> Any:
    """Parameters as a dict, read from a table if `entry` names one."""
    if not roles.names_a_file(entry):
        return entry
    table, mapped = roles.open_table(entry, base, _RANGE_ROLES, "parameters")
    columns = roles.assign(table, mapped, _RANGE_ROLES)
    roles.need(table, columns, [{"name", "low", "high"}, {"name", "start"}], "name, low and high")
    parameters: dict[str, Any] = {}
    for where, row in roles.rows(table, columns, ("name", "scale", "integer", "prior")):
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
