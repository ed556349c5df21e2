"""Where a cloud of points in the unit cube lies."""

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.problem.parameters import to_scores
from emulant.sampling.mcmc import Test, resample, walk_within
from emulant.sampling.mixture import Mixture, fit_mixture


@stored("Bulk")
class Bulk:
    mixture: Mixture
    top: float  # the log density at the best of the points
    edge: float  # and that which all but a few of them exceed

    def beyond(self, unit: Array) -> Array:
        """How far each point's log density is below the edge's; negative within the bulk."""
        return self.edge - self.mixture.log_density(to_scores(unit))

    def distance(self, unit: Array) -> Array:
        """The root of the log density lost, scaled to be 1 at the edge."""
        return np.sqrt(np.maximum(1 + self.beyond(unit) / (self.top - self.edge), 0))

    def volume(self, inside: Test, rng: Rng) -> tuple[float, float]:
        """The share of the cube that passes a test within the bulk, and its standard error."""
        weights = self._weighted(inside, rng)[1]
        return float(weights.mean()), float(weights.std() / np.sqrt(len(weights)))

    def fill(self, count: int, inside: Test, rng: Rng) -> Array:
        """Points that are uniform where that test passes."""
        unit, weights = self._weighted(inside, rng)
        unit = rng.permutation(unit[resample(weights, max(count, 1_000), rng)])

        def within(points: Array) -> Array:
            return ((points > 0) & (points < 1)).all(axis=1) & inside(points.clip(0, 1))

        return walk_within(unit, np.arange(len(unit)) % 2 == 0, rng, within, 2)[:count]

    def _weighted(self, inside: Test, rng: Rng) -> tuple[Array, Array]:
        size = self.mixture.means.shape[1]
        wider = self.mixture.widened(max(2 * (self.top - self.edge) / size, 1))
        scores = wider.draw(20_000, rng)
        log_cube = -(np.vecdot(scores, scores) + size * np.log(2 * np.pi)) / 2
        unit = special.ndtr(scores)
        return unit, np.exp(log_cube - wider.log_density(scores)) * inside(unit)


def bulk_of(unit: Array, left_out: float, rng: Rng) -> Bulk:
    mixture = fit_mixture(to_scores(unit), rng)
    edge, top = np.quantile(mixture.log_density(to_scores(unit)), [left_out, 1])
    return Bulk(mixture, top, edge)
