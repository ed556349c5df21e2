"""The user's own log likelihood, which stands in for the targets'."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field
from typing import Any, TypeAlias

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.errors import InputError, did_you_mean
from emulant.problem.dataset import dataset_of
from emulant.problem.runs import Run
from emulant.problem.space import Space
from emulant.problem.target_specs import parse_targets
from emulant.problem.targets import Targets
from emulant.problem.times import are_numbers

LogLikelihood: TypeAlias = Callable[[Mapping[str, Any]], float]


def LOST(outputs: Mapping[str, Any]) -> float:
    """In settings that are read from a record, it stands for the function that they had."""
    raise InputError("A log_likelihood is not stored. Give the command again.")


@stored("OwnLikelihood")
class UserLikelihood:
    """A function cannot be stored, so one that is read from a record has none."""

    has_data: bool  # if not, the targets only name the outputs, and their values mean nothing
    function: LogLikelihood | None = field(init=False, default=None)

    @staticmethod
    def of(function: LogLikelihood, has_data: bool) -> "UserLikelihood":
        own = UserLikelihood(has_data)
        object.__setattr__(own, "function", None if function is LOST else function)
        return own

    def try_first(self, targets: Targets, space: Space, runs: Sequence[Run]) -> None:
        """An exception at the first real run is a fault in the function, and no poor fit."""
        first = [run for run in runs if run.status == "ok"][:1]
        if first and self.function:
            self(targets, dataset_of(first, space, targets.outputs).values, strict=True)

    def __call__(self, targets: Targets, rows: Array, strict: bool = False) -> Array:
        """Each row is given by name, with a series as an array in order of time."""
        places: dict[str, Any] = {}
        columns = iter(range(len(targets)))
        for output in targets.outputs:
            own = [next(columns) for _ in output.columns]
            places[output.name] = [*places.get(output.name, ()), *own] if output.times else own[0]
        parts = [
            rows[:, at] if isinstance(at, list) else rows[:, at].tolist() for at in places.values()
        ]
        named = (dict(zip(places, row, strict=True)) for row in zip(*parts, strict=True))
        with np.errstate(all="ignore"):
            found = np.array([self._call(outputs, strict) for outputs in named])
            # People write −1e10 or −1e300 for what is impossible.
            floored = (found < -1e100) | ((found <= -1e6) & (np.log10(-found) % 1 == 0))
        return np.where(floored | np.isnan(found), -np.inf, found)

    def _call(self, outputs: dict[str, Any], strict: bool) -> float:
        """Emulators may offer outputs that the simulator never would, such as a share above one."""
        assert self.function
        try:
            return float(self.function(outputs))
        except Exception as error:
            out_of_range = isinstance(error, OverflowError) or "math domain" in str(error)
            if out_of_range or (isinstance(error, ArithmeticError | ValueError) and not strict):
                return -np.inf
            frames = traceback.extract_tb(error.__traceback__)[1:]
            where = f" at line {frames[0].lineno} of {frames[0].filename}" if frames else ""
            hint = did_you_mean(error.args[0], outputs) if isinstance(error, KeyError) else ""
            raise InputError(
                f"Your log_likelihood raised {error!r}{where}. It is given a dict of outputs, each "
                f"series as an array, and must return a number. {hint}".strip()
            ) from error


def every_output(runs: Sequence[Run]) -> Targets:
    """Targets that name all that the first sound run gave; none if there has been no such run."""
    outputs = next((run.outputs for run in runs if run.status == "ok"), {})
    specs: dict[str, Any] = {}
    for column, value in outputs.items():
        name, _, time = column.removesuffix("]").partition("[")
        if time:
            spec = specs.setdefault(name, {"value": [], "times": []})
            spec["value"].append(value)
            spec["times"].append(float(time) if are_numbers([time]) else time)
        else:
            specs[name] = {"value": value}
    return parse_targets(specs) if specs else Targets()
