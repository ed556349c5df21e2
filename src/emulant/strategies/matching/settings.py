"""The settings of a history match, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from emulant.arrays import Array
from emulant.errors import (
    InputError,
    check_bool,
    check_choice,
    check_int,
    check_number,
    check_positive,
    did_you_mean,
)
from emulant.problem.targets import Target


@dataclass(frozen=True)
class Rule:
    """The tests that a point must pass, folded into one number to compare with `cutoff`."""

    limits: tuple[float, float, float] = (3.0, math.inf, math.inf)  # largest, second, third
    joint: float = math.inf  # the limit on the joint implausibility
    correlations: Array | None = None  # between the targets' errors
    power: float = 1.35

    @property
    def cutoff(self) -> float:
        return next((limit for limit in self.limits if limit < math.inf), 3.0)

    @property
    def simple(self) -> bool:
        """Whether the largest implausibility is the only test."""
        return min(*self.limits[1:], self.joint) == math.inf

    def spread(self, tolerance: Array, emulator: Array) -> Array:
        """The denominator of the implausibility, from the sd of a match and the emulator's sd.

        The paper's power is 2. That moves the region's edge out by only the second order in the
        emulator's sd, while its errors are of the first, so even a sound emulator shaves true
        matches from every face. At 1.35 the margin grows with the errors.
        """
        return tolerance * (1 + (emulator / tolerance) ** self.power) ** (1 / self.power)

    def combine(self, gaps: Array, spreads: Array, own: Array) -> Array:
        """One number for each row.

        `own` is the targets' share of the spreads, which may correlate.
        """
        z = gaps / spreads
        ranked = -np.sort(-np.abs(z), axis=1)
        score = np.zeros(len(z))
        for column, limit in zip(ranked.T, self.limits, strict=False):
            if limit < math.inf:
                score = np.maximum(score, column * (self.cutoff / limit))
        if self.joint == math.inf:
            return score
        distance, _ = joint_distance(z, own / spreads, self.correlations)
        return np.maximum(score, self.cutoff * np.sqrt(distance / self.joint))


def joint_distance(z: Array, share: Array, correlations: Array | None) -> tuple[Array, Array]:
    """For rows of standardised errors, `share` of which correlate: zᵀR⁻¹z and log |R|."""
    if correlations is None:
        return np.vecdot(z, z), np.zeros(len(z))
    matrix = share[:, :, None] * correlations * share[:, None, :]
    matrix = np.where(np.eye(len(correlations), dtype=bool), 1.0, matrix)
    return np.vecdot(z, np.linalg.solve(matrix, z[..., None])[..., 0]), np.linalg.slogdet(matrix)[1]


@dataclass(frozen=True)
class Settings:
    seed: int
    waves: int | None
    points: int
    confirm: int
    replicates: int | None  # None chooses them
    seeded: bool  # whether the simulator takes a seed, and so may be stochastic
    rule: Rule
    variability: str | float  # "emulated", "mean" or a percentile
    realisation: bool  # whether the data are one run of the simulator, not its mean


def parse_settings(
    options: Mapping[str, Any],
    targets: Sequence[Target],
    dimension: int,
    seed: int,
    replicates: int | None,
    seeded: bool,
) -> Settings:
    waves, points, confirm = options["waves"], options["points"], options["confirm"]
    points = min(max(10 * dimension, 20), 200) if points is None else check_int(points, "points", 5)
    variability = options["variability"]
    if isinstance(variability, str):
        check_choice(variability, ("emulated", "mean"), "variability")
    elif not 50 <= check_number(variability, "variability") <= 100:
        raise InputError(
            f"variability, as a percentile, must be from 50 to 100, not {variability}."
        )
    return Settings(
        seed=seed,
        waves=None if waves is None else check_int(waves, "waves", 1),
        points=points,
        confirm=points if confirm is None else check_int(confirm, "confirm"),
        replicates=replicates,
        seeded=seeded,
        rule=_parse_rule(options, [target.name for target in targets]),
        variability=variability,
        realisation=check_choice(options["observed"], ("realisation", "mean"), "observed")
        != "mean",
    )


def _parse_rule(options: Mapping[str, Any], names: list[str]) -> Rule:
    largest, second, third = (
        math.inf if options[key] in (None, math.inf) else check_positive(options[key], key)
        for key in ("cutoff", "second", "third")
    )
    joint = math.inf
    if options["joint"] is not None:
        if not 0.5 <= check_number(options["joint"], "joint") < 1:
            raise InputError("joint is a χ² probability from 0.5 to below 1, such as 0.99.")
        joint = float(stats.chi2.ppf(options["joint"], len(names)))
    if min((*(largest, second, third)[: len(names)], joint)) == math.inf:
        raise InputError("No test of implausibility applies. Set cutoff, second, third or joint.")
    power = 1.35 if check_bool(options["margin"], "margin") else 2.0
    return Rule(
        (largest, second, third), joint, _correlations(options["correlations"], names), power
    )


def _correlations(triples: Any, names: list[str]) -> Array | None:
    if triples is None:
        return None
    matrix = np.eye(len(names))
    for triple in triples if isinstance(triples, list | tuple) else [triples]:
        if not isinstance(triple, list | tuple) or len(triple) != 3 or triple[0] == triple[1]:
            raise InputError('Write correlations between two targets as [["peak", "total", 0.6]].')
        for name in triple[:2]:
            if name not in names:
                raise InputError(
                    f"correlations: {name!r} is not a target. {did_you_mean(name, names)}"
                )
        i, j = names.index(triple[0]), names.index(triple[1])
        matrix[i, j] = matrix[j, i] = check_number(triple[2], "Each correlation")
    if np.linalg.eigvalsh(matrix)[0] < 1e-6:
        raise InputError("The correlations cannot all hold at once. Move some nearer to zero.")
    return matrix
