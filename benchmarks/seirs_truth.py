"""The SEIRS problem solved by brute force, with an integrator that the example does not share."""

import functools
import tomllib
from importlib import resources

import numba
import numpy as np
import pandas as pd

STUDY = tomllib.loads((resources.files("emulant.examples") / "seirs.toml").read_text())
PARAMETERS, TARGETS = STUDY["parameters"], STUDY["targets"]
VALUES, SDS = np.transpose([(each["value"], each["sd"]) for each in TARGETS.values()])


@numba.njit(inline="always", fastmath=True)
def rates(t, s, e, i, r, p):
    b, mu, beta1, beta2, beta3, epsilon, alpha, gamma, omega = p
    beta = beta1 + (beta2 - beta1) * min(t / 100, 1.0)
    beta += (beta3 - beta2) * min(max((t - 180) / 90, 0.0), 1.0)
    n = s + e + i + r
    infection = beta * s * i / n
    return (
        b * n - infection + omega * r - mu * s,
        infection - (epsilon + mu) * e,
        epsilon * e - (alpha + gamma + mu) * i,
        gamma * i - (omega + mu) * r,
    )


@numba.njit(parallel=True, fastmath=True)
def match_rows(table, values, sds):
    """Runge–Kutta at half-day steps, giving up at the first missed target."""
    times = (25, 40, 100, 200, 300, 350)
    found = np.zeros(len(table), np.bool_)
    for row in numba.prange(len(table)):
        q = table[row]
        p = (q[0], q[1], q[2], q[3], q[4], q[5], q[6], q[7], q[8])
        s, e, i, r, t, h, good = 900.0, 100.0, 0.0, 0.0, 0.0, 0.5, True
        for k in range(6):
            while good and t < times[k]:
                a = rates(t, s, e, i, r, p)
                g = h / 2
                b = rates(t + g, s + g * a[0], e + g * a[1], i + g * a[2], r + g * a[3], p)
                c = rates(t + g, s + g * b[0], e + g * b[1], i + g * b[2], r + g * b[3], p)
                d = rates(t + h, s + h * c[0], e + h * c[1], i + h * c[2], r + h * c[3], p)
                s += h / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0])
                e += h / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])
                i += h / 6 * (a[2] + 2 * b[2] + 2 * c[2] + d[2])
                r += h / 6 * (a[3] + 2 * b[3] + 2 * c[3] + d[3])
                t += h
            good &= abs(i - values[k]) <= 3 * sds[k] and abs(r - values[k + 6]) <= 3 * sds[k + 6]
        found[row] = good
    return found


def truly_matches(points):
    return match_rows(np.ascontiguousarray(points[list(PARAMETERS)].to_numpy()), VALUES, SDS)


@functools.cache
def true_matches(millions=8):
    """Every match among uniform draws from the box."""
    rng, (low, high) = np.random.default_rng(0), np.transpose(list(PARAMETERS.values()))
    found = []
    for _ in range(10 * millions):
        points = pd.DataFrame(rng.uniform(low, high, (100_000, 9)), columns=list(PARAMETERS))
        found.append(points[truly_matches(points)])
    return pd.concat(found, ignore_index=True)
