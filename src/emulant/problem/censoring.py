"""Values that are known only to lie below or above a limit, such as "<0.5"."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.problem.likelihoods import UNLIMITED
from emulant.problem.observations import ObservationModel

SIGNS = {-1: "<", 0: "", 1: ">"}


def split_limit(cell: object) -> tuple[int, object]:
    """The side on which the value lies, which is 0 if it was measured; and the rest of the cell."""
    limit = re.fullmatch(r"\s*([<>])\s*([^=\s].*)", cell) if isinstance(cell, str) else None
    return ({"<": -1, ">": 1}[limit[1]], limit[2]) if limit else (0, cell)


@dataclass(frozen=True)
class Censored(ObservationModel):
    """Where `side` is not 0 the value is a limit, and the likelihood is the chance beyond it."""

    name = "censored"
    whole: ObservationModel
    side: Array

    @classmethod
    def read(cls, spec: Mapping[str, object], where: str) -> Self:
        raise TypeError("It only wraps a model that has been read.")

    def log_likelihood(self, mean: Array) -> Array:
        return self.log_density(mean, np.zeros(1))

    def log_density(self, mean: Array, variance: Array) -> Array:
        beyond = self.whole.tail_scores(mean, self.side) / np.sqrt(1 + variance / self.width**2)
        return np.where(self.side, special.log_ndtr(beyond), self.whole.log_density(mean, variance))

    def residuals(self, mean: Array) -> Array:
        lost = -special.log_ndtr(self.whole.tail_scores(mean, self.side))
        return np.where(self.side, -self.side * np.sqrt(2 * lost), self.whole.residuals(mean))

    def scores(self, mean: Array) -> Array:
        short = self.side * np.minimum(self.whole.tail_scores(mean, self.side), 0)
        return np.where(self.side, short, self.whole.scores(mean))

    def errors(self, cutoff: float) -> Array:
        free = np.array([self.side < 0, self.side > 0, np.zeros(len(self.side), bool)])
        return np.where(free, UNLIMITED * self.width, self.whole.errors(cutoff))

    def draw(self, mean: Array, normals: Array, rng: Rng) -> Array:
        return self.whole.draw(mean, normals, rng)

    @functools.cached_property
    def width(self) -> Array:
        return self.whole.width
