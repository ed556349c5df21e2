"""The strategy for projections: each draw under each scenario, with common random numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

from emulant.problem.runs import Batch, Run, Strategy

JOB = "project"


def run_scenarios(
    draws: Sequence[Mapping[str, Any]],
    seeds: Sequence[Sequence[int]],
    scenarios: Sequence[Mapping[str, Any]],
    runs: Sequence[Run],
) -> Strategy[list[list[list[Run]]]]:
    """The runs by draw, scenario and replicate. A draw has the same seeds in every scenario."""
    wanted = [
        [[({**draw, **changes}, seed) for seed in own] for changes in scenarios]
        for draw, own in zip(draws, seeds, strict=True)
    ]

    def key(inputs: Mapping[str, Any], seed: int | None) -> tuple[Any, ...]:
        return frozenset(inputs.items()), seed

    made = {key(run.inputs, run.seed): run for run in runs}
    new = {
        key(*each): each
        for draw in wanted
        for scenario in draw
        for each in scenario
        if key(*each) not in made
    }
    if new:
        wave = max((run.wave for run in runs if run.job == JOB), default=0) + 1
        inputs, own_seeds = zip(*new.values(), strict=True)
        runs = yield Batch(JOB, wave, inputs, seeds=own_seeds)
        made = {key(run.inputs, run.seed): run for run in runs}
    return [[[made[key(*each)] for each in scenario] for scenario in draw] for draw in wanted]
