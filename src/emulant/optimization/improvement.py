"""Expected improvement, in log form so that it still has a slope where it would underflow."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.emulators.output import Output
from emulant.optimization.losses import Loss


def log_improvement(mean: Array, sd: Array, best: float) -> Array:
    """log E[max(best − Y, 0)] for normal Y (Ament et al. 2023)."""
    sd = np.maximum(sd, 1e-100)
    z = np.clip((best - mean) / sd, -1e100, 1e100)
    near, far = np.maximum(z, -1), np.clip(z, -1e4, -1)
    plain = np.log(np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi) + near * special.ndtr(near))
    # φ(z) + zΦ(z) = φ(z)(1 + z Φ/φ), and erfcx gives that ratio where both would underflow.
    tail = np.log1p(far * np.sqrt(np.pi / 2) * special.erfcx(-far / np.sqrt(2)))
    return np.log(sd) + np.where(z > -1, plain, tail - z**2 / 2 - np.log(2 * np.pi) / 2)


def composed_improvement(
    outputs: Sequence[Output], loss: Loss, x: Array, best: float, normals: Array
) -> Array:
    """The same for a loss of several emulated outputs, by Monte Carlo with shared `normals`.

    A soft hinge stands in for the maximum, so points where no draw improves are still ranked.
    """
    draws = np.empty((len(normals), len(x), len(outputs)))
    for j, output in enumerate(outputs):
        mean, variance, _ = output.latent(x)
        draws[:, :, j] = output.transform.inverse(mean + np.sqrt(variance) * normals[:, [j]])
    values = loss.value(draws.reshape(-1, len(outputs))).reshape(len(normals), len(x))
    width = 0.01 * max(abs(best), 1e-12)
    gain = np.clip(np.nan_to_num(best - values, nan=-np.inf), -1e50 * width, 1e50 * width) / width
    hinge = np.where(gain > 0, gain + 1 / (1 + np.abs(gain)), 1 / (1 + gain**2))
    return np.log(width * hinge.mean(axis=0))


def log_chance_below_zero(output: Output, x: Array) -> Array:
    mean, variance, _ = output.latent(x)
    z = (output.transform.forward(np.zeros(1)) - mean) / np.sqrt(variance + 1e-100)
    return special.log_ndtr(np.clip(z, -1e6, 40))
