"""Whether a posterior was computed rightly. That says nothing of whether the model fits."""

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.codec import stored
from emulant.sampling.posterior import Posterior

FEWEST_FRESH = 4  # runs within the posterior. Fewer say next to nothing of the emulator's error.
_LOST = 2.0  # log units. A draw that fits this much worse than was thought counts as lost whole.
_MAX_R_HAT, _MAX_PARETO_K = 1.05, 0.7  # the limits that RStan and loo advise


@stored("Check")
class Check:
    passed: bool
    finding: str  # as a clause of the answer


NO_FRESH_RUNS = Check(False, "too few fresh runs have been made within the posterior to test it")


def agreement(real: Array, emulated: Array, draws: Array, dimension: int) -> Check:
    """From the log posterior density by fresh runs, by the emulator there, and at the draws.

    Ground far below every draw has no weight, however wrong its density, so both are floored.
    """
    floor = np.quantile(draws, 0.01) - _LOST
    inside = (real > floor) | (emulated > floor)
    both = (real > floor) & (emulated > floor)
    if inside.sum() < FEWEST_FRESH:
        return NO_FRESH_RUNS
    offset = np.median(real[both] - emulated[both]) if both.any() else 0.0
    errors = np.maximum(real - offset, floor) - np.maximum(emulated, floor)
    errors = np.maximum(errors[inside], -_LOST)
    error = float(np.sqrt(np.mean(errors**2)))
    # No mean can be out by more sds than this. With more parameters, each takes less of it.
    allowed = float(np.clip(np.sqrt(dimension) / 5, 0.5, 1))
    runs = f"{inside.sum()} fresh runs"
    size = f"{error:.2f} in log likelihood"
    if error > allowed:
        return Check(False, f"{runs} differ from the emulator by {size} ({allowed:.1f} is allowed)")
    # Pareto's k takes no account of scale, so it matters only where some run outweighs the rest.
    if errors.max() > _LOST and (k := pareto_k(errors)) > _MAX_PARETO_K:
        return Check(False, f"some of {runs} fit far better than was thought (Pareto k {k:.1f})")
    return Check(True, f"{runs} agree with the emulator to {size}")


def pareto_k(log_weights: Array) -> float:
    """The shape of the weights' upper tail, by Zhang and Stephens's (2009) estimate."""
    weights = np.sort(np.exp(log_weights - log_weights.max()))
    count = max(int(min(len(weights) / 5, 3 * np.sqrt(len(weights)))), 3)
    tail = weights[-count:] - weights[-count - 1] + 1e-300
    grid = 1 - np.sqrt(40 / (np.arange(40) + 0.5))
    thetas = 1 / tail[-1] + grid / (3 * max(tail[int(count / 4 + 0.5) - 1], 1e-12))
    shapes = np.log1p(-thetas[:, None] * tail).mean(axis=1)
    theta = special.softmax(count * (np.log(-thetas / shapes) - shapes - 1)) @ thetas
    return float(np.log1p(-theta * tail).mean())


def no_better_run(best: float, draws: Array, dimension: int) -> Check:
    """From the log posterior density of the best run, and of the draws."""
    gap = best - float(np.median(draws))
    if gap > depth(dimension, 1e-4):
        return Check(False, f"a run fits better than the draws, by {gap:,.0f} in log likelihood")
    return Check(True, "no run fits much better than the draws")


def mixing(posterior: Posterior) -> Check:
    if posterior.r_hat > _MAX_R_HAT:
        return Check(False, f"the sampler's chains disagree (R-hat {posterior.r_hat:.2f})")
    if not posterior.settled:
        return Check(False, "the sampler's draws had not settled")
    return Check(True, f"the sampler mixed (R-hat {posterior.r_hat:.2f})")


def depth(dimension: int, tail: float) -> float:
    """The fall in log density from the peak of a normal posterior to all but `tail` of it."""
    return float(special.chdtri(dimension, tail)) / 2
