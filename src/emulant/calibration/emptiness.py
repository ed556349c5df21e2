"""Why a region is empty."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from emulant.arrays import Array, Rng
from emulant.calibration import constants
from emulant.calibration.cut import Cut
from emulant.calibration.joint_cut import JointCut
from emulant.calibration.stage import Stage, Wave
from emulant.codec import stored
from emulant.problem.dataset import Dataset
from emulant.sampling.evolution import evolve

_STARTS = 32  # from each of the best runs, the nearest misses and the whole box
_MOST_SUSPECTS = 20


@stored("Doubt")
class Doubt(Enum):
    """Why a region that no search has found may exist all the same."""

    UNCHECKED = auto()
    NEAR_MISS = auto()
    RUNS_MATCH = auto()
    NEVER_VARIED = auto()
    RUNS_FAIL = auto()


@stored("Emptiness")
class Emptiness:
    """What "can be met" means here is "not ruled out by the emulators"."""

    doubt: Doubt | None
    flat: tuple[str, ...]  # targets that are missed by an output that never varied
    least_implausibility: float
    unreachable: tuple[str, ...]  # targets that no point meets, even alone
    conflict: tuple[str, ...]  # targets that cannot be met together, though any fewer of them can
    culprits: tuple[str, ...]  # targets without any one of which the rest can be met
    pressing: Mapping[str, str]  # parameters whose nearest misses sit on the "low" or "high" bound
    discrepancy: Mapping[str, float]  # the sds with which the nearest real run would match


def explain(stage: Stage, waves: Sequence[Wave], data: Dataset, rng: Rng) -> Emptiness:
    cut, cutoff, data = stage.region.cut, stage.region.cutoff, data.points(data.usable)

    # Under a joint emulator a series is met or missed whole; day by day would take hours.
    joint = isinstance(cut, JointCut)
    owners = np.array([name.partition("[")[0] if joint else name for name in data.names])
    strains = np.median(np.abs(stage.terms.gap) / cut.total_sd(stage.terms), axis=0)
    strain = {str(owners[j]): strains[j] for j in cut.used[np.argsort(strains[cut.used])]}

    def meets(subset: Sequence[str]) -> bool:
        columns = np.intersect1d(np.flatnonzero(np.isin(owners, subset)), cut.used).tolist()
        return not subset or _least(stage, data, columns, rng) <= cutoff

    def named(subset: Sequence[str]) -> tuple[str, ...]:
        return tuple(name for name in dict.fromkeys(owners.tolist()) if name in subset)

    every = sorted(strain, key=strain.__getitem__)  # the easiest to meet first
    suspects = every[-_MOST_SUSPECTS:] if joint else every
    unreachable = [name for name in suspects if not meets([name])]
    rest = [name for name in suspects if name not in unreachable]
    conflict: list[str] = []
    if len(rest) > 1 and not meets(rest):
        conflict = rest.copy()
        for name in rest:  # Drop every target that is not needed for the conflict.
            if len(conflict) > 2 and not meets([each for each in conflict if each != name]):
                conflict.remove(name)
    suspects = [*unreachable, *conflict] if len(every) > 1 else []
    culprits = [name for name in suspects if meets([each for each in every if each != name])]
    used = cut.used.tolist()
    least = min(stage.search.least, _least(stage, data, used, rng) if used else np.inf)
    values = np.ma.masked_invalid(cut.emulator.data.values)
    missed = np.abs(values.min(axis=0) - cut.errors.value) > 3 * cut.errors.scale
    flat = np.flatnonzero((missed & (values.ptp(axis=0) == 0)).filled(False)).tolist()
    middle = zip(cut.problem.space.axes, np.median(stage.search.cloud.points, axis=0), strict=True)
    return Emptiness(
        doubt=_doubt(stage, waves, least, bool(flat)),
        flat=tuple(data.names[j] for j in flat),
        least_implausibility=least,
        unreachable=named(unreachable),
        conflict=named(conflict),
        culprits=named(culprits),
        pressing={n: "low" if at < 0.5 else "high" for n, at in middle if min(at, 1 - at) < 0.03},
        discrepancy=_admitting_discrepancy(cut, data),
    )


def _doubt(stage: Stage, waves: Sequence[Wave], least: float, flat: bool) -> Doubt | None:
    if len(waves) < 2 or waves[-2].volume:
        return Doubt.UNCHECKED
    if least < constants.NEAR_MISS * stage.region.cutoff:
        return Doubt.NEAR_MISS
    if len(stage.region.matches):
        return Doubt.RUNS_MATCH
    if flat:
        return Doubt.NEVER_VARIED
    return Doubt.RUNS_FAIL if stage.region.failure else None


def _least(stage: Stage, data: Dataset, subset: Sequence[int], rng: Rng) -> float:
    """The least implausibility found, down to the cutoff, when only these targets count."""
    region, problem = stage.region, stage.region.cut.problem
    layers = [(region.cut, 1.0), *((guard, constants.GUARD_FACTOR) for guard in region.guards)]
    layers = [(replace(cut, used=np.intersect1d(cut.used, subset)), by) for cut, by in layers]

    def score(unit: Array) -> Array:
        worst = np.max([cut.implausibility(unit) / factor for cut, factor in layers], axis=0)
        return np.where(problem.space.violation(unit) <= 0, worst, np.inf)

    best = np.argsort(problem.misfit(data, np.array(subset)))[:_STARTS]
    pools = stage.search.cloud.points, stage.outer[0].points
    starts = np.vstack([data.x[best].clip(0, 1), *(rng.choice(pool, _STARTS) for pool in pools)])
    return float(evolve(score, starts, rng, goal=region.cutoff)[1][0])


def _admitting_discrepancy(cut: Cut, data: Dataset) -> dict[str, float]:
    data, errors = data.points(data.allowed & (data.count > 0).all(axis=1)), cut.errors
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
