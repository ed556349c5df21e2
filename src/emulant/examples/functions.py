"""The test functions of the papers that Emulant implements. Each takes rows of the unit cube."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Function = Callable[[Any], Any]


def santner(x: Any) -> Any:
    return np.exp(-1.4 * x[:, 0]) * np.cos(3.5 * np.pi * x[:, 0])


def higdon(x: Any) -> Any:
    return np.sin(2 * np.pi * x[:, 0]) + 0.2 * np.sin(8 * np.pi * x[:, 0])


def gramacy_lee_2012(x: Any) -> Any:
    return -np.sin(20 * np.pi * x[:, 0]) / (4 * x[:, 0] + 1) + (2 * x[:, 0] - 0.5) ** 4


def lim(x: Any) -> Any:
    a, b = x.T
    quadratic = 9 + 2.5 * a - 17.5 * b + 2.5 * a * b + 19 * b**2
    return quadratic - 7.5 * a**3 - 2.5 * a * b**2 - 5.5 * b**4 + a**3 * b**2


def branin(x: Any) -> Any:
    a, b = 15 * x[:, 0] - 5, 15 * x[:, 1]
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return (valley**2 + (10 - 5 / (4 * np.pi)) * np.cos(a) - 44.81) / 51.95


def gramacy_lee_2008(x: Any) -> Any:
    a, b = 8 * x.T - 2
    return a * np.exp(-(a**2) - b**2)


def dette_pepelyshev(x: Any) -> Any:
    return 2.463019 * np.exp(-2 / np.maximum(x, 1e-9) ** np.array([1.75, 1.5, 1.25])).sum(axis=1)


# Ellis et al., Table G.1: each function and its number of inputs.
ELLIS: dict[str, tuple[Function, int]] = {
    "a": (santner, 1),
    "b": (higdon, 1),
    "c": (gramacy_lee_2012, 1),
    "d": (lim, 2),
    "e": (branin, 2),
    "f": (gramacy_lee_2008, 2),
    "g": (dette_pepelyshev, 3),
}


def yu_first(x: Any) -> Any:
    """Yu et al., §4.2. It has six inputs, of which four are active."""
    return np.exp(np.sin((0.9 * (x[:, 0] + 0.48)) ** 10)) + x[:, 1] * x[:, 2] + x[:, 3]


def yu_second(x: Any) -> Any:
    """Yu et al., §4.3, without its noise. It has five inputs."""
    peak = 9 * np.exp(-3 * (1 - x[:, 0]) ** 2 - 3 * (1 - x[:, 1]) ** 2)
    return peak - 0.65 * np.exp(-2 * (x[:, 2] - x[:, 3])) + 2 * np.sin(np.pi * x[:, 4]) ** 2


def yuan_wahba(x: Any) -> tuple[Any, Any]:
    """The mean and the noise's sd: Boukouvalas, equation 4.17."""
    t = x[:, 0]
    mean = 2 * (np.exp(-30 * (t - 0.25) ** 2) + np.sin(np.pi * t**2)) - 2
    return mean, np.exp(np.sin(2 * np.pi * t))


def ishigami(x: Any) -> Any:
    a, b, c = (2 * x.T - 1) * np.pi
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def morris(seed: int = 0) -> Function:
    """Morris's (1991) function of 20 inputs. The seed draws its small coefficients."""
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=20), rng.normal(size=(20, 20))
    first[:10], second[:6, :6] = 20, -15

    def function(x: Any) -> Any:
        w = 2 * x - 1
        w[:, [2, 4, 6]] = 2 * (1.1 * x / (x + 0.1))[:, [2, 4, 6]] - 1
        p1, p2, p3 = ((w[:, :5] ** power).sum(axis=1) for power in (1, 2, 3))
        triples = (p1**3 - 3 * p1 * p2 + 2 * p3) / 6
        pairs = (w @ np.triu(second, 1) * w).sum(axis=1)
        return w @ first + pairs - 10 * triples + 5 * w[:, :4].prod(axis=1)

    return function


def unit_box(dimension: int) -> dict[str, list[float]]:
    return {f"x{i + 1}": [0, 1] for i in range(dimension)}


def simulator(function: Function) -> Callable[[Mapping[str, float]], dict[str, float]]:
    """A function as a simulator of `unit_box`'s parameters, with the one output y."""
    return lambda params: {"y": float(function(np.array([list(params.values())], float))[0])}
