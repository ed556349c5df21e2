"""One row of a table of targets, as the entry that a study file would hold for it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from emulant.errors import InputError, listing, naming
from emulant.files import roles as reading
from emulant.files.numerals import parse_number
from emulant.files.tables import Table
from emulant.problem import times
from emulant.problem.censoring import SIGNS, split_limit
from emulant.problem.target_specs import COMMON_KEYS, is_no_limit, read_target
from emulant.problem.times import Time

FOR_EVERY_ROW = ("sd", "relative_sd", "dispersion", "df", *COMMON_KEYS)
ERRORS = {"sd", "relative_sd", "likelihood"}
_MEASURES = ("value", "sd", "low", "high")
_MISSING_CODES = (-999, -9999, -99999)
Row = dict[str, Any]


def rows_of(
    table: Table, roles: Mapping[str, str], strata: list[str], name: str
) -> Iterator[tuple[str, Row]]:
    shares = "sd" in roles and any(cell.endswith("%") for cell in table.columns[roles["sd"]])
    labels = [table.texts(each) for each in strata]
    textual = ("name", "discrepancy", "group", *["sd"] * shares)
    sides = [0] * len(table)
    if "value" in roles:
        sides, rest = map(list, zip(*map(split_limit, table.columns[roles["value"]]), strict=True))
        table = replace(table, columns={**table.columns, roles["value"]: list(map(str, rest))})
    for row, (where, cells) in enumerate(reading.rows(table, roles, textual)):
        if cells.get("value") in _MISSING_CODES:
            fact = f"{cells['value']:g} seems to stand for a missing value"
            raise InputError(f"{where}: {fact}. Leave it blank, or state it in the study.")
        if str(cells.get("sd")).endswith("%") and "value" in cells:
            with naming(where):
                cells["sd"] = _percent_sd(table.columns[roles["value"]][row], cells, table.mark)
        cells["side"] = sides[row]
        own = cells.get("name", "" if "name" in roles else name)
        parts = [column[row] for column in labels if column[row]]
        yield where, cells | {"name": own and times.stratum_name(own, parts)}


def _percent_sd(written: str, cells: Row, mark: str) -> object:
    """Beside 12%, an sd of 2% is in points. Beside 300 it is a share. Beside 0.12 it is either."""
    points = parse_number(cells["sd"], mark)
    if written.endswith("%") and points is not None:
        return points
    if points is not None and 0 < cells["value"] <= 1:
        raise InputError(
            f"an sd of {cells['sd']} beside {written} could be {points:g}, or a share of the "
            f"value, {points * cells['value']:g}. Write it as one of those."
        )
    return cells["sd"]


def add_row(
    targets: Row, row: Row, time: Time | None, roles: Mapping[str, str], anonymous: bool, mark: str
) -> None:
    name = row["name"]
    gap = time is not None and not {"value", "low", "high"} & set(row)
    row = {key: each for key, each in row.items() if time is not None or key != "time_unit"}
    spec = None if gap else _spec(row, mark)
    if not name or (spec is not None and not _complete(spec, row, roles)):
        blank = listing(
            roles[key] for key in ("name", *_MEASURES) if key in roles and row.get(key, "") == ""
        )
        raise InputError(f"there is no {blank}. Fill it in, or remove the row.")
    if spec is not None:
        month = spec.get("year_starts") if isinstance(spec.get("year_starts"), int) else 0
        read_target(name, time and times.Clock(year_starts=month or 0).settled(time), spec)
    earlier = targets.get(name, {}).get("at", {}).get(time)
    if earlier and spec and ERRORS & set(spec):
        targets[name]["at"][time] = [*(earlier if isinstance(earlier, list) else [earlier]), spec]
        return
    if name in targets and (time is None or time in targets[name].get("at", [time])):
        at = (
            "" if time is None else f" at {time:.10g}" if isinstance(time, float) else f" at {time}"
        )
        remedy = "Remove one, or tell them apart by a time, or by strata as in by = ['age']."
        raise InputError(f"{name!r} is listed twice{at}. {remedy}")
    if time is None:
        targets[name] = spec
    else:
        targets.setdefault(name, {"at": {}, "only": anonymous})["at"][time] = spec


def _complete(spec: Row, row: Row, roles: Mapping[str, str]) -> bool:
    """A blank is never taken to mean that there is no error, or no limit."""
    if "value" in spec:
        return bool(ERRORS & set(spec)) or not {"sd", "high"} & set(roles)
    return all(key in row for key in ("low", "high") if key in roles) and bool(
        {"low", "high"} & set(spec)
    )


def _spec(row: Row, mark: str) -> Row:
    reading.require_within(row)
    if "value" in row and not ERRORS & set(row):
        reading.refuse_placeholders(row, "For a single limit, write inf and give no value.")
    if "value" in row and not ERRORS & set(row) and {"low", "high"} <= set(row):
        row["sd"] = (row["high"] - row["low"]) / 3.92
    limits = [
        key
        for key in ("low", "high")
        if math.isfinite(row.get(key, math.inf)) and not is_no_limit(row, key)
    ]
    keys = ["value", *FOR_EVERY_ROW] if "value" in row else [*limits, *COMMON_KEYS]
    spec = {key: row[key] for key in keys if key in row}
    if row["side"]:
        spec["value"] = f"{SIGNS[row['side']]}{row['value']!r}"
    for key in ("sd", "discrepancy"):
        text = spec.get(key)
        value = parse_number(text, mark) if text and isinstance(text, str) else None
        if value is not None:
            spec[key] = f"{100 * value:.12g}%" if str(text).endswith("%") else value
    return spec
