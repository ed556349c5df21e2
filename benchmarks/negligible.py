"""How often `screen` calls an input negligible when it has over 5% of the variance."""

import numpy as np
from common import seeds, table

import emulant

INPUTS = 8


def random_input(rng):
    """Its entry in a study, its values (a fine grid, if continuous), and its effect at each."""
    kind = rng.choice(["continuous", "integer", "category"])
    if kind == "continuous":
        spec, x = [0, 1], np.linspace(0, 1, 4001)
        cycle = np.cos(2 * np.pi * (rng.integers(1, 21) * x + rng.random()))
        bump = np.exp(-(((x - rng.random()) / 0.1) ** 2))
        return spec, x, rng.choice([x, x**4, x > rng.uniform(0.05, 0.95), bump, cycle, cycle])
    if kind == "integer":
        size = int(rng.choice([3, 7, 12, 24, 52]))
        spec, x = {"low": 1, "high": size, "integer": True}, np.arange(1, size + 1)
        cycle = np.cos(2 * np.pi * x / rng.choice([2, 3, 4, 6, 12]))
        weekend = x % 7 < 2
        return spec, x, rng.choice([x, cycle, cycle, weekend])
    x = np.array(list("abcdefghijklmnop"[: rng.choice([2, 3, 4, 6, 8, 16])]))
    effects = [rng.normal(size=len(x)), x == rng.choice(x), np.arange(len(x)) % 2]
    return {"levels": x.tolist()}, x, rng.choice(effects)


def random_function(rng, gated):
    """Five of the inputs act: alone, in a product of two, or where another is in one half."""
    specs, values, effects = zip(*(random_input(rng) for _ in range(INPUTS)), strict=True)
    effects = [(each - each.mean()) / each.std() for each in effects]
    weights, (a, b, c, d, e) = rng.lognormal(0, 0.7, 4), rng.permutation(INPUTS)[:5]

    def function(places):
        z = [effect[place] for effect, place in zip(effects, places, strict=True)]
        gate = 2 * (places[a] >= len(values[a]) // 2) if gated else 1
        return weights @ np.array([z[a], z[b], z[c] * z[d], z[e] * gate])

    return dict(zip("abcdefgh", specs, strict=True)), values, function


def total_shares(values, function, rng):
    """The variance, and each input's total Sobol index, by Jansen's estimator."""
    one, other = ([rng.integers(len(each), size=20_000) for each in values] for _ in range(2))
    y = function(one)
    changes = [function([*one[:i], other[i], *one[i + 1 :]]) - y for i in range(INPUTS)]
    return y.var(), np.mean(np.square(changes), axis=1) / 2 / y.var()


def trial(seed, gated, noise):
    rng = np.random.default_rng(seed)
    box, values, function = random_function(rng, gated)
    variance, shares = total_shares(values, function, rng)

    def exact(params):
        return {"y": function(list(map(np.searchsorted, values, params.values())))}

    def noisy(params, seed):
        error = np.random.default_rng(seed).normal(0, np.sqrt(noise * variance))
        return {"y": exact(params)["y"] + error}

    found = emulant.screen(noisy if noise else exact, box, seed=seed)
    return shares, found.effects.verdict.to_numpy(), len(found.runs)


def row(name, gated, noise):
    trials = [trial(seed, gated, noise) for seed in seeds(200)]
    shares, verdicts, runs = map(np.array, zip(*trials, strict=True))
    missed = (shares > 0.05) & (verdicts == "negligible")
    return {
        "functions": name,
        "inputs with over 5%": np.sum(shares > 0.05),
        "called negligible": f"{missed.sum()} ({missed.sum() / np.sum(shares > 0.05):.1%})",
        "inert inputs called negligible": f"{np.mean(verdicts[shares == 0] == 'negligible'):.0%}",
        "called unknown": f"{np.mean(verdicts[shares == 0] == 'unknown'):.0%}",
        "mean runs": runs.mean(),
    }


if __name__ == "__main__":
    cases = [
        ("sums and products", False, 0),
        ("and an effect in half of the space", True, 0),
        ("and noise, 1% of the variance", True, 0.01),
        ("and noise, 20% of the variance", True, 0.2),
    ]
    table(row(*each) for each in cases)
