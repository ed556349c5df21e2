import random


def simulate(p, seed):
    luck = random.Random(seed).gauss(0, 0.02)
    y = p["a"] + p["b"] ** 2
    return {
        "y": y + luck,
        "curve": [p["a"] + luck, 2 * p["a"] - luck],
        "cost": 10 * y + 3 * p["treat"] * p["a"],
        "good": 1 + p["treat"] * p["b"],
    }
