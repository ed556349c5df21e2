"""Fresh runs that test an emulator's stated error, before a tolerance is called met.

Half of their chance follows the prior, to find what the emulator does not suspect. The other half
follows its expected squared error, since a jump holds most of that in a small part of the space.
"""

from collections.abc import Sequence

import numpy as np

from emulant.arrays import Array, Rng
from emulant.emulators.output import Output
from emulant.learning.accuracy import squared_errors


def _odds(outputs: Sequence[Output], x: Array, reference: Array, exists: Array) -> Array:
    """The density of fresh runs over the prior's. `exists` is (outputs, reference points)."""
    shares = []
    for output, weights in zip(outputs, exists, strict=True):
        usual = np.average(squared_errors(output, reference), weights=weights)
        shares.append(squared_errors(output, x) / (usual + 1e-300))
    return 1 + np.mean(shares, axis=0)


def choose(outputs: Sequence[Output], pool: Array, exists: Array, count: int, rng: Rng) -> Array:
    """Rows of a pool that follows the prior."""
    chances = _odds(outputs, pool, pool, exists) * exists.max(axis=0) + 1e-300
    return rng.choice(len(pool), min(count, len(pool)), False, chances / chances.sum())


def measured_errors(
    outputs: Sequence[Output], x: Array, values: Array, reference: Array, exists: Array
) -> Array:
    """Each output's root mean square error, by fresh runs; NaN if none has given it.

    Of a noisy output, only as much counts as the noise cannot account for.
    """
    odds = _odds(outputs, x, reference, exists)
    found = np.full(len(outputs), np.nan)
    for j, output in enumerate(outputs):
        given = np.isfinite(values[:, j])
        if given.any():
            mean, _, noise = output.transform.natural(output.latent(x[given]))
            weights = 1 / odds[given] / np.sum(1 / odds[given])
            excess = (values[given, j] - mean) ** 2 - noise
            doubt = np.linalg.norm(weights * np.maximum(np.abs(excess), 2 * noise)) * noise.any()
            found[j] = np.sqrt(max(weights @ excess - 2 * doubt, 0))
    return found
