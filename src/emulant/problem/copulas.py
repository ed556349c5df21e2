"""Dependence within a group of parameters, as a mixture of normals in their own normal scores.

A correlated vector has one component, and a table of draws may have several.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from emulant.arrays import Array
from emulant.codec import stored
from emulant.errors import InputError, check_positive

TIE_KEYS = ("correlation_length", "correlation", "mixture")


@stored("Tie")
class Tie:
    """A parameter's part in its group. Each tuple has an entry for each component."""

    group: str
    length: float = 0.0  # if the correlation falls exponentially along a vector
    covariances: tuple[Sequence[float], ...] = ()  # with the members before it, and with itself
    means: tuple[float, ...] = (0.0,)
    weights: tuple[float, ...] = (1.0,)


def parse_tie(name: str, prior: Mapping[str, Any], where: str) -> Tie | None:
    """By now a vector's matrix has been shared out by rows, and a table has been fitted."""
    given = [key for key in TIE_KEYS if key in prior]
    vector = name.rpartition("[")[0]
    if not given:
        return None
    if len(given) > 1:
        raise InputError(f"{where}: give {given[0]} or {given[1]}, not both.")
    if fitted := prior.get("mixture"):
        parts = (tuple(fitted[key]) for key in ("covariances", "means", "weights"))
        return Tie(fitted["table"], 0.0, *parts)
    if not vector:
        raise InputError(f"{where}: {given[0]} applies only to a vector. Give it a size.")
    if "correlation" in prior:
        return Tie(vector, covariances=(tuple(prior["correlation"]),))
    return Tie(vector, check_positive(prior[given[0]], f"Parameter {vector!r}: {given[0]}"))


@dataclass(frozen=True)
class Copula:
    """Rosenblatt's (1952) map: each member's score is a quantile, given the members before it."""

    log_weights: Array  # (components,)
    means: Array  # (components, members)
    roots: Array  # (components, members, members), lower triangular

    @staticmethod
    def of(ties: Sequence[Tie]) -> "Copula":
        first = ties[0]
        places = np.arange(len(ties))
        covariances = np.zeros((len(first.weights), len(ties), len(ties)))
        for i, tie in enumerate(ties):
            row = np.exp((places[: i + 1] - i) / tie.length) if tie.length else tie.covariances
            covariances[:, i, : i + 1] = row
        means = np.transpose([tie.means for tie in ties])
        return Copula(np.log(first.weights), means, np.linalg.cholesky(covariances))

    def tied(self, scores: Array) -> Array:
        if len(self.means) == 1:
            return self.means + scores @ self.roots[0].T
        found = np.empty(scores.shape)
        for i, given in enumerate(self._conditionals(found)):
            found[:, i] = given.quantile(scores[:, i])
        return found

    def untied(self, tied: Array) -> Array:
        if len(self.means) == 1:
            centred = (tied - self.means).T
            return linalg.solve_triangular(self.roots[0], centred, lower=True, check_finite=False).T
        return np.transpose([g.score(tied[:, i]) for i, g in enumerate(self._conditionals(tied))])

    def pull_back(self, scores: Array, slopes: Array) -> Array:
        """From a function's slopes along the tied scores to those along the independent ones."""
        if len(self.means) == 1:
            return slopes @ self.roots[0]
        tied = self.tied(scores)
        steps = 1e-6 * np.eye(scores.shape[1])
        inverse = np.stack([self.untied(tied + step) - self.untied(tied) for step in steps], axis=1)
        return np.linalg.solve(inverse / 1e-6, slopes[..., None])[..., 0]

    def _conditionals(self, tied: Array) -> Iterator["_Conditional"]:
        """Of each member in turn. A column of `tied` is read only once its own has been given."""
        white = np.zeros((len(self.means), *tied.shape))
        log_odds = np.tile(self.log_weights[:, None], len(tied))
        for i in range(tied.shape[1]):
            means = self.means[:, [i]] + np.vecdot(white, self.roots[:, None, i])
            sds = self.roots[:, i, [i]]
            yield _Conditional(special.softmax(log_odds, axis=0), means, sds)
            white[:, :, i] = (tied[:, i] - means) / sds
            log_odds -= white[:, :, i] ** 2 / 2 + np.log(sds)


@dataclass(frozen=True)
class _Conditional:
    """A mixture of normals for each point. Arrays are (components, points)."""

    weights: Array
    means: Array
    sds: Array

    def score(self, values: Array) -> Array:
        z = (values - self.means) / self.sds
        below, above = ((self.weights * special.ndtr(each)).sum(axis=0) for each in (z, -z))
        return np.sign(above - below) * special.ndtri(np.minimum(below, above).clip(1e-300))

    def quantile(self, scores: Array) -> Array:
        each = self.means + self.sds * scores
        low = each.min(axis=0)
        high = each.max(axis=0)
        for _ in range(36):
            middle = (low + high) / 2
            short = self.score(middle) < scores
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return (low + high) / 2
