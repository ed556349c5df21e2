"""The one parameter set that fits best, or the best policy."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from emulant import __version__
from emulant.arrays import generator
from emulant.emulators.gp.kernels import KERNELS
from emulant.errors import InputError, check_bool, check_choice, check_int, listing
from emulant.files.definitions import load_targets
from emulant.jobs.calibrate import calibrated_region
from emulant.jobs.job import Context, Job, Shared, Study, make_study
from emulant.jobs.result import Result, failure_note, placement, write_tables
from emulant.problem.expressions import parse_constraint, parse_quantity
from emulant.problem.runs import Run, Strategy, with_outputs
from emulant.problem.space import constraint_list
from emulant.strategies.evidence import placed
from emulant.strategies.optimization import search
from emulant.strategies.optimization.goal import Goal, objective_of
from emulant.strategies.optimization.losses import parse_loss
from emulant.strategies.optimization.proposals import JOB, Settings, starting_estimate


def optimize(
    simulate: Any,
    parameters: Any,
    targets: Any = None,
    *,
    budget: int = 50,
    minimize: str | None = None,
    maximize: str | None = None,
    subject_to: Sequence[str] = (),
    loss: Any = "chi2",
    weights: Mapping[str, float] | None = None,
    method: str = "auto",
    kernel: str | None = None,
    batch: int = 1,
    initial: int | None = None,
    in_region: bool = True,
    **shared: Unpack[Shared],
) -> Job["Optimum"]:
    """Find the parameter set that fits the targets best, or that is best by some quantity.

    Args:
        simulate: `simulate(params)` or `simulate(params, seed)`.
        parameters: Ranges by name. `{"start": 0.02}` is ±50% round an estimate, which is run first.
        targets: Observations to fit, unless there is a quantity to minimise or maximise.
        budget: The most runs to make, replicates included.
        minimize: An output, or an expression such as "cost / qalys".
        maximize: Likewise.
        subject_to: Conditions on outputs, such as "deaths <= 40".
        loss: "chi2", "euclidean", "binomial", "poisson", or a function of a dict of outputs.
        weights: By the name of a target, series or group. Others weigh 1.
        method: "auto" emulates each output and composes the loss. "scalar" emulates the loss
            itself, as Gómez-Guillén et al. do.
        kernel: As in `emulant.fit`, or "additive".
        batch: Points chosen at a time.
        initial: Points in the starting design.
        in_region: If the study has been calibrated, search only the region that was found.
    """
    if minimize is not None and maximize is not None:
        raise InputError("Give minimize or maximize, not both.")
    text = minimize if maximize is None else maximize
    if targets is None and text is None:
        raise InputError("Say what is best: give targets, or minimize or maximize.")
    if targets is not None and loss != "chi2":
        targets = _with_sds(load_targets(targets, Path()))
    study = make_study(simulate, parameters, () if targets is None else targets, shared)
    goal = _goal(study, text, -1.0 if maximize is not None else 1.0, loss, weights, subject_to)
    starting_estimate(goal)
    settings = Settings(
        study.seed,
        check_int(budget, "budget", 3 * (study.replicates or 1)),
        check_int(batch, "batch", 1),
        None if initial is None else check_int(initial, "initial", 3),
        check_choice(method, ("auto", "scalar"), "method") == "auto" and goal.loss is not None,
        None if kernel is None else check_choice(kernel, (*KERNELS, "additive"), "kernel"),
        study.replicates,
        study.seeded,
    )
    restrict = check_bool(in_region, "in_region")

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[search.Found]:
        stage = calibrated_region(study, runs, context) if restrict else None
        if stage is None:
            return search.search(goal, settings, runs, context.can_run)
        context.say("Searching inside the calibrated region.")
        points = stage.region.draw(stage.search, 1000, generator(study.seed, "region"))
        return search.search(
            replace(goal, allowed=stage.region.plausible),
            replace(settings, region=points),
            runs,
            context.can_run,
        )

    name = text or f"{loss if isinstance(loss, str) else 'own'} loss"
    return Job(
        study,
        goal.outputs,
        strategy,
        lambda found, record: Optimum(record.runs, settings, found, name),
    )


def _with_sds(targets: Any) -> Any:
    """Only χ² needs an sd, so the other losses accept a value alone."""
    if not isinstance(targets, Mapping):
        return targets
    return {
        name: {"sd": 1.0, **spec} if isinstance(spec, Mapping) and "value" in spec else spec
        for name, spec in targets.items()
    }


def _goal(study: Study, text: Any, sign: float, loss: Any, weights: Any, subject_to: Any) -> Goal:
    """Outputs are not known before a run, so any name is allowed; the first run checks them."""
    if isinstance(text, str) and re.fullmatch(r"[^\W\d][\w.]*(\[[^]]*\]|( [\w.]+)*)", text):
        text = f"`{text}`"
    quantity = None if text is None else parse_quantity(text, None, "The objective")
    limits = tuple(parse_constraint(each, None) for each in constraint_list(subject_to))
    return Goal(
        study.space,
        None if quantity else parse_loss(loss, study.targets, weights),
        quantity,
        sign,
        limits,
    )


class Optimum(Result):
    """The best point found.

    Attributes:
        best: Its parameters, by name; empty if no point met the conditions.
        value: The loss or quantity there. With noise, that of the mean of its replicates.
        value_error: The standard error of `value`.
        outputs: The mean of each output there.
        alternatives: Distant points that the emulators predict to be about as good.
        stopped: Why no more runs were made.
    """

    _job = JOB

    def __init__(
        self, runs: Sequence[Run], settings: Settings, found: search.Found, name: str
    ) -> None:
        super().__init__(runs, settings.seed)
        self._settings, self._found, self._name = settings, found, name
        goal, now = found.goal, found.tally
        self.stopped, self.alternatives = found.stopped, goal.space.table(found.alternatives)
        rows = np.flatnonzero((now.done.group == found.best) & ~np.isnan(now.terms[:, 0]))
        there = [now.done.runs[row] for row in rows.tolist()]
        self.best: dict[str, Any] = dict(there[0].inputs) if there else {}
        self.outputs: dict[str, float] = (
            pd.DataFrame([run.outputs for run in there]).mean().to_dict()
        )
        self.value = np.nan if found.best is None else goal.sign * float(now.objective[found.best])
        self.value_error, self._confirmed = 0.0, len(there)
        if len(there) > 1:  # The jack-knife, since a loss is not linear in the means.
            terms = now.terms[rows]
            left_out = objective_of(goal, (terms.sum(axis=0) - terms) / (len(there) - 1))
            self.value_error = float(left_out.std() * np.sqrt(len(there) - 1))

    def _findings(self) -> dict[str, Any]:
        goal, settings = self._found.goal, self._settings
        if self.best:
            at = listing(
                f"{name} = {v if isinstance(v := self.best[name], str) else format(v, '.5g')}"
                for name in goal.space.axes
            )
            if self._found.tally.scattered:
                error = f" ± {self.value_error:.2g}, from {self._confirmed} replicates"
            else:
                error = ""
            answer = [f"The best {self._name} found is {self.value:.5g}{error}.", f"It is at {at}."]
        else:
            conditions = [repr(each.text) for each in goal.limits] + [
                "the calibrated region"
            ] * bool(goal.allowed)
            cause = f"no run meets {listing(conditions)}. Loosen that, or widen the ranges"
            if not conditions:
                cause = "no run lies within the ranges and constraints as they now stand"
            answer = [f"No feasible point was found: {cause}."]
        values = self._found.tally.objective[~np.isnan(self._found.tally.objective)]
        if len(values) > 1 and np.ptp(values) == 0:
            answer.append("The objective was the same at every point, so any is as good.")
        if len(self.alternatives):
            answer.append(
                f"{len(self.alternatives)} distant "
                f"point{'s look' if len(self.alternatives) > 1 else ' looks'} about as good "
                "(alternatives.csv), so the best is not unique. `emulant calibrate` maps all "
                "that fit."
            )
        if undefined := int(
            np.sum(np.isnan(self._found.tally.terms[:, 0]) & ~self._found.tally.done.failed)
        ):
            answer.append(
                f"The objective was undefined in {undefined:,} runs, which were treated as failed."
            )
        if settings.composed:
            how = "each output was emulated and the loss composed from them"
        else:
            how = "the objective was emulated"
        methods = (
            f"The {self._name} was optimised by Bayesian optimisation in Emulant {__version__}, "
            f"with seed {self._seed} and "
            f"a budget of {settings.budget} runs: {how} by Gaussian processes, and points were "
            f"chosen, {settings.batch} at a time, "
            "by expected improvement and trust-region "
            f"steps{', within the calibrated region' * bool(goal.allowed)}."
        )
        answer += [
            f"It stopped because {self.stopped}.",
            *failure_note(self._runs),
            *["Next: raise the budget if progress has not levelled off."]
            * ("budget" in self.stopped),
        ]
        found = {
            key: getattr(self, key)
            for key in ("best", "value", "value_error", "outputs", "alternatives", "stopped")
        }
        return {"answer": answer, "objective": self._name, **found, "methods": methods}

    def _details(self) -> dict[str, Any]:
        goal, now = self._found.goal, self._found.tally
        progress = {
            "runs": [run.run for run in now.done.runs],
            "values": goal.sign * objective_of(goal, now.terms),
            "feasible": now.feasible[now.done.group],
            "sign": goal.sign,
        }
        return {
            "progress": progress,
            "placement": placement(goal.space, placed(self._runs, goal.space)),
        }

    def _write(self, folder: Path) -> None:
        write_tables(
            folder,
            {
                "best": self._table(),
                "alternatives": self.alternatives if len(self.alternatives) else None,
            },
        )

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(
            [with_outputs(self.best, self.outputs)] if self.best else [],
            columns=None if self.best else list(self._found.goal.space.names),
        )
