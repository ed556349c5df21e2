"""The parameter space: the one place where named, natural values meet the unit cube."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.codec import stored
from emulant.errors import InputError, listing
from emulant.problem.expressions import Columns, Expression, parse_constraint
from emulant.problem.joint_prior import JointPrior
from emulant.problem.parameters import Parameter, Value, parse_parameters, to_scores
from emulant.problem.runs import check_name
from emulant.problem.vectors import MAX_PARAMETERS, expanded

BOX_SHARE = 0.999  # of a prior with no range, which a job that needs one takes


@stored("Space")
class Space:
    names: tuple[str, ...]  # every parameter, fixed ones too, in the user's order
    varying: tuple[Parameter, ...]  # the axes of the unit cube
    fixed: Mapping[str, Value]
    constraints: tuple[Expression, ...] = ()

    @property
    def dimension(self) -> int:
        return len(self.varying)

    @property
    def axes(self) -> list[str]:
        return [parameter.name for parameter in self.varying]

    @functools.cached_property
    def continuous(self) -> bool:
        return not any(parameter.discrete for parameter in self.varying)

    @functools.cached_property
    def constrained(self) -> Array:
        """Whether a constraint names each axis."""
        return np.isin(self.axes, [name for each in self.constraints for name in each.names])

    @functools.cached_property
    def prior(self) -> JointPrior:
        return JointPrior(self.varying)

    def boxed(self) -> "Space":
        """With each open end drawn in from the far tail of its prior."""
        varying = list(self.varying)
        tail = (1 - BOX_SHARE) / 2
        for i, each in enumerate(self.varying):
            if any(each.open_ends):
                likely = each.natural(self.prior.quantile(i, np.array([tail, 1 - tail])))
                low, high = np.where(each.open_ends, likely, [each.low, each.high]).tolist()
                varying[i] = replace(each, low=low, high=high) if low < high else each
        return replace(self, varying=tuple(varying))

    def focused(self) -> "Space":
        """For an emulator that is to serve the prior, where that fills little of a range.

        Such a range is drawn in to the prior's far tails, and takes a log scale if half of the
        prior still lies in its lowest quarter.
        """
        varying = list(self.varying)
        tail = (1 - BOX_SHARE) / 2
        for i, each in enumerate(self.varying):
            if each.prior is None or each.discrete:
                continue
            unit = self.prior.quantile(i, np.array([tail, 0.5, 1 - tail]))
            low, median, high = each.natural(unit).tolist()
            drawn_in = replace(each, low=low, high=high)
            if 0 < unit[2] - unit[0] < 0.5:
                varying[i] = drawn_in
            if 0 < low < high and median < low + (high - low) / 4:
                varying[i] = replace(drawn_in, log=True)
        return replace(self, varying=tuple(varying))

    @property
    def box_taken(self) -> str | None:
        """In words, what `boxed` takes from the priors; None if every parameter has a range."""
        names = listing((each.name for each in self.varying if any(each.open_ends)), 5)
        return f"the middle {BOX_SHARE:.1%} of the prior of {names}" if names else None

    def extended(self, more: Sequence[Parameter]) -> "Space":
        names = (*self.names, *(each.name for each in more))
        return Space(names, (*self.varying, *more), self.fixed, self.constraints)

    def columns(self, unit: Array) -> dict[str, Array]:
        columns = {each.name: each.natural(unit[:, i]) for i, each in enumerate(self.varying)}
        columns |= {name: np.full(len(unit), value) for name, value in self.fixed.items()}
        return {name: columns[name] for name in self.names}

    def table(self, unit: Array) -> pd.DataFrame:
        return pd.DataFrame(self.columns(unit))

    def unit(self, table: pd.DataFrame) -> Array:
        if missing := [name for name in self.axes if name not in table]:
            raise InputError(f"The points lack a column for {listing(missing)}. Add it.")
        columns = []
        for parameter in self.varying:
            try:
                columns.append(parameter.unit(table[parameter.name].to_numpy()))
            except (TypeError, ValueError) as error:
                name = parameter.name
                raise InputError(f"Column {name!r} must hold numbers: {error}.") from error
        return np.ascontiguousarray(np.reshape(columns, (self.dimension, len(table))).T)

    def features(self, unit: Array) -> Array:
        if self.continuous:
            return unit
        return np.hstack([each.features(unit[:, i]) for i, each in enumerate(self.varying)])

    def violation(self, unit: Array) -> Array:
        """The worst violation of a constraint at each point: zero or less where all hold."""
        return self._violation(self.columns(unit) if self.constraints else {}, len(unit))

    def holds(self, table: pd.DataFrame, unit: Array) -> Array:
        """Whether each row, at `unit`, is within the ranges and meets the constraints."""
        inside = np.all((unit >= -1e-12) & (unit <= 1 + 1e-12), axis=1)
        used = {name for each in self.constraints for name in each.names} - set(self.fixed)
        columns = {**self.fixed, **{name: table[name].to_numpy() for name in used}}
        return inside & (self._violation(columns, len(table)) <= 0)

    def quantile(self, shares: Array) -> Array:
        if self.prior.dependent:
            return self.prior.unit(to_scores(shares))
        return np.column_stack([each.quantile(shares[:, i]) for i, each in enumerate(self.varying)])

    def _violation(self, columns: Columns, count: int) -> Array:
        worst = np.full(count, -np.inf)
        for constraint in self.constraints:
            worst = np.maximum(worst, constraint(columns))
        return np.where(np.isnan(worst), np.inf, worst)


def parse_space(
    parameters: object, constraints: Sequence[str] | str | None = (), must_vary: bool = True
) -> Space:
    if not isinstance(parameters, Mapping) or (must_vary and not parameters):
        raise InputError("No parameters were given. Give each a range, as in rate = [0.1, 0.5].")
    parameters = expanded(parameters)[0]
    if len(parameters) > MAX_PARAMETERS:
        count = len(parameters)
        raise InputError(f"There are {count:,} parameters; the limit is {MAX_PARAMETERS:,}.")
    parsed = parse_parameters({check_name(n, "Parameter"): s for n, s in parameters.items()})
    varying = tuple(each for each in parsed.values() if isinstance(each, Parameter))
    fixed = {name: each for name, each in parsed.items() if not isinstance(each, Parameter)}
    if must_vary and not varying:
        raise InputError("Every parameter is fixed. Give at least one a range.")
    conditions = tuple(parse_constraint(text, parsed) for text in constraint_list(constraints))
    textual = {each.name for each in varying if each.categorical}
    textual |= {name for name, value in fixed.items() if isinstance(value, str)}
    for condition in conditions:
        if named := sorted(condition.names & textual):
            fact = f"Constraint {condition.text!r}: {named[0]!r} is text."
            raise InputError(f"{fact} Give it numbered levels.")
    return Space(tuple(parsed), varying, fixed, conditions)


def constraint_list(constraints: object, where: str = "constraints") -> list[str]:
    if isinstance(constraints, str):
        return [constraints]
    if constraints is None or isinstance(constraints, list | tuple):
        return list(constraints or ())
    raise InputError('constraints must be a list of texts, such as ["a <= 2 * b"].')
