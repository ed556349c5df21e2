"""Moving a population until it has forgotten where it was, by whichever kind of move does more.

Steps within a fitted mixture are best in few dimensions, need no gradient, and jump between
pieces. Their cost grows with the square of the dimension, and that of Hamiltonian moves about with
the dimension itself. Either way, each half of the rows moves by what the other half shows.
"""

from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, Rng
from emulant.sampling import constants
from emulant.sampling.hamiltonian import Metric, Smooth, State, Visit, trajectory
from emulant.sampling.mcmc import Walk
from emulant.sampling.mixture import fit_mixture


@dataclass
class Mover:
    """What is learnt in moving one cloud serves the next, which is much like it."""

    metrics: list[Metric]  # of each half
    most_work: int
    step: float = 0.5  # of the leapfrog, in widths of the cloud
    fitted: bool = False  # whether that is known to be short enough
    reach: float = 0.7  # of steps within the mixture
    walk_pace: float = np.inf  # how much each kind last forgot, for each evaluation
    leap_pace: float = np.inf

    @staticmethod
    def of(points: Array, costly: bool, step: float = 0.5) -> "Mover":
        few = points.shape[1] <= constants.WALKED_DIMENSIONS
        metrics = [Metric.of(half) for half in np.split(points, 2)]
        return Mover(
            metrics,
            constants.COSTLY_WORK if costly else constants.MAX_WORK,
            step,
            walk_pace=np.inf if few else 1e-4,
        )

    @property
    def leaping(self) -> bool:
        return self.walk_pace < min(self.leap_pace, constants.BRISK)

    def move(
        self, target: Smooth, points: Array, distance: float, rng: Rng, visit: Visit | None = None
    ) -> Array:
        """Until the cloud has settled and its correlations with the start are exp(−distance).

        Those of the log density count as well as those of the places, since weights depend on it.
        """
        self._follow(points)
        halves, left, work = np.arange(len(points)) < len(points) // 2, np.full(2, distance), 0
        walk, state, white = None, None, self.metrics[0].white
        while True:
            if leaping := self.leaping:
                state = state or State(points, *target.with_gradient(points))
                before = state.log_density
                walk, (state, cost) = None, self._leap(target, state, rng, visit)
                moved, after = state.points, state.log_density
            else:
                walk, state = walk or Walk.of(points, halves, target, rng), None
                before, cost = walk.log_prob.copy(), constants.WALK_STEPS
                self.reach = walk.advance(cost, self.reach, rng)
                moved, after = walk.points.copy(), walk.log_prob
                if visit:
                    visit(moved, after, np.ones(len(moved)))
            pairs = (white(points), white(moved)), (_ranks(before), _ranks(after))
            forgotten = np.array([_forgotten(*pair) for pair in pairs])
            if leaping:
                self.leap_pace = (
                    forgotten.min() / cost if self.fitted or self.step < 1e-4 else self.leap_pace
                )
            else:
                self.walk_pace = forgotten.min() / cost
            points, left, work = moved, left - forgotten, work + cost
            if work >= self.most_work or (left.max() <= 0 and not _drifts(before, after)):
                return self._jump(target, points, halves, rng) if leaping else points

    def _jump(self, target: Smooth, points: Array, halves: Array, rng: Rng) -> Array:
        """Between the cloud's pieces, if it has any, since no path joins them."""
        if points.shape[1] > constants.FEW_DIMENSIONS or len(fit_mixture(points, rng).means) == 1:
            return points
        walk = Walk.of(points, halves, target, rng)
        walk.advance(constants.WALK_STEPS, np.inf, rng)
        return walk.points

    def _leap(
        self, target: Smooth, state: State, rng: Rng, visit: Visit | None
    ) -> tuple[State, int]:
        roots = np.array([metric.velocities for metric in self.metrics[::-1]])
        for _ in range(0 if self.fitted else constants.STEP_TRIALS):
            if trajectory(target, state, roots, self.step, 2, rng, None)[1] > constants.ACCEPTANCE:
                break
            self.step /= 2
        count = int(np.clip(np.ceil(constants.PATH / self.step), 2, constants.MAX_LEAPS))
        state, accepted = trajectory(target, state, roots, self.step, count, rng, visit)
        self.step *= float(np.exp(accepted - constants.ACCEPTANCE))
        self.fitted = accepted > constants.ACCEPTANCE / 3
        self._follow(state.points, state.gradient)
        return state, count + count // 2  # A gradient costs about half as much again.

    def _follow(self, *rows: Array) -> None:
        halves = zip(self.metrics, *(np.split(each, 2) for each in rows), strict=True)
        self.metrics = [metric.following(*own) for metric, *own in halves]


def _ranks(values: Array) -> Array:
    return np.searchsorted(np.sort(values), values)


def _forgotten(before: Array, after: Array) -> float:
    """Minus the log of the correlation, pooled over columns. A constant counts as forgotten."""
    a, b = before - before.mean(axis=0), after - after.mean(axis=0)
    correlation = np.vdot(a, b) / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-300)
    return float(-np.log(np.clip(correlation, 0.1, 1)))


def _drifts(before: Array, after: Array) -> bool:
    """A sign test: in a settled cloud, as many points rise in density as fall."""
    up, down = np.count_nonzero(after > before), np.count_nonzero(after < before)
    return bool(abs(up - down) > constants.DRIFT * np.sqrt(up + down))
