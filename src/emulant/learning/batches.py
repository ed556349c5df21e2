"""Choosing a batch from any model's covariance (Yu, Li, Fang and Peng, Algorithm 2).

Each choice lowers the covariance by a rank-one term, so the next goes elsewhere. Only the columns
of chosen points and a block against reference points are formed, never candidates × candidates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, Rng, map_rows
from emulant.emulators.output import Output
from emulant.learning.constants import REFERENCE, REPLICATE_BONUS, SHORTLIST


@dataclass(frozen=True)
class Learner:
    """An output's emulator, and how much its variance matters at each point."""

    output: Output
    importance: Array  # at each candidate
    exists: Array | float = 1.0  # the chance that a run there would give the output

    def variances(self, x: Array) -> Array:
        return map_rows(lambda rows: np.transpose(self.output.latent(rows)[1:]), x)


def choose_batch(
    learners: Sequence[Learner],
    candidates: Array,
    known: int,
    count: int,
    summed: bool,
    rng: Rng,
    ratio: float | None = None,
    replicates: int = 1,
) -> Array:
    """Indices of `candidates`, whose last `known` have been run and may be replicated.

    ALM takes the largest variance; ALC, if `summed`, the largest fall in the summed variance. With
    `ratio`, the batch ends once the largest variance has fallen to that share of its start.
    """
    variance, noise = np.transpose([each.variances(candidates) for each in learners], (2, 0, 1))
    noise = noise / replicates
    exists = np.array([np.broadcast_to(each.exists, len(candidates)) for each in learners])
    importance = exists * [each.importance for each in learners]
    fresh = len(candidates) - known
    rows = np.arange(len(candidates))
    if summed and fresh > SHORTLIST:  # The least certain, and a fair sample of the rest.
        top = np.argsort(-(importance * variance).sum(axis=0)[:fresh])[: SHORTLIST // 2]
        sample = rng.choice(fresh, SHORTLIST // 2, replace=False)
        rows = np.r_[np.union1d(top, sample), rows[fresh:]]
    at = rng.permutation(fresh or known)[:REFERENCE]
    x = candidates[rows]
    variance = variance[:, rows]
    noise = noise[:, rows]
    if summed:
        blocks = [each.output.latent_covariance(candidates[at], x) for each in learners]
    factors = np.zeros((len(learners), 0, len(rows)))
    bonus = np.where(rows >= fresh, REPLICATE_BONUS, 1.0)
    start = (importance[:, rows] * variance).sum(axis=0).max()
    chosen = list[int]()
    least = 1e-9 * variance.max(axis=1, keepdims=True) + 1e-300
    while len(chosen) < count and bonus.any():
        total = np.maximum(variance + noise, least)
        gain = weighted = (importance[:, rows] * variance).sum(axis=0)
        if ratio is not None and chosen and weighted.max() <= ratio * start:
            break
        if summed:
            terms = zip(importance[:, at], blocks, exists[:, rows] / total, strict=True)
            gain = sum(weights @ block**2 * each for weights, block, each in terms)
        best = int(np.argmax(np.where(bonus > 0, bonus * gain, -1)))
        chosen.append(best)
        bonus[best] = REPLICATE_BONUS if known else 0
        if len(chosen) == count:
            break
        column = np.array([each.output.latent_covariance(x[[best]], x)[0] for each in learners])
        column -= np.einsum("jk,jkn->jn", factors[:, :, best], factors)
        # For an output that is known all but exactly, rounding can pass for a correlation over 1.
        column = np.clip(column / np.sqrt(total[:, [best]]), -np.sqrt(variance), np.sqrt(variance))
        for j in range(len(learners)) if summed else ():
            blocks[j] -= np.outer(blocks[j][:, best] / np.sqrt(total[j, best]), column[j])
        variance = np.maximum(variance - column**2, 0)
        factors = np.concatenate([factors, column[:, None]], axis=1)
    return rows[chosen]
