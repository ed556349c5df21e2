"""Finding out which outputs are noisy, and how much so, by repeating runs."""

from collections.abc import Mapping

import numpy as np

from emulant.arrays import Array
from emulant.emulators.gp.process import Process
from emulant.emulators.output import Output
from emulant.learning import constants
from emulant.problem.dataset import Dataset


def _is_settled(column: Dataset) -> bool:
    """Repeats may agree by chance at a common value, such as a count of zero."""
    values = column.mean[:, 0]
    repeats = column.count[:, 0] - 1
    _, which, often = np.unique(values, return_inverse=True, return_counts=True)
    telling = repeats[often[which] == 1].any() or repeats.sum() >= constants.MOST_REPEATS
    return bool(column.scattered or telling or len(often) < 2)


def to_repeat(data: Dataset, outputs: Mapping[int, Output], x: Array, random: bool) -> list[int]:
    """The number of one point, if some output may be noisy and no repeat has yet told.

    It is the one that is worst predicted, whose value is the least likely to recur by chance.
    Noise is looked for at `x`. `random` says whether the simulator is known to draw random numbers.
    """
    for j, output in outputs.items():
        column = data.column(j)
        noise = output.latent(x).noise.mean()
        seen = len(column) >= constants.SHOWS_NOISE and noise > constants.NOISY
        if (
            (random or seen or column.replicated)
            and not _is_settled(column)
            and column.allowed.any()
        ):
            return [int(column.ids[np.argmax(_misses(output, column) * column.allowed)])]
    return []


def to_pair(data: Dataset, coming: int) -> list[int]:
    """The numbers of lone points to run again, if `coming` runs are to follow.

    Only repeats can tell noise from what the emulator has missed, as at a jump.
    """
    runs = data.count.max(axis=1)
    wanted = min(constants.PAIRS, (len(data) + coming) // 3) - np.sum(runs > 1)
    return data.ids[(runs == 1) & data.allowed][: max(wanted, 0)].tolist()


def _misses(output: Output, column: Dataset) -> Array:
    model = output.model
    if isinstance(model, Process) and len(model.data) == len(column):
        return np.abs(model.data.mean - model.leave_one_out().mean) + 1e-300
    return np.abs(column.mean[:, 0] - np.median(column.mean)) + 1e-300
