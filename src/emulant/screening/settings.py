"""The settings of screening."""

from collections.abc import Mapping
from dataclasses import dataclass

from emulant.errors import InputError, check_bool, check_int, check_positive
from emulant.screening.constants import MAX_TRAJECTORIES
from emulant.settings import Settings, check_names, setting


def _trajectories(given: object, where: str) -> int:
    if check_int(given, where, 2) > MAX_TRAJECTORIES:
        raise InputError(
            f"trajectories can be {MAX_TRAJECTORIES} at most. For finer results use sensitivity."
        )
    return check_int(given, where)


def _gamma(given: object, where: str) -> float | dict[str, float]:
    if isinstance(given, Mapping) and given:
        return {name: check_positive(each, f"gamma for {name!r}") for name, each in given.items()}
    return check_positive(given, where)


@dataclass(frozen=True, kw_only=True)
class ScreenSettings(Settings):
    """The keywords of `screen`, and the keys of [screen].

    Attributes
    ----------
    trajectories : int, default 10
        How many; each takes one run more than there are inputs, at most.
    gamma : float or dict, optional
        The variance about a straight line that still counts as linear. A dict gives it by output.
        The default is the simulator's noise, measured, plus a little.
    sequential : bool, optional
        Whether to stop moving inputs once they prove non-linear, which saves runs. By default it
        does if `gamma` is given.
    outputs : list of str, optional
        Those to screen for. The default is all.
    """

    trajectories: int = setting(10, _trajectories, flag=int)
    gamma: float | Mapping[str, float] | None = setting(None, _gamma, flag=float)
    sequential: bool | None = setting(None, check_bool)
    outputs: tuple[str, ...] | None = setting(None, check_names)
