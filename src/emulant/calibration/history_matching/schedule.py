"""How a calibration divides its runs among the waves and the confirming batch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from emulant.calibration.constants import MAX_POINTS, POINTS_PER_INPUT
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.evidence import may_be_networked
from emulant.calibration.problem import Problem
from emulant.calibration.settings import CalibrateSettings
from emulant.errors import InputError
from emulant.problem.runs import CALIBRATE, CONFIRM, MAX_BATCH, Inputs, Run, check_batch


@dataclass(frozen=True)
class Schedule:
    problem: Problem
    settings: CalibrateSettings
    replicates: int | None  # as the study fixes them
    stochastic: bool

    @property
    def budget(self) -> float:
        """Noise never lets the posterior quite settle, so a stochastic job needs an end."""
        if self.settings.budget or self.settings.waves or not self.stochastic:
            return self.settings.budget or math.inf
        usual = max(constants.USUAL_BUDGET, 10 * self.problem.space.dimension**2)
        return usual * (self.replicates or 1) + (self.settings.confirm or 0)

    @property
    def replicates_by_need(self) -> bool:
        """Whether replicates are added until each point's mean is sure, whatever that costs."""
        return self.budget == math.inf and not (self.replicates or self.problem.joint)

    @property
    def reserve(self) -> int:
        """The runs kept back for the confirming batch."""
        if self.settings.confirm is not None:
            each = constants.CONFIRMING_REPLICATES if self.networked else self.replicates or 1
            return self.settings.confirm * each
        most = self.problem.points * (constants.FIRST_REPLICATES if self.stochastic else 1)
        share = int(min(self.budget / constants.RESERVE, most))
        return share if share >= constants.FEWEST_CONFIRMING * (self.replicates or 1) else 0

    @property
    def least(self) -> int:
        """The fewest points that can be learnt from: a linear trend three times over, or more."""
        dimension = self.problem.space.dimension
        return max(10 * dimension, 40) if self.stochastic else 3 * dimension + 6

    @property
    def networked(self) -> bool:
        """Whether the waves are so large that networks, on single runs, will make most of them."""
        settings = self.settings
        if self.replicates or settings.points or self.budget == math.inf:
            return False
        share = self.budget / (settings.waves or constants.COSTLY_WAVES)
        return (
            self.stochastic and may_be_networked(self.problem) and share >= constants.NETWORK_WAVE
        )

    @property
    def _starts_small(self) -> bool:
        """Whether runs across the box would tell so little that the budget is kept for later."""
        many = self.problem.space.dimension > constants.AIMED_INPUTS
        return many and self.budget < math.inf and not (self.stochastic or self.settings.waves)

    def distinct(self, count: int) -> int:
        """The points that leave room for `with_checks`, in what would be so many."""
        extra = (constants.FIRST_REPLICATES - 1) * self.networked
        return count - extra * (count // (constants.CHECKED_EVERY + extra))

    def with_checks(self, inputs: list[Inputs], count: int) -> list[Inputs]:
        """Replicates of evenly spaced points, by which networks' errors are told from the noise."""
        if not self.networked:
            return inputs
        checked = inputs[:: constants.CHECKED_EVERY]
        repeats = [row for row in checked for _ in range(1, constants.FIRST_REPLICATES)]
        return [*inputs, *repeats][:count]

    @property
    def wave(self) -> tuple[int, int]:
        """The points in a usual wave, and the replicates of each."""
        settings, each = self.settings, self.replicates or 1
        if self.budget == math.inf:
            return self.problem.points, each
        runs = int(self.budget) - self.reserve
        if not self.stochastic:
            share = max(runs // each // (settings.waves or constants.SMOOTH_WAVES), 5)
            if self._starts_small:
                later = (runs // each - self.least) / (constants.COSTLY_WAVES - 1)
                share = max(math.ceil(later), self.least // 2)
            usual = max(self.problem.points, POINTS_PER_INPUT * self.problem.space.dimension)
            most = (
                constants.MAX_NEW_TRAINING if settings.waves else min(usual, constants.MAX_TRAINING)
            )
            return settings.points or min(share, most), each
        if self.networked:
            afforded = min(int(self.budget) // constants.NETWORK_WAVE, constants.NOISY_WAVES)
            return min(max(runs // (settings.waves or afforded), 5), MAX_BATCH), 1
        afforded = min(max(runs // each // self.least, 1), constants.NOISY_WAVES)
        waves = settings.waves or (constants.MAX_WAVES if settings.points else afforded)
        share = runs // each // waves
        most = min(share // constants.FIRST_REPLICATES, constants.MAX_NOISY_TRAINING // 4)
        most = max(MAX_POINTS, min(most, 2 * self.least))
        points = settings.points or max(min(share, most), 5)
        # A process can use only so many points, so a large budget buys replicates.
        return points, self.replicates or min(max(runs // waves // points, 1), MAX_BATCH // points)

    def next_wave(self, runs: Sequence[Run], wave: int, fewest: int = 0) -> tuple[int, int]:
        """As `wave`, within what is left; no points if that is too little for another."""
        points, each = self.wave
        if fewest > points and not self.settings.points:
            return min(
                fewest, max(self.next_wave(runs, wave)[0], int(self._left(runs, wave)))
            ), each
        if wave == 1 and not self.settings.points and not self.settings.waves:
            points = self.least if self._starts_small else max(points, self.least)
        left = self._left(runs, wave)
        if left < max(points / 4, 1):
            return 0, each
        last = left < (1 if self.settings.points else 1.25) * points
        return int(left) if last else points, each

    def _left(self, runs: Sequence[Run], wave: int) -> float:
        """The points that the budget still allows."""
        earlier = (run.job == CALIBRATE or (run.job == CONFIRM and run.wave < wave) for run in runs)
        return min((self.budget - self.reserve - sum(earlier)) / self.wave[1], 1e9)

    def confirming(self, runs: Sequence[Run], needed: int) -> tuple[int, int]:
        """Points and replicates. `needed` replicates would decide a point without the emulators."""
        spent = {job: sum(run.job == job for run in runs) for job in (CALIBRATE, CONFIRM)}
        left = self.budget - sum(spent.values())
        each = self.replicates or (needed if self.replicates_by_need else self.wave[1])
        each = constants.CONFIRMING_REPLICATES if self.networked else each
        if self.settings.confirm is not None:
            return max(int(min(self.settings.confirm, left / each)), 0), each
        allowed = int(min(spent[CALIBRATE] // 4 - spent[CONFIRM], left))
        each = self.replicates or min(each, max(allowed // 10, constants.FIRST_REPLICATES))
        points = min(self.problem.points, allowed // each)
        return points if points >= constants.FEWEST_CONFIRMING else 0, each

    def check(self) -> None:
        check_batch(*self.wave)
        needed = self.least * (self.replicates or 1) + (self.settings.confirm or 0)
        if self.budget < needed:
            kind = "a stochastic simulator with " if self.stochastic else ""
            raise InputError(
                f"A budget of {self.budget:,} runs is too small to learn from: {kind}"
                f"{self.problem.space.dimension} parameters need at least {needed:,}. Raise the "
                "budget, or fix some parameters."
            )

    def forecast(self) -> tuple[int, int]:
        """The fewest runs that the job is likely to make, and the most."""
        points, each = self.wave
        waves, confirm = self.settings.waves, self.settings.confirm
        fewest = points * each * (waves or (constants.NOISY_WAVES // 2 if self.stochastic else 2))
        most = points * each * (waves or constants.MAX_WAVES)
        if self.stochastic and self.replicates_by_need:
            fewest, most = fewest * constants.FIRST_REPLICATES, most * constants.MAX_REPLICATES
        ends = [
            n + (min(n // 4, points * each) if confirm is None else confirm) for n in (fewest, most)
        ]
        fewest, most = (int(min(end, self.budget)) for end in ends)
        return most if self.stochastic and self.settings.budget else fewest, most
