"""What screening found, and its result as users hold it."""

from collections.abc import Mapping
from enum import StrEnum, auto

import pandas as pd

from emulant.codec import stored
from emulant.study.result import Result


class Verdict(StrEnum):
    NONLINEAR = auto()
    LINEAR = auto()
    UNKNOWN = auto()
    NEGLIGIBLE = auto()


@stored("Effects")
class Effects:
    table: pd.DataFrame
    gamma: Mapping[str, float]
    trajectories: int
    sequential: bool
    narrowed: tuple[str, ...] = ()  # parameters that were moved over the middle of their priors
    inherited: bool = False  # whether some of the moves were chosen by an earlier release


class Screening(Result[Effects]):
    """The inputs' elementary effects.

    Attributes
    ----------
    effects : pandas.DataFrame
        A row for each output and parameter: `mu`, `mu_star` and `sigma`, as changes in the output
        over the parameter's range; the `verdict`; the `count` of effects; the `threshold` on
        `sigma`; and `looks`, the number of places at which its least tried level was compared.
        "unknown" means too few effects, or that noise could hide 5% of the variance.
    runs : pandas.DataFrame
        Every run in the study, as in runs.csv.
    summary : dict
        As in summary.json. Printing the result gives its "answer".

    References
    ----------
    .. [1] Morris (1991), Factorial sampling plans for preliminary computational experiments,
       Technometrics 33(2).

    Examples
    --------
    >>> found = emulant.screen(lambda p: {"y": 3 * p["a"]}, {"a": [0, 2], "b": [0, 1]})
    >>> found.effects["mu"].round(6).tolist()
    [6.0, 0.0]
    """

    def _expose(self, found: Effects) -> None:
        self.effects = found.table
