"""The settings of a projection."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from emulant.decisions.constants import FEWEST_CONDITIONED
from emulant.decisions.research import Research, parse_research
from emulant.decisions.uncertain import Uncertain, parse_uncertain
from emulant.emulators.emulator import Emulator
from emulant.errors import (
    InputError,
    check_bool,
    check_int,
    check_keys,
    check_number,
    check_positive,
    notify,
)
from emulant.problem.runs import MAX_BATCH, Inputs
from emulant.problem.vectors import expanded
from emulant.settings import Settings, at_least, check_names, checked_later, setting, table_setting

PRIOR = "prior"
Draws: TypeAlias = pd.DataFrame | str | Path


def _scenarios(given: object, where: str) -> dict[str, Inputs]:
    named = given if isinstance(given, Mapping) else {}
    if not named or not all(isinstance(each, Mapping) for each in named.values()):
        example = "{ usual = {}, screened = { screening = 1 } }"
        raise InputError(f"Give scenarios by name, as in {example}.")
    return {str(name): _changes(name, changes) for name, changes in named.items()}


def _changes(scenario: str, given: Mapping[str, object]) -> Inputs:
    """A list sets a whole vector."""
    specs = expanded({key: {"value": value} for key, value in given.items()})[0]
    for key, spec in specs.items():
        if not isinstance(spec["value"], str | bool):
            check_number(spec["value"], f"Scenario {scenario!r}: {key}")
    return {key: np.array(spec["value"]).item() for key, spec in specs.items()}


def _population(given: object, where: str) -> float:
    """The people affected, with those of each year after the first discounted."""
    if not isinstance(given, Mapping):
        return check_positive(given, where)
    check_keys(given, ("per_year", "years", "discount"), where)
    each = check_positive(given.get("per_year"), f"{where}: per_year")
    years = check_int(given.get("years"), f"{where}: years", 1, 1000)
    rate = check_number(given.get("discount", 0), f"{where}: discount")
    if not 0 <= rate < 1:
        raise InputError(f"{where}: discount is a yearly rate such as 0.035, not {rate:g}.")
    return each * sum((1 + rate) ** -year for year in range(years))


def _groups(given: object, where: str) -> dict[str, tuple[str, ...]]:
    if not isinstance(given, Mapping):
        raise InputError('Give groups by name, as in { progression = ["p1", "p2"] }.')
    return {name: check_names(members, f"Group {name!r}") for name, members in given.items()}


def _posterior_in_file(text: str, folder: Path) -> str | Path:
    return text if text == PRIOR else folder / text


@dataclass(frozen=True, kw_only=True)
class ProjectSettings(Settings):
    """The keywords of `project`, and the keys of [project].

    Attributes
    ----------
    scenarios : dict, optional
        By name, the parameters that each sets. The first is the comparator.
    draws : int, optional
        How many parameter sets. The default is 200, or all those given in `posterior`.
    posterior : DataFrame, path or "prior", optional
        The draws. The default is the posterior of a calibration in `folder`, or else the priors.
    outputs : list of str, optional
        Those to report. The default is all.
    cost : str, optional
        The output that is the cost.
    effect : str, optional
        The output that is the benefit, such as quality-adjusted years. More must be better.
    willingness : float, optional
        What a unit of effect is worth. Net benefit and the value of partial information need it.
    groups : dict, optional
        Lists of parameters, by name, to value information on together.
    budget : int, optional
        The most runs to make. Draws beyond it are emulated, if the emulator passes validation.
    uncertain : dict, DataFrame or path, optional
        Parameters that are fixed or absent in calibration, and drawn here. By name, each is a
        ``{"prior": {...}}``, which needs no bounds, or a ``{"file": ...}`` with a column of that
        name. A table holds your own draws of them all, and its rows stay whole.
    population : float or dict, optional
        The people whom the choice affects, or ``{"per_year": ..., "years": ..., "discount": ...}``.
    studies : dict, optional
        Research to value, by name: its "parameters", each with an arm of "size" subjects, and the
        "likelihood" of their data, with an "sd" if that is normal or lognormal.
    given_data : bool, default False
        Make a stochastic model's runs continue from the data of the calibration in `folder`, in
        place of starting afresh. Each run must cover the observed times as well as the future.
    """

    scenarios: Mapping[str, Inputs] | None = setting(None, _scenarios)
    draws: int | None = setting(None, at_least(2, MAX_BATCH), flag=int)
    posterior: Draws | None = setting(None, checked_later, from_file=_posterior_in_file)
    outputs: tuple[str, ...] | None = setting(None, check_names)
    cost: str | None = setting(None, checked_later)
    effect: str | None = setting(None, checked_later)
    willingness: float | None = setting(None, check_positive)
    groups: Mapping[str, tuple[str, ...]] | None = setting(None, _groups)
    budget: int | None = setting(None, at_least(1), flag=int)
    uncertain: Mapping[str, object] | Draws | None = table_setting()
    population: float | None = setting(None, _population)
    studies: Mapping[str, Mapping[str, object]] | None = setting(None, checked_later)
    given_data: bool = setting(False, check_bool)
    emulator: Emulator | None = None  # in place of a simulator

    def __post_init__(self) -> None:
        super().__post_init__()
        economic = (self.cost, self.effect, self.willingness, self.groups, self.population)
        named = isinstance(self.cost, str) and isinstance(self.effect, str)
        if not named and any(each is not None for each in economic):
            remedy = "Name both the cost and the effect outputs"
            raise InputError(f"{remedy}, to compare scenarios by them.")
        if named and self.cost == self.effect:
            notify(f"cost and effect are both {self.cost!r}. The effect should be the benefit.")
        if self.given_data and self.emulator:
            raise InputError("given_data needs the simulator's own runs, and not an emulator.")
        if self.given_data and (self.draws or FEWEST_CONDITIONED) < FEWEST_CONDITIONED:
            raise InputError(f"given_data needs at least {FEWEST_CONDITIONED} draws. Raise draws.")
        if self.research and self.willingness is None:
            raise InputError("The value of studies depends on willingness. Set it.")

    @property
    def required(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (*(self.outputs or ()), self.cost, self.effect))))

    @functools.cached_property
    def drawn(self) -> Uncertain:
        return parse_uncertain(self.uncertain)

    @functools.cached_property
    def research(self) -> list[Research]:
        return [] if self.studies is None else parse_research(self.studies)
