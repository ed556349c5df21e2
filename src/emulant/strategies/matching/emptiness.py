"""Why a region is empty."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.errors import listing
from emulant.sampling.evolution import evolve
from emulant.strategies.evidence import Evidence
from emulant.strategies.matching.cut import Cut, misfit
from emulant.strategies.matching.region import GUARD_FACTOR
from emulant.strategies.matching.stage import Stage

_POPULATION = 96


@dataclass(frozen=True)
class Emptiness:
    verdict: str  # "proved empty" or "none found"
    reason: str
    least_implausibility: float
    unreachable: list[str]  # targets that no point meets, even alone
    conflict: list[str]  # targets that cannot be met together, though any fewer of them can
    culprits: list[str]  # targets without any one of which the rest can be met
    pressing: dict[str, str]  # parameters whose nearest misses sit on their "low" or "high" bound
    discrepancy: dict[str, float]  # the sds with which the nearest real run would match


def explain(stages: Sequence[Stage], rng: Rng) -> Emptiness:
    stage = stages[-1]
    cut, cutoff = stage.region.cut, stage.region.cutoff
    evidence = stage.evidence[stage.evidence.usable]
    names = [target.name for target in cut.targets]
    near = stage.search.cloud.points

    def meets(subset: Sequence[int]) -> bool:
        return not subset or _least(stage, evidence, subset, rng, goal=cutoff) <= cutoff

    used = sorted(cut.order)
    unreachable = [j for j in used if not meets([j])]
    rest = [j for j in used if j not in unreachable]
    conflict: list[int] = []
    if len(rest) > 1 and not meets(rest):
        # Drop every target that is not needed for the conflict, the easiest to meet first.
        strain = np.median(np.abs(stage.terms.gap) / cut.spreads(stage.terms), axis=0)
        conflict = sorted(rest, key=lambda j: strain[j])
        for j in list(conflict):
            if len(conflict) > 2 and not meets([k for k in conflict if k != j]):
                conflict.remove(j)
    culprits = [
        j for j in (*unreachable, *conflict) if len(used) > 1 and meets([k for k in used if k != j])
    ]
    least = min(stage.search.least, _least(stage, evidence, used, rng, cutoff) if used else np.inf)
    middle = np.median(near, axis=0)
    return Emptiness(
        *_verdict(stages, least),
        least,
        [names[j] for j in unreachable],
        [names[j] for j in sorted(conflict)],
        [names[j] for j in sorted(culprits)],
        {
            name: "low" if at < 0.5 else "high"
            for name, at in zip(cut.space.axes, middle, strict=True)
            if min(at, 1 - at) < 0.03
        },
        _admitting_discrepancy(cut, evidence),
    )


def _verdict(stages: Sequence[Stage], least: float) -> tuple[str, str]:
    """Proof here is statistical: it holds as far as emulators that real runs have checked."""
    region, doubt = stages[-1].region, None
    if len(stages) < 2 or stages[-2].search.reached:
        doubt = "no wave of runs has yet checked the nearest misses; run one more"
    elif least < 1.1 * region.cutoff:
        doubt = "the nearest misses are so close that a small region may have been overlooked"
    elif region.matches:
        doubt = "some stored runs do match, so the region is too small or too rough to sample"
    elif flat := [
        e.target.name
        for e in region.cut.emulators
        if e.description == "constant"
        and abs(e.output.transform.centre - e.target.value) > 3 * e.target.scale
    ]:
        doubt = (
            f"{listing(flat)} never varied, and may yet do so in a corner that no run has reached"
        )
    elif region.failure:
        doubt = "nothing is known of the area where runs fail"
    if doubt:
        return "none found", doubt
    return "proved empty", (
        "validated emulators rule out the whole box, two separate searches agree, "
        "and a wave of runs at the nearest misses bore them out"
    )


def _least(stage: Stage, evidence: Evidence, subset: Sequence[int], rng: Rng, goal: float) -> float:
    """The least implausibility found when only a subset of the targets counts."""
    region, space = stage.region, stage.region.cut.space
    layers = [(_only(region.cut, subset), 1.0)]
    layers += [(_only(guard, subset), GUARD_FACTOR) for guard in region.guards]

    def score(unit: Array) -> Array:
        worst = np.max([cut.implausibility(unit) / factor for cut, factor in layers], axis=0)
        return np.where(space.violation(unit) <= 0, worst, np.inf)

    columns = replace(
        evidence,
        **{key: getattr(evidence, key)[:, subset] for key in ("mean", "variance", "count")},
    )
    best = np.argsort(misfit(columns, layers[0][0].targets))[: _POPULATION // 3]
    pools = stage.search.cloud.points, stage.outer[0].points
    starts = [
        np.clip(evidence.unit[best], 0, 1),
        *(rng.choice(pool, _POPULATION // 3) for pool in pools),
    ]
    return float(evolve(score, np.vstack(starts), rng, goal=goal)[1][0])


def _only(cut: Cut, subset: Sequence[int]) -> Cut:
    rule = cut.settings.rule
    if rule.correlations is not None:
        rule = replace(rule, correlations=rule.correlations[np.ix_(subset, subset)])
    emulators = tuple(cut.emulators[j] for j in subset)
    return replace(cut, settings=replace(cut.settings, rule=rule), emulators=emulators)


def _admitting_discrepancy(cut: Cut, evidence: Evidence) -> dict[str, float]:
    evidence = evidence[evidence.allowed & (evidence.count > 0).all(axis=1)]
    if len(evidence) == 0:
        return {}
    nearest, cutoff = int(cut.real_implausibility(evidence).argmin()), cut.settings.rule.cutoff
    needed = {}
    for target, mean, scatter in zip(
        cut.targets, evidence.mean[nearest], np.nan_to_num(evidence.variance[nearest]), strict=True
    ):
        miss = max(abs(target.value - mean) - target.slack, 0) / cutoff
        square = miss**2 - target.sd**2 - cut.settings.realisation * scatter
        if square > target.discrepancy**2:
            needed[target.name] = float(f"{1.06 * np.sqrt(square):.2g}")  # Rounded, never down.
    return needed
