"""Reversible-jump sampling of the tree and its leaves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.emulators.inflation import Inflation
from emulant.emulators.model import Ensemble
from emulant.emulators.output import Fit, Output
from emulant.emulators.point_stats import PointStats
from emulant.emulators.training import Training
from emulant.emulators.transforms import transform_data
from emulant.emulators.treed.leaf import Shape, draw_shape, leaf_process, log_evidence, nudge
from emulant.emulators.treed.partition import Partition
from emulant.errors import InputError

_CHAINS, _WARM_UP, _KEPT, _THINNING = 4, 900, 48, 25
Path = tuple[int, ...]  # 0 for left and 1 for right, from the root


@dataclass(frozen=True)
class Leaf:
    shape: Shape
    rows: Array = field(default_factory=lambda: np.zeros(0, int))  # none until it is placed
    evidence: float = 0.0


@dataclass(frozen=True)
class Split:
    axis: int
    at: float
    children: tuple["Node", "Node"]


Node = Leaf | Split


def fit_treed(training: Training) -> Fit:
    runs = replace(training.data, known_noise=None)
    least = training.data.x.shape[1] + 4
    if len(runs) < least:
        raise InputError(f"the treed process needs {least} distinct points, not {len(runs)}")
    ensemble = _sample(transform_data(training.transform, runs).data, training.rng)
    return Fit(Output(training.transform, ensemble, Inflation()))


def _sample(data: PointStats, rng: Rng) -> Ensemble:
    """One chain seldom leaves the first good tree that it finds, so several are annealed afresh.

    A chain that ends far below the best is stuck where the posterior has no mass, and is dropped.
    """
    chains = [_Chain(data, rng) for _ in range(_CHAINS)]
    for chain in chains:
        for chain.heat in np.minimum(np.geomspace(0.03, 2.5, _WARM_UP), 1).tolist():
            chain.step()
    best = max(chain.score for chain in chains)
    chains = [chain for chain in chains if chain.score > best - 25]
    kept = []
    for index in range(_KEPT):
        chain = chains[index % len(chains)]
        for _ in range(_THINNING):
            chain.step()
        kept.append(chain.partition())
    return Ensemble(tuple(kept))


def _nodes(node: Node, path: Path = ()) -> Iterator[tuple[Path, Node]]:
    yield path, node
    if isinstance(node, Split):
        for side, child in enumerate(node.children):
            yield from _nodes(child, (*path, side))


def _with(node: Node, path: Path, new: Node) -> Node:
    if not path:
        return new
    assert isinstance(node, Split)
    return _with_child(node, path[0], _with(node.children[path[0]], path[1:], new))


def _with_child(node: Split, side: int, child: Node) -> Split:
    return replace(node, children=(node.children[0], child) if side else (child, node.children[1]))


def _leaves(tree: Node) -> list[tuple[Path, Leaf]]:
    return [(path, node) for path, node in _nodes(tree) if isinstance(node, Leaf)]


def _splits(tree: Node) -> list[tuple[Path, Split]]:
    return [(path, node) for path, node in _nodes(tree) if isinstance(node, Split)]


def _twigs(tree: Node) -> list[tuple[Path, Split]]:
    return [each for each in _splits(tree) if all(isinstance(c, Leaf) for c in each[1].children)]


def _box(tree: Node, path: Path, dimension: int, reach: tuple[float, float] = (0.0, 1.0)) -> Array:
    """(2, d): a node's lower and upper bounds."""
    box = np.repeat(np.array(reach)[:, None], dimension, axis=1)
    for side in path:
        assert isinstance(tree, Split)
        box[1 - side, tree.axis] = tree.at
        tree = tree.children[side]
    return box


