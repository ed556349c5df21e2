"""The strategy: each draw under each scenario, with common random numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from emulant.arrays import Array, generator, one_blas_thread
from emulant.decisions import constants, findings
from emulant.decisions.conditioning import given_the_data
from emulant.decisions.draws import Distribution, Source, distribution
from emulant.decisions.findings import Outcomes, Projected
from emulant.decisions.settings import ProjectSettings
from emulant.emulators.emulator import Emulator
from emulant.emulators.validation import Verdict
from emulant.errors import InputError, check_int, did_you_mean, listing, notify
from emulant.problem.dataset import output_names
from emulant.problem.runs import (
    PROJECT,
    Batch,
    Inputs,
    Run,
    Strategy,
    any_drew,
    check_batch,
    last_wave,
)
from emulant.problem.space import Space
from emulant.problem.times import split_name
from emulant.settings import one_of
from emulant.study.analyses import OUTDATED
from emulant.study.context import Context, Measurement
from emulant.study.job import Plan, Study
from emulant.study.record import run_seed
from emulant.study.result import failure_note


def plan(study: Study, settings: ProjectSettings) -> Plan[Projected]:
    _check_names(study.space, settings)
    scenarios = settings.scenarios or {"base": {}}
    per_draw = len(scenarios) * (study.replicates or 1)
    if settings.budget is not None:
        check_int(settings.budget, "budget", constants.LEAST_SIMULATED * per_draw)
    elif not settings.emulator:
        check_batch(settings.draws or constants.DRAWS, per_draw)

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Projected]:
        law = distribution(study, settings, context)
        table = law.draws()[[*study.space.axes, *settings.drawn.names]]
        for research in settings.research:
            research.check(table)
        data = _data_to_continue(study, context) if settings.given_data else ()
        if settings.emulator:
            outcomes = _predicted(settings.emulator, table, scenarios, settings, study)
        else:
            outdated = context.definition.get(OUTDATED, 0)
            runner = _Runner(study, table, scenarios, settings, runs, outdated, data)
            outcomes = yield from _simulate(runner, law, settings)
        calibrated = settings.posterior is None and law.source is Source.POSTERIOR
        calibration = context.calibration() if calibrated else None
        with one_blas_thread():
            if data:
                outcomes = given_the_data(outcomes, table, data, generator(study.seed, "data"))
            found = findings.conclude(law, table, outcomes, settings, calibration)
        unused = settings.posterior is None and not calibrated and context.definition.get("targets")
        return replace(found, uncalibrated=bool(unused))

    reusable = settings.posterior is None and not settings.emulator
    tables = settings.drawn.tables or None
    return Plan(strategy, settings.required, depends_on=tables, reusable=reusable)


def _data_to_continue(study: Study, context: Context) -> Sequence[Measurement]:
    if (calibration := context.calibration()) is None:
        remedy = "Calibrate first, and give both jobs the same folder."
        raise InputError(f"given_data takes its data from a calibration of this study. {remedy}")
    if (study.replicates or 1) > 1:
        raise InputError("given_data moves single runs. Leave replicates out, and raise draws.")
    if not calibration.measurements:
        notify("given_data changes nothing, since the data are not one run of a stochastic model.")
    return calibration.measurements


def _check_names(space: Space, settings: ProjectSettings) -> None:
    settings.drawn.check(space)
    known, varying = ([*names, *settings.drawn.names] for names in (space.names, space.axes))
    categories = {each.name: each.levels for each in space.varying if each.categorical}
    for name, changes in (settings.scenarios or {}).items():
        for key, value in changes.items():
            if key not in known:
                fact = f"Scenario {name!r} sets {key!r}, which is no parameter."
                remedy = "List a policy's switch among the parameters, as { value = 0 }."
                raise InputError(f"{fact} {did_you_mean(key, known)} {remedy}")
            if key in categories:
                one_of(map(str, categories[key]))(str(value), f"Scenario {name!r}: {key}")
    sets = {f"Group {name!r}": members for name, members in (settings.groups or {}).items()}
    sets |= {f"Study {each.name!r}": each.parameters for each in settings.research}
    for where, members in sets.items():
        for member in members or [""]:
            if member not in varying:
                hint = did_you_mean(member, varying)
                raise InputError(f"{where}: {member!r} is no parameter that varies. {hint}")


@dataclass
class _Runner:
    study: Study
    table: pd.DataFrame
    scenarios: Mapping[str, Inputs]
    settings: ProjectSettings
    runs: Sequence[Run]
    outdated: int  # of the first runs, which an earlier simulator made
    data: Sequence[Measurement]  # that the runs are to continue from

    def outcomes(self, count: int, replicates: int) -> Strategy[Outcomes]:
        """Of the first draws. Runs are made unless the study has them."""
        space, seed = self.study.space, self.study.seed
        fixed = {name: space.fixed.get(name, 0) for name in space.names}
        wanted = [
            ({**fixed, **draw, **changes}, run_seed(seed, 2**30 + 1000 * i + replicate))
            for i, draw in enumerate(self.table[:count].to_dict("records"))
            for changes in self.scenarios.values()
            for replicate in range(replicates)
        ]
        made = yield from self._run(wanted)
        names = _chosen(self.settings, output_names(made))
        sound = [run.outputs if run.status == "ok" else {} for run in made]
        values = np.array([[each.get(name, np.nan) for name in names] for each in sound])
        values = values.reshape(count, len(self.scenarios), replicates, len(names)).swapaxes(1, 2)
        stochastic = self.study.seeded or any_drew(made) or replicates > 1
        past = [
            [sum(run.get(name, np.nan) for name in each.sources) for each in self.data]
            for run in sound[:: len(self.scenarios) * replicates]
        ]
        repeats = values if replicates > 1 else None
        return Outcomes(names, values.mean(axis=1), repeats, stochastic, np.array(past))

    def _run(self, wanted: Sequence[tuple[Inputs, int]]) -> Strategy[list[Run]]:
        keys = [(frozenset(inputs.items()), seed) for inputs, seed in wanted]
        known = {(frozenset(run.inputs.items()), run.seed) for run in self.runs[self.outdated :]}
        new = {key: each for key, each in zip(keys, wanted, strict=True) if key not in known}
        if new:
            inputs, seeds = zip(*new.values(), strict=True)
            self.runs = yield Batch(PROJECT, last_wave(self.runs, PROJECT) + 1, inputs, seeds=seeds)
        made = {(frozenset(run.inputs.items()), run.seed): run for run in self.runs}
        return [made[key] for key in keys]


def _simulate(runner: _Runner, law: Distribution, settings: ProjectSettings) -> Strategy[Outcomes]:
    """The draws that can be afforded; and some again, if noise may be swaying a decision."""
    replicates = runner.study.replicates or 1
    room = (settings.budget or math.inf) / (len(runner.scenarios) * replicates)
    count = int(min(room, law.count))
    first = int(min(room / (1 + constants.REPEATED_SHARE), count))
    may_repeat = settings.cost and runner.study.replicates is None and not runner.data
    if may_repeat and first >= constants.FEWEST_FOR_REPEATS:
        found = _enough((yield from runner.outcomes(first, 1)), runner)
        # One that takes no seed may still draw its own, so a large misfit is looked into too.
        bar = constants.NOISE_MATTERS if found.stochastic else 1 - constants.VALIDATED
        if _unexplained(found, runner.table, law, settings) > bar:
            repeats = (yield from runner.outcomes(constants.TRIAL_REPEATS, 2)).repeats
            assert repeats is not None
            if np.any(np.abs(np.diff(repeats, axis=1)) > 0):
                some = int(constants.REPEATED_SHARE * first)
                repeats = (yield from runner.outcomes(some, 2)).repeats
                return replace(found, repeats=repeats, stochastic=True)
            count = int(min(room - constants.TRIAL_REPEATS, count))
            return replace((yield from runner.outcomes(count, 1)), stochastic=False)
    return _enough((yield from runner.outcomes(count, replicates)), runner)


def _enough(outcomes: Outcomes, runner: _Runner) -> Outcomes:
    if len(outcomes.sound) < 2:
        counts = np.isfinite(outcomes.values).any(axis=2).sum(axis=0)
        worst = f"{list(runner.scenarios)[counts.argmin()]!r} had {counts.min()}"
        failures = " ".join(failure_note(runner.runs))
        raise InputError(f"Too few draws ran in every scenario: {worst}. {failures}")
    return outcomes


@one_blas_thread()
def _unexplained(
    outcomes: Outcomes, table: pd.DataFrame, law: Distribution, settings: ProjectSettings
) -> float:
    points = findings.points_of(law, table, outcomes)
    return findings.unexplained(findings.economic_surrogate(points, outcomes, settings))


def _chosen(settings: ProjectSettings, names: Sequence[str]) -> list[str]:
    """The outputs to report. The name of a series stands for all its times."""
    chosen = []
    for wanted in settings.required if names else ():
        own = [name for name in names if wanted in (name, split_name(name)[0])]
        if not own:
            raise InputError(f"There is no output {wanted!r}. {did_you_mean(wanted, names)}")
        if wanted in (settings.cost, settings.effect) and wanted not in names:
            raise InputError(f"Output {wanted!r} is a series. Return its total, to decide by.")
        chosen += own
    return list(dict.fromkeys(chosen if settings.outputs else names))


def _predicted(
    emulator: Emulator,
    table: pd.DataFrame,
    scenarios: Mapping[str, Inputs],
    settings: ProjectSettings,
    study: Study,
) -> Outcomes:
    """Each draw also gets the emulator's own error, the same in every scenario."""
    unseen = [key for each in scenarios.values() for key in each if key not in emulator.inputs]
    unseen += [name for name in table if name not in (*study.space.axes, *emulator.inputs)]
    if unseen:
        varied = listing(dict.fromkeys(unseen))
        raise InputError(f"The projection varies {varied}, which the emulator was not trained on.")
    normals = generator(study.seed, "emulator").standard_normal((len(table), len(emulator.outputs)))
    whole = table.assign(**{k: v for k, v in study.space.fixed.items() if k not in table})
    predictions = [emulator.predict(whole.assign(**each)) for each in scenarios.values()]
    outside = np.mean([each.outside for each in predictions])
    if outside > 0.2:
        share = f"{outside:.0%} of these points"
        notify(f"{share} are outside the ranges that the emulator was trained on.")
    names = _chosen(settings, emulator.outputs)
    used = emulator.validate().table.set_index("output")["verdict"].reindex(names).dropna()
    if doubtful := list(used.index[~used.isin([Verdict.VALID, Verdict.UNDER_CONFIDENT])]):
        notify(f"The emulator fails validation for {listing(doubtful)}, so these figures may too.")
    values: Array = np.stack([p.mean + np.sqrt(p.variance) * normals for p in predictions], axis=1)
    return Outcomes(names, values[..., [emulator.outputs.index(name) for name in names]])
