"""A process for the mean of a noisy output, by quasi-likelihood (Wedderburn 1974).

The transform is a link: it applies to the mean, and never to a run. Only the first two moments of
the runs are modelled, so both come out right whatever the shape of their scatter. Each round of
Fisher scoring fits the scatter, and then a process to the runs linearised about its last mean.
"""

from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array
from emulant.emulators import constants
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import GPSpec, fit_process
from emulant.emulators.held_out import Candidate, leave_one_out
from emulant.emulators.model import Moments
from emulant.emulators.noisy.scatter import Scatter, fit_scatter
from emulant.emulators.point_stats import PointStats, singles
from emulant.emulators.transforms import Transform, TransformedData, fit_transform


@dataclass(frozen=True)
class Linked:
    link: Transform
    spec: GPSpec
    process: Process  # of the linearised means, whose noise is known
    scatter: Scatter
    shape: Array  # the scatter's, at each point, as the other points give it

    @property
    def candidate(self) -> Candidate:
        """As a process of its linearised means."""
        data = self.process.data
        return Candidate(TransformedData(self.link, data, 0 * data.mean), self.spec, self.process)

    def held_out(self, factor: float = 1.0) -> Moments:
        """In natural units, with the noise of one run."""
        mean, variance, _ = leave_one_out(self.process)
        mean, variance = self.link.of_link(mean, factor * variance)
        return Moments(mean, variance, self.scatter.by_mean(mean) * self.shape)


def fit_linked(runs: PointStats, name: str, pilot: Candidate, shaped: bool) -> Linked:
    """`runs` are in natural units. `shaped` lets their variance depend on the inputs too."""
    link = replace(fit_transform(name, runs.mean), offset=0.0)
    seen = pilot.view.transform
    spec = replace(pilot.spec, noise="constant")
    process = pilot.process
    mean = _held_by(link, runs, seen.inverse(process.mean(runs.x)))
    # A replicated point shows its scatter directly, and a single run by its held-out error.
    # That counts by the share of its variance that is noise, which only replicates can first tell.
    single = runs.count == 1
    replicated = np.sum(~single) >= constants.MIN_SCATTER_POINTS
    shares = np.full(len(runs), 1e-3 if replicated else 1.0)
    misses = (runs.mean - seen.inverse(leave_one_out(process).mean)) ** 2
    longest = constants.SCORING_STEP / link.scale if name in ("log", "logit") else np.inf
    before = np.ones(len(runs))
    for turn in range(constants.SCORING_ROUNDS):
        squares = np.where(single, shares * misses, runs.squares)
        df = np.where(single, shares, runs.count - 1)
        scatter, shape = fit_scatter(runs.x, _sizes(runs, mean), squares, df, shaped)
        latent = link.forward(mean)
        slope = link.slope(mean)
        noise = scatter.by_mean(mean) * shape
        data = singles(runs.x, latent + slope * (runs.mean - mean), slope**2 * noise / runs.count)
        process = fit_process(data, spec, process, constants.ROUGH_GAIN)
        held = leave_one_out(process)
        total = held.variance + held.noise
        shares = held.noise / total
        misses = noise * (data.mean - held.mean) ** 2 / total
        step = (process.mean(runs.x) - latent).clip(-longest, longest)
        mean = _held_by(link, runs, link.inverse(latent + step))
        changes = step**2 / held.variance + np.log(noise / before) ** 2
        heard = turn > 0 or not (replicated and single.any())  # whether every run has counted
        shapeless = shaped and heard and not scatter.shape
        if changes.mean() < constants.SCORING_TOLERANCE**2 or shapeless:
            break
        before = noise
    return Linked(link, spec, process, scatter, shape)


def _least_mean(means: Array) -> float:
    """Below any that the runs could tell from zero."""
    return float(min(means[means > 0].min(), means.mean() / 100) / 2)


def _sizes(runs: PointStats, mean: Array) -> Array | None:
    """The means that the scatter may grow with; None if the output takes either sign."""
    if runs.mean.min() < 0:
        return None
    # A stretch of zeros is weak evidence of a small mean, where zeros are common anyway.
    common = np.mean(runs.mean == 0) >= constants.MOST_TIED
    return np.maximum(mean, runs.mean.mean() / 4 if common else _least_mean(runs.mean))


def _held_by(link: Transform, runs: PointStats, mean: Array) -> Array:
    if link.linear:
        return mean
    most = 1 - _least_mean(1 - runs.mean) if link.name == "logit" else np.inf
    return np.clip(mean, _least_mean(runs.mean), most)
