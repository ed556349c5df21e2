"""The settings of a search for the best."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum, auto
from pathlib import Path
from typing import Any, TypeAlias

from emulant.emulators.options import ModelSettings
from emulant.errors import InputError, check_bool, check_number
from emulant.problem.runs import MAX_POINTS
from emulant.problem.space import constraint_list
from emulant.running.function import Reference
from emulant.settings import at_least, checked_later, member_of, setting

OwnLoss: TypeAlias = Callable[[dict[str, Any]], float]


class LossName(StrEnum):
    CHI2 = auto()
    EUCLIDEAN = auto()
    BINOMIAL = auto()
    POISSON = auto()
    RMSE = auto()
    NSE = auto()
    KGE = auto()


class Method(StrEnum):
    AUTO = auto()
    SCALAR = auto()


def _loss(given: object, where: str) -> object:
    return given if callable(given) else member_of(LossName)(given, where)


def _loss_in_file(text: str, folder: Path) -> object:
    return Reference(text, folder).resolve() if ":" in text else text


def _weights(given: object, where: str) -> dict[str, float]:
    if not isinstance(given, Mapping):
        example = "{ incidence = 0.45 }"
        raise InputError(f"weights must give a number by target or group, as in {example}.")
    for name, weight in given.items():
        if check_number(weight, f"The weight of {name!r}") < 0:
            raise InputError(f"The weight of {name!r} must be zero or more.")
    return dict(given)


@dataclass(frozen=True, kw_only=True)
class OptimizeSettings(ModelSettings):
    """The keywords of `optimize`, and the keys of [optimize].

    Attributes
    ----------
    budget : int, default 50
        The most runs to make, replicates included.
    minimize : str, optional
        An output, or an expression such as "cost / qalys". It takes the place of the targets.
    maximize : str, optional
        An output or an expression, to be made as large as can be.
    subject_to : list of str, optional
        Conditions on outputs, such as "deaths <= 40".
    loss : str or callable, default "chi2"
        "chi2" is the deviance under each target's own likelihood, which for normal errors is χ².
        "euclidean", "binomial", "poisson", "rmse", "nse" and "kge" need no sd. The last three are
        weighted means over the series, of the root mean square error, and of one less the
        Nash–Sutcliffe or the Kling–Gupta efficiency. A function is given a dict of the targets'
        outputs, in which "flow" is a series as an array, and "flow[3]" one of its values.
    weights : dict, optional
        By the name of a target, series or group. Others weigh 1.
    method : {"auto", "scalar"}, default "auto"
        "auto" emulates each output and composes the loss. "scalar" emulates the loss itself, as
        Gómez-Guillén et al. do.
    batch : int, default 1
        Points chosen at a time.
    initial : int, optional
        Points in the starting design.
    in_region : bool, default True
        If the study in `folder` has been calibrated, search only the region that was found.
    """

    budget: int = setting(50, at_least(3), flag=int)
    minimize: str | None = setting(None, checked_later, flag=str, overrules="maximize")
    maximize: str | None = setting(None, checked_later, flag=str, overrules="minimize")
    subject_to: list[str] = setting((), constraint_list)
    loss: LossName | OwnLoss = setting("chi2", _loss, from_file=_loss_in_file)
    weights: Mapping[str, float] | None = setting(None, _weights)
    method: Method = setting("auto", member_of(Method))
    batch: int = setting(1, at_least(1, MAX_POINTS), flag=int)
    initial: int | None = setting(None, at_least(3, MAX_POINTS))
    in_region: bool = setting(True, check_bool)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.minimize is not None and self.maximize is not None:
            raise InputError("Give minimize or maximize, not both.")
        if callable(self.loss) and self.weights is not None:
            remedy = "Put them in the function."
            raise InputError(f"weights do not apply to a loss of your own. {remedy}")
