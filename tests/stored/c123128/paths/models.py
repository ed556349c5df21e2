import math
import random


def plane(p):
    return {"y": p["a"] + p["b"] ** 2}


def noisy_plane(p, seed):
    return {"y": p["a"] + p["b"] ** 2 + random.Random(seed).gauss(0, 0.05)}


def noisy_sum(p, seed):
    return {"y": sum(p.values()) + random.Random(seed).gauss(0, 0.2)}


def decay(p):
    curve = [p["a"] * math.exp(-p["b"] * day / 5) for day in range(14)]
    return {"curve": curve, "total": sum(curve)}


def noisy_decay(p, seed):
    luck = random.Random(seed)
    return {"curve": [value + luck.gauss(0, 0.02) for value in decay(p)["curve"]]}


def log_likelihood(outputs):
    seen = decay({"a": 0.6, "b": 0.4})["curve"]
    return -sum((a - b) ** 2 for a, b in zip(outputs["curve"], seen, strict=True)) / 0.02**2 / 2
