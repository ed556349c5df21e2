"""An average over posterior draws of a model."""

from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators.model import Model, Moments


@stored("Ensemble")
@dataclass(frozen=True)
class Ensemble(Model):
    """Its covariance is the members' mean one plus that of their means (Boukouvalas §5.7.1)."""

    members: tuple[Model, ...]

    def mean(self, x: Array) -> Array:
        return np.mean([member.mean(x) for member in self.members], axis=0)

    def predict(self, x: Array) -> Moments:
        return mix([member.predict(x) for member in self.members])

    def covariance(self, a: Array, b: Array) -> Array:
        within = sum(member.covariance(a, b) for member in self.members) / len(self.members)
        means = (np.array([member.mean(x) for member in self.members]) for x in (a, b))
        return within + between(*means)


def mix(members: list[Moments]) -> Moments:
    means, variances, noises = np.transpose(members, (1, 0, 2))
    return Moments(
        means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0), noises.mean(axis=0)
    )


def between(a: Array, b: Array) -> Array:
    """The covariance over draws, which are rows."""
    return (a - a.mean(axis=0)).T @ (b - b.mean(axis=0)) / len(a)
