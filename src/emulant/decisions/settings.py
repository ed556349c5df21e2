"""The settings of a projection."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from emulant.emulators.emulator import Emulator
from emulant.errors import InputError, check_number, check_positive
from emulant.problem.runs import MAX_BATCH, Inputs
from emulant.settings import Settings, at_least, check_names, checked_later, setting

PRIOR = "prior"
Draws: TypeAlias = pd.DataFrame | str | Path


def _scenarios(given: object, where: str) -> dict[str, Inputs]:
    named = given if isinstance(given, Mapping) else {}
    if not named or not all(isinstance(each, Mapping) for each in named.values()):
        example = "{ usual = {}, screened = { screening = 1 } }"
        raise InputError(f"Give scenarios by name, as in {example}.")
    for name, changes in named.items():
        for key, value in changes.items():
            if not isinstance(value, str | bool):
                check_number(value, f"Scenario {name!r}: {key}")
    return {
        str(name): {key: np.array(value).item() for key, value in changes.items()}
        for name, changes in named.items()
    }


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
        The output that is the benefit, such as quality-adjusted years.
    willingness : float, optional
        What a unit of effect is worth. Net benefit and the value of partial information need it.
    groups : dict, optional
        Lists of parameters, by name, to value information on together.
    budget : int, optional
        The most runs to make. If the draws need more, the rest are emulated.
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
    emulator: Emulator | None = None  # in place of a simulator

    def __post_init__(self) -> None:
        super().__post_init__()
        economic = (self.cost, self.effect, self.willingness, self.groups)
        named = isinstance(self.cost, str) and isinstance(self.effect, str)
        if not named and any(each is not None for each in economic):
            remedy = "Name both the cost and the effect outputs"
            raise InputError(f"{remedy}, to compare scenarios by them.")
