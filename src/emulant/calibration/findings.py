"""What a history match found."""

import functools
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
import pandas as pd

from emulant.arrays import Array, generator
from emulant.calibration import constants, inference
from emulant.calibration.emptiness import Emptiness, explain
from emulant.calibration.problem import Problem
from emulant.calibration.proposals import next_points
from emulant.calibration.stage import Stage, Wave
from emulant.codec import stored
from emulant.problem.dataset import Dataset
from emulant.problem.runs import CALIBRATE, CONFIRM, Run, inputs_at, output_column
from emulant.sampling.posterior import Posterior

CONFIRMING = -1  # in place of a wave's number, for a point of a confirming batch


@stored("calibration stop")
class Stop(Enum):
    EMPTY = auto()
    WAVES_DONE = auto()
    MAX_WAVES = auto()
    ACCURATE = auto()
    STALLED = auto()
    SETTLED = auto()
    EXHAUSTED = auto()
    NO_SIMULATOR = auto()


@stored("Inference")
class Inference:
    """The costly findings. There is a posterior or, if the region is empty, an explanation."""

    uniform: Array
    next_points: Array
    posterior: Posterior | None = None
    wrongly_cut: float = np.nan  # the estimated share of true matches outside the region
    emptiness: Emptiness | None = None


@stored("Match")
class Match:
    waves: tuple[Wave, ...]
    last: Stage
    stop: Stop
    data: Dataset  # the runs that were used; the next four arrays are by its points
    wave_of: Array  # where each was first run
    real: Array  # the implausibility of its runs
    matching: Array
    confirming: Array
    two_modes: tuple[str, ...]
    matches: pd.DataFrame
    stored_inference: Inference | None = None  # Without a record it is made only if asked for.

    @property
    def problem(self) -> Problem:
        return self.last.region.cut.problem

    def plausible(self, unit: Array) -> Array:
        return self.last.region.plausible(unit)

    def sample(self, count: int, seed: int) -> Array:
        if not self.last.search.reached or count == 0:
            return np.empty((0, self.problem.space.dimension))
        return self.last.region.draw(self.last.search, count, generator(seed, "sample"))

    def draw_posterior(self, count: int, seed: int) -> Posterior:
        rng = generator(seed, "posterior")
        return inference.posterior(self.last.region, self.uniform, count, rng)

    @functools.cached_property
    def uniform(self) -> Array:
        if self.stored_inference:
            return self.stored_inference.uniform
        return self.sample(2 * constants.EXPORTED, self.problem.seed)

    @functools.cached_property
    def next_points(self) -> Array:
        kept = self.stored_inference
        return kept.next_points if kept else next_points(self.last)

    @functools.cached_property
    def inference(self) -> Inference:
        if self.stored_inference:
            return self.stored_inference
        seed = self.problem.seed
        if not self.last.search.reached:
            why = explain(self.last, self.waves, self.data, generator(seed, "explain"))
            return Inference(self.uniform, self.next_points, emptiness=why)
        posterior = self.draw_posterior(constants.EXPORTED, seed)
        lost = inference.wrongly_cut(self.last.region, self.uniform, generator(seed, "lost"))
        return Inference(self.uniform, self.next_points, posterior, lost)

    @property
    def posterior_table(self) -> pd.DataFrame:
        posterior = self.inference.posterior
        return self.problem.space.table(posterior.points if posterior else self.uniform)

    @property
    def confirmed_yield(self) -> float | None:
        return float(self.matching[self.confirming].mean()) if self.confirming.any() else None


def conclude(stages: Sequence[Stage], stop: Stop, runs: Sequence[Run], checks: list[int]) -> Match:
    """`checks` are the points of a confirming batch that was drawn from this region."""
    cut, problem = stages[-1].region.cut, stages[-1].region.cut.problem
    data, _, two_modes = problem.split_modes(runs)
    real = cut.real_implausibility(data)
    matching = (real <= problem.rule.cutoff) & data.allowed
    first = {run.point: run for run in runs[::-1]}
    order = np.flatnonzero(matching)[np.argsort(real[matching], kind="stable")]
    ids = data.ids[order].tolist()
    inputs = pd.DataFrame(inputs_at(runs, ids), columns=list(problem.space.names))
    head = pd.DataFrame({"point": data.ids[order], "wave": [first[point].wave for point in ids]})
    means = pd.DataFrame(data.mean[order], columns=[output_column(n, inputs) for n in data.names])
    tail = {"replicates": data.count[order].min(axis=1).astype(int), "implausibility": real[order]}
    matches = pd.concat([head, inputs, means, pd.DataFrame(tail)], axis=1)
    by_point = np.array([wave_of(first[point]) for point in data.ids.tolist()]), real, matching
    waves, confirming = tuple(stage.wave for stage in stages), np.isin(data.ids, checks)
    return Match(waves, stages[-1], stop, data, *by_point, confirming, two_modes, matches)


def wave_of(run: Run) -> int:
    """Runs of other jobs count as wave 0."""
    return {CALIBRATE: run.wave, CONFIRM: CONFIRMING}.get(run.job, 0)
