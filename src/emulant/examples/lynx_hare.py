"""Lotka and Volterra's equations, for snowshoe hares and the lynx that hunt them."""

from collections.abc import Mapping

import numpy as np
from scipy.integrate import odeint

YEARS = list(range(1900, 1921))


def simulate(params: Mapping[str, float]) -> dict[str, list[float] | list[int]]:
    """Thousands of each in every year. Logarithms are solved for, so neither turns negative."""

    def slopes(logs: list[float], _: float) -> list[float]:
        hare, lynx = np.exp(logs)
        return [params["alpha"] - params["beta"] * lynx, params["delta"] * hare - params["gamma"]]

    start = np.log([params["hare0"], params["lynx0"]])
    hare, lynx = np.exp(odeint(slopes, start, YEARS, mxstep=5_000).T)
    return {"time": YEARS, "hare": hare.tolist(), "lynx": lynx.tolist()}
