"""Fully Bayesian hyperparameters, by Hamiltonian Monte Carlo (Boukouvalas §5.7)."""

from collections.abc import Callable

import numpy as np

from emulant.arrays import Array, Rng
from emulant.emulators.gp.likelihood import Likelihood
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.tuning import condition, log_posterior

Density = Callable[[Array], tuple[float, Array]]  # the log density and its gradient

CONVERGED = 1.1  # Gelman and Rubin's scale reduction
_CHAINS, _WARM_UP, _DRAWS, _ROUNDS, _KEPT = 4, 80, 120, 3, 32


def sample_hyperparameters(process: Process, rng: Rng) -> tuple[list[Process], float]:
    """Processes at draws from the posterior whose mode is `process`, and the scale reduction."""
    data = process.data
    basis = process.trend(data.x)
    likelihood = Likelihood(data, basis, process.kernel, process.noise, process.jitter)
    hyperprior = likelihood.hyperprior

    def density(theta: Array) -> tuple[float, Array]:
        if np.any((theta < hyperprior.low - 1) | (theta > hyperprior.high + 1)):
            return -np.inf, np.zeros(len(theta))
        return log_posterior(likelihood, theta)

    draws, reduction = run_chains(density, likelihood.start, float(hyperprior.sd.max()), rng)
    kept = map(likelihood.at, draws[np.linspace(0, len(draws) - 1, _KEPT).astype(int)])
    return [condition(data, kernel, process.trend, noise) for kernel, noise in kept], reduction


def run_chains(density: Density, mode: Array, widest: float, rng: Rng) -> tuple[Array, float]:
    """Draws, and their scale reduction.

    Chains that have not converged are run on, twice at most.
    """
    # The curvature at the mode sets the metric, so that one step size suits every direction.
    steps = 0.02 * np.eye(len(mode))
    hessian = np.array([density(mode - step)[1] - density(mode + step)[1] for step in steps]) / 0.04
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    root = axes / np.sqrt(np.maximum(curvatures, widest**-2))

    def whitened(z: Array) -> tuple[float, Array]:
        value, gradient = density(mode + root @ z)
        return value, gradient @ root

    chains = []
    for _ in range(_CHAINS):
        start = rng.standard_normal(len(mode))
        while whitened(start)[0] < -1e12:
            start /= 2
        chains.append(_chain(whitened, start, 0.3, _WARM_UP, rng, adapt=True))
    history = np.empty((_CHAINS, 0, len(mode)))
    for _ in range(_ROUNDS):
        chains = [_chain(whitened, at[-1], step, _DRAWS, rng, adapt=False) for at, step in chains]
        history = np.concatenate([history, [path for path, _ in chains]], axis=1)
        reduction = scale_reduction(history)
        if reduction < CONVERGED:
            break
    return mode + history.reshape(-1, len(mode)) @ root.T, reduction


def _chain(
    density: Density, position: Array, step: float, count: int, rng: Rng, adapt: bool
) -> tuple[Array, float]:
    path = []
    value, gradient = density(position)
    for index in range(count):
        momentum = rng.standard_normal(len(position))
        size = step * rng.uniform(0.5, 1.3)
        energy = momentum @ momentum / 2 - value
        new, new_value, new_gradient = position, value, gradient
        for _ in range(min(int(1.5 / step) + 1, 16)):
            momentum = momentum + size / 2 * new_gradient
            new = new + size * momentum
            new_value, new_gradient = density(new)
            momentum = momentum + size / 2 * new_gradient
            if new_value < -1e12:
                break
        chance = np.exp(np.minimum(energy - (momentum @ momentum / 2 - new_value), 0))
        if rng.random() < chance:
            position, value, gradient = new, new_value, new_gradient
        if adapt:
            step *= np.exp((chance - 0.8) * 2 / np.sqrt(index + 4))
        path.append(position)
    return np.array(path), step


def scale_reduction(chains: Array) -> float:
    """The worst split R̂ over the dimensions of (chains, draws, dimensions)."""
    halves = np.concatenate(np.split(chains, 2, axis=1))
    count = halves.shape[1]
    within = halves.var(axis=1, ddof=1).mean(axis=0) + 1e-300
    pooled = within * (count - 1) / count + halves.mean(axis=1).var(axis=0, ddof=1)
    return float(np.sqrt(pooled / within).max())
