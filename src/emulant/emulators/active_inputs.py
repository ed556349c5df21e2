"""Which few of many inputs an output depends on."""

from collections.abc import Sequence

import numpy as np

from emulant.arrays import Array
from emulant.emulators import constants
from emulant.emulators.gp.process import Process


def regress(x: Array, y: Array) -> tuple[Array, Array]:
    """The inputs that forward selection on linear and square terms finds, and its residuals.

    If the runs allow, every linear term is tried at once first, since many small effects hide each
    other.
    """
    count, dimension = x.shape
    centred = x - x.mean(axis=0)
    pool = np.hstack([centred, centred**2 - x.var(axis=0)])
    residual = y - y.mean()
    queue = list[int]()
    chosen = list[int]()
    bar = 2 * np.log(2 * dimension)
    if count > 1.3 * dimension + 10:
        inverse = np.linalg.pinv(centred.T @ centred, hermitian=True)
        weights = inverse @ (centred.T @ residual)
        variance = np.sum((residual - centred @ weights) ** 2) / (count - dimension - 1)
        queue = np.flatnonzero(weights**2 > bar * variance * inverse.diagonal()).tolist()
    while len(chosen) < max(count / 3, len(queue) + len(chosen)):
        gains = (residual @ pool) ** 2 / np.maximum(np.einsum("nk,nk->k", pool, pool), 1e-9 * count)
        if not queue and gains.max() * (count - len(chosen)) <= bar * (residual @ residual) + 1e-20:
            break
        chosen.append(queue.pop() if queue else int(gains.argmax()))
        column = pool[:, chosen[-1]] / max(np.linalg.norm(pool[:, chosen[-1]]), 1e-100)
        residual = residual - column * (column @ residual)
        pool = pool - np.outer(column, column @ pool)
    return np.unique(np.array(chosen, int) % dimension), residual


def pooled(found: Sequence[Array], dimension: int) -> list[Array]:
    """For each output, the inputs of other outputs that share many of its own, commonest first.

    An input that acts only with others, or that raises an output and then lowers it, is hard to see
    there. It is often plain in a related output, such as the same series at another time.
    """
    uses = np.array([np.isin(np.arange(dimension), each) for each in found], float)
    related = uses @ uses.T >= np.maximum(uses.sum(axis=1, keepdims=True) / 2, 1)
    votes = (related & ~np.eye(len(uses), dtype=bool)) @ uses
    ranked = np.argsort(-votes, axis=1, kind="stable")[:, : constants.POOLED_INPUTS]
    return [row[own[row] >= 2] for row, own in zip(ranked, votes, strict=True)]


def missed(process: Process, likely: Sequence[int] = ()) -> Array:
    """Inputs that the process leaves out, and that its residuals show to matter.

    Each is tried as a linear and a square term, alone and times the fitted mean, and as a product
    with each of the process's own inputs. The better the process, the smaller the effect that this
    can see. Those that are `likely` need less to show.
    """
    x = process.data.x
    others = np.setdiff1d(np.flatnonzero(np.ptp(x, axis=0) > 0), process.kernel.axes)
    if len(others) == 0:
        return others
    centred = (x - x.mean(axis=0)).T
    lines = centred[others]
    squares = lines**2 - lines.var(axis=1, keepdims=True)
    level = process.leave_one_out().mean
    level = level - level.mean()
    rivals = np.where(np.isin(others, likely), 1, len(others))
    shown = _shown(process, [lines, squares, lines * level, squares * level], rivals)
    if len(process.kernel.axes):
        shown |= _shown(process, [lines * own for own in centred[process.kernel.axes]], rivals)
    return others[shown]


def _shown(process: Process, kinds: Sequence[Array], rivals: Array) -> Array:
    """For each input, whether any kind of its terms beats the best of so many idle inputs'."""
    solution = process.solution
    terms = np.vstack(kinds)
    # Each point's own residual stands for its variance, so that a few wild ones select nothing.
    variance = np.maximum(
        solution.variance * np.vecdot(terms, solution.project(terms)), terms**2 @ solution.alpha**2
    )
    scores = (terms @ solution.alpha) ** 2 / (variance + 1e-300)
    bars = 2 * np.log(len(kinds) * rivals) + constants.INPUT_MARGIN
    return np.asarray(scores.reshape(len(kinds), -1).max(axis=0) > bars)


def needed(process: Process) -> Array:
    """Its inputs, without those whose effect cannot be told from its own error."""
    _, variance, noise = process.leave_one_out()
    error = np.median(variance + noise / len(process.data) ** 0.5)
    return np.flatnonzero(relevance(process) > constants.ACTIVE_SHARE * error)


def relevance(process: Process) -> Array:
    """For each input, the variance of the fitted mean that is lost when the input is shuffled."""
    x = process.data.x[:: -(-len(process.data) // 128)]
    order = np.random.default_rng(0).permutation(len(x))
    base = process.mean(x)
    result = np.zeros(x.shape[1])
    for axis in process.kernel.axes:
        shuffled = x.copy()
        shuffled[:, axis] = x[order, axis]
        result[axis] = np.mean((process.mean(shuffled) - base) ** 2) / 2
    return result
