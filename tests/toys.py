"""An emulator model, an observation model and a job, each added as docs/architecture.md says."""

from dataclasses import dataclass

import numpy as np

from emulant.arrays import generator
from emulant.codec import stored
from emulant.emulators.inflation import Inflation
from emulant.emulators.model import Model, Moments
from emulant.emulators.models import MODELS
from emulant.emulators.output import Fit, Output
from emulant.emulators.training import ModelKind
from emulant.errors import check_number, check_positive
from emulant.problem.observations import ObservationModel, likelihood
from emulant.problem.runs import Batch, rows
from emulant.settings import Settings, at_least, setting
from emulant.study.job import Job, Plan
from emulant.study.registry import register
from emulant.study.result import Report, Result, Section


def with_ones(x):
    return np.column_stack([np.ones(len(x)), x])


@stored("toy regression")
class Regression(Model):
    weights: np.ndarray
    uncertainty: np.ndarray
    noise: float

    def predict(self, x):
        variance = np.vecdot(with_ones(x) @ self.uncertainty, with_ones(x))
        return Moments(with_ones(x) @ self.weights, variance, np.full(len(x), self.noise))

    def covariance(self, a, b):
        return with_ones(a) @ self.uncertainty @ with_ones(b).T


def fit_regression(training):
    data, transform = training.data, training.transform
    basis, y = with_ones(data.x[data.point]), transform.forward(data.values[:, 0])
    inverse = np.linalg.pinv(basis.T @ basis)
    weights = inverse @ basis.T @ y
    noise = np.sum((y - basis @ weights) ** 2) / max(len(y) - len(weights), 1) + 1e-12
    return Fit(Output(transform, Regression(weights, noise * inverse, noise), Inflation()))


@dataclass(frozen=True)
class Logistic(ObservationModel):
    keys = ("value", "scale")
    scale: np.ndarray

    @classmethod
    def read(cls, spec, where):
        value, scale = check_number(spec["value"], where), check_positive(spec["scale"], where)
        return cls(np.array([value]), np.array([scale]))

    def log_likelihood(self, mean):
        z = (self.value - mean) / self.scale
        return -2 * np.logaddexp(z / 2, -z / 2) - np.log(self.scale)


@dataclass(frozen=True, kw_only=True)
class AverageSettings(Settings):
    """The keys of [toy].

    Attributes
    ----------
    count : int, default 10
        How many runs to average.
    """

    count: int = setting(10, at_least(1), flag=int)


def plan_average(study, settings):
    def strategy(runs, context):
        points = generator(study.seed, "toy").random((settings.count, study.space.dimension))
        made = sum(run.job == "toy" for run in runs)
        if made < settings.count:
            runs = yield Batch("toy", 1, rows(study.space.table(points[made:])))
        return float(np.mean([run.outputs["y"] for run in runs]))

    return Plan(strategy, required=["y"])


def average():
    """Average the output over the box."""

    def summary(mean, runs, seed):
        return {"answer": [f"The mean is {mean:.3g}."], "methods": "Monte Carlo.", "mean": mean}

    def sections(result):
        return [Section("Mean", "Of y.", table=[{"mean": result.summary["mean"]}])]

    report = Report("Average", summary, sections, {})
    return Job("toy", AverageSettings, plan_average, report, Result)


def register_all():
    MODELS["toy"] = ModelKind(fit_regression)
    likelihood("toy")(Logistic)
    register("toy")(average)
