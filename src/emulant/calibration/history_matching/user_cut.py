"""The region under the user's own log likelihood, which has no targets to be missed."""

from dataclasses import fields

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.calibration.history_matching.cut import Cut
from emulant.calibration.history_matching.joint_cut import JointCut
from emulant.codec import stored
from emulant.problem.dataset import Dataset
from emulant.sampling.bulk import Bulk


@stored("OwnCut")
class UserLikelihoodCut(JointCut):
    """The bulk of a tempered posterior. Implausibility is the root of the log density lost."""

    bulk: Bulk
    least_likelihood: float  # of a real run that matches

    def implausibility(self, unit: Array) -> Array:
        return 3 * self.bulk.distance(unit)

    def real_implausibility(self, data: Dataset, columns: Array | None = None) -> Array:
        score = self.implausibility(data.x)
        own = self.problem.user_likelihood
        complete = data.count.min(axis=1) > 0
        assert own
        complete[complete] = own(self.problem.targets, data.mean[complete]) >= self.least_likelihood
        return np.where(complete, score, np.inf)


def region_from_posterior(cut: JointCut, bulk: Bulk) -> UserLikelihoodCut:
    """`bulk` is of the tempered posterior, and so reaches well beyond the true one."""
    problem = cut.problem
    assert problem.user_likelihood
    best = problem.user_likelihood(problem.targets, cut.emulator.data.mean).max()
    least = best - special.chdtri(problem.space.dimension, 0.0027) / 2
    inherited = {each.name: getattr(cut, each.name) for each in fields(Cut)}
    return UserLikelihoodCut(**inherited, bulk=bulk, least_likelihood=least)
