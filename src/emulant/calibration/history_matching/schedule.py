"""How a calibration divides its runs among the waves and the confirming batch.

There is one allocation. The budget, less a reserve, is shared evenly among the waves. A wave's runs
go to as many distinct points as its emulators can use, and the rest to replicates.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emulant.calibration.constants import MAX_POINTS, POINTS_PER_INPUT, USUAL_BUDGET
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.evidence import may_be_networked
from emulant.calibration.problem import Problem
from emulant.calibration.settings import CalibrateSettings
from emulant.errors import InputError
from emulant.problem.runs import CALIBRATE, CONFIRM, MAX_BATCH, Inputs, Run, check_batch


class Size(NamedTuple):
    points: int
    runs: int

    def runs_for(self, points: int) -> int:
        """With the same replicates at another number of points."""
        return points * self.runs // max(self.points, 1)


@dataclass(frozen=True)
class Schedule:
    problem: Problem
    settings: CalibrateSettings
    stochastic: bool

    @property
    def each(self) -> int:
        """The runs that every point has at least."""
        return self.problem.replicates or 1

    @property
    def budget(self) -> float:
        """Noise never lets the posterior quite settle, so a stochastic job needs an end."""
        if self.settings.budget or self.settings.waves or not self.stochastic:
            return self.settings.budget or math.inf
        usual = max(USUAL_BUDGET, 10 * self.problem.space.dimension**2)
        return usual * self.each + (self.settings.confirm or 0)

    @property
    def replicates_by_need(self) -> bool:
        """Whether replicates are added until each point's mean is sure, whatever that costs."""
        return self.budget == math.inf and not (self.problem.replicates or self.problem.joint)

    @property
    def least(self) -> int:
        """The fewest points that can be learnt from: a linear trend three times over, or more."""
        dimension = self.problem.space.dimension
        return max(10 * dimension, 40) if self.stochastic else 3 * dimension + 6

    @property
    def reserve(self) -> int:
        """The runs kept back for the confirming batch."""
        share = self.budget / constants.RESERVE
        confirm = self.settings.confirm
        most = constants.CONFIRMING_REPLICATES if self._free_to_replicate else self.each
        if confirm is not None:
            return int(np.clip(share, confirm * self.each, confirm * most))
        share = int(min(share, self._most_confirming * most))
        return share if share >= constants.FEWEST_CONFIRMING * self.each else 0

    @property
    def wave(self) -> Size:
        """A usual one."""
        if self.budget == math.inf:
            return Size(self.problem.points, self.problem.points * self.each)
        share = self._even_share
        if self._waves > 1:  # What the first wave spares goes to the others.
            share += (share - self._first_share) / (self._waves - 1)
        return self._sized(max(share, 5 * self.each))

    def next_wave(self, runs: Sequence[Run], wave: int, fewest: int = 0) -> Size:
        """As `wave`, within what is left; no points if that is too little for another."""
        earlier = (run.job == CALIBRATE or (run.job == CONFIRM and run.wave < wave) for run in runs)
        left = self.budget - self.reserve - sum(earlier)
        size = self.wave
        if wave == 1 and not self.settings.points and not self.settings.waves:
            size = self._sized(self._first_share) if self._smallness else size
            size = Size(max(size.points, self.least), max(size.runs, self.least * self.each))
        if fewest > size.points and not self.settings.points:
            return _scaled(size, min(fewest * size.runs / size.points, left))
        if left < max(size.runs / 4, size.runs / size.points):
            return Size(0, 0)
        last = left < (1 if self.settings.points else 1.25) * size.runs
        return _scaled(size, left) if last else size

    def replicated(self, inputs: list[Inputs], runs: int) -> list[Inputs]:
        """So many runs of these points.

        Unless the study fixes the replicates, spare runs make up fours at evenly spaced points.
        Once all have four, they are shared evenly.
        """
        if not self._free_to_replicate or runs <= len(inputs):
            return [row for row in inputs for _ in range(self.each)]
        spare = runs - len(inputs)
        count = min(math.ceil(spare / (constants.FIRST_REPLICATES - 1)), len(inputs))
        spaced = [inputs[i * len(inputs) // count] for i in range(count)]
        return [*inputs, *itertools.islice(itertools.cycle(spaced), spare)]

    def confirming(self, runs: Sequence[Run], needed: int) -> tuple[int, int]:
        """Points and replicates. `needed` replicates would decide a point without the emulators."""
        spent = {job: sum(run.job == job for run in runs) for job in (CALIBRATE, CONFIRM)}
        left = self.budget - sum(spent.values())
        confirm = self.settings.confirm
        allowed = int(min(spent[CALIBRATE] // 4 - spent[CONFIRM], left))
        points = self._most_confirming if confirm is None else confirm
        if not self.replicates_by_need:
            each = max(self.reserve // max(points, 1), self.each)
        elif confirm is None:
            each = min(needed, max(allowed // 10, constants.FIRST_REPLICATES))
        else:
            each = needed
        if confirm is not None:
            return max(int(min(confirm, left / each)), 0), each
        points = min(points, allowed // each)
        return points if points >= constants.FEWEST_CONFIRMING else 0, each

    def check(self) -> None:
        check_batch(self.wave.points, self.wave.runs // self.wave.points)
        needed = self.least * self.each + (self.settings.confirm or 0)
        if self.budget < needed:
            kind = "a stochastic simulator with " if self.stochastic else ""
            raise InputError(
                f"A budget of {self.budget:,} runs is too small to learn from: {kind}"
                f"{self.problem.space.dimension} parameters need at least {needed:,}. Raise the "
                "budget, or fix some parameters."
            )

    def forecast(self) -> tuple[int, int]:
        """The fewest runs that the job is likely to make, and the most."""
        runs = self.wave.runs
        waves = self.settings.waves
        confirm = self.settings.confirm
        fewest = runs * (waves or (constants.NOISY_WAVES // 2 if self.stochastic else 2))
        most = runs * (waves or constants.MAX_WAVES)
        if self.stochastic and self.replicates_by_need:
            fewest = fewest * constants.FIRST_REPLICATES
            most = most * constants.MAX_REPLICATES
        ends = [n + (min(n // 4, runs) if confirm is None else confirm) for n in (fewest, most)]
        fewest, most = (int(min(end, self.budget)) for end in ends)
        return most if self.stochastic and self.settings.budget else fewest, most

    @property
    def _free_to_replicate(self) -> bool:
        return self.stochastic and self.budget < math.inf and not self.problem.replicates

    @property
    def _most_confirming(self) -> int:
        return constants.HELD_OUT if self._free_to_replicate else self.problem.points

    @property
    def _smallness(self) -> float:
        """From 0 to 1: how far the first wave is cut to the fewest points.

        With dozens of inputs, exact runs across the box tell so little that they are better kept.
        """
        if self.stochastic or self.settings.waves or self.budget == math.inf:
            return 0.0
        return float(np.interp(self.problem.space.dimension, constants.DOZENS, (0, 1)))

    @property
    def _waves(self) -> float:
        """How many share the budget. It need not be whole: the last takes what is left."""
        if self.settings.waves:
            return self.settings.waves
        if not self.stochastic:
            return constants.SMOOTH_WAVES - 2 * self._smallness  # Each takes longer with dozens.
        if self.settings.points:
            return constants.MAX_WAVES
        afforded = (self.budget - self.reserve) / self.each / self.least
        return float(np.clip(afforded, 1, constants.NOISY_WAVES))

    @property
    def _most_points(self) -> int:
        """That one wave's emulators can use."""
        dimension = self.problem.space.dimension
        if self.settings.waves and not self.stochastic:
            return constants.MAX_TRAINING
        if not self.stochastic:  # Further runs are better spent on further waves.
            usual = max(self.problem.points, POINTS_PER_INPUT * dimension)
            return min(usual, constants.MAX_TRAINING)
        most = max(MAX_POINTS, min(2 * self.least, constants.MAX_TRAINING // 4))
        if may_be_networked(self.problem):  # Each further input doubles the points worth having.
            most *= 2 ** (dimension - constants.NETWORK_INPUTS)
        return most

    @property
    def _even_share(self) -> float:
        return (self.budget - self.reserve) / self._waves

    @property
    def _first_share(self) -> float:
        return self._even_share + self._smallness * (self.least * self.each - self._even_share)

    def _sized(self, runs: float) -> Size:
        """A wave of at most so many runs, unless the study sets its points."""
        runs = min(math.ceil(runs), MAX_BATCH)
        if not self._free_to_replicate:
            points = self.settings.points or min(runs // self.each, self._most_points)
            return Size(points, points * self.each)
        distinct = runs if self.problem.joint else round(runs * (1 - constants.REPEATS))
        points = self.settings.points or min(distinct, self._most_points)
        return Size(points, max(runs, points))


def _scaled(size: Size, runs: float) -> Size:
    """With the same replicates, in at most so many runs."""
    points = max(int(runs * size.points / size.runs), 0)
    return Size(points, size.runs_for(points))
