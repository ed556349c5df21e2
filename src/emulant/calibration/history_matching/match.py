"""A history match: its findings, with the words for them."""

from collections.abc import Sequence

import numpy as np

from emulant.calibration.estimate import HeldOut, judge_runs
from emulant.calibration.history_matching import words
from emulant.calibration.history_matching.evidence import gather
from emulant.calibration.history_matching.findings import Findings
from emulant.calibration.history_matching.stage import Stage
from emulant.calibration.history_matching.stopping import Stop
from emulant.codec import stored
from emulant.problem.runs import Run


@stored("Match")
class RegionEstimate(Findings):
    def held_out(self) -> HeldOut:
        cut = self.last.region.cut
        for j, output in cut.means.items():
            fit = cut.emulator.of_mean(j)
            runs = cut.emulator.data.column(j)
            if fit and fit.held_out is not None and np.ptp(runs.values) > 0:
                mean, variance, noise = fit.held_out
                widened = cut.inflation[j] * variance
                widened += noise if cut.stochastic[j] else cut.inflation[j] * noise
                z = (output.transform.forward(runs.mean[:, 0]) - mean) / np.sqrt(widened + 1e-300)
                yield runs.names[0], words.trust(cut, j), output.transform.inverse(mean), z

    def emulator_of(self, target: int) -> tuple[str, str]:
        return words.form(self.last.region.cut, target), words.trust(self.last.region.cut, target)

    def describe(self) -> list[str]:
        return words.describe(self)

    def methods(self) -> str:
        return words.methods(self)

    def remedy(self) -> str:
        return words.remedy(self)

    def facts(self) -> dict[str, object]:
        return words.facts(self)


def conclude(
    stages: Sequence[Stage], stop: Stop, runs: Sequence[Run], checks: list[int]
) -> RegionEstimate:
    """`checks` are the points of a confirming batch that was drawn from this region."""
    last = stages[-1]
    cut = stages[-1].region.cut
    seen = gather(cut.problem, runs)
    data, two_modes = seen.data, seen.two_modes
    if last.aim and not np.nansum(seen.other_mode[last.aim.bulk.beyond(data.x) <= 0]):
        two_modes = ()  # The other one lies far from the posterior.
    judged = judge_runs(cut.problem, runs, data, cut.real_implausibility(data), checks)
    waves = tuple(stage.wave for stage in stages)
    return RegionEstimate(cut.problem, judged, waves, words.STOPS[stop], last, stop, two_modes)
