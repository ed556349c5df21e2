"""The prior of all the parameters, as a map from independent standard normal scores.

Searching and sampling work in those scores. There the prior has no edge, and a density that is
infinite at a bound does no harm.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.problem.parameters import Parameter


@dataclass(frozen=True)
class JointPrior:
    """Arrays are (points, parameters). Constraints are not its business."""

    parameters: tuple[Parameter, ...]

    @functools.cached_property
    def flat(self) -> Array:
        """Whether each parameter is uniform on its own scale."""
        return np.array([each.prior is None for each in self.parameters], bool)

    def unit(self, scores: Array) -> Array:
        unit = special.ndtr(scores)
        for i in np.flatnonzero(~self.flat):
            unit[:, i] = self.parameters[i].quantile(unit[:, i])
        return unit

    def scores(self, unit: Array) -> Array:
        shares = unit.astype(float)
        for i in np.flatnonzero(~self.flat):
            shares[:, i] = self.parameters[i].share(unit[:, i])
        return to_scores(shares)

    def slopes(self, scores: Array) -> Array:
        """Of each unit coordinate along its own score."""
        return (self.unit(scores + 1e-4) - self.unit(scores - 1e-4)) / 2e-4

    def features(self, scores: Array) -> Array:
        """Inputs for an emulator, each with a prior sd of about 1.

        A parameter with a plain range keeps the scale that the user chose for it, since a model
        that is nearly linear on that scale would be bent by its score.
        """
        columns = []
        for parameter, score in zip(self.parameters, scores.T, strict=True):
            if parameter.prior and not parameter.discrete:
                columns.append(score[:, None])
            else:
                unit = parameter.quantile(special.ndtr(score))
                columns.append(np.sqrt(12) * parameter.features(unit))
        return np.hstack(columns)


def to_scores(shares: Array) -> Array:
    return special.ndtri(np.clip(shares, 1e-15, 1 - 1e-15))
