"""BART and boosted trees. Other libraries grow them; plain arrays hold them, and predict."""

import json
from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.compiling import compiled
from emulant.emulators.inflation import Inflation
from emulant.emulators.model import Model, Moments, between
from emulant.emulators.output import Fit, Output
from emulant.emulators.training import Training
from emulant.errors import InputError, extra
from emulant.problem.dataset import group_rows

# A zero count of grown-from-root sweeps keeps every draw a draw from the posterior.
_SWEEPS = {"num_gfr": 0, "num_burnin": 500, "num_mcmc": 120}
_BOOTSTRAPS = 24
_BOOSTING = {"n_estimators": 120, "learning_rate": 0.12, "max_depth": 4, "init": "zero"}
Tree = tuple[Array, Array, Array, Array, Array]  # by node: axis, threshold, left, right, value


@stored("Forests")
class Forests(Model):
    """Draws of a sum of trees.

    A node with no left child is a leaf, and its `number` is its value.
    """

    roots: Array  # (draws, trees)
    links: Array  # (nodes, 3): axis, left, right
    number: Array  # the threshold of a split
    noise: float

    def draws(self, x: Array) -> Array:
        return _sum_trees(self.roots, self.links, self.number, np.ascontiguousarray(x))

    def predict(self, x: Array) -> Moments:
        draws = self.draws(x)
        return Moments(draws.mean(axis=0), draws.var(axis=0), np.full(len(x), self.noise))

    def covariance(self, a: Array, b: Array) -> Array:
        return between(self.draws(a), self.draws(b))


@compiled()
def _sum_trees(roots: Array, links: Array, number: Array, x: Array) -> Array:
    sums = np.zeros((len(roots), len(x)))
    for draw in range(len(roots)):
        for root in roots[draw]:
            for row in range(len(x)):
                node = root
                while links[node, 1] >= 0:
                    node = links[node, 1 + (x[row, links[node, 0]] > number[node])]
                sums[draw, row] += number[node]
    return sums


def _pack(draws: Sequence[Sequence[Tree]], noise: float) -> Forests:
    trees = [tree for draw in draws for tree in draw]
    starts = np.cumsum([0, *(len(tree[0]) for tree in trees[:-1])])
    links = [
        np.column_stack([axis, np.where(left < 0, -1, left + start), right + start])
        for (axis, _, left, right, _), start in zip(trees, starts, strict=True)
    ]
    number = np.concatenate([np.where(left < 0, value, at) for _, at, left, _, value in trees])
    return Forests(starts.reshape(len(draws), -1), np.vstack(links).astype(np.int32), number, noise)


def library(name: str) -> ModuleType:
    return extra(name, "trees", f"This model needs {name.partition('.')[0]}")


def fit_bart(training: Training) -> Fit:
    return _fit(_grow_bart, training)


def fit_boosted(training: Training) -> Fit:
    return _fit(_grow_boosted, training)


def _fit(grow: Callable[[Array, Array, Rng], Forests], training: Training) -> Fit:
    data, transform = training.data, training.transform
    if len(data) < 8:
        raise InputError(f"trees need 8 distinct points, not {len(data)}")
    forests = grow(data.x[data.point], transform.forward(data.values[:, 0]), training.rng)
    return Fit(Output(transform, forests, Inflation()))


def _grow_bart(x: Array, y: Array, rng: Rng) -> Forests:
    model = library("stochtree").BARTModel()
    seed = int(rng.integers(2**31))
    general = {"random_seed": seed, "standardize": False, "keep_every": 5, "num_threads": 1}
    forest = {"num_trees": 100, "min_samples_leaf": 2 if len(y) < 200 else 5}
    if x.shape[1] == 1:  # stochtree cannot save a model of one input. No tree splits on a constant.
        x = np.column_stack([x, np.zeros(len(x))])
    model.sample(x, y, **_SWEEPS, general_params=general, mean_forest_params=forest)
    saved = json.loads(model.to_json())["forests"]["forest_0"]
    keys = ("split_index", "threshold", "left", "right", "leaf_value")
    forests = [saved[f"forest_{i}"] for i in range(saved["num_samples"])]
    trees = [[each[f"tree_{j}"] for j in range(100)] for each in forests]
    draws = [[tuple(np.array(tree[key]) for key in keys) for tree in each] for each in trees]
    return _pack(draws, float(np.mean(model.global_var_samples)))  # type: ignore[arg-type]


def _grow_boosted(x: Array, y: Array, rng: Rng) -> Forests:
    """The covariance is that of fits to bootstrap samples of the points (Yu et al., §3)."""
    regressor = library("sklearn.ensemble").GradientBoostingRegressor
    first, group = group_rows(x)
    draws, unseen = [], []
    for _ in range(_BOOTSTRAPS):
        weights = rng.multinomial(len(first), np.full(len(first), 1 / len(first)))[group]
        model = regressor(**_BOOSTING, random_state=int(rng.integers(2**31)))
        model.fit(x[weights > 0], y[weights > 0], sample_weight=weights[weights > 0])
        trees = [each.tree_ for each in model.estimators_[:, 0]]
        splits = [(t.feature, t.threshold, t.children_left, t.children_right) for t in trees]
        values = [model.learning_rate * tree.value[:, 0, 0] for tree in trees]
        draws.append([(*split, value) for split, value in zip(splits, values, strict=True)])
        unseen.append(weights == 0)
    # Whatever error the bootstrap's spread leaves unexplained out of bag is counted as noise.
    fits = _pack(draws, 0.0).draws(x)
    out = np.array(unseen)
    rows = out.sum(axis=0) > 1
    fits = np.where(out, fits, np.nan)[:, rows]
    error = np.mean((np.nanmean(fits, axis=0) - y[rows]) ** 2)
    return _pack(draws, float(max(error - np.nanvar(fits, axis=0).mean(), 0.05 * error)))
