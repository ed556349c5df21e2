"""Calibration by history matching."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from emulant.errors import InputError, notify
from emulant.jobs.calibration import Calibration
from emulant.jobs.calibration_words import describe_wave
from emulant.jobs.job import Context, Job, Shared, Study, make_study
from emulant.problem.runs import Run, Strategy
from emulant.strategies.matching.settings import parse_settings
from emulant.strategies.matching.stage import Problem, Stage
from emulant.strategies.matching.waves import JOB, Match, history_match
from emulant.study.by_hand import IMPORT
from emulant.study.exports import plain
from emulant.study.loop import Asker

_RULE = ("cutoff", "second", "third", "joint", "correlations", "margin", "variability", "observed")


def calibrate(
    simulate: Any,
    parameters: Any,
    targets: Any,
    *,
    waves: int | None = None,
    points: int | None = None,
    confirm: int | None = None,
    cutoff: float | None = 3.0,
    second: float | None = None,
    third: float | None = None,
    joint: float | None = None,
    correlations: Sequence[Sequence[Any]] | None = None,
    margin: bool = True,
    variability: str | float = "emulated",
    observed: str = "realisation",
    **shared: Unpack[Shared],
) -> Job[Calibration]:
    """Find every parameter set whose outputs agree with the targets.

    Args:
        simulate: `simulate(params)` or `simulate(params, seed)`; or None, to use `runs=` alone.
        parameters: Ranges by name, as in a study file.
        targets: Observations by the name of the output, as in a study file.
        waves: How many times to run, fit and cut. None goes on until more would not help.
        points: Points in each wave. The default is ten for each parameter, from 20 to 200.
        confirm: Points run in the final region to measure the yield. The default is `points`.
        cutoff: The limit on the largest implausibility.
        second: A limit on the second largest.
        third: A limit on the third largest.
        joint: A χ² probability, such as 0.99, that limits the joint implausibility.
        correlations: Between the targets' errors, as `[("peak", "total", 0.6)]`.
        margin: False adds the emulator's variance as the paper does, which cuts more true matches.
        variability: The variance between runs: "emulated", their "mean", or a percentile.
        observed: Whether the data are one "realisation" of the simulator, or its "mean".
    """
    options = dict(locals())
    study = make_study(simulate, parameters, targets, shared)
    settings = parse_settings(
        options, study.targets, study.space.dimension, study.seed, study.replicates, study.seeded
    )
    rule = plain({name: options[name] for name in _RULE})
    study = replace(study, definition=study.definition | {"calibrate": rule})
    problem = Problem(study.space, study.targets, settings)

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Match]:
        if not context.can_run and not any(run.outcome for run in runs):
            raise InputError(
                "There is no simulator and there are no runs. Name a simulator, bring runs with "
                "--runs (runs= in Python), or make them yourself with `emulant ask`."
            )
        return history_match(
            problem, runs, context.can_run, lambda stage: context.say(describe_wave(stage))
        )

    return Job(
        study, problem.names, strategy, lambda match, record: Calibration(problem, match, record)
    )


def calibrated_region(study: Study, runs: Sequence[Run], context: Context) -> Stage | None:
    """The last stage of the study's calibration, made again from its runs, if it has one."""
    last = max((run.run for run in runs if run.job in (JOB, IMPORT)), default=0)
    if not (study.targets and last and "calibrate" in context.definition):
        return None
    points = len({run.point for run in runs if run.job == JOB and run.wave == 1})
    options = {
        "waves": None,
        "points": max(points, 5),
        "confirm": 0,
        **context.definition["calibrate"],
    }
    settings = parse_settings(
        options, study.targets, study.space.dimension, study.seed, study.replicates, study.seeded
    )
    asker = Asker(
        lambda runs: history_match(
            Problem(study.space, study.targets, settings), runs, False, lambda _: None
        )
    )
    asker(runs[:last])
    if not asker.result.stages[-1].volume:
        notify("The calibrated region is empty, so the whole box is searched.")
        return None
    return asker.result.stages[-1]
