"""The settings of active learning."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum, auto
from pathlib import Path

from emulant.codec import stored
from emulant.emulators.inputs import Points
from emulant.emulators.options import ModelSettings
from emulant.errors import InputError, check_bool, check_number, check_positive
from emulant.problem.runs import MAX_POINTS
from emulant.settings import at_least, check_names, member_of, setting, table_setting


@stored("learning method")
class Method(StrEnum):
    AUTO = auto()
    JACKKNIFE = auto()
    ALM = auto()
    ALC = auto()
    RANDOM = auto()


def check_tolerance(given: object, where: str) -> float | dict[str, float] | None:
    if isinstance(given, Mapping):
        return {k: check_positive(size, f"The tolerance of {k!r}") for k, size in given.items()}
    if given is not None and check_number(given, where) < 0:
        raise InputError(f"tolerance must be zero or more, not {given}.")
    return None if given is None else check_number(given, where)


def _ratio(given: object, where: str) -> float:
    if not 0 < check_number(given, where) < 1:
        raise InputError(f"ratio must be between 0 and 1, not {given}.")
    return check_number(given, where)


@dataclass(frozen=True, kw_only=True)
class EmulateSettings(ModelSettings):
    """The keywords of `emulate`, and the keys of [emulate].

    Attributes
    ----------
    budget : int, default 100
        The most runs to make, replicates included.
    tolerance : float or dict, optional
        The error to stop at, as a share of each output's sd over the prior. It is the root mean
        square error of the mean output, and fresh runs must bear it out. A dict gives sizes by
        output. None spends the budget.
    batch : int, default 1
        Points chosen at a time.
    outputs : list of str, optional
        Those to emulate. The default is all.
    method : str, default "auto"
        How to choose points: auto, jackknife, alm, alc or random. "jackknife" is that of Ellis et
        al., and "alm" and "alc" are those of Yu et al.
    candidates : DataFrame or path, optional
        The only points that may be run.
    initial : int, optional
        Points in the starting design.
    ratio : float, optional
        End a batch early, once the largest variance has fallen to this share.
    refit : bool, default False
        For "jackknife": tune again with each point left out, as Ellis et al. do.
    """

    budget: int = setting(100, at_least(1), flag=int)
    tolerance: float | Mapping[str, float] | None = setting(None, check_tolerance, flag=float)
    batch: int = setting(1, at_least(1, MAX_POINTS), flag=int)
    outputs: tuple[str, ...] | None = setting(None, check_names)
    method: Method = setting("auto", member_of(Method), flag=str)
    candidates: Points | Path | None = table_setting()
    initial: int | None = setting(None, at_least(3, MAX_POINTS))
    ratio: float | None = setting(None, _ratio)
    refit: bool = setting(False, check_bool)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method is Method.JACKKNIFE and self.model not in ("auto", "gp"):
            fact = "The jackknife method needs a plain Gaussian process."
            raise InputError(f"{fact} Use method='alc'.")

    @property
    def required(self) -> tuple[str, ...]:
        """The outputs that are named; none for all of them."""
        limited = self.tolerance if isinstance(self.tolerance, Mapping) else ()
        return tuple(dict.fromkeys((*(self.outputs or ()), *limited)))
