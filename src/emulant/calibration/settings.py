"""The settings of a calibration."""

import math
from dataclasses import dataclass
from enum import StrEnum, auto
from pathlib import Path
from typing import Any, Literal

from scipy import special

from emulant.calibration import constants
from emulant.calibration.user_likelihood import LOST, LogLikelihood
from emulant.codec import stored
from emulant.emulators.options import ModelSettings
from emulant.errors import InputError, check_bool, check_number, check_positive
from emulant.problem.runs import MAX_POINTS
from emulant.problem.target_specs import parse_targets
from emulant.problem.targets import Targets
from emulant.running.function import Reference
from emulant.settings import at_least, checked_later, member_of, setting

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


def _cutoff(given: object, where: str) -> object:
    return given if given == "auto" else _limit(given, where)


def _function(given: object, where: str) -> object:
    if isinstance(given, str) and " at 0x" in given:  # all that a record keeps of a function
        return LOST
    if not callable(given):
        raise InputError(f'{where} must be a function; in a study file, such as "model.py:f".')
    return given


def _function_in_file(text: str, folder: Path) -> object:
    return Reference(text, folder).resolve()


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
    method : {"auto", "history_matching", "likelihood", "synthetic"}, default "auto"
        history_matching, likelihood or synthetic, in place of the one that suits the study.
    budget : int, optional
        The most runs to make, replicates and confirmation included. With neither this nor `waves`
        it stops once the posterior is verified. A stochastic simulator is given 1,000 runs, or with
        many parameters more, as `emulant check` says.
    waves : int, optional
        How many times to run, fit and cut; by default until more would not help. The likelihood
        method takes it as a budget, of so many times `points`.
    points : int, optional
        Points in each wave. The default is a share of any budget, or ten for each parameter.
    confirm : int, optional
        Points run in the final region, to verify it. Unless set, at most a fifth of all.
    cutoff : float, None or "auto", default "auto"
        The limit on a point's largest implausibility: its miss of a target, in sds. "auto" is 3 up
        to 18 targets, and beyond that rises so that the true parameters still pass.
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
    log_likelihood : callable, optional
        ``f(outputs) -> float``, in place of the targets' own. It is given a dict of the targets'
        outputs, or with no targets of all outputs, with each series as an array.
    """

    method: str = setting("auto", checked_later, flag=str)
    budget: int | None = setting(None, at_least(1), flag=int)
    waves: int | None = setting(None, at_least(1), flag=int)
    points: int | None = setting(None, at_least(5, MAX_POINTS), flag=int)
    confirm: int | None = setting(None, at_least(0, MAX_POINTS), flag=int)
    cutoff: float | Literal["auto"] | None = setting("auto", _cutoff)
    second: float | None = setting(None, _limit)
    third: float | None = setting(None, _limit)
    joint: float | None = setting(None, _joint)
    correlations: Correlations | None = setting(None, _correlations)
    margin: bool = setting(True, check_bool)
    variability: Variability | float = setting("emulated", _variability)
    observed: Observed = setting("realisation", member_of(Observed))
    log_likelihood: LogLikelihood | None = setting(None, _function, from_file=_function_in_file)

    @property
    def has_rules(self) -> bool:
        """Whether any rule for ruling points out is set."""
        defaults = self.defaults()
        rules = ("cutoff", "second", "third", "joint", "margin")
        return any(getattr(self, name) != defaults[name] for name in rules)

    def most_runs(self, wave: int) -> float:
        """The budget, or what the waves would come to with so many runs in each."""
        if self.budget or not self.waves:
            return self.budget or math.inf
        return self.waves * wave + (
            self.waves * wave // 4 if self.confirm is None else self.confirm
        )

    def largest(self, targets: int) -> float | None:
        """The limit on the largest implausibility."""
        return usual_cutoff(targets) if isinstance(self.cutoff, str) else self.cutoff

    def question(self, targets: int) -> dict[str, object]:
        """Those that decide what the region is, as the record notes them."""
        rule = ("second", "third", "joint", "correlations", "margin", "variability")
        noted = {name: getattr(self, name) for name in (*rule, "observed")}
        noted["cutoff"] = _noted_for_usual(targets) if isinstance(self.cutoff, str) else self.cutoff
        if self.log_likelihood:
            noted["log_likelihood"] = getattr(self.log_likelihood, "__name__", "")
        if self.model != "auto" or self.kernel:  # Format 1 had neither.
            noted |= {"model": self.model, "kernel": self.kernel}
        if self.method != "auto":
            noted["method"] = self.method
        return noted


def read_targets(given: object, settings: CalibrateSettings) -> Targets:
    return Targets() if settings.log_likelihood and not given else parse_targets(given)


def usual_cutoff(targets: int) -> float:
    """Three sds, unless the truth would then miss some target too often by chance.

    The chance allowed falls from 5% at 18 targets towards 1%, which leaves room for the emulators.
    """
    if targets <= constants.FEW_TARGETS:
        return 3.0
    least = constants.TRUTH_MISSED
    missed = least + (0.05 - least) * constants.FEW_TARGETS / targets
    return round(float(-special.ndtri(missed / 2 / targets)), 2)


def _noted_for_usual(targets: int) -> float:
    """Records name the usual cutoff by this number. Another would read as a new question."""
    return 3.0 if targets <= 18 else round(float(-special.ndtri(0.005 / targets)), 2)
