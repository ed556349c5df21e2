"""Studies that could be made to learn about parameters, and the data that they would give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emulant.arrays import Array, Rng
from emulant.errors import InputError, check_choice, check_int, check_keys, check_positive
from emulant.settings import check_names

# Each gives the estimate of a parameter x, which is all that data of size n and sd s say of it.
_ESTIMATES: dict[str, Callable[[Array, int, float, Rng], Array]] = {
    "binomial": lambda x, n, s, rng: rng.binomial(n, x) / n,
    "poisson": lambda x, n, s, rng: rng.poisson(n * x) / n,
    "exponential": lambda x, n, s, rng: n * x / rng.gamma(n, size=len(x)),
    "normal": lambda x, n, s, rng: rng.normal(x, s / np.sqrt(n)),
    "lognormal": lambda x, n, s, rng: x * rng.lognormal(0, s / np.sqrt(n), len(x)),
}
_WITH_SD = ("normal", "lognormal")
_EXAMPLE = '{ trial = { parameters = ["p"], likelihood = "binomial", size = 100 } }'


@dataclass(frozen=True)
class Research:
    """An arm for each parameter, each of the same size."""

    name: str
    parameters: tuple[str, ...]
    likelihood: str
    sizes: tuple[int, ...]
    sds: tuple[float, ...]  # of one observation, by arm

    def check(self, draws: pd.DataFrame) -> None:
        ends = {"binomial": (0, 1), "normal": (-np.inf, np.inf)}.get(self.likelihood, (0, np.inf))
        for name in self.parameters:
            if draws[name].dtype.kind not in "fiu" or not draws[name].between(*ends).all():
                fact = f"{self.likelihood} data need numbers from {ends[0]} to {ends[1]}"
                remedy = "Choose another likelihood, or bound its prior."
                raise InputError(f"Study {self.name!r}: {fact}, and {name!r} is not. {remedy}")

    def estimates(self, draws: pd.DataFrame, size: int, rng: Rng) -> pd.DataFrame:
        self.check(draws)
        arms = zip(self.parameters, self.sds, strict=True)
        estimate = _ESTIMATES[self.likelihood]
        columns = {name: estimate(draws[name].to_numpy(float), size, sd, rng) for name, sd in arms}
        return pd.DataFrame(columns, draws.index)


def parse_research(given: object) -> list[Research]:
    if not isinstance(given, Mapping) or not all(isinstance(s, Mapping) for s in given.values()):
        raise InputError(f"Give studies by name, as in {_EXAMPLE}.")
    return [_research(name, spec) for name, spec in given.items()]


def _research(name: str, spec: Mapping[str, object]) -> Research:
    where = f"Study {name!r}"
    needed = ("parameters", "likelihood", "size")
    check_keys(spec, (*needed, "sd"), where)
    if not all(key in spec and np.size(np.array(spec[key], object)) for key in needed):
        raise InputError(f"{where} needs parameters, likelihood and size, as in {_EXAMPLE}.")
    parameters = check_names(spec["parameters"], f"{where}: parameters")
    likelihood = check_choice(spec["likelihood"], _ESTIMATES, f"{where}: likelihood")
    sizes = tuple(check_int(each, f"{where}: size", 1, 10**9) for each in _listed(spec["size"]))
    if ("sd" in spec) != (likelihood in _WITH_SD):
        fact = "normal and lognormal data need the sd of one observation, and no others take one"
        raise InputError(f"{where}: {fact}.")
    sds = tuple(check_positive(each, f"{where}: sd") for each in _listed(spec.get("sd", 1)))
    if len(sds) not in (1, len(parameters)):
        raise InputError(f"{where}: give one sd, or one for each parameter.")
    return Research(name, parameters, likelihood, sizes, sds * (len(parameters) // len(sds)))


def _listed(given: object) -> list[object]:
    return np.atleast_1d(np.array(given, object)).tolist()