class _Chain:
    def __init__(self, data: PointStats, rng: Rng) -> None:
        self.data = data
        self.rng = rng
        self.dimension = data.x.shape[1]
        self.fewest = min(max(10, self.dimension + 3), len(data))
        start = Leaf(Shape(np.full(self.dimension, 0.1), np.ones(self.dimension, bool), -4.0))
        self.tree: Node = start
        self.score = -math.inf
        self.heat = 1.0
        self.offer(start, 0.0)

    def step(self) -> None:
        for path, leaf in _leaves(self.tree):
            shape, ratio = nudge(leaf.shape, self.rng)
            new = Leaf(shape, leaf.rows, log_evidence(self.data, leaf.rows, shape))
            if self.rng.exponential() > self.heat * (leaf.evidence - new.evidence) - ratio:
                self.tree = _with(self.tree, path, new)
                self.score = self.score + new.evidence - leaf.evidence
        (self.grow, self.prune, self.change, self.change, self.swap)[self.rng.integers(5)]()

    def offer(self, tree: Node, ratio: float) -> None:
        """Accept or reject a tree, given the log of its proposal ratio."""
        placed = self.place(tree, np.arange(len(self.data)), 0)
        if placed and self.rng.exponential() > self.heat * (self.score - placed[1]) - ratio:
            self.tree, self.score = placed

    def place(self, node: Node, rows: Array, depth: int) -> tuple[Node, float] | None:
        """The node with its runs shared out, and its log posterior; None if a leaf has too few."""
        if len(rows) < self.fewest:
            return None
        splitting = 0.5 / (1 + depth) ** 2  # Chipman et al.'s prior
        if isinstance(node, Leaf):
            if not np.array_equal(node.rows, rows):
                node = Leaf(node.shape, rows, log_evidence(self.data, rows, node.shape))
            return node, node.evidence + math.log(1 - splitting)
        right = self.data.x[rows, node.axis] > node.at
        if not self.fewest <= np.count_nonzero(right) <= len(rows) - self.fewest:
            return None
        low = self.place(node.children[0], rows[~right], depth + 1)
        high = low and self.place(node.children[1], rows[right], depth + 1)
        if not (low and high):
            return None
        return Split(node.axis, node.at, (low[0], high[0])), low[1] + high[1] + math.log(splitting)

    def grow(self) -> None:
        """One child keeps the leaf's shape, and the other draws one from the prior."""
        leaves = _leaves(self.tree)
        path, leaf = leaves[self.rng.integers(len(leaves))]
        axis = int(self.rng.integers(self.dimension))
        low, high = _box(self.tree, path, self.dimension)[:, axis]
        split = Split(axis, self.rng.uniform(low, high), (leaf, leaf))
        fresh = Leaf(draw_shape(self.dimension, self.rng))
        tree = _with(self.tree, path, _with_child(split, int(self.rng.integers(2)), fresh))
        self.offer(tree, math.log(len(leaves) * (high - low) / len(_twigs(tree))))

    def prune(self) -> None:
        if twigs := _twigs(self.tree):
            path, twig = twigs[self.rng.integers(len(twigs))]
            low, high = _box(self.tree, path, self.dimension)[:, twig.axis]
            tree = _with(self.tree, path, twig.children[self.rng.integers(2)])
            self.offer(tree, -math.log(len(_leaves(tree)) * (high - low) / len(twigs)))

    def change(self) -> None:
        if splits := _splits(self.tree):
            path, split = splits[self.rng.integers(len(splits))]
            at = split.at + self.rng.normal() * (0.02 if self.rng.random() < 0.5 else 0.15)
            self.offer(_with(self.tree, path, replace(split, at=at)), 0.0)

    def swap(self) -> None:
        """Exchange the rules of a split and its parent, or rotate them if they share an input."""
        splits = dict(_splits(self.tree))
        if len(splits) < 2:
            return
        path, child = list(splits.items())[self.rng.integers(1, len(splits))]
        parent = splits[path[:-1]]
        side = path[-1]
        if parent.axis == child.axis:
            new = _with_child(child, 1 - side, _with_child(parent, side, child.children[1 - side]))
        else:
            lowered = replace(child, axis=parent.axis, at=parent.at)
            new = _with_child(replace(parent, axis=child.axis, at=child.at), side, lowered)
        self.offer(_with(self.tree, path[:-1], new), 0.0)

    def partition(self) -> Partition:
        leaves = _leaves(self.tree)
        boxes = [_box(self.tree, path, self.dimension, (-np.inf, np.inf)) for path, _ in leaves]
        processes = tuple(leaf_process(self.data[leaf.rows], leaf.shape) for _, leaf in leaves)
        return Partition(np.array(boxes), processes)
