"""The prior of all the parameters, as a map from independent standard normal scores.

Searching and sampling work in those scores. There the prior has no edge, a density that is
infinite at a bound does no harm, and a hierarchy has no funnel.
"""

import functools
import graphlib
from dataclasses import dataclass

import numpy as np
from scipy import special

from emulant.arrays import Array, generator
from emulant.problem.copulas import Copula
from emulant.problem.parameters import Parameter, to_scores

_SAMPLE = 8_000  # draws, which give margins that have no closed form to a hundredth


@dataclass(frozen=True)
class JointPrior:
    """Arrays are (points, parameters). Constraints are not its business."""

    parameters: tuple[Parameter, ...]

    @functools.cached_property
    def flat(self) -> Array:
        """Whether each parameter is uniform on its own scale."""
        return np.array([each.prior is None for each in self.parameters], bool)

    @functools.cached_property
    def dependent(self) -> list[str]:
        """The parameters whose priors are tied to others."""
        return [each.name for each in self.parameters if each.tie or each.parents]

    def unit(self, scores: Array) -> Array:
        return self._unit(self._tied(scores))

    def scores(self, unit: Array) -> Array:
        scores = to_scores(unit)
        for i in self._parents_first:
            scores[:, i] = self.parameters[i].scores(unit[:, i], self._parents(i, unit))
        for members, copula in self._copulas:
            scores[:, members] = copula.untied(scores[:, members])
        return scores

    def pull_back(self, scores: Array, slopes: Array, of_features: bool = False) -> Array:
        """From a function's slopes along the unit coordinates to those along the scores.

        A parameter that is no parent moves only itself, so one difference serves for all those.
        """
        tied = self._tied(scores)
        parents = {name for p in self.parameters for name in p.parents}
        mapped = self._features if of_features else self._unit

        def along(step: Array) -> Array:
            return slopes * ((mapped(tied + 1e-4 * step) - mapped(tied - 1e-4 * step)) / 2e-4)

        found = along(np.array([name not in parents for name in self._places]))
        for name in parents:
            found[:, self._places[name]] = along(np.equal([*self._places], name)).sum(axis=1)
        for members, copula in self._copulas:
            found[:, members] = copula.pull_back(scores[:, members], found[:, members])
        return found

    def features(self, scores: Array) -> Array:
        """Inputs for an emulator, each with a prior sd of about 1, and each of one parameter.

        A parameter with a plain range keeps the scale that the user chose for it, since a model
        that is nearly linear on that scale would be bent by its score.
        """
        return self._features(self._tied(scores))

    def _unit(self, tied: Array) -> Array:
        unit = special.ndtr(tied)
        for i in self._parents_first:
            unit[:, i] = self.parameters[i].at_scores(tied[:, i], self._parents(i, unit))
        return unit

    def _features(self, tied: Array) -> Array:
        if not any(p.prior is None or p.discrete or p.sampled for p in self.parameters):
            return tied
        columns = []
        unit = self._unit(tied) if any(each.sampled for each in self.parameters) else None
        for i, parameter in enumerate(self.parameters):
            if parameter.sampled and unit is not None:
                low, middle, high = self._quartiles[:, i]
                columns.append((unit[:, [i]] - middle) / (high - low))
            elif parameter.prior and not parameter.discrete:
                columns.append(tied[:, [i]])
            else:
                own = parameter.quantile(special.ndtr(tied[:, i]))
                columns.append(np.sqrt(12) * parameter.features(own))
        return np.hstack(columns)

    def share(self, i: int, unit: Array) -> Array:
        """The distribution function of one parameter, whatever the others are."""
        if self.parameters[i].sampled:
            return np.interp(unit, self._margins[:, i], (np.arange(_SAMPLE) + 0.5) / _SAMPLE)
        return self.parameters[i].share(unit)

    def quantile(self, i: int, shares: Array) -> Array:
        """The inverse of `share`."""
        if self.parameters[i].sampled:
            return np.quantile(self._margins[:, i], shares)
        return self.parameters[i].quantile(shares)

    @functools.cached_property
    def sample(self) -> Array:
        return self.unit(generator(0, "prior").standard_normal((_SAMPLE, len(self.parameters))))

    @functools.cached_property
    def _margins(self) -> Array:
        return np.sort(self.sample, axis=0)

    @functools.cached_property
    def _quartiles(self) -> Array:
        return np.quantile(self.sample, [0.25, 0.5, 0.75], axis=0)

    def _tied(self, scores: Array) -> Array:
        scores = scores.astype(float)
        for members, copula in self._copulas:
            scores[:, members] = copula.tied(scores[:, members])
        return scores

    def _parents(self, i: int, unit: Array) -> dict[str, Array]:
        places = {name: self._places[name] for name in self.parameters[i].parents}
        return {name: self.parameters[j].natural(unit[:, j]) for name, j in places.items()}

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        return {each.name: i for i, each in enumerate(self.parameters)}

    @functools.cached_property
    def _parents_first(self) -> list[int]:
        """Those that are not flat."""
        graph = graphlib.TopologicalSorter({each.name: each.parents for each in self.parameters})
        return [i for i in map(self._places.__getitem__, graph.static_order()) if not self.flat[i]]

    @functools.cached_property
    def _copulas(self) -> list[tuple[list[int], Copula]]:
        ties = {i: each.tie for i, each in enumerate(self.parameters) if each.tie}
        groups: dict[str, list[int]] = {}
        for i, tie in ties.items():
            groups.setdefault(tie.group, []).append(i)
        return [(own, Copula.of([ties[i] for i in own])) for own in groups.values()]
