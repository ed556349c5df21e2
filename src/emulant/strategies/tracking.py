"""Emulators that follow a growing set of runs, for strategies that add a few at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, generator
from emulant.emulators.gp.spec import GPSpec, fit_process
from emulant.emulators.gp.trend import CONSTANT
from emulant.emulators.gp.tuning import condition
from emulant.emulators.inflation import Inflation
from emulant.emulators.output import Output, constant_output
from emulant.emulators.replicates import group_rows
from emulant.emulators.selection import Candidate, select
from emulant.emulators.transforms import Transform, fit_transform, transform_data, usable_transforms


def checkpoint(count: int, growth: float) -> int:
    """The last of a geometric series of sizes that `count` has reached."""
    size = 4
    while (following := int(size * growth) + 1) <= count:
        size = following
    return min(size, count)


@dataclass
class Tracker:
    """One output's process. The costly choice of its form is made only at checkpoints.

    A fit depends on the runs alone: the choice is cached, but is made from the runs up to the
    checkpoint, so a resumed study makes the same one.
    """

    seed: int
    spec: GPSpec
    aspects: frozenset[str]
    transforms: bool = True
    growth: float = 1.2
    _cached: tuple[bytes, Candidate] | None = None

    def fit(
        self, x: Array, y: Array, keep: Callable[[int], Array] | None = None, retune: bool = True
    ) -> Output:
        """`keep(n)` picks which of the first n runs to learn from. NaN in `y` is left out."""

        def among_first(count: int) -> tuple[Array, Array]:
            rows = np.arange(count) if keep is None else keep(count)
            rows = rows[~np.isnan(y[rows])]
            return x[rows], y[rows]

        now, then = among_first(len(y)), among_first(checkpoint(len(y), self.growth))
        if not _learnable(*now):
            return constant_output(now[1].mean() if len(now[1]) else 0.0)
        choice = self._choose(*(then if _learnable(*then) else now))
        transform, process = choice.view.transform, choice.process
        with np.errstate(divide="ignore", invalid="ignore"):
            held = np.isfinite(transform.forward(now[1]) + np.log(transform.slope(now[1]))).all()
        if not held:  # A new run has left the transform's domain.
            transform = fit_transform("none", now[1]) or Transform()
        data = transform_data(transform, *now).data
        if held and not retune and not (data.scattered and process.noise is None):
            if np.linalg.matrix_rank(process.trend(data.x)) == len(process.trend):
                trend = process.trend
            else:
                trend = CONSTANT
            return Output(
                transform, condition(data, process.kernel, trend, process.noise), Inflation()
            )
        spec = choice.spec
        if data.scattered and spec.noise == "none":
            spec = GPSpec(spec.kernel, spec.trend)
        return Output(transform, fit_process(data, spec, process, 0.2), Inflation())

    def _choose(self, x: Array, y: Array) -> Candidate:
        key = x.tobytes() + y.tobytes()
        if self._cached is None or self._cached[0] != key:
            transforms = usable_transforms(y)[: None if self.transforms else 1]
            views = [transform_data(each, x, y) for each in transforms]
            rng = generator(self.seed, "track", len(y))
            self._cached = key, select(views, self.spec, self.aspects, rng)
        return self._cached[1]


def _learnable(x: Array, y: Array) -> bool:
    return len(y) >= 3 and np.ptp(y) > 0 and len(group_rows(x)[0]) >= 3
