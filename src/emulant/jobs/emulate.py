"""An emulator that is accurate to a tolerance, from few runs."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from emulant import __version__
from emulant.arrays import Array
from emulant.designs.filling import unseen
from emulant.emulators.emulator import Emulator, fit_emulator
from emulant.emulators.inputs import Column
from emulant.emulators.options import Options
from emulant.emulators.validation import Validation
from emulant.errors import (
    InputError,
    InputWarning,
    check_bool,
    check_choice,
    check_int,
    check_number,
    check_positive,
    listing,
    notify,
)
from emulant.files.run_tables import as_frame
from emulant.jobs import fit_result
from emulant.jobs.job import Job, Shared, Study, make_study, name_list
from emulant.jobs.result import Result, failure_note, placement
from emulant.problem.runs import Run
from emulant.problem.space import Space
from emulant.strategies.active import learning
from emulant.strategies.active.candidates import starting_size
from emulant.strategies.active.learning import Learnt
from emulant.strategies.active.settings import METHODS, Settings
from emulant.strategies.evidence import finished, placed


def emulate(
    simulate: Any,
    parameters: Any,
    *,
    budget: int = 100,
    tolerance: float | Mapping[str, float] | None = None,
    batch: int = 1,
    outputs: Sequence[str] | None = None,
    method: str = "auto",
    model: str = "auto",
    kernel: str | None = None,
    candidates: Any = None,
    initial: int | None = None,
    ratio: float | None = None,
    refit: bool = False,
    **shared: Unpack[Shared],
) -> Job["Emulation"]:
    """Choose and make the runs that give an accurate emulator soonest.

    Args:
        simulate: `simulate(params)` or `simulate(params, seed)`.
        parameters: Ranges by name, as in a study file.
        budget: The most runs to make, replicates included.
        tolerance: Stop once the root mean square error of each output's mean is below this share
            of its sd over the space; or give sizes by output. None spends the whole budget.
        batch: Points chosen at a time.
        outputs: Those to emulate. The default is all.
        method: "auto", "jackknife" (Ellis et al.), "alm" or "alc" (Yu et al.), or "random".
        model: As in `emulant.fit`.
        kernel: As in `emulant.fit`.
        candidates: A table of the only points that may be run.
        initial: Points in the starting design.
        ratio: End a batch early, once the largest variance has fallen to this share.
        refit: For "jackknife": tune again with each point left out, as the paper does.
    """
    options = dict(locals())
    study = make_study(simulate, parameters, (), shared)
    settings = learning_settings(study, options)
    return Job(
        study,
        settings.outputs,
        lambda runs, context: learning.learn(settings, runs, context.can_run),
        lambda learnt, record: Emulation(record.runs, settings, learnt),
    )


def learning_settings(study: Study, given: Mapping[str, Any]) -> Settings:
    space, tolerance, ratio = study.space, given.get("tolerance"), given.get("ratio")
    method = check_choice(given.get("method", "auto"), METHODS, "method")
    outputs = name_list(given["outputs"], "outputs")
    if isinstance(tolerance, Mapping):
        tolerance = {
            name: check_positive(size, f"The tolerance of {name!r}")
            for name, size in tolerance.items()
        }
        outputs = tuple(dict.fromkeys((*outputs, *tolerance)))
    elif tolerance is not None and check_number(tolerance, "tolerance") < 0:
        raise InputError(f"tolerance must be zero or more, not {tolerance}.")
    if ratio is not None and not 0 < check_number(ratio, "ratio") < 1:
        raise InputError(f"ratio must be between 0 and 1, not {ratio}.")
    options = Options(given["model"], given.get("kernel"), seed=study.seed)
    options.check_installed()
    if method == "jackknife" and options.model not in ("auto", "gp"):
        raise InputError("The jackknife method needs a plain Gaussian process. Use method='alc'.")
    budget, replicates = check_int(given["budget"], "budget", 1), study.replicates or 1
    initial = given.get("initial")
    if initial is None:
        initial = starting_size(space, method, budget // replicates)
    else:
        initial = check_int(initial, "initial", 3)
    if budget < initial * replicates:
        raise InputError(
            f"The budget of {budget} runs is below the starting design of {initial * replicates}. "
            "Raise it, or lower initial or replicates."
        )
    candidates = (
        None if given.get("candidates") is None else _candidates(space, given["candidates"])
    )
    batch, refit = (
        check_int(given["batch"], "batch", 1),
        check_bool(given.get("refit", False), "refit"),
    )
    return Settings(
        space,
        study.seed,
        budget,
        initial,
        batch,
        ratio,
        tolerance,
        method,
        refit,
        options,
        outputs,
        candidates,
        study.replicates,
        study.seeded,
    )


def _candidates(space: Space, given: Any) -> Array:
    frame = as_frame(given, space.axes, "candidates")
    allowed = space.holds(frame, unit := space.unit(frame))
    if not allowed.any():
        raise InputError(
            "No candidate is within the ranges and constraints. Check their units and names."
        )
    if not allowed.all():
        notify(
            f"{np.sum(~allowed):,} candidates (rows {listing(frame.index[~allowed], 5)}) are "
            "outside the ranges or constraints, and will not be run."
        )
    return unseen(space, unit[allowed].clip(0, 1), unit[:0])


def emulator_of(
    runs: Sequence[Run], space: Space, names: Sequence[str], options: Options
) -> Emulator:
    """An emulator of a study's runs, whose ranges are the study's."""
    done = finished([run for run in runs if run.status == "ok"], space, names)
    inputs = pd.DataFrame([run.inputs for run in done.runs], columns=space.axes)
    ends = space.columns(np.array([[0.0], [1.0]]).repeat(space.dimension, axis=1))
    columns = tuple(
        Column(each.name, levels=each.levels)
        if each.categorical
        else Column(each.name, float(ends[each.name][0]), float(ends[each.name][1]), each.log)
        for each in space.varying
    )
    with warnings.catch_warnings():  # Missing values were reported when their runs came in.
        warnings.filterwarnings("ignore", "Output .* is missing", InputWarning)
        return fit_emulator(
            columns, inputs, pd.DataFrame(done.values, columns=list(names)), options
        )


class Emulation(Result):
    """An emulator, and the runs that were chosen for it.

    Attributes:
        error: For each output, the estimated root mean square error of its mean over the space.
        stopped: Why no more runs were made.
    """

    _job = learning.JOB

    def __init__(self, runs: Sequence[Run], settings: Settings, learnt: Learnt) -> None:
        super().__init__(runs, settings.seed)
        self._settings, self._learnt, last = settings, learnt, learnt.steps[-1]
        self.error = dict(zip(learnt.names, last.error.tolist(), strict=True))
        self.stopped = learnt.stopped
        noisy = (last.noise > last.limit) & (last.error > last.limit) & (last.limit > 0)
        if noisy.any():
            j = int(noisy.argmax())
            self.stopped += (
                f". The tolerance on {learnt.names[j]!r}, {last.limit[j]:.3g}, is below the "
                "simulator's noise, "
                f"whose sd is {last.noise[j]:.3g}; averaging that away would take about "
                f"{float(f'{last.runs * (last.error[j] / last.limit[j]) ** 2:.2g}'):,.0f} runs"
            )

    @functools.cached_property
    def emulator(self) -> Emulator:
        return emulator_of(
            self._runs, self._settings.space, self._learnt.names, self._settings.options
        )

    @functools.cached_property
    def _validation(self) -> Validation:
        return self.emulator.validate()

    def _findings(self) -> dict[str, Any]:
        settings = self._settings
        errors = listing((f"{error:.2g} for {name}" for name, error in self.error.items()), 6)
        if "budget" not in self.stopped or not settings.tolerance:
            step = "predict with `emulant predict` on the results folder"
        else:
            step = "raise the budget; every run so far is reused"
        answer = [
            f"After {len(self._runs):,} runs the emulator's error is about {errors} (root mean "
            "square).",
            f"It stopped because {self.stopped}.",
            *fit_result.verdicts(self._validation),
            *failure_note(self._runs),
            f"Next: {step}.",
        ]
        methods = (
            f"An emulator was built from {len(self._runs):,} runs in Emulant {__version__}, with "
            f"seed {self._seed}: "
            f"a starting design of {settings.initial} points, and then batches of "
            f"{settings.batch} chosen by the "
            f"{settings.method!r} method of active learning, with model "
            f"{settings.options.model!r}. "
            f"It was validated by {self._validation.method}."
        )
        found = {"answer": answer, "stopped": self.stopped, "error": self.error, "methods": methods}
        return found | fit_result.emulator_findings(self.emulator, self._validation)

    def _details(self) -> dict[str, Any]:
        steps, space = self._learnt.steps, self._settings.space
        curve = {"runs": [step.runs for step in steps], "limits": steps[-1].limit}
        return {
            "diagnostics": fit_result.diagnostics(self._validation),
            "learning": curve
            | {
                "errors": dict(
                    zip(
                        self._learnt.names,
                        np.transpose([step.error for step in steps]),
                        strict=True,
                    )
                )
            },
            "placement": placement(space, placed(self._runs, space)),
        }

    def _write(self, folder: Path) -> None:
        self.emulator.save(folder / "emulator")

    def _table(self) -> pd.DataFrame:
        return self._validation.table
