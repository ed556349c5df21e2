"""From what is still uncertain to a decision."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from emulant.arrays import Array, generator
from emulant.designs.filling import sobol_points
from emulant.designs.spread import spread_out
from emulant.emulators.emulator import Emulator
from emulant.errors import (
    InputError,
    InputWarning,
    check_choice,
    check_int,
    check_number,
    check_positive,
    did_you_mean,
    listing,
    notify,
)
from emulant.files.run_tables import as_table, read_inputs
from emulant.jobs.fit import fit
from emulant.jobs.job import Context, Job, Shared, Study, make_study, name_list
from emulant.jobs.projection import Economics, Projected, Projection
from emulant.jobs.result import load_report_data
from emulant.problem.runs import Run, Strategy, rows
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_points
from emulant.sampling.mcmc import walk
from emulant.strategies.evidence import output_names
from emulant.strategies.projection import run_scenarios
from emulant.study.changes import same_question
from emulant.study.record import run_seed


def project(
    simulate: Any,
    parameters: Any,
    *,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    draws: int | None = None,
    posterior: Any = None,
    outputs: Sequence[str] | None = None,
    cost: str | None = None,
    effect: str | None = None,
    willingness: float | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    budget: int | None = None,
    **shared: Unpack[Shared],
) -> Job[Projection]:
    """Run uncertain parameters through named scenarios, and compare the scenarios.

    Args:
        simulate: `simulate(params)`, `simulate(params, seed)`, or an emulator.
        parameters: Ranges and priors by name. What scenarios change is usually fixed here.
        scenarios: By name, the parameters that each sets. The first is the comparator.
        draws: How many parameter sets. The default is 200, or all those given in `posterior`.
        posterior: A table of draws, or "prior". The default is the posterior of a calibration in
            the same folder, and otherwise the priors.
        outputs: Those to report. The default is all.
        cost: The output that is the cost.
        effect: The output that is the benefit, such as quality-adjusted years.
        willingness: What a unit of effect is worth. It is needed for net benefit and the value of
            partial information.
        groups: Sets of parameters, by name, to value information on together.
        budget: The most runs to make. If the draws need more, the rest are emulated.
    """
    emulator = simulate if isinstance(simulate, Emulator) else None
    study = make_study(None if emulator else simulate, parameters, (), shared)
    space, replicates = study.space, study.replicates or 1
    changes = _scenarios(scenarios, space)
    economics = _economics(cost, effect, willingness, groups, space)
    required = tuple(dict.fromkeys((*name_list(outputs, "outputs"), *filter(None, (cost, effect)))))
    count = None if draws is None else check_int(draws, "draws", 2)
    if budget is None:
        affordable = None
    else:
        affordable = check_int(budget, "budget", 10 * len(changes) * replicates) // (
            len(changes) * replicates
        )

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Projected]:
        inputs, source = _draws(study, posterior, count, context.definition)
        table = pd.DataFrame(inputs)
        if emulator:
            return Projected(table, source, *_predicted(emulator, table, changes, study.seed), 0)
        chosen = np.arange(len(inputs))
        if affordable is not None and affordable < len(inputs):
            features = space.features(space.unit(table))
            chosen = spread_out(features / (features.std(axis=0) + 1e-12), affordable)
        seeds = [
            [run_seed(study.seed, 2**30 + 1000 * draw + r) for r in range(replicates)]
            for draw in chosen.tolist()
        ]
        made = yield from run_scenarios(
            [inputs[i] for i in chosen], seeds, list(changes.values()), runs
        )
        flat = [run for draw in made for scenario in draw for run in scenario]
        names = list(required if outputs else output_names(flat))
        values = np.array(
            [
                [run.outputs.get(name, np.nan) if run.status == "ok" else np.nan for name in names]
                for run in flat
            ]
        )
        values = values.reshape(len(chosen), len(changes), replicates, len(names)).mean(axis=2)
        if len(chosen) < len(inputs):
            values = _filled_in(table[space.axes], chosen, values, study.seed)
        return Projected(table, source, names, values, len(chosen))

    def conclude(found: Projected, record: Any) -> Projection:
        if lacking := [name for name in required if name not in found.names]:
            raise InputError(
                f"There is no output {lacking[0]!r}. {did_you_mean(lacking[0], found.names)}"
            )
        if outputs:
            found = replace(
                found,
                names=list(required),
                values=found.values[:, :, [found.names.index(n) for n in required]],
            )
        return Projection(record.runs, study.seed, space, list(changes), found, economics)

    return Job(study, required, strategy, conclude)


def _scenarios(given: Any, space: Space) -> dict[str, dict[str, Any]]:
    given = {"base": {}} if given is None else given
    if (
        not isinstance(given, Mapping)
        or not given
        or not all(isinstance(each, Mapping) for each in given.values())
    ):
        raise InputError(
            "Give scenarios by name, as in { usual = {}, screened = { screening = 1 } }."
        )
    for name, changes in given.items():
        for key, value in changes.items():
            if key not in space.names:
                raise InputError(
                    f"Scenario {name!r} sets {key!r}, which is no parameter. "
                    f"{did_you_mean(key, space.names)} "
                    "List a policy's switch among the parameters, as { value = 0 }."
                )
            levels = next((each.levels for each in space.varying if each.name == key), ())
            if levels and isinstance(levels[0], str):
                check_choice(value, map(str, levels), f"Scenario {name!r}: {key}")
            elif not isinstance(value, str | bool):
                check_number(value, f"Scenario {name!r}: {key}")
    return {
        str(name): {key: np.array(v).item() for key, v in changes.items()}
        for name, changes in given.items()
    }


def _economics(
    cost: Any, effect: Any, willingness: Any, groups: Any, space: Space
) -> Economics | None:
    if cost is None and effect is None and willingness is None and groups is None:
        return None
    if not (isinstance(cost, str) and isinstance(effect, str)):
        raise InputError("Name both the cost and the effect outputs, to compare scenarios by them.")
    if not isinstance(groups or {}, Mapping):
        raise InputError('Give groups by name, as in { progression = ["p1", "p2"] }.')
    sets = {name: name_list(members, f"Group {name!r}") for name, members in (groups or {}).items()}
    for name, members in sets.items():
        for member in members or [""]:
            if member not in space.axes:
                raise InputError(
                    f"Group {name!r}: {member!r} is no parameter that varies. "
                    f"{did_you_mean(member, space.axes)}"
                )
    return Economics(
        cost,
        effect,
        None if willingness is None else check_positive(willingness, "willingness"),
        sets,
    )


def _draws(
    study: Study, posterior: Any, count: int | None, definition: Mapping[str, Any]
) -> tuple[list[dict[str, Any]], str]:
    """Asking for more draws keeps the first, so that their runs are reused."""
    space, saved = study.space, study.folder and study.folder / "posterior.csv"
    if posterior is None and saved and saved.exists():
        posterior, count = saved, count or 200
        made = [each for each in load_report_data(saved.parent) if each["job"] == "calibrate"]
        if not (made and same_question(made[0]["definition"], definition)):
            raise InputError(
                f"The study has changed since {saved} was drawn. Calibrate again, which reuses the "
                'runs; or set posterior to that file, or to "prior".'
            )
    if posterior is None or (isinstance(posterior, str) and posterior == "prior"):
        count, rng = count or 200, generator(study.seed, "prior")
        if not space.constraints:
            return rows(
                space.table(space.quantile(sobol_points(count, space.dimension, rng)))
            ), "the priors"
        unit = feasible_points(space, max(count, 2000), rng)
        halves = np.arange(len(unit)) % 2 == 0
        unit = walk(
            unit,
            halves,
            rng,
            inside=lambda u: space.violation(u) <= 0,
            log_density=space.log_prior,
            distance=12,
            max_steps=1000,
        )
        return rows(space.table(unit[:count])), "the priors"
    table = as_table(posterior, "posterior")
    if len(table) < 2:
        raise InputError(
            f'{table.source} has too few draws. If the region is empty, use posterior = "prior".'
        )
    if count and count > len(table):
        notify(
            f"{table.source} has {len(table):,} draws, not the {count:,} asked for. All are used."
        )
    return read_inputs(table, space)[:count], "the posterior"


def _predicted(
    emulator: Emulator, table: pd.DataFrame, changes: Mapping[str, Mapping[str, Any]], seed: int
) -> tuple[list[str], Array]:
    """Each draw also gets the emulator's own error, the same in every scenario."""
    if unseen := [key for each in changes.values() for key in each if key not in emulator.inputs]:
        raise InputError(
            f"The scenarios set {listing(unseen)}, which the emulator was not trained on."
        )
    normals = generator(seed, "emulator").standard_normal((len(table), len(emulator.outputs)))
    predictions = [emulator.predict(table.assign(**each)) for each in changes.values()]
    if (outside := np.mean([each.outside for each in predictions])) > 0.2:
        notify(
            f"{outside:.0%} of these points are outside the ranges that the emulator was trained "
            "on."
        )
    return emulator.outputs, np.stack(
        [each.mean + np.sqrt(each.variance) * normals for each in predictions], axis=1
    )


def _filled_in(table: pd.DataFrame, chosen: Array, values: Array, seed: int) -> Array:
    """Emulate the first scenario, and differences from it, in which shared noise cancels."""
    values = np.concatenate([values[:, :1], values[:, 1:] - values[:, :1]], axis=1)
    with warnings.catch_warnings():  # Failed runs are reported with the results.
        warnings.simplefilter("ignore", InputWarning)
        prediction = fit(table.iloc[chosen], values.reshape(len(chosen), -1), seed=seed).predict(
            table
        )
    normals = generator(seed, "emulator").standard_normal(prediction.mean.shape)
    filled = (prediction.mean + np.sqrt(prediction.variance) * normals).reshape(
        len(table), *values.shape[1:]
    )
    filled[:, 1:] += filled[:, :1]
    return filled
