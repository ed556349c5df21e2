"""What a method is, and how a calibration comes to one: by seeing whether runs scatter."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from emulant.arrays import Array, generator
from emulant.calibration import constants
from emulant.calibration.estimate import Estimate
from emulant.calibration.problem import Problem, pose
from emulant.calibration.settings import CalibrateSettings
from emulant.errors import InputError
from emulant.problem.dataset import dataset_of
from emulant.problem.runs import CALIBRATE, Batch, Run, Strategy, any_drew, inputs_at, rows
from emulant.sampling.feasible import prior_points
from emulant.study.context import Context
from emulant.study.job import Plan, Study


@dataclass(frozen=True)
class Method:
    """`forecast` gives the fewest runs that are likely and the most, or refuses the problem."""

    name: str
    forecast: Callable[[Problem, CalibrateSettings], tuple[int, int]]
    strategy: Callable[[Problem, CalibrateSettings, Sequence[Run], Context], Strategy[Estimate]]
    serves_noise: bool = True


Validate = Callable[[Estimate, Sequence[Run]], Estimate]


class Choice(Protocol):
    def __call__(
        self, problem: Problem, settings: CalibrateSettings, stochastic: bool, table_alone: bool
    ) -> Method: ...


def plan(
    study: Study, settings: CalibrateSettings, choose: Choice, validate: Validate
) -> Plan[Estimate]:
    posed = pose(study, settings)
    exact, noisy = (choose(posed, settings, stochastic, False) for stochastic in (False, True))
    forecast = exact.forecast(posed, settings)

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Estimate]:
        if not context.can_run and not any(run.outcome for run in runs):
            raise InputError(
                "There is no simulator and there are no runs. Name a simulator, bring runs with "
                "--runs (runs= in Python), or make them yourself with `emulant ask`."
            )
        if context.can_run and (
            exact is not noisy or not exact.serves_noise or posed.user_likelihood
        ):
            runs = yield from _open(posed, settings, runs, context)
        problem = posed.with_outputs_of(runs)
        data = dataset_of(runs, problem.space, problem.targets.outputs)
        table_alone = not context.can_run and not any(run.job == CALIBRATE for run in runs)
        stochastic = data.scattered or (problem.seeded and not data.replicated)
        method = choose(problem, settings, stochastic, table_alone)
        if data.scattered and (size := problem.space.dimension) > constants.MAX_PARAMETERS:
            remedy = "Fix some, or give the simulator's expected outputs; the runs are reused."
            raise InputError(f"{too_many(size)} Repeated runs of this one differ. {remedy}")
        if data.scattered and not method.serves_noise:
            raise InputError(
                f"Repeated runs differ, and the {method.name} method needs a deterministic "
                "simulator. Leave method out; the runs are reused."
            )
        problem = replace(problem, method=method.name)
        found = yield from method.strategy(problem, settings, runs, context)
        return validate(found, context.record.runs)

    return Plan(
        strategy,
        study.targets.required,
        {CALIBRATE: settings.question(len(study.targets))},
        reusable=posed.user_likelihood is None,
        forecast=forecast,
        methods=(exact.name, noisy.name),
    )


def too_many(size: int) -> str:
    return (
        f"There are {size:,} varying parameters. Over {constants.MAX_PARAMETERS} need the "
        "likelihood method, and a deterministic simulator."
    )


def first_points(problem: Problem, count: int) -> Array:
    """The start of one sequence from the prior, so that a longer start keeps the shorter."""
    return prior_points(problem.space, count, generator(problem.seed, "first points"))


def first_count(problem: Problem, budget: float) -> int:
    return int(max(min(5 * problem.space.dimension + 5, 30, budget // 6), 3))


def _open(
    problem: Problem, settings: CalibrateSettings, runs: Sequence[Run], context: Context
) -> Strategy[Sequence[Run]]:
    """Run some points from the prior, and then the best of them again."""
    each = problem.replicates or 1
    budget = settings.most_runs(problem.points * each)
    if any(run.job == CALIBRATE and run.wave > 1 for run in runs) or context.is_inherited(settings):
        return runs
    count = min(first_count(problem, budget / each), problem.points)
    inputs = rows(problem.space.table(first_points(problem, count)), each)
    made = sum(run.job == CALIBRATE for run in runs)
    if (
        problem.user_likelihood and not made
    ):  # A fault in the user's function should cost only one run.
        runs, made = (yield Batch(CALIBRATE, 1, inputs[:1])), 1
    if problem.user_likelihood:
        problem.user_likelihood.try_first(
            problem.with_outputs_of(runs).targets, problem.space, runs
        )
    if made < min(len(inputs), 2):
        runs = yield Batch(CALIBRATE, 1, inputs[made:])
    problem = problem.with_outputs_of(runs)
    own = [run for run in runs if run.job == CALIBRATE]
    data = dataset_of(own, problem.space, problem.targets.outputs)
    if max(Counter(run.point for run in own).values()) > 1 or not data.usable.any():
        return runs
    data = data.points(data.usable)
    wanted = constants.REPEATED if problem.seeded or any_drew(runs) else 1
    best = data.ids[np.argsort(problem.misfit(data), kind="stable")[:wanted]]
    return (yield Batch(CALIBRATE, 1, inputs_at(runs, best)))
