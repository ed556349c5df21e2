"""Where a cloud of points in the unit cube lies."""

import numpy as np

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.problem.joint_prior import to_scores
from emulant.sampling.mixture import Mixture, fit_mixture


@stored("Bulk")
class Bulk:
    mixture: Mixture
    top: float  # the log density at the best of the points
    edge: float  # and that which all but a few of them exceed

    def beyond(self, unit: Array) -> Array:
        """How far each point's log density is below the edge's; negative within the bulk."""
        return self.edge - self.mixture.log_density(to_scores(unit))


def bulk_of(unit: Array, left_out: float, rng: Rng) -> Bulk:
    mixture = fit_mixture(to_scores(unit), rng)
    edge, top = np.quantile(mixture.log_density(to_scores(unit)), [left_out, 1])
    return Bulk(mixture, top, edge)
