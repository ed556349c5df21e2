"""The settings of a history match."""

import math
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any

from emulant.codec import stored
from emulant.emulators.options import ModelSettings
from emulant.errors import InputError, check_bool, check_number, check_positive
from emulant.problem.target_specs import parse_targets
from emulant.problem.targets import Targets
from emulant.settings import at_least, member_of, setting

Correlations = tuple[tuple[str, str, float], ...]


@stored("Variability")
class Variability(StrEnum):
    EMULATED = auto()
    MEAN = auto()


class Observed(StrEnum):
    REALISATION = auto()
    MEAN = auto()


def _limit(given: object, where: str) -> float | None:
    return None if given in (None, math.inf) else check_positive(given, where)


def _joint(given: object, where: str) -> float:
    chance = check_number(given, where)
    if not 0.5 <= chance < 1:
        raise InputError("joint is a χ² probability from 0.5 to below 1, such as 0.99.")
    return chance


def _correlations(given: Any, where: str) -> Correlations:
    triples: Any = given if isinstance(given, list | tuple) else [given]
    for triple in triples:
        if not isinstance(triple, list | tuple) or len(triple) != 3 or triple[0] == triple[1]:
            raise InputError('Write correlations between two targets as [["peak", "total", 0.6]].')
    return tuple((a, b, check_number(size, "Each correlation")) for a, b, size in triples)


def _variability(given: object, where: str) -> object:
    if isinstance(given, str):
        return member_of(Variability)(given, where)
    if not 50 <= check_number(given, where) <= 100:
        raise InputError(f"variability, as a percentile, must be from 50 to 100, not {given}.")
    return check_number(given, where)


@dataclass(frozen=True, kw_only=True)
class CalibrateSettings(ModelSettings):
    """The keywords of `calibrate`, and the keys of [calibrate].

    Attributes
    ----------
    waves : int, optional
        How many times to run, fit and cut; by default until more would not help.
    points : int, optional
        Points in each wave. The default is ten for each parameter, from 20 to 200.
    confirm : int, optional
        Points run in the final region, to measure its yield. The default is `points`.
    cutoff : float or None, default 3
        The limit on a point's largest implausibility: its miss of a target, in sds.
    second : float, optional
        A limit on the second largest, which forgives one badly emulated output.
    third : float, optional
        A limit on the third largest.
    joint : float, optional
        A χ² probability, such as 0.99, that limits the sum of the squared implausibilities.
    correlations : list of (str, str, float), optional
        Between two targets' errors, as ``[("peak", "total", 0.6)]``.
    margin : bool, default True
        Leave a margin for the emulators' errors. False adds their variance as Andrianakis et al.
        do, which gives a smaller region and cuts more true matches.
    variability : {"emulated", "mean"} or float, default "emulated"
        The variance between runs: emulated, the mean of the points', or a percentile of them.
    observed : {"realisation", "mean"}, default "realisation"
        Whether the data are like one run of a stochastic simulator, or like its mean.
    """

    waves: int | None = setting(None, at_least(1), flag=int)
    points: int | None = setting(None, at_least(5), flag=int)
    confirm: int | None = setting(None, at_least(0), flag=int)
    cutoff: float | None = setting(3.0, _limit)
    second: float | None = setting(None, _limit)
    third: float | None = setting(None, _limit)
    joint: float | None = setting(None, _joint)
    correlations: Correlations | None = setting(None, _correlations)
    margin: bool = setting(True, check_bool)
    variability: Variability | float = setting("emulated", _variability)
    observed: Observed = setting("realisation", member_of(Observed))

    @property
    def question(self) -> dict[str, object]:
        """Those that decide what the region is, as the record notes them."""
        rule = ("cutoff", "second", "third", "joint", "correlations", "margin", "variability")
        noted = {name: getattr(self, name) for name in (*rule, "observed")}
        if self.model != "auto" or self.kernel:  # Format 1 had neither.
            noted |= {"model": self.model, "kernel": self.kernel}
        return noted


def read_targets(given: object, settings: CalibrateSettings) -> Targets:
    return parse_targets(given)
