"""One target's emulator in one wave: the mean output, its scatter, and whether to trust it."""

from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import GPSpec
from emulant.emulators.gp.tuning import with_least_jitter
from emulant.emulators.gp.varying_noise import LogVariance, log_sample_variance, smooth_log_variance
from emulant.emulators.inflation import Inflation, emulator_factor
from emulant.emulators.output import Output, constant_output
from emulant.emulators.replicates import singles, with_known_noise
from emulant.emulators.selection import Candidate, cross_validated_predictions, select
from emulant.emulators.transforms import Transform, TransformedData, usable_transforms
from emulant.problem.targets import Target
from emulant.strategies.matching.settings import Settings

MIN_POINTS = 4
_TAILS = 6.0


@dataclass(frozen=True)
class TargetEmulator:
    target: Target
    output: Output
    scatter: LogVariance | float  # the variance between runs at one point
    nugget_is_scatter: bool  # without replicates, the nugget of a seeded simulator stands for it
    used: bool
    description: str

    @property
    def verdict(self) -> str:
        if not self.used:
            return "held back"
        factor = np.sqrt(self.output.inflation.emulator)
        return f"widened {factor:.1f}×" if factor >= 1.5 else "valid"

    @property
    def stochastic(self) -> bool:
        return self.nugget_is_scatter or self.scatter != 0

    def latent(self, x: Array, bound: bool = False) -> tuple[Array, Array]:
        """The mean, and its sd or a cheap bound on that, on the emulator's own scale."""
        model = self.output.model
        if bound and isinstance(model, Process):
            moments = model.predict_bounded(x)
        else:
            moments = model.predict(x)
        mean, variance, noise = self.output.inflation(moments)
        return mean, np.sqrt(variance + self._unresolved(noise)) * (1.001 if bound else 1)

    def run_variance(self, x: Array, mean: Array) -> Array:
        """The variance between runs in natural units, where the latent mean is `mean`."""
        if self.nugget_is_scatter:
            inverse, sd = self.output.transform.inverse, np.sqrt(self.output.latent(x[:1]).noise)
            return ((inverse(mean + sd) - inverse(mean - sd)) / 2) ** 2
        if isinstance(self.scatter, float):
            return np.full(len(x), self.scatter)
        return self.scatter.variance(x)

    def towards_target(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The gap from the median to the target, and the emulator's sd on the target's side.

        A transform makes the error bar lopsided, so the sd is a third of the reach of three.
        """
        inverse = self.output.transform.inverse
        median = inverse(mean)
        gap = self.target.value - median
        return gap, np.abs(inverse(mean + np.copysign(3 * sd, gap)) - median) / 3

    def widened(self, factor: float) -> "TargetEmulator":
        old = self.output.inflation
        noise = old.noise if self.nugget_is_scatter else old.noise * factor
        inflation = replace(old, emulator=old.emulator * factor, noise=noise)
        return replace(self, output=replace(self.output, inflation=inflation))

    def _unresolved(self, noise: Array) -> Array | float:
        """In a deterministic simulator a nugget is detail that the emulator missed."""
        return 0.0 if self.stochastic else noise


def fit_target(
    target: Target,
    x: Array,
    mean: Array,
    variance: Array,
    count: Array,
    rank: Array,
    settings: Settings,
    rng: Rng,
) -> TargetEmulator:
    """`rank` orders the points by how well they match, from 0 for the best to 1."""
    present = count > 0
    x, mean, variance, count, rank = (each[present] for each in (x, mean, variance, count, rank))
    if target.discrepancy_by_rule and len(mean):
        rule = min(0.1 * mean.var(), 3 * target.scale**2)
        target = replace(target, discrepancy=float(np.sqrt(rule)))
    if len(mean) < MIN_POINTS or np.ptp(mean) == 0:
        value = float(mean[0]) if len(mean) else target.value
        # An output that has not moved yet may do so in a corner that no run has reached.
        used = len(mean) >= max(30, 10 * x.shape[1])
        why = "constant" if len(mean) >= MIN_POINTS else "too few runs"
        return TargetEmulator(target, constant_output(value), 0.0, False, used, why)

    scatter, errors = _scatter(target, x, variance, count, settings.variability)
    nugget_is_scatter = settings.seeded and not (count > 1).any()
    views = [_view(each, x, mean, errors) for each in usable_transforms(mean)]
    aspects = {"kernel", "trend"} | ({"nugget"} if errors is None else set())
    choice = select(views, GPSpec(), frozenset(aspects), rng, np.where(rank < 0.5, 1.0, 0.3))
    miss = np.abs(mean - target.value)
    near = (rank < max(1 / 3, 15 / len(rank))) | (miss <= np.quantile(miss, 0.15))
    factor, used = _validate(choice, near, errors is not None or nugget_is_scatter, rng)
    factor *= (1 + _reach(choice.view, target)) ** 2
    inflation = Inflation(factor, 1.0 if nugget_is_scatter else factor, _TAILS)
    output = Output(choice.view.transform, with_least_jitter(choice.process), inflation)
    spec, transform = choice.spec, output.transform.name
    description = f"{spec.kernel}, {spec.trend} trend" + f", {transform} scale" * (
        transform != "none"
    )
    return TargetEmulator(target, output, scatter, nugget_is_scatter, used, description)


def _scatter(
    target: Target, x: Array, variance: Array, count: Array, how: str | float
) -> tuple[LogVariance | float, Array | None]:
    """The model of the variance between runs, and the error variance of each point's mean."""
    seen = count > 1
    if not (variance[seen] > 0).any():
        return 0.0, None
    # Scatter far below the tolerance changes nothing, and an exact zero has no logarithm.
    floor = min(1e-4 * target.scale**2, float(np.median(variance[variance > 0])) / 10)
    df, observed = count - 1, np.maximum(np.nan_to_num(variance), floor)
    model: LogVariance | float = float(np.average(observed[seen], weights=df[seen]))
    smooth = np.full(len(x), model)
    if seen.sum() >= 8:
        emulated = smooth_log_variance(x[seen], *log_sample_variance(observed[seen], df[seen]))
        smooth = emulated.variance(x)
        model = emulated if how == "emulated" else model
    if not isinstance(how, str):
        model = float(np.percentile(observed[seen], how))
    return model, (4 * smooth + df * observed) / (4 + df) / count


def _view(transform: Transform, x: Array, mean: Array, errors: Array | None) -> TransformedData:
    latent, slope = transform.forward(mean), transform.slope(mean)
    data = singles(x, latent) if errors is None else with_known_noise(x, latent, errors * slope**2)
    return TransformedData(transform, data, data.count * np.log(slope))


def _reach(view: TransformedData, target: Target) -> float:
    """How far the target lies beyond the bulk of the runs, in their sds, up to 3.

    No run can vouch for the emulator out there, and processes under-predict extremes.
    """
    bulk = view.transform.inverse(np.quantile(view.data.mean, [0.05, 0.95]))
    edge = np.clip(target.value, *bulk)
    nearest = np.clip(edge, target.value - 3 * target.scale, target.value + 3 * target.scale)
    distance = np.ptp(view.transform.forward(np.array([edge, nearest])))
    return float(np.nan_to_num(distance, nan=3).clip(0, 3))


def _validate(choice: Candidate, near: Array, noisy: bool, rng: Rng) -> tuple[float, bool]:
    """The factor that the emulator's variance needs near the target, and whether to use it."""
    rows, (mean, variance, noise) = cross_validated_predictions(choice, rng)
    data, keep = choice.view.data[rows], near[rows] | (near[rows].sum() < 5)
    errors, noise = (data.mean - mean)[keep], (noise / data.count)[keep]
    variance, noise = (variance[keep], noise) if noisy else (variance[keep] + noise, 0 * noise)
    factor = emulator_factor(errors, variance, noise)
    # Cuts are made at three sds, so the tail must hold as well as the bulk.
    factor = max(factor, float(np.quantile((errors**2 / 9 - noise) / variance, 0.97)))
    skilful = np.mean(errors**2 - noise) < np.var(choice.view.data.mean)
    return factor, bool(factor < 4 or skilful)
