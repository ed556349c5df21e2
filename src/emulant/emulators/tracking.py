"""Emulators that follow a growing set of runs, for strategies that add a few at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array
from emulant.codec import digest
from emulant.emulators import constants
from emulant.emulators.fitting import fit_emulator, study_inputs
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.options import Options
from emulant.emulators.training import CrossValidate, Effort, Search
from emulant.problem.dataset import Dataset
from emulant.problem.space import Space


def checkpoint(count: int) -> int:
    """The last of a geometric series of sizes that `count` has reached."""
    size, following = 0, 4
    while following <= count:
        size = following
        following = int(following * constants.CHECKPOINT_GROWTH) + 1
    return size or count


@dataclass
class Tracker:
    """The costly choice of form is made only at checkpoints, and is the warm start in between.

    A fit depends on the runs alone: the choice is cached, but is made from the runs up to the
    checkpoint, so a resumed study makes the same one.
    """

    space: Space
    search: Search
    _cached: tuple[str, MultiOutput] | None = None

    def fit(
        self,
        data: Dataset,
        options: Options,
        keep: Callable[[int], Array] = np.arange,
        retune: bool = True,
        probed: bool = False,
    ) -> MultiOutput:
        """`keep(n)` picks those of the first n runs to use. See `fit_emulator` for `probed`."""
        effort = Effort(self.search, CrossValidate.NEVER, retune)
        start = None
        if options.kind.warm_starts:
            columns, then = study_inputs(self.space, data.runs(keep(checkpoint(len(data.run)))))
            key = digest(then, options, probed)
            if self._cached is None or self._cached[0] != key:
                self._cached = key, fit_emulator(columns, then, options, effort, probed=probed)
            start = self._cached[1]
        columns, now = study_inputs(self.space, data.runs(keep(len(data.run))))
        return fit_emulator(columns, now, options, effort, start=start, probed=probed)
