"""The user's own log likelihood, which stands in for the targets'."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field
from typing import Any, TypeAlias

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.errors import InputError, did_you_mean
from emulant.problem.runs import Run
from emulant.problem.target_specs import parse_targets
from emulant.problem.targets import Targets
from emulant.problem.times import are_numbers

LogLikelihood: TypeAlias = Callable[[Mapping[str, Any]], float]


@stored("OwnLikelihood")
class OwnLikelihood:
    """A function cannot be stored, so one that is read from a record has none."""

    has_data: bool  # if not, the targets only name the outputs, and their values mean nothing
    function: LogLikelihood | None = field(init=False, default=None)

    @staticmethod
    def of(function: LogLikelihood, has_data: bool) -> "OwnLikelihood":
        own = OwnLikelihood(has_data)
        object.__setattr__(own, "function", function)
        return own

    def __call__(self, targets: Targets, rows: Array) -> Array:
        """Each row is given by name, with a series as an array in order of time."""
        places: dict[str, Any] = {}
        columns = iter(range(len(targets)))
        for output in targets.outputs:
            own = [next(columns) for _ in output.columns]
            places[output.name] = [*places.get(output.name, ()), *own] if output.times else own[0]
        parts = [
            rows[:, at] if isinstance(at, list) else rows[:, at].tolist() for at in places.values()
        ]
        with np.errstate(all="ignore"):
            found = [
                self._call(dict(zip(places, row, strict=True))) for row in zip(*parts, strict=True)
            ]
        return np.nan_to_num(np.array(found), nan=-np.inf, neginf=-np.inf)

    def _call(self, outputs: dict[str, Any]) -> float:
        """Emulators may offer outputs that the simulator never would, such as a share above one."""
        assert self.function
        try:
            return float(self.function(outputs))
        except (ArithmeticError, ValueError):
            return -np.inf
        except (LookupError, TypeError, AttributeError) as error:
            hint = did_you_mean(error.args[0], outputs) if isinstance(error, KeyError) else ""
            remedy = (
                "It is given a dict of outputs, each series as an array, and must return a number."
            )
            raise InputError(f"log_likelihood raised {error!r}. {remedy} {hint}".strip()) from error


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
