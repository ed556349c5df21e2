"""Stochastic kriging (Ankenman, Nelson and Staum 2010): replicates' mean and variance, apart.

Any model can learn the means, on any scale, since they are near normal even where single runs are
not. The variance between runs stays in natural units.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators import constants
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.varying_noise import LogVariance, log_sample_variance, smooth_log_variance
from emulant.emulators.inflation import Inflation
from emulant.emulators.model import Model, Moments
from emulant.emulators.noisy.scatter import Scatter
from emulant.emulators.output import Fit, Output
from emulant.emulators.transforms import Transform, standardising
from emulant.problem.dataset import Dataset


@stored("StochasticKriging")
class StochasticKriging(Model):
    of_means: Fit
    scatter: Scatter | LogVariance | float
    units: Transform  # from natural units to this model's, by a shift and a scale alone
    replicated: bool = True  # If not, what was taken for noise may be detail.

    def run_variance(self, x: Array) -> Array:
        """In natural units."""
        if isinstance(self.scatter, Scatter):
            return self.scatter(x, self.of_means.output.median(x))
        if isinstance(self.scatter, LogVariance):
            return self.scatter.variance(x)
        return np.full(len(x), self.scatter)

    def lightened(self) -> "StochasticKriging":
        return replace(self, of_means=self.of_means.lightened())

    def mean(self, x: Array) -> Array:
        if isinstance(self.scatter, Scatter):
            return self.units.forward(self.of_means.output.median(x))
        return super().mean(x)

    def predict(self, x: Array) -> Moments:
        return self.converted(self.of_means.output.latent(x), x)

    def converted(self, latent: Moments, x: Array) -> Moments:
        """From the moments of the means' model, whose noise is only that of a mean."""
        transform = self.of_means.output.transform
        if isinstance(self.scatter, Scatter):
            mean, variance = transform.of_link(latent.mean, latent.variance)
        else:
            mean, variance, _ = transform.natural(latent._replace(noise=np.zeros(len(x))))
        square = self.units.scale**2
        return Moments(self.units.forward(mean), variance / square, self.run_variance(x) / square)

    def covariance(self, a: Array, b: Array) -> Array:
        """With the correlations of the means' own scale."""
        inner = self.of_means.output
        ratios = (self.predict(x).variance / (inner.latent(x).variance + 1e-300) for x in (a, b))
        left, right = map(np.sqrt, ratios)
        return left[:, None] * inner.latent_covariance(a, b) * right


def output_of_mean(output: Output) -> Output:
    """The one on whose scale the doubt about the mean is symmetric."""
    return output.model.of_means.output if isinstance(output.model, StochasticKriging) else output


def is_only_noise(output: Output) -> bool:
    """Whether it is noisy, and the inputs predict it no better than a constant does."""
    process = output_of_mean(output).model
    if not (isinstance(process, Process) and process.data.noisy):
        return False
    data = process.data
    held = process.leave_one_out()
    weights = data.count / held.noise
    flat = (data.mean - np.average(data.mean, weights=weights)) / (1 - weights / weights.sum())
    return bool(weights @ (flat**2 - (data.mean - held.mean) ** 2) < constants.SEEN_SIGNAL)


def with_process(output: Output, process: Model) -> Output:
    """With this in the place of the model of its mean."""
    model = output.model
    if not isinstance(model, StochasticKriging):
        return replace(output, model=process)
    inner = replace(model.of_means, output=replace(model.of_means.output, model=process))
    return replace(output, model=replace(model, of_means=inner))


def fit_stochastic(data: Dataset, fit_means: Callable[[Dataset], Fit]) -> Fit:
    """`data` is one output whose replicates differ."""
    count = data.count[:, 0]
    variance = np.nan_to_num(data.variance[:, 0])
    replicated = count > 1
    df = count - 1
    # Identical replicates have no log variance. They count as half the least that was seen, and
    # that is kept above rounding error.
    positive = variance[variance > 0]
    variance = np.maximum(variance, max(positive.min() / 2, 1e-6 * np.median(positive)))
    pooled = float(np.average(variance, weights=df))
    scatter: LogVariance | float = pooled
    smooth = np.full(len(data), pooled)
    if replicated.sum() >= constants.MIN_SCATTER_POINTS:
        rows = np.flatnonzero(replicated)[:: -(-replicated.sum() // constants.MAX_SCATTER_POINTS)]
        logs, errors = log_sample_variance(variance[rows], df[rows])
        scatter = smooth_log_variance(data.x[rows], logs, errors, None, priors=True)
        smooth = scatter.variance(data.x)
    prior = constants.SMOOTH_SCATTER_DF
    noise = (prior * smooth + df * variance) / (prior + df) / count
    means = Dataset.of_rows(data.x, data.mean, data.outputs)
    inner = fit_means(replace(means, known_noise=noise[:, None]))
    model = StochasticKriging(inner, scatter, standardising(data.values[:, 0]))
    held_out = None
    if inner.held_out is not None:
        held_out = np.array(model.converted(Moments(*inner.held_out), data.x))
    output = Output(model.units, model, Inflation(df=inner.output.inflation.df))
    return Fit(output, {**inner.chose, "noise": "replicates"}, held_out)
