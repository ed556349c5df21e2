"""Sobol indices and main effects: of a given emulator, or of one built for a study."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from emulant.analysis import sobol
from emulant.arrays import generator
from emulant.emulators.emulator import Emulator
from emulant.emulators.inputs import encode
from emulant.errors import InputError, check_bool, check_int, did_you_mean, listing, notify
from emulant.files.definitions import load_parameters
from emulant.jobs.emulate import Emulation, learning_settings
from emulant.jobs.job import Job, Shared, make_study
from emulant.jobs.result import write_tables
from emulant.problem.runs import Run
from emulant.problem.space import Space, parse_space
from emulant.strategies.active import learning
from emulant.strategies.active.settings import Settings

_GRID = 15


def sobol_indices(
    emulator: Emulator,
    parameters: Any,
    *,
    second_order: bool = False,
    seed: int = 0,
    constraints: Sequence[str] = (),
) -> pd.DataFrame:
    """How much of each output's variance each parameter causes, with 95% intervals.

    Parameters are independent, and follow their priors or else are uniform on their scale.

    Args:
        emulator: From `fit`, `load` or `emulate`.
        parameters: A range or fixed value for each of the emulator's inputs.
        second_order: Add a row for each pair, named "a × b", with the column `second`.
        seed: For the Monte Carlo points.
        constraints: Any are refused, because the indices need independent parameters.

    Returns:
        A row for each output and parameter: `first` is its share alone and `total` includes its
        interactions; each has `_low` and `_high`.
    """
    _require_independence(constraints)
    space = _space(emulator, parameters)
    return _indices(
        emulator, space, check_bool(second_order, "second_order"), check_int(seed, "seed")
    )


def main_effects(emulator: Emulator, parameters: Any, *, seed: int = 0) -> pd.DataFrame:
    """The mean output as each parameter moves through its range, averaged over the others.

    Returns:
        Rows of `output`, `parameter`, `value`, `mean`, and its 95% interval `low` to `high`.
    """
    return _curves(emulator, _space(emulator, parameters), check_int(seed, "seed"))


def _require_independence(constraints: object) -> None:
    if constraints:
        raise InputError(
            "Sobol indices need independent parameters, and constraints tie them. "
            "Use `emulant screen`, or rewrite the parameters without constraints."
        )


def _space(emulator: Emulator, parameters: Any) -> Space:
    if not isinstance(emulator, Emulator):
        raise InputError(
            "Give an emulator, from fit, load or emulate(...).emulator, not "
            f"{type(emulator).__name__}."
        )
    space = parse_space(load_parameters(parameters, Path()))
    for name in space.axes:
        if name not in emulator.inputs:
            raise InputError(
                f"The emulator has no input {name!r}. {did_you_mean(name, emulator.inputs)}"
            )
    if lacking := [name for name in emulator.inputs if name not in space.names]:
        raise InputError(f"Give {listing(map(repr, lacking))} a range or a fixed value.")
    shares = generator(0).random((500, space.dimension))
    if (outside := encode(emulator._columns, space.table(space.quantile(shares)))[1].mean()) > 0.5:
        notify(f"{outside:.0%} of these ranges is outside those that the emulator was trained on.")
    return space


def _encoder(emulator: Emulator, space: Space) -> sobol.Encode:
    return lambda shares: encode(emulator._columns, space.table(space.quantile(shares)))[0]


def _indices(emulator: Emulator, space: Space, second: bool, seed: int) -> pd.DataFrame:
    rows, axes, count = [], space.axes, space.dimension
    for j, output in emulator._fitted:
        found = sobol.indices(
            output, _encoder(emulator, space), count, second, generator(seed, "sobol")
        )

        def cells(kind: str, at: int, found: sobol.Estimate = found) -> dict[str, float]:
            return {
                kind: found.value[at],
                f"{kind}_low": found.low[at],
                f"{kind}_high": found.high[at],
            }

        head: dict[str, Any] = {"output": emulator.outputs[j]}
        rows += [
            head | {"parameter": name} | cells("first", i) | cells("total", count + i)
            for i, name in enumerate(axes)
        ]
        for at, (a, b) in enumerate(sobol.pairs(count) if second else (), 2 * count):
            rows.append(head | {"parameter": f"{axes[a]} × {axes[b]}"} | cells("second", at))
    return pd.DataFrame(rows)


def _curves(emulator: Emulator, space: Space, seed: int) -> pd.DataFrame:
    grid = np.tile(np.linspace(0, 1, _GRID)[:, None], space.dimension)
    values, parts = space.columns(space.quantile(grid)), []
    for j, output in emulator._fitted:
        found = sobol.main_effects(
            output, _encoder(emulator, space), grid, generator(seed, "curves")
        )
        for i, name in enumerate(space.axes):
            curve = {
                "value": values[name],
                "mean": found.value[i],
                "low": found.low[i],
                "high": found.high[i],
            }
            parts.append(
                pd.DataFrame(
                    {"output": emulator.outputs[j], "parameter": name} | curve
                ).drop_duplicates("value")
            )
    return pd.concat(parts, ignore_index=True)


def sensitivity(
    simulate: Any,
    parameters: Any,
    *,
    budget: int | None = None,
    tolerance: float | None = 0.05,
    batch: int = 10,
    outputs: Sequence[str] | None = None,
    model: str = "auto",
    second_order: bool = False,
    **shared: Unpack[Shared],
) -> Job["Sensitivity"]:
    """The command's job: emulate the study, reusing its runs, and analyse the emulator."""
    options = dict(locals())
    study = make_study(simulate, parameters, (), shared)
    _require_independence(study.space.constraints)
    options["budget"] = (
        30 * study.space.dimension * (study.replicates or 1) if budget is None else budget
    )
    settings, second = learning_settings(study, options), check_bool(second_order, "second_order")
    return Job(
        study,
        settings.outputs,
        lambda runs, context: learning.learn(settings, runs, context.can_run),
        lambda learnt, record: Sensitivity(record.runs, settings, learnt, second),
    )


class Sensitivity(Emulation):
    _job = "sensitivity"

    def __init__(
        self,
        runs: Sequence[Run],
        settings: Settings,
        learnt: learning.Learnt,
        second: bool,
    ) -> None:
        super().__init__(runs, settings, learnt)
        self._indices = _indices(self.emulator, settings.space, second, settings.seed)

    @functools.cached_property
    def _main_effects(self) -> pd.DataFrame:
        return _curves(self.emulator, self._settings.space, self._seed)

    def _findings(self) -> dict[str, Any]:
        found, lines = super()._findings(), []
        for name, rows in list(self._indices.dropna(subset="total").groupby("output", sort=False))[
            :8
        ]:
            top = rows[rows["total"] >= min(0.05, rows["total"].max())].nlargest(5, "total")
            shares = (f"{row.parameter} ({row.total:.0%})" for row in top.itertuples())
            lines.append(
                f"{name} is driven by {listing(shares)} of its variance, interactions included."
            )
        step = "Next: raise the budget if the intervals in sensitivity.csv are too wide."
        methods = (
            " Sobol indices were estimated on it by quasi-Monte Carlo (Saltelli et al. 2010), "
            "with intervals from functions drawn from the emulator."
        )
        return found | {
            "answer": [*lines, *found["answer"][:-1], step],
            "indices": self._indices,
            "methods": found["methods"] + methods,
        }

    def _details(self) -> dict[str, Any]:
        return super()._details() | {"main_effects": self._main_effects}

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        write_tables(folder, {"sensitivity": self._indices, "main_effects": self._main_effects})
