"""A deterministic SEIRS epidemic: the tutorial problem of the R package hmer (Iskauskas et al.)."""

from collections.abc import Mapping

import numpy as np
from scipy.integrate import odeint

TIMES = (25, 40, 100, 200, 300, 350)


def simulate(params: Mapping[str, float]) -> dict[str, float]:
    """The numbers infectious and recovered at six times, from 900 susceptible and 100 exposed."""
    names = "b", "mu", "epsilon", "alpha", "gamma", "omega"
    b, mu, epsilon, alpha, gamma, omega = (params[name] for name in names)
    contact = [params[name] for name in ("beta1", "beta2", "beta2", "beta3")]

    def rates(state: list[float], time: float) -> list[float]:
        s, e, i, r = state
        infection = float(np.interp(time, (0, 100, 180, 270), contact)) * s * i / (s + e + i + r)
        return [
            b * (s + e + i + r) - infection + omega * r - mu * s,
            infection - (epsilon + mu) * e,
            epsilon * e - (alpha + gamma + mu) * i,
            gamma * i - (omega + mu) * r,
        ]

    path = odeint(rates, [900, 100, 0, 0], (0, *TIMES), rtol=1e-9, atol=1e-11, mxstep=5000)[1:]
    outputs = [f"{state}{time}" for state in "IR" for time in TIMES]
    return dict(zip(outputs, path[:, 2:].T.ravel().tolist(), strict=True))
