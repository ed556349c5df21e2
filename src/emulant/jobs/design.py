"""Designs: where to run first."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from emulant import __version__
from emulant.arrays import Array, generator
from emulant.designs import filling, fisher
from emulant.errors import InputError, check_choice, check_int, check_positive, notify
from emulant.files.run_tables import as_frame
from emulant.jobs.job import Context, Job, Shared, make_study
from emulant.jobs.result import Result, failure_note, placement, write_tables
from emulant.problem.runs import Batch, Run, Strategy, rows, with_outputs
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_design
from emulant.strategies.evidence import placed, within

JOB = "design"
_MAX_POINTS, _MAX_FISHER = 100_000, 300


def design(
    simulate: Any,
    parameters: Any,
    *,
    points: int | None = None,
    method: str = "maximin",
    existing: Any = None,
    noise: str = "loglinear",
    length: float | Sequence[float] = (0.2, 0.6, 1.5),
    noise_ratio: float | Sequence[float] = (0.01, 0.1),
    search: str = "greedy",
    **shared: Unpack[Shared],
) -> Job["Design"]:
    """The job behind `emulant.design`, which describes the arguments."""
    study = make_study(simulate, parameters, (), shared)
    space = study.space
    count = 10 * space.dimension if points is None else check_int(points, "points", 1)
    if check_choice(method, (*filling.METHODS, "fisher"), "method") == "fisher":
        most = _MAX_FISHER
    else:
        most = _MAX_POINTS
    if count > most:
        raise InputError(f"A {method} design takes {most:,} points at most, not {count:,}.")
    guesses = [
        [check_positive(v, name) for v in np.atleast_1d(given).tolist()]
        for name, given in (("length", length), ("noise_ratio", noise_ratio))
    ]
    prior = fisher.beliefs(
        check_choice(noise, fisher.NOISES, "noise"),
        space.dimension,
        guesses[0],
        guesses[1],
        generator(0),
    )
    check_choice(search, ("greedy", "anneal"), "search")
    if existing is None:
        given = np.empty((0, space.dimension))
    else:
        given = space.unit(as_frame(existing, space.axes, "existing"))
    if not np.isfinite(given).all():
        raise InputError(
            f"Row {np.isfinite(given).all(axis=1).argmin()} of existing has a value that the "
            "parameters cannot take."
        )

    def choose(count: int, earlier: Array) -> Array:
        rng = generator(study.seed, JOB)
        if method != "fisher":
            return feasible_design(space, count, method, rng, earlier)
        grid = space.dimension <= 4 and not space.constraints
        side = int(1024.5 ** (1 / space.dimension))
        pool = feasible_design(
            space, side**space.dimension if grid else 1024, "grid" if grid else "random", rng
        )
        pool, earlier = space.unit(space.table(pool)).clip(0, 1), earlier[-_MAX_FISHER:]
        if search == "greedy":
            return pool[np.sort(fisher.greedy(pool, count, prior, earlier))]
        return pool[np.sort(fisher.anneal(pool, count, prior, earlier, rng))]

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[pd.DataFrame]:
        own, replicates = _own(runs, space), study.replicates or 1
        made = len(own) // replicates if method == "fisher" else len({run.point for run in own})
        new: list[dict[str, Any]] = []
        if made:
            context.say(f"The study's design has {made:,} points already, which are kept.")
        if count > made:
            chosen = choose(count - made, np.vstack([given, placed(runs, space)]))
            if len(chosen) < count - made:
                notify(
                    f"The space has only {len(chosen):,} more distinct points, so the design is "
                    "short."
                )
            new = rows(space.table(chosen), replicates)
        if new and context.can_run:
            runs = yield Batch(
                JOB, max((run.wave for run in runs if run.job == JOB), default=0) + 1, new
            )
            own, new = _own(runs, space), []
        return pd.DataFrame(
            [with_outputs(run.inputs, run.outputs) for run in own] + new,
            columns=None if own else list(space.names),
        )

    return Job(
        study,
        (),
        strategy,
        lambda table, record: Design(record.runs, study.seed, space, method, table),
    )


def _own(runs: Sequence[Run], space: Space) -> list[Run]:
    own = [run for run in runs if run.job == JOB]
    return list(itertools.compress(own, within(own, space)))


class Design(Result):
    _job = JOB

    def __init__(
        self, runs: Sequence[Run], seed: int, space: Space, method: str, table: pd.DataFrame
    ) -> None:
        super().__init__(runs, seed)
        self._space, self._method, self.table = space, method, table

    def _findings(self) -> dict[str, Any]:
        points = len(self.table[self._space.axes].drop_duplicates())
        first = (
            f"A {self._method} design of {len(self.table):,} runs at {points:,} points is in "
            "design.csv."
        )
        step = "Next: make the runs with `emulant design --run`. Every other job will use them."
        return {
            "points": points,
            "answer": [
                first,
                *failure_note(self._runs),
                *[step] * (not any(run.job == JOB for run in self._runs)),
            ],
            "methods": (
                f"The design was made by the {self._method} method in Emulant {__version__}, with "
                f"seed {self._seed}."
            ),
        }

    def _details(self) -> dict[str, Any]:
        return {"placement": placement(self._space, self._space.unit(self.table))}

    def _write(self, folder: Path) -> None:
        write_tables(folder, {"design": self.table})
