"""Moving a population, by Hamiltonian paths and by steps within a mixture fitted to it.

Paths follow curved walls and scale to many dimensions. Steps need no gradient, and jump between
pieces.
"""

from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, Rng
from emulant.progress import still_working
from emulant.sampling import constants
from emulant.sampling.hamiltonian import Metric, Smooth, State, Visit, trajectory
from emulant.sampling.mcmc import Walk


@dataclass
class Mover:
    """What is learnt in moving one cloud serves the next, which is much like it."""

    metric: Metric
    rng: Rng
    step: float = 0.25  # of the leapfrog, in widths of the cloud
    reach: float = 0.7  # of steps within the mixture
    paths: int = constants.PATHS
    learning: bool = True  # A metric that follows the points that it moves biases them a little.

    def __call__(self, target: Smooth, points: Array, visit: Visit | None = None) -> Array:
        still_working("Sampling")
        state = State(points, *target.with_gradient(points))
        for _ in range(self.paths):
            state = self._path(target, state, visit)
        if self.learning:
            self.metric = self.metric.following(state.points, state.gradient)
        if points.shape[1] > constants.FEW_DIMENSIONS:
            return state.points
        walk = Walk.of(state.points, np.arange(len(points)) % 2 == 0, target, self.rng)
        self.reach = walk.advance(constants.WALK_STEPS, self.reach, self.rng)
        return walk.points

    def _path(self, target: Smooth, state: State, visit: Visit | None) -> State:
        count = min(int(np.ceil(constants.PATH / self.step)), constants.MAX_LEAPS)
        velocities = self.metric.velocities
        state, accepted = trajectory(target, state, velocities, self.step, count, self.rng, visit)
        # The share refused grows about as the step squared. If it is all, the step may be far off.
        change = np.sqrt((1 - constants.ACCEPTANCE) / max(1 - accepted, 0.1))
        self.step = min(self.step * min(change, 0.2 + 3 * accepted), constants.PATH)
        return state
