"""A multilayer perceptron, and its training.

A layer is a matrix whose last row is the bias. Leading axes, if any, are an ensemble's members.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from emulant.arrays import Array, Rng
from emulant.compiling import compiled
from emulant.emulators import constants
from emulant.progress import still_working


def forward(layers: Sequence[Array], x: Array) -> tuple[list[Array], list[Array]]:
    """The input and each layer's output, and the slopes of the hidden ones."""
    values = [x]
    slopes = []
    for layer in layers[:-1]:
        total = values[-1] @ layer[..., :-1, :] + layer[..., -1:, :]
        slopes.append(_activate(total.reshape(-1)).reshape(total.shape))
        values.append(total)
    return [*values, values[-1] @ layers[-1][..., :-1, :] + layers[-1][..., -1:, :]], slopes


@compiled(fastmath=True)
def _activate(totals: Array) -> Array:
    """Squareplus (Barron 2021), in place. It is smooth, and cheap. Gives the slopes."""
    slopes = np.empty_like(totals)
    one = np.float32(1)
    half = np.float32(0.5)
    for i in range(len(totals)):
        root = np.sqrt(totals[i] * totals[i] + one)
        slopes[i] = (one + totals[i] / root) * half
        totals[i] = (totals[i] + root - one) * half
    return slopes


def backward(layers: Sequence[Array], slopes: Sequence[Array], outer: Array) -> list[Array]:
    """For each layer, the gradient in its totals, given that in the last one's."""
    found = [outer]
    for layer, slope in zip(layers[:0:-1], slopes[::-1], strict=True):
        found.append(found[-1] @ layer[..., :-1, :].mT * slope)
    return found[::-1]


def train(x: Array, y: Array, weights: Array, rng: Rng) -> list[Array]:
    """`y` is near 0 with an sd near 1 where it matters, and NaN where it is missing.

    The loss is a smooth Huber's. An output counts for less where it is far from 0: by the
    prediction, since going by the run would favour noise of one sign.
    """
    width = max(constants.LEAST_WIDTH, round(len(x) ** 0.5 / 2))  # Weights keep pace with points.
    sizes = [x.shape[1], *[width] * constants.DEPTH, y.shape[1]]
    layers = [
        (0.7 * rng.standard_normal((a + 1, b)) / np.sqrt(a)).astype(np.float32)
        for a, b in itertools.pairwise(sizes)
    ]
    layers[-1] *= 0.1
    weights = np.isfinite(y) * weights[:, None] / weights.mean() / constants.BATCH_ROWS
    x, y, weights = (np.nan_to_num(each).astype(np.float32) for each in (x, y, weights))
    steps = constants.LEAST_STEPS + len(x) // 5
    optimisers = [_Soap(each) for each in layers]
    gain = constants.OUTPUT_GAIN
    for step, rows in enumerate(_batches(len(x), steps, rng)):
        values, slopes = forward(layers, x[rows])
        far = (gain * values[-1] / constants.FAR_OUTPUT) ** 2
        interest = weights[rows] / ((1 + far) * np.sqrt(1 + far.mean(axis=1, keepdims=True)))
        errors = gain * values[-1] - y[rows]
        totals = backward(layers, slopes, interest * errors / np.sqrt(1 + errors**2))
        rate = constants.LEARNING_RATE * min((step + 1) / 50, 1) * (1 - step / steps)
        for layer, soap, value, total in zip(layers, optimisers, values, totals, strict=False):
            gradient = np.vstack([value.T @ total, total.sum(axis=0)])
            layer -= rate * (soap.direction(gradient, step) + constants.WEIGHT_DECAY * layer)
    return [layer.astype(float) for layer in (*layers[:-1], gain * layers[-1])]


def _batches(count: int, steps: int, rng: Rng) -> Iterator[Array]:
    for _ in range(steps):
        still_working("Training the networks")
        yield rng.integers(count, size=constants.BATCH_ROWS)


class _Soap:
    """Adam for one layer, on the principal axes of its gradients (Vyas et al. 2024)."""

    def __init__(self, layer: Array) -> None:
        self.momentum, self.squares = np.zeros_like(layer), np.zeros_like(layer)
        self.rows, self.columns = (np.zeros((size, size), layer.dtype) for size in layer.shape)

    def direction(self, gradient: Array, step: int) -> Array:
        if step % 4 == 0:
            self.rows += 0.05 * (gradient @ gradient.T - self.rows)
            self.columns += 0.05 * (gradient.T @ gradient - self.columns)
        if step % 40 == 0:
            self.left, self.right = (np.linalg.eigh(each)[1] for each in (self.rows, self.columns))
        left, right = self.left, self.right
        self.momentum += 0.1 * (gradient - self.momentum)
        self.squares += 0.02 * ((left.T @ gradient @ right) ** 2 - self.squares)
        sizes = np.sqrt(self.squares / (1 - 0.98 ** (step + 1))) + 1e-8
        return left @ (left.T @ self.momentum @ right / sizes) @ right.T
