"""The strategy: each draw under each scenario, with common random numbers."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from emulant.arrays import Array, generator
from emulant.decisions import constants
from emulant.decisions.draws import draw
from emulant.decisions.result import Outcomes, Projected, conclude
from emulant.decisions.settings import ProjectSettings
from emulant.designs.filling import spread_out
from emulant.emulators.emulator import Emulator
from emulant.emulators.from_tables import fit_tables
from emulant.emulators.options import Options
from emulant.errors import InputError, InputWarning, check_int, did_you_mean, listing, notify
from emulant.problem.dataset import output_names
from emulant.problem.runs import PROJECT, Batch, Inputs, Run, Strategy, check_batch, last_wave
from emulant.problem.space import Space
from emulant.settings import one_of
from emulant.study.job import Plan, Study
from emulant.study.record import run_seed
from emulant.study.stored_results import Context


def plan(study: Study, settings: ProjectSettings) -> Plan[Projected]:
    space, replicates = study.space, study.replicates or 1
    scenarios = settings.scenarios or {"base": {}}
    _check_names(space, scenarios, settings.groups or {})
    named = (*(settings.outputs or ()), settings.cost, settings.effect)
    required, per_draw = list(dict.fromkeys(filter(None, named))), len(scenarios) * replicates
    if settings.budget is not None:
        check_int(settings.budget, "budget", constants.LEAST_SIMULATED * per_draw)
    elif not settings.emulator:
        check_batch(settings.draws or constants.DRAWS, per_draw)

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Projected]:
        inputs, source = draw(study, settings, context)
        table, chosen = pd.DataFrame(inputs), np.arange(len(inputs))
        if settings.emulator:
            names, chosen = settings.emulator.outputs, chosen[:0]
            values = _predicted(settings.emulator, table, scenarios, study.seed)
        else:
            if settings.budget and settings.budget // per_draw < len(inputs):
                x = space.features(space.unit(table))
                chosen = spread_out(x / (x.std(axis=0) + 1e-12), settings.budget // per_draw)
            wanted = [
                ({**inputs[i], **changes}, run_seed(study.seed, 2**30 + 1000 * i + replicate))
                for i in chosen.tolist()
                for changes in scenarios.values()
                for replicate in range(replicates)
            ]
            made, runs = yield from _run(wanted, runs)
            names = required if settings.outputs else output_names(made)
            sound = [run.outputs if run.status == "ok" else {} for run in made]
            values = np.array([[each.get(name, np.nan) for name in names] for each in sound])
            shape = len(chosen), len(scenarios), replicates, len(names)
            values = values.reshape(shape).mean(axis=2)
            if len(chosen) < len(inputs):
                values = _filled_in(table[space.axes], chosen, values, study.seed)
        for name in required:
            if name not in names:
                raise InputError(f"There is no output {name!r}. {did_you_mean(name, names)}")
        if settings.outputs:
            names, values = required, values[:, :, [names.index(name) for name in required]]
        outcomes = Outcomes(table[space.axes], list(scenarios), names, values, source, len(chosen))
        return conclude(space, settings, outcomes, runs)

    return Plan(strategy, required, reusable=settings.posterior is None and not settings.emulator)


def _check_names(
    space: Space, scenarios: Mapping[str, Inputs], groups: Mapping[str, Sequence[str]]
) -> None:
    categories = {each.name: each.levels for each in space.varying if each.categorical}
    for name, changes in scenarios.items():
        for key, value in changes.items():
            if key not in space.names:
                fact = f"Scenario {name!r} sets {key!r}, which is no parameter."
                remedy = "List a policy's switch among the parameters, as { value = 0 }."
                raise InputError(f"{fact} {did_you_mean(key, space.names)} {remedy}")
            if key in categories:
                one_of(map(str, categories[key]))(str(value), f"Scenario {name!r}: {key}")
    for name, members in groups.items():
        for member in members or [""]:
            if member not in space.axes:
                hint = did_you_mean(member, space.axes)
                raise InputError(f"Group {name!r}: {member!r} is no parameter that varies. {hint}")


def _run(
    wanted: Sequence[tuple[Inputs, int]], runs: Sequence[Run]
) -> Strategy[tuple[list[Run], Sequence[Run]]]:
    """A run at each of these inputs and seeds, made unless the study has it; and all the runs."""
    keys = [(frozenset(inputs.items()), seed) for inputs, seed in wanted]
    known = {(frozenset(run.inputs.items()), run.seed) for run in runs}
    new = {key: each for key, each in zip(keys, wanted, strict=True) if key not in known}
    if new:
        inputs, seeds = zip(*new.values(), strict=True)
        runs = yield Batch(PROJECT, last_wave(runs, PROJECT) + 1, inputs, seeds=seeds)
    made = {(frozenset(run.inputs.items()), run.seed): run for run in runs}
    return [made[key] for key in keys], runs


def _predicted(
    emulator: Emulator, table: pd.DataFrame, scenarios: Mapping[str, Inputs], seed: int
) -> Array:
    """Each draw also gets the emulator's own error, the same in every scenario."""
    unseen = [key for each in scenarios.values() for key in each if key not in emulator.inputs]
    if unseen:
        names = listing(unseen)
        raise InputError(f"The scenarios set {names}, which the emulator was not trained on.")
    normals = generator(seed, "emulator").standard_normal((len(table), len(emulator.outputs)))
    predictions = [emulator.predict(table.assign(**each)) for each in scenarios.values()]
    outside = np.mean([each.outside for each in predictions])
    if outside > 0.2:
        share = f"{outside:.0%} of these points"
        notify(f"{share} are outside the ranges that the emulator was trained on.")
    return np.stack([each.mean + np.sqrt(each.variance) * normals for each in predictions], axis=1)


def _filled_in(table: pd.DataFrame, chosen: Array, values: Array, seed: int) -> Array:
    """Emulate the first scenario, and differences from it, in which shared noise cancels."""
    values = np.concatenate([values[:, :1], values[:, 1:] - values[:, :1]], axis=1)
    with warnings.catch_warnings():  # Failed runs are reported with the results.
        warnings.simplefilter("ignore", InputWarning)
        flat = values.reshape(len(chosen), -1)
        emulator = fit_tables(table.iloc[chosen], flat, Options(seed=seed))
    prediction = emulator.predict(table)
    normals = generator(seed, "emulator").standard_normal(prediction.mean.shape)
    filled = prediction.mean + np.sqrt(prediction.variance) * normals
    filled = filled.reshape(len(table), *values.shape[1:])
    filled[:, 1:] += filled[:, :1]
    return filled
