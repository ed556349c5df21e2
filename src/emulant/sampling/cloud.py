"""Points that fill a region of the unit cube, with its volume and the evidence that they do."""

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.codec import stored
from emulant.sampling.constants import FEWEST_EFFECTIVE, FEWEST_POINTS, ISLANDS, RESOLUTION


@stored("Cloud")
class Cloud:
    """Uniform points, once each is weighted by its island's volume.

    Islands are never resampled together, so their scatter measures the error. If the region was
    not `reached`, the points lie round the nearest misses.
    """

    points: Array
    island: Array
    log_volumes: Array  # each island's estimate of the region's share of the cube
    reached: bool = True
    widths: Array | None = None  # to which the soft walls were brought, if it was tempered
    step: float = 0.0  # of the leapfrog then
    least_spread: float = 0.0  # the variance of `log_volumes`, had every move mixed perfectly

    @staticmethod
    def of_points(points: Array) -> "Cloud":
        """A region with no breadth. Its volume is the least that can be told."""
        least = np.full(ISLANDS, max(points.shape[1] * np.log(RESOLUTION), -700))
        return Cloud(points, np.zeros(len(points), int), least)

    @staticmethod
    def of_misses(points: Array) -> "Cloud":
        return Cloud(points, np.zeros(len(points), int), np.zeros(ISLANDS), reached=False)

    @property
    def sparse(self) -> bool:
        return len(self.points) < FEWEST_POINTS

    @property
    def volume(self) -> float:
        return float(np.exp(self.log_volumes).mean()) if self.reached else 0.0

    @property
    def volume_error(self) -> float:
        """The standard error of `volume`, widened by Student's t for the few islands.

        Their volumes are products of many weights, so are about log-normal. Eight of them seldom
        show the long tail, which Cox's formula allows for (Land 1972). Those that miss it wholly
        are both low and close together, so their spread is taken as no less than the weights imply.
        """
        if not self.reached:
            return 0.0
        volumes = np.exp(self.log_volumes - self.log_volumes.max())
        relative = volumes.std(ddof=1) / volumes.mean() / ISLANDS**0.5
        if np.isfinite(self.log_volumes).all():
            spread = max(self.log_volumes.var(ddof=1), self.least_spread)
            relative = max(relative, np.sqrt(spread / ISLANDS + spread**2 / (2 * ISLANDS - 2)))
        return float(self.volume * relative * special.stdtrit(ISLANDS - 1, 0.975) / 1.96)

    @property
    def weights(self) -> Array:
        sizes = np.bincount(self.island, minlength=ISLANDS)
        weights = (
            np.exp(self.log_volumes - self.log_volumes.max())[self.island] / sizes[self.island]
        )
        return weights / weights.sum()

    @property
    def effective_size(self) -> float:
        """As many independent points would make the islands' means agree as well as they do."""
        members = [self.points[self.island == each] for each in np.unique(self.island)]
        between = np.var([each.mean(axis=0) for each in members], axis=0, ddof=len(members) > 1)
        ratio = np.mean(between / np.maximum(self.points.var(axis=0), 1e-300))
        size = min((len(members) - 1) / max(ratio, 1e-12), 1 / (self.weights @ self.weights))
        return float(size)

    @property
    def mixed(self) -> bool:
        return self.effective_size >= FEWEST_EFFECTIVE
