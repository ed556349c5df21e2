"""Why a region is empty."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

import numpy as np

from emulant.arrays import Array, Rng
from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.cut import Cut
from emulant.calibration.history_matching.joint_cut import JointCut
from emulant.calibration.history_matching.stage import Stage
from emulant.codec import stored
from emulant.problem.dataset import Dataset
from emulant.sampling.evolution import evolve
from emulant.sampling.feasible import constraint_walls
from emulant.sampling.scouts import descend

_STARTS = 12  # from each of the nearest misses, the runs and the whole box


@stored("Doubt")
class Doubt(Enum):
    """What is known to be lacking in the case that the region is empty."""

    UNCHECKED = auto()
    NOT_ELSEWHERE = auto()
    NEAR_MISS = auto()
    RUNS_MATCH = auto()
    NEVER_VARIED = auto()
    RUNS_FAIL = auto()


@stored("Emptiness")
class Emptiness:
    """Only a run shows that targets can be met. Only the emulators say that they cannot."""

    doubt: Doubt | None
    flat: tuple[str, ...]  # targets that are missed by an output that never varied
    least_implausibility: float
    nearest_run: float  # the least implausibility of a real run
    unreachable: tuple[str, ...]  # targets that no run met, and that are ruled out even alone
    conflict: tuple[str, ...]  # the fewest that were found to be ruled out together
    culprits: tuple[str, ...]  # targets for each of which a run has met all the others
    suspects: tuple[str, ...]  # targets without any one of which the rest are only not ruled out
    pressing: Mapping[str, str]  # parameters whose nearest misses sit on the "low" or "high" bound
    discrepancy: Mapping[str, float]  # the sds with which the nearest real run would match


@dataclass(frozen=True)
class Subsets:
    """For points that the latest emulators allow, when only some of the targets count."""

    stage: Stage
    owners: Array  # of each column. Under a joint emulator a series is met or missed whole.
    names: list[str]  # those that count, the easiest to meet first
    rng: Rng

    @staticmethod
    def of(stage: Stage, rng: Rng) -> "Subsets":
        cut = stage.region.cut
        joint = isinstance(stage.region.cut, JointCut)
        names = cut.problem.targets.names
        owners = np.array([name.partition("[")[0] if joint else name for name in names])
        strains = np.median(np.abs(stage.terms.gap) / cut.total_sd(stage.terms), axis=0)
        strain = {str(owners[j]): strains[j] for j in cut.used[np.argsort(strains[cut.used])]}
        return Subsets(stage, owners, sorted(strain, key=strain.__getitem__), rng)

    def towards(self, subset: Sequence[str], count: int, share: float = 1) -> tuple[Array, Array]:
        """Points taken towards this share of the cutoff, and whether each is within the cutoff."""
        stage = self.stage
        problem = self.stage.region.cut.problem
        rng = self.rng
        pools = stage.search.points, stage.x.clip(0, 1), rng.random(stage.x.shape)
        starts = np.vstack([rng.choice(pool, count) for pool in pools])
        walls = [
            *constraint_walls(problem.space),
            *self._cut(subset).walls(share * problem.rule.cutoff),
        ]
        points = descend(walls, starts, np.ones(len(walls)))[0]
        return points, self._score(subset, points) <= problem.rule.cutoff

    def nearest_miss(self) -> Array:
        points = self.towards(self.names, _STARTS)[0]
        return np.median(points[np.argsort(self._score(self.names, points))[:_STARTS]], axis=0)

    def least(self, subset: Sequence[str]) -> float:
        """The least implausibility found, down to the cutoff."""
        points, arrived = self.towards(subset, _STARTS)
        score = partial(self._score, subset)
        if arrived.any() or points.shape[1] > constants.FEW_INPUTS:
            return float(score(points).min())
        return float(evolve(score, points, self.rng, 30, self.stage.region.cutoff)[1][0])

    def _cut(self, subset: Sequence[str]) -> Cut:
        cut = self.stage.region.cut
        return replace(cut, used=cut.used[np.isin(self.owners[cut.used], subset)])

    def _score(self, subset: Sequence[str], unit: Array) -> Array:
        cut = self._cut(subset)
        return np.where(cut.problem.space.violation(unit) <= 0, cut.implausibility(unit), np.inf)


def explain(stage: Stage, data: Dataset, rng: Rng) -> Emptiness:
    cut = stage.region.cut
    cutoff = stage.region.cutoff
    search = Subsets.of(stage, rng)
    data = data.points(data.usable)
    every = search.names
    runs = data.points(data.allowed)

    def met(subset: Sequence[str]) -> bool:
        columns = np.flatnonzero(np.isin(search.owners, subset))
        return bool((cut.real_implausibility(runs, columns) <= cutoff).any())

    def ruled_out(subset: Sequence[str]) -> bool:
        return not met(subset) and search.least(subset) > cutoff

    def named(subset: Sequence[str]) -> tuple[str, ...]:
        return tuple(name for name in dict.fromkeys(search.owners.tolist()) if name in subset)

    def without(name: str) -> list[str]:
        return [each for each in dict.fromkeys(search.owners.tolist()) if each != name]

    strained = every[-constants.SUSPECTS :]
    unreachable = [name for name in strained if ruled_out([name])]
    conflict = _conflict([name for name in strained if name not in unreachable], ruled_out)
    blamed = [*unreachable, *conflict] if len(every) > 1 else []
    culprits = [name for name in blamed if met(without(name))]
    suspects = [name for name in blamed if name not in culprits and not ruled_out(without(name))]
    least = search.least(every) if every else np.inf
    values = np.ma.masked_invalid(cut.emulator.data.values)
    missed = np.abs(values.min(axis=0) - cut.errors.value) > 3 * cut.errors.scale
    flat = np.flatnonzero((missed & (values.ptp(axis=0) == 0)).filled(False)).tolist()
    middle = zip(cut.problem.space.axes, search.nearest_miss(), strict=True)
    return Emptiness(
        doubt=_doubt(stage, least, bool(flat)),
        flat=tuple(data.names[j] for j in flat),
        least_implausibility=least,
        nearest_run=float(cut.real_implausibility(runs).min(initial=np.inf)),
        unreachable=named(unreachable),
        conflict=named(conflict),
        culprits=named(culprits),
        suspects=named(suspects),
        pressing={n: "low" if at < 0.5 else "high" for n, at in middle if min(at, 1 - at) < 0.03},
        discrepancy=_admitting_discrepancy(cut, data),
    )


def _conflict(names: list[str], ruled_out: Callable[[Sequence[str]], bool]) -> list[str]:
    """A pair if one can be found, and else what is left once no more can be dropped."""
    if len(names) < 2 or not ruled_out(names):
        return []
    for pair in itertools.combinations(names[::-1], 2):
        if pair[0] in names[-3:] and ruled_out(pair):
            return list(pair)
    for name in names.copy():
        if len(names) > 2 and ruled_out([each for each in names if each != name]):
            names.remove(name)
    return names


def _doubt(stage: Stage, least: float, flat: bool) -> Doubt | None:
    if len(stage.region.matches):
        return Doubt.RUNS_MATCH
    if stage.empty_waves < 3:
        return Doubt.UNCHECKED if stage.empty_waves < 2 else Doubt.NOT_ELSEWHERE
    if least < constants.NEAR_MISS * stage.region.cutoff:
        return Doubt.NEAR_MISS
    if flat:
        return Doubt.NEVER_VARIED
    return Doubt.RUNS_FAIL if stage.region.failure else None


def _admitting_discrepancy(cut: Cut, data: Dataset) -> dict[str, float]:
    data = data.points(data.allowed & (data.count > 0).all(axis=1))
    errors = cut.errors
    if len(data) == 0:
        return {}
    nearest = int(cut.real_implausibility(data).argmin())
    gap = errors.value - data.mean[nearest]
    miss = np.maximum(np.abs(gap) - errors.half_width, 0) / errors.cutoff
    squares = miss**2 - errors.stated_sd(gap) ** 2 + errors.discrepancy**2
    if cut.problem.realisation:
        squares -= np.nan_to_num(data.variance[nearest])
    sds = 1.06 * np.sqrt(np.maximum(squares, 0))  # so that rounding never takes one down
    needed = np.flatnonzero(squares > errors.discrepancy**2)
    return {data.names[j]: float(f"{sds[j]:.2g}") for j in needed}
