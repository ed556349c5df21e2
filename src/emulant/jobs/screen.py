"""Which inputs matter, by Morris's method."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from emulant import __version__
from emulant.errors import InputError, check_bool, check_int, check_positive, listing
from emulant.jobs.job import Job, Shared, make_study, name_list
from emulant.jobs.result import Result, failure_note, write_tables
from emulant.problem.runs import Run
from emulant.strategies.screening import morris
from emulant.strategies.screening.trajectories import LEVELS, POOL


def screen(
    simulate: Any,
    parameters: Any,
    *,
    trajectories: int = 10,
    gamma: float | Mapping[str, float] | None = None,
    sequential: bool | None = None,
    outputs: Sequence[str] | None = None,
    **shared: Unpack[Shared],
) -> Job["Screening"]:
    """Sort the inputs into non-linear, linear and negligible.

    Args:
        simulate: `simulate(params)` or `simulate(params, seed)`.
        parameters: Ranges by name, as in a study file.
        trajectories: Each takes one run more than there are inputs, at most.
        gamma: The variance about a straight line that still counts as linear, for all outputs or
            by name. The default is the simulator's noise, measured, plus a little.
        sequential: Whether to stop moving inputs once they prove non-linear, which saves runs.
            By default it does if `gamma` is given.
        outputs: Those to screen for. The default is all.
    """
    study = make_study(simulate, parameters, (), shared)
    if check_int(trajectories, "trajectories", 2) > POOL:
        raise InputError(f"trajectories can be {POOL} at most. For finer results use sensitivity.")
    names, limits = name_list(outputs, "outputs"), None
    if isinstance(gamma, Mapping):
        limits = {
            name: check_positive(value, f"gamma for {name!r}") for name, value in gamma.items()
        }
    settings = morris.Settings(
        study.space,
        study.seed,
        trajectories,
        limits or (None if gamma is None else check_positive(gamma, "gamma")),
        gamma is not None if sequential is None else check_bool(sequential, "sequential"),
        names,
        study.replicates or 1,
        study.seeded,
    )
    return Job(
        study,
        (*names, *(limits or ())),
        lambda runs, _: morris.screen(settings, runs),
        lambda effects, record: Screening(record.runs, settings, effects),
    )


class Screening(Result):
    """The inputs' elementary effects.

    Attributes:
        effects: A row for each output and parameter: `mu`, `mu_star` and `sigma`, as changes in
            the output over the parameter's range; the `verdict`; the `count` of effects; and the
            `threshold` on `sigma`. "unknown" means too few effects, or too short steps.
    """

    _job = morris.JOB

    def __init__(
        self, runs: Sequence[Run], settings: morris.Settings, found: morris.Effects
    ) -> None:
        super().__init__(runs, settings.seed)
        self._settings, self._found, axes = settings, found, settings.space.axes
        columns = {
            key: getattr(found, key).ravel()
            for key in ("mu", "mu_star", "sigma", "verdict", "count", "threshold")
        }
        self.effects = pd.DataFrame(
            {"output": np.repeat(found.names, len(axes)), "parameter": axes * len(found.names)}
            | columns
        )

    def _findings(self) -> dict[str, Any]:
        settings, verdicts = self._settings, self._found.verdict
        left, answer = np.ones(verdicts.shape[1], bool), []
        for verdict, text in (
            ("nonlinear", "Non-linear or interacting"),
            ("linear", "Linear"),
            ("unknown", "Unknown, because runs failed or steps were too short"),
            ("negligible", "Negligible for every output"),
        ):
            if (these := left & (verdicts == verdict).any(axis=0)).any():
                answer.append(f"{text}: {listing(np.array(settings.space.axes)[these], 30)}.")
            left &= ~these
        matter = np.sum((verdicts != "negligible").any(axis=0))
        methods = (
            f"Inputs were screened by {'sequential ' * settings.sequential}elementary effects "
            "(Morris 1991; "
            f"Boukouvalas 2010) in Emulant {__version__}, with seed {self._seed}, on "
            f"{settings.trajectories} "
            f"spread-out trajectories over {LEVELS} levels. An input was called non-linear if the "
            "variance of its "
            "effects exceeded the 99% point for a linear input with the variance γ about its line."
        )
        return {
            "answer": [
                f"{matter} of {len(left)} inputs matter.",
                *answer,
                *failure_note(self._runs),
                "Next: fix the negligible inputs, and calibrate or emulate the rest.",
            ],
            "gamma": dict(zip(self._found.names, self._found.gamma, strict=True)),
            "effects": self.effects,
            "methods": methods,
        }

    def _write(self, folder: Path) -> None:
        write_tables(folder, {"effects": self.effects})

    def _table(self) -> pd.DataFrame:
        return self.effects
