"""The strategy: a starting design, and then the runs that teach the emulators most."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from emulant.arrays import generator
from emulant.emulators.checking import on_own_runs
from emulant.emulators.from_tables import announce_faults
from emulant.emulators.tracking import Tracker
from emulant.emulators.training import Search
from emulant.errors import InputError
from emulant.learning import constants
from emulant.learning.candidates import CandidateSet, candidate_set
from emulant.learning.proposals import check_runs, guided_runs, repeated_runs
from emulant.learning.result import Learnt, Step, Stop
from emulant.learning.settings import EmulateSettings, Method
from emulant.learning.state import State, best_form, steering_state, tested, with_full_effort
from emulant.problem.dataset import output_names
from emulant.problem.runs import Batch, Run, Strategy, last_wave, rows
from emulant.settings import Settings
from emulant.study.context import Context
from emulant.study.job import Plan, Study, within_box

JOB = "emulate"
# Older findings are stale when the job is given again. A new version of its analyses would also
# strand those with candidates, which cannot be made again from the record alone.
_METHOD = "checked by fresh runs"


def plan(study: Study, settings: EmulateSettings, asked: Settings | None = None) -> Plan[Learnt]:
    """`asked` are the settings that the user gave, if this is part of another job."""
    settings.check_installed()
    study = within_box(study, JOB)
    if settings.candidates is None:
        study = replace(study, space=study.space.focused())
    candidates = candidate_set(study, settings)
    strategy = partial(_learn, candidates, asked or settings)
    return Plan(strategy, settings.required, depends_on=(candidates.listed, _METHOD))


def _learn(
    candidates: CandidateSet, asked: Settings, runs: Sequence[Run], context: Context
) -> Strategy[Learnt]:
    study, settings = candidates.study, candidates.settings
    replicates = study.replicates or 1
    can_run = context.can_run
    finished = context.has_finished(asked)
    if can_run and not last_wave(runs, JOB) and not finished:
        inputs = rows(study.space.table(candidates.starting_design(runs)), replicates)
        if study.seeded and not study.replicates and settings.method is Method.AUTO:
            inputs += inputs[: min(2, settings.budget - len(inputs))]  # Is it stochastic?
        if inputs:
            runs = yield Batch(JOB, 1, inputs)
    names = settings.required or output_names(runs)
    if not names:
        remedy = "Name a simulator, or bring runs with --runs."
        raise InputError(f"No run has given any output. {remedy}")
    by_jackknife = settings.method is Method.JACKKNIFE
    # An input that looks idle so far must still be explored.
    search = Search.NOTHING if by_jackknife else ~(Search.ACTIVE_INPUTS | Search.SCATTER)
    steer = partial(steering_state, candidates, Tracker(study.space, search), names)
    unrepeated = by_jackknife or (study.replicates == 1 and study.seeded)
    finish = partial(with_full_effort, candidates, probed=can_run and not unrepeated)
    # Stopping needs the last few steps and the learning curve a few more, so resuming redoes them.
    starts = {run.wave: run.run - 1 for run in runs[::-1] if run.job == JOB and run.wave > 1}
    ends = sorted(starts.values())
    patience = constants.JACKKNIFE_PATIENCE if by_jackknife else 1
    redone = sorted({*ends[:: len(ends) // 8 + 1], *ends[-patience:]})
    states = [steer(runs[:end]) for end in redone]
    steps = [state.step for state in states]
    claim = _claim(finish, states[-1]) if states else None
    while True:
        now = steer(runs)
        wave = last_wave(runs, JOB) + 1
        left = (settings.budget - sum(run.job == JOB for run in runs)) // replicates
        steps.append(now.step)
        if by_jackknife and len(steps) >= patience and all(s.met for s in steps[-patience:]):
            return _conclude(candidates, best_form(candidates, now), steps, Stop.TOLERANCE)
        before = claim
        claim = _claim(finish, now)
        final = claim
        if before and claim:
            final = tested(candidates, before, claim)
            if final.step.met:
                return _conclude(candidates, final, steps, Stop.TOLERANCE)
        if left < 1:
            stop = Stop.BUDGET
        elif not can_run:
            stop = Stop.NO_SIMULATOR
        elif finished:
            stop = Stop.FINISHED
        else:
            rng = generator(study.seed, JOB, wave)
            stop = Stop.EXHAUSTED
            inputs = repeated_runs(candidates, now, runs, min(left, settings.batch))
            if claim:
                count = min(left - len(inputs), max(constants.CHECKS, settings.batch - len(inputs)))
                inputs += check_runs(candidates, claim, runs, count, rng)
            elif count := min(left, settings.batch) - len(inputs):
                inputs += guided_runs(candidates, now, runs, count, rng)
            if inputs:
                runs = yield Batch(JOB, wave, inputs, patient=bool(claim))
                continue
        if can_run and any(run.outcome is None for run in runs):
            now = steer((yield Batch(JOB, wave, [])))
            steps.append(now.step)
            final = None
        final = final or finish(now)
        if before and not claim:  # The last runs were a check, and what they showed still counts.
            final = tested(candidates, before, final)
        return _conclude(candidates, final, steps, stop)


def _claim(finish: Callable[[State], State], now: State) -> State | None:
    """The emulator of full effort, if it claims to meet the tolerance."""
    if not now.step.met or now.criteria is not None:
        return None
    full = finish(now)
    return full if full.step.met else None


def _conclude(candidates: CandidateSet, final: State, steps: list[Step], stop: Stop) -> Learnt:
    settings = candidates.settings
    emulator = announce_faults(final.emulator)
    unfitted = [j not in emulator.outputs for j in range(len(final.data.names))]
    last = replace(final.step, error=np.where(unfitted, np.nan, final.step.error))
    how = settings.method, settings.budget, candidates.initial, settings.batch
    space = candidates.study.space
    validation = on_own_runs(emulator)
    return Learnt(space, final.data.x, (*steps[:-1], last), stop, emulator, validation, *how)
